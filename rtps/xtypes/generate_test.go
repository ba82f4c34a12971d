package xtypes_test

import (
	"crypto/md5"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
)

// This file has the tests' own model of IDL, and makes random types and values.
// With serialize_test.go, it shares no code with the package.

type shape uint8

const (
	primitive shape = iota
	text
	wideText
	enumeration
	bitmask
	alias
	sequence
	array
	dictionary
	structure
	union
)

// The extensibilities, as their bits in a TypeFlag.
const (
	isFinal = 1 << iota
	isAppendable
	isMutable
)

type idl struct {
	shape         shape
	name          string
	kind          byte // of a primitive
	size          int  // of a primitive, enum or bitmask
	bound         int
	dimensions    []int
	element, key  *idl // key is also a union's discriminator
	base          *idl
	extensibility uint16
	fields        []field
	annotated     bool
}

type field struct {
	id                       uint32
	name                     string
	of                       *idl
	key, optional, isDefault bool
	labels                   []int32
}

// A datum is a value of an idl.
type datum struct {
	bits   []byte  // a number, big-endian, or a string's characters
	parts  []datum // fields, elements, a map's keys and elements in turn, or a discriminator and its case
	absent bool
}

func number(kind byte, size int) *idl { return &idl{kind: kind, size: size} }

var (
	octet, int16Type, int32Type = number(2, 1), number(3, 2), number(4, 4)
	uint32Type, uint64Type      = number(7, 4), number(8, 8)
	stringType                  = &idl{shape: text}
	numbers                     = []*idl{
		octet, int16Type, int32Type, uint32Type, uint64Type, number(1, 1), number(5, 8), number(6, 2), number(9, 4),
		number(10, 8), number(11, 16), number(12, 1), number(13, 1), number(16, 1), number(17, 2),
	}
)

// structOf numbers the fields that have no ID.
func structOf(name string, extensibility uint16, fields ...field) *idl {
	for i := range fields {
		if fields[i].id == 0 {
			fields[i].id = uint32(i)
		}
	}
	return &idl{shape: structure, name: name, extensibility: extensibility, fields: fields}
}

func (t *idl) resolved() *idl {
	for t.shape == alias {
		t = t.element
	}
	return t
}

func (t *idl) allFields() []field {
	if t.base == nil {
		return t.fields
	}
	return slices.Concat(t.base.resolved().allFields(), t.fields)
}

func (t *idl) hasKey() bool {
	return slices.ContainsFunc(t.allFields(), func(f field) bool { return f.key })
}

// length counts an array's elements, and returns the innermost of an array of arrays.
func (t *idl) length() (int, *idl) {
	n := 1
	for ; t.shape == array; t = t.element.resolved() {
		for _, d := range t.dimensions {
			n *= d
		}
	}
	return n, t
}

func (t *idl) caseOf(discriminator datum) *field {
	label := int32(discriminator.bits[len(discriminator.bits)-1])
	i := slices.IndexFunc(t.fields, func(f field) bool { return slices.Contains(f.labels, label) })
	if i < 0 {
		i = slices.IndexFunc(t.fields, func(f field) bool { return f.isDefault })
	}
	if i < 0 {
		return nil
	}
	return &t.fields[i]
}

func (t *idl) hash(complete bool) []byte {
	sum := md5.Sum([]byte(t.name))
	if complete {
		return append([]byte{0xf2}, sum[:14]...)
	}
	return append([]byte{0xf1}, sum[:14]...)
}

type generator struct {
	*rand.Rand
	named int
}

func (g *generator) name() string {
	g.named++
	return fmt.Sprint("T", g.named)
}

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

// anyType makes a type. One that is part of a key has no optional members there.
func (g *generator) anyType(depth int, inKey bool) *idl {
	choice := g.IntN(16)
	if depth == 0 {
		choice = g.IntN(8)
	}
	switch choice {
	case 0:
		return &idl{shape: text, bound: []int{0, 3, 11, 300}[g.IntN(4)]}
	case 1:
		return &idl{shape: wideText, bound: []int{0, 4, 300}[g.IntN(3)]}
	case 2:
		return &idl{shape: enumeration, name: g.name(), size: 1 << g.IntN(3), fields: []field{{name: "A"}, {id: 1, name: "B"}}}
	case 3:
		return &idl{shape: bitmask, name: g.name(), size: 1 << g.IntN(4)}
	case 8:
		return &idl{shape: alias, name: g.name(), element: g.anyType(depth-1, inKey), annotated: g.oneIn(3)}
	case 9, 10:
		return g.annotate(&idl{shape: sequence, bound: []int{0, 2, 1000}[g.IntN(3)], element: g.anyType(depth-1, inKey)})
	case 11:
		return g.annotate(&idl{shape: array, dimensions: [][]int{{1}, {3}, {2, 1}}[g.IntN(3)], element: g.anyType(depth-1, inKey)})
	case 12:
		return g.annotate(&idl{shape: dictionary, key: []*idl{int16Type, stringType}[g.IntN(2)], element: g.anyType(depth-1, inKey)})
	case 13:
		return g.union(depth-1, inKey)
	case 14, 15:
		return g.structure(depth-1, inKey, g.oneIn(2))
	default:
		return numbers[g.IntN(len(numbers))]
	}
}

// annotate gives some collections a TypeObject of their own.
func (g *generator) annotate(t *idl) *idl {
	if g.oneIn(5) {
		t.name, t.annotated = g.name(), true
	}
	return t
}

func (g *generator) union(depth int, inKey bool) *idl {
	t := &idl{shape: union, name: g.name(), extensibility: 1 << g.IntN(3), key: numbers[g.IntN(5)]}
	for i := range int32(1 + g.IntN(3)) {
		t.fields = append(t.fields, field{id: uint32(i + 1), name: g.name(), of: g.anyType(depth, inKey), labels: []int32{i, i + 4}})
	}
	t.fields[0].isDefault = g.oneIn(2)
	return t
}

func (g *generator) structure(depth int, inKey, keyed bool) *idl {
	t := &idl{shape: structure, name: g.name(), extensibility: 1 << g.IntN(3), annotated: g.oneIn(4)}
	n, scale := 1+g.IntN(5), []int{1, 1, 3, 40000}[g.IntN(4)]
	ids, surely := g.Perm(n), g.IntN(n)
	if g.oneIn(2) {
		slices.Sort(ids)
	}
	for i := range n {
		f := field{id: uint32(ids[i] * scale), name: g.name(), key: keyed && (i == surely || g.oneIn(4))}
		counts := inKey && (f.key || !keyed)
		f.of, f.optional = g.anyType(depth, counts), !f.key && !counts && g.oneIn(3)
		t.fields = append(t.fields, f)
	}
	if split := g.IntN(n); g.oneIn(3) {
		t.base = &idl{shape: structure, name: g.name(), extensibility: t.extensibility, fields: t.fields[:split]}
		if t.fields = t.fields[split:]; g.oneIn(3) {
			t.base = &idl{shape: alias, name: g.name(), element: t.base}
		}
	}
	return t
}

func (g *generator) bytes(n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(1 + g.IntN(255))
	}
	return b
}

func integer(size int, n uint64) datum {
	return datum{bits: binary.BigEndian.AppendUint64(nil, n)[8-size:]}
}

func (g *generator) value(t *idl) (v datum) {
	repeat := func(n int, of ...*idl) {
		for range n {
			for _, t := range of {
				v.parts = append(v.parts, g.value(t))
			}
		}
	}
	switch t = t.resolved(); t.shape {
	case text:
		v.bits = g.bytes(g.IntN(4))
	case wideText:
		v.bits = g.bytes(2 * g.IntN(4))
	case sequence:
		repeat(g.IntN(3), t.element)
	case array:
		repeat(t.length())
	case dictionary:
		repeat(g.IntN(3), t.key, t.element)
	case structure:
		for _, f := range t.allFields() {
			repeat(1, f.of)
			v.parts[len(v.parts)-1].absent = f.optional && g.oneIn(2)
		}
	case union:
		v.parts = []datum{integer(t.key.size, g.Uint64N(8))}
		if f := t.caseOf(v.parts[0]); f != nil {
			repeat(1, f.of)
		}
	default:
		v.bits = g.bytes(t.size)
	}
	return v
}
