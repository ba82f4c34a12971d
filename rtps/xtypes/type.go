package xtypes

import (
	"cmp"
	"fmt"
	"slices"
)

// A kind is a TypeKind (Annex B).
type kind uint8

const (
	kindNone     kind = 0x00
	kindBoolean  kind = 0x01
	kindByte     kind = 0x02
	kindInt16    kind = 0x03
	kindInt32    kind = 0x04
	kindInt64    kind = 0x05
	kindUint16   kind = 0x06
	kindUint32   kind = 0x07
	kindUint64   kind = 0x08
	kindFloat32  kind = 0x09
	kindFloat64  kind = 0x0a
	kindFloat128 kind = 0x0b
	kindInt8     kind = 0x0c
	kindUint8    kind = 0x0d
	kindChar8    kind = 0x10
	kindChar16   kind = 0x11
	kindString8  kind = 0x20
	kindString16 kind = 0x21
	kindAlias    kind = 0x30
	kindEnum     kind = 0x40
	kindBitmask  kind = 0x41
	kindStruct   kind = 0x51
	kindUnion    kind = 0x52
	kindBitset   kind = 0x53
	kindSequence kind = 0x60
	kindArray    kind = 0x61
	kindMap      kind = 0x62
)

var primitives = func() map[kind]*Type {
	all := map[kind]*Type{}
	for _, t := range []*Type{
		{kind: kindBoolean, size: 1, name: "boolean"}, {kind: kindByte, size: 1, name: "octet"},
		{kind: kindChar8, size: 1, name: "char"}, {kind: kindChar16, size: 2, name: "wchar"},
		{kind: kindInt8, size: 1, name: "int8"}, {kind: kindUint8, size: 1, name: "uint8"},
		{kind: kindInt16, size: 2, name: "int16"}, {kind: kindUint16, size: 2, name: "uint16"},
		{kind: kindInt32, size: 4, name: "int32"}, {kind: kindUint32, size: 4, name: "uint32"},
		{kind: kindInt64, size: 8, name: "int64"}, {kind: kindUint64, size: 8, name: "uint64"},
		{kind: kindFloat32, size: 4, name: "float"}, {kind: kindFloat64, size: 8, name: "double"},
		{kind: kindFloat128, size: 16, name: "long double"},
	} {
		all[t.kind] = t
	}
	return all
}()

type extensibility uint8

const (
	final extensibility = iota
	appendable
	mutable
)

func (e extensibility) String() string { return [...]string{"final", "appendable", "mutable"}[e] }

// maxElements bounds the length of a collection. A bound above it is taken for none.
const maxElements = 1 << 28

// A Type is a data type with all that it depends on. Aliases are replaced by what
// they stand for, and a struct has the members of its base. A recursive type
// contains itself. A Type does not change, so it is safe for concurrent use.
type Type struct {
	kind          kind
	name          string // empty for an anonymous type, and in a minimal TypeObject
	size          int    // of a primitive, enum, bitmask or bitset; otherwise 0
	extensibility extensibility
	// bound is an array's length, with all its dimensions, or the most that a
	// string, sequence or map holds. 0 is no bound.
	bound   int
	element *Type
	index   *Type // a map's key, or a union's discriminator

	members []*member // of a struct or union, as declared
	// keyed is set for a struct that marks members as keys, and for a union that
	// marks its discriminator.
	keyed bool
	// keys are the members that count where the struct is part of a key: all of
	// them, unless it is keyed (7.6.8).
	keys, keysByID []*member
	// cases gives a union's member for each label, and an enum's literal for each value.
	cases     map[int32]*member
	otherwise *member // a union's default
}

// A member belongs to a struct or a union, or is the literal of an enum.
type member struct {
	id       uint32
	name     string  // empty in a minimal TypeObject
	nameHash [4]byte // the start of the name's MD5 digest
	typ      *Type

	key, optional, mustUnderstand bool
}

// String returns the type as IDL would name it.
func (t *Type) String() string {
	bound := ""
	if t.bound > 0 {
		bound = fmt.Sprint(t.bound)
	}
	switch {
	case t.name != "":
		return t.name
	case t.kind == kindArray:
		return t.element.brief() + "[" + bound + "]"
	case t.kind == kindSequence && t.bound > 0:
		return "sequence<" + t.element.brief() + ", " + bound + ">"
	case t.kind == kindSequence:
		return "sequence<" + t.element.brief() + ">"
	case t.bound > 0:
		return t.brief() + "<" + bound + ">"
	default:
		return t.brief()
	}
}

var kindNames = map[kind]string{
	kindString8: "string", kindString16: "wstring", kindEnum: "enum", kindBitmask: "bitmask", kindStruct: "struct",
	kindUnion: "union", kindBitset: "bitset", kindSequence: "sequence", kindArray: "array", kindMap: "map",
}

func (t *Type) brief() string { return cmp.Or(t.name, kindNames[t.kind]) }

// String returns the member's name, or its ID where the name is unknown.
func (m *member) String() string {
	if m.name == "" {
		return fmt.Sprint("#", m.id)
	}
	return m.name
}

// findKeys fills in what follows from a struct's members.
func (t *Type) findKeys() {
	t.keys = slices.DeleteFunc(slices.Clone(t.members), func(m *member) bool { return !m.key })
	if t.keyed = len(t.keys) > 0; !t.keyed {
		t.keys = t.members
	}
	t.keysByID = slices.SortedStableFunc(slices.Values(t.keys), func(a, b *member) int { return cmp.Compare(a.id, b.id) })
}

// selected returns the member of a union that a discriminator selects, if any, or
// the literal of an enum.
func (t *Type) selected(value uint64) *member {
	return cmp.Or(t.cases[t.label(int32(value))], t.otherwise)
}

// label cuts a value to the size of the discriminator or enum, since stacks differ
// on whether a narrow one is extended by its sign.
func (t *Type) label(value int32) int32 {
	size := t.size
	if t.kind == kindUnion {
		size = t.index.size
	}
	unused := 32 - 8*min(size, 4)
	return value << unused >> unused
}

func (t *Type) maxCharacterBytes() int {
	if t.kind == kindString16 {
		return 2 * t.bound
	}
	return t.bound + 1
}
