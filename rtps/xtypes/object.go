package xtypes

import (
	"crypto/md5" //nolint:gosec // The specification prescribes MD5 for the hashes of names.
	"fmt"
	"slices"
)

// The bits of a TypeFlag and of a MemberFlag (Annex B).
const (
	flagAppendable = 1 << 1
	flagMutable    = 1 << 2

	flagOptional       = 1 << 3
	flagMustUnderstand = 1 << 4
	flagKey            = 1 << 5
	flagDefault        = 1 << 6
)

// maxName bounds the name of a type or a member, as the specification does.
const maxName = 256

// A parser reads one TypeObject, as Annex B lays it out. Most of its parts are
// appendable, so what is of no use here is passed over by its size.
type parser struct {
	decoder
	resolver *resolver
	self     ID
	complete bool
}

func (p *parser) object() *Type {
	equivalence := p.u8()
	if p.complete = equivalence == tiComplete; !p.complete && equivalence != tiMinimal {
		return p.resolver.malformed("a TypeObject is neither minimal nor complete")
	}
	t := &Type{kind: kind(p.u8())}
	if t.kind == kindBitmask || t.kind == kindBitset || t.kind == kindArray && p.complete {
		p.enterAppendable()
	}
	switch flags := p.u16(); {
	case flags&flagMutable != 0:
		t.extensibility = mutable
	case flags&flagAppendable != 0:
		t.extensibility = appendable
	}
	switch t.kind {
	case kindAlias:
		p.take(p.length()) // the header
		return p.element()
	case kindStruct:
		p.structure(t)
	case kindUnion:
		p.union(t)
	case kindEnum, kindBitmask:
		p.enumeration(t)
	case kindBitset:
		p.bitset(t)
	case kindSequence, kindArray, kindMap:
		return p.collection(t.kind)
	default:
		return p.resolver.malformed(fmt.Sprintf("a TypeObject is of the unknown kind %#x", uint8(t.kind)))
	}
	return t
}

// enterAppendable reads the size in front of a whole TypeObject's contents, if it
// is there. Annex B has one for some kinds, which stacks do not all write.
func (p *parser) enterAppendable() {
	start := p.place
	if size := p.u32(); int64(size) != int64(p.end-p.pos) {
		p.place = start
	}
}

func (p *parser) structure(t *Type) {
	p.resolver.types[p.self] = t // its members may lead back to it
	after := p.enterDelimited()
	base := p.identifier()
	t.name, p.place = p.typeName(), after
	if base != nil && base != unresolved {
		if base.kind != kindStruct || base.keys == nil {
			p.resolver.malformed("a base type is no struct, or contains what is derived from it")
		} else if p.resolver.count(len(base.members)) {
			t.members = slices.Clone(base.members)
		}
	}
	p.each(func() {
		m, _ := p.member()
		p.name(m)
		t.members = append(t.members, m)
	})
	if t.members == nil {
		t.members = []*member{} // a nil t.keys marks a struct that is still being parsed
	}
	t.findKeys()
	p.checkIDs(t)
}

func (p *parser) checkIDs(t *Type) {
	seen := make(map[uint32]bool, len(t.members))
	for _, m := range t.members {
		if seen[m.id] && t.extensibility == mutable {
			p.resolver.malformed("two members of a mutable struct have one ID")
		}
		seen[m.id] = true
	}
}

func (p *parser) union(t *Type) {
	p.resolver.types[p.self] = t
	after := p.enterDelimited()
	t.name, p.place = p.typeName(), after
	after = p.enterDelimited()
	t.keyed = p.u16()&flagKey != 0
	t.index, p.place = p.typ(), after
	if t.index != unresolved && (t.index.size == 0 || t.index.size > 8) {
		p.resolver.malformed("a union's discriminator is no integer")
	}
	t.cases = map[int32]*member{}
	p.each(func() {
		m, flags := p.member()
		for n := p.length(); n > 0 && !p.failed(); n-- {
			t.cases[t.label(int32(p.u32()))] = m
		}
		if p.name(m); flags&flagDefault != 0 {
			t.otherwise = m
		}
		t.members = append(t.members, m)
	})
}

// enumeration reads an enum or a bitmask, whose size follows from its bit bound.
func (p *parser) enumeration(t *Type) {
	after := p.enterDelimited()
	t.size = holderSize(int(p.u16()))
	t.name, p.place = p.typeName(), after
	if t.extensibility = final; t.kind == kindBitmask {
		return
	}
	t.cases = map[int32]*member{}
	p.each(func() {
		after := p.enterDelimited()
		m := &member{id: p.u32()}
		p.place = after
		p.name(m)
		t.cases[t.label(int32(m.id))], t.members = m, append(t.members, m)
	})
}

func (p *parser) bitset(t *Type) {
	after := p.enterDelimited()
	t.name, p.place = p.typeName(), after
	bits := 0
	p.each(func() {
		position := int(p.u16())
		p.u16() // flags
		bits = max(bits, position+int(p.u8()))
	})
	t.size, t.extensibility = holderSize(bits), final
}

// holderSize returns the bytes of the smallest integer with that many bits.
func holderSize(bits int) int {
	size := 1
	for size < 8 && 8*size < bits {
		size *= 2
	}
	return size
}

// collection reads one that has a TypeObject, as it does if it has annotations.
func (p *parser) collection(k kind) *Type {
	after := p.enterDelimited()
	if k == kindArray {
		length := p.dimensions(4)
		p.place = after
		return p.arrayOf(p.element(), length)
	}
	t := &Type{kind: k, bound: p.bound(4)}
	if p.place = after; k == kindMap {
		t.index = p.element()
	}
	t.element = p.element()
	return t
}

// element reads the body of an alias, or the element or key of a collection.
func (p *parser) element() *Type {
	after := p.enterDelimited()
	p.u16() // flags
	t := p.typ()
	p.place = after
	return t
}

// each reads a sequence of appendable structs.
func (p *parser) each(read func()) {
	p.enterDelimited()
	for n := p.length(); n > 0 && !p.failed() && p.resolver.count(1); n-- {
		after := p.enterDelimited()
		read()
		p.place = after
	}
}

func (p *parser) member() (*member, uint16) {
	id, flags := p.u32(), p.u16()
	return &member{
		id: id & memberIDMask, typ: p.typ(),
		key: flags&flagKey != 0, optional: flags&flagOptional != 0, mustUnderstand: flags&flagMustUnderstand != 0,
	}, flags
}

func (p *parser) name(m *member) {
	if !p.complete {
		copy(m.nameHash[:], p.take(len(m.nameHash)))
		return
	}
	m.name = p.boundedName()
	sum := md5.Sum([]byte(m.name)) //nolint:gosec // See the import.
	copy(m.nameHash[:], sum[:])
}

// typeName reads a CompleteTypeDetail. A minimal TypeObject has nothing there.
func (p *parser) typeName() string {
	if !p.complete {
		return ""
	}
	for range 2 { // the builtin and the custom annotations, both optional
		if p.u8() != 0 {
			p.take(p.length())
		}
	}
	return p.boundedName()
}

func (p *parser) boundedName() string {
	name := p.text()
	if len(name) > maxName {
		p.resolver.fail(overLimit(maxName, "bytes in a name"))
	}
	return name
}

// typ reads a TypeIdentifier that must name a type.
func (p *parser) typ() *Type {
	t := p.identifier()
	if t == nil {
		return p.resolver.malformed("a member or an element has no type")
	}
	return t
}

// identifier reads a TypeIdentifier, and returns nil if it says "none".
func (p *parser) identifier() *Type {
	r := p.resolver
	r.depth++
	defer func() { r.depth-- }()
	if r.depth > MaxDepth {
		return r.fail(errDepth)
	}
	form := p.u8()
	boundSize := 1 + 3*int(form&1)
	switch {
	case p.failed() || r.err != nil:
		return unresolved
	case kind(form) == kindNone:
		return nil
	case primitives[kind(form)] != nil:
		return primitives[kind(form)]
	case form == tiMinimal || form == tiComplete || form == tiComponent:
		return r.named(p.id(form))
	case form&^1 == tiString8:
		return &Type{kind: kindString8, bound: p.bound(boundSize)}
	case form&^1 == tiString16:
		return &Type{kind: kindString16, bound: p.bound(boundSize)}
	case form&^1 == tiSequence || form&^1 == tiArray || form&^1 == tiMap:
		return p.plainCollection(form&^1, boundSize)
	default:
		return r.malformed(fmt.Sprintf("a TypeIdentifier is of the unknown kind %#x", form))
	}
}

func (p *parser) plainCollection(form uint8, boundSize int) *Type {
	p.resolver.count(1)
	p.u8()  // which equivalence the element's identifier has
	p.u16() // the element's flags
	if form == tiArray {
		length := p.dimensions(boundSize)
		return p.arrayOf(p.typ(), length)
	}
	t := &Type{kind: kindSequence, bound: p.bound(boundSize), element: p.typ()}
	if form == tiMap {
		p.u16() // the key's flags
		t.kind, t.index = kindMap, p.typ()
	}
	return t
}

func (p *parser) bound(size int) int {
	if n := p.number(size); n <= maxElements {
		return int(n)
	}
	return 0
}

// dimensions returns the product of an array's dimensions.
func (p *parser) dimensions(size int) uint64 {
	length := uint64(1)
	for n := p.length(); n > 0 && !p.failed(); n-- {
		length = min(length*p.number(size), maxElements+1)
	}
	return length
}

// arrayOf joins an array of arrays into one, as stacks do when they serialize it.
func (p *parser) arrayOf(element *Type, length uint64) *Type {
	if element.kind == kindArray {
		element, length = element.element, length*uint64(element.bound)
	}
	if length > maxElements {
		return p.resolver.fail(overLimit(maxElements, "elements in an array"))
	}
	return &Type{kind: kindArray, bound: int(length), element: element}
}
