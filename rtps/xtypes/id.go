package xtypes

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
)

// The forms of a TypeIdentifier (Annex B) beside the primitive kinds. Each large
// form, whose bounds take 4 bytes and not 1, is 1 more than the small one.
const (
	tiString8   = 0x70
	tiString16  = 0x72
	tiSequence  = 0x80
	tiArray     = 0x90
	tiMap       = 0xa0
	tiComponent = 0xb0 // one of several types that contain each other
	tiMinimal   = 0xf1
	tiComplete  = 0xf2
)

// An ID names a TypeObject by its hash. The zero value is "none". Stacks hash one
// IDL differently, so two IDs that differ prove nothing.
type ID struct {
	equivalence uint8 // tiMinimal or tiComplete
	hash        [14]byte
	// For a recursive type, hash is that of its strongly connected component
	// (7.3.4.9), and these are the component's length and the type's place in it.
	length, index uint32
}

// IsZero reports whether the ID names no type.
func (id ID) IsZero() bool { return id == ID{} }

// String returns the TypeIdentifier in lower-case hex, or "" for none.
func (id ID) String() string {
	if id.IsZero() {
		return ""
	}
	return hex.EncodeToString(id.appendTo(nil))
}

// MarshalText writes the form that String returns.
func (id ID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads the form that String returns.
func (id *ID) UnmarshalText(text []byte) error {
	b, err := hex.AppendDecode(nil, text)
	d := newDecoder(b, format{xcdr2: true})
	if *id = (ID{}); len(b) > 0 {
		*id = d.id(d.u8())
	}
	if err != nil || d.failed() || d.more() {
		return fmt.Errorf("%w: %.80q is no type identifier", ErrMalformed, text)
	}
	return nil
}

// appendTo appends little-endian XCDR2, aligned from the start of b.
func (id ID) appendTo(b []byte) []byte {
	if id.length == 0 {
		return append(append(b, id.equivalence), id.hash[:]...)
	}
	return appendDelimited(append(b, tiComponent), func(b []byte) []byte {
		b = pad(append(append(b, id.equivalence), id.hash[:]...))
		return binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(b, id.length), id.index)
	})
}

// id reads the rest of a TypeIdentifier of a form that names a TypeObject, or none.
func (d *decoder) id(form uint8) (id ID) {
	switch form {
	case uint8(kindNone):
	case tiMinimal, tiComplete:
		id.equivalence = form
		copy(id.hash[:], d.take(len(id.hash)))
	case tiComponent:
		after := d.enterDelimited()
		id.equivalence = d.u8()
		copy(id.hash[:], d.take(len(id.hash)))
		id.length, id.index = d.u32(), d.u32()
		d.place = after
		if id.length == 0 {
			d.fail(wrongShape)
		}
	default:
		d.fail(wrongShape)
	}
	return id
}

// Information is what an endpoint announces of its type (7.6.3.2). The zero value
// stands for an endpoint that announces none.
type Information struct {
	// Minimal names the structure alone, and is the same under any type name.
	Minimal ID `json:"minimal,omitzero"`
	// Complete names the type with its names and annotations.
	Complete ID `json:"complete,omitzero"`
}

// ParseInformation reads the value of PID_TYPE_INFORMATION. It passes over the
// lists of dependencies, which may be partial: the TypeObjects name them all.
func ParseInformation(value []byte, bigEndian bool) (Information, error) {
	const minimalMember, completeMember = 0x1001, 0x1002
	d := newDecoder(value, format{xcdr2: true, bigEndian: bigEndian})
	d.enterDelimited()
	start := d.place
	read := func(member uint32) ID {
		if d.place = start; !d.findMember(member) {
			return ID{}
		}
		d.enterDelimited() // TypeIdentifierWithDependencies
		d.enterDelimited() // TypeIdentifierWithSize
		return d.id(d.u8())
	}
	info := Information{Minimal: read(minimalMember), Complete: read(completeMember)}
	if d.failed() {
		return Information{}, fmt.Errorf("%w: type information", ErrMalformed)
	}
	return info, nil
}

// IsZero reports whether no type is announced.
func (i Information) IsZero() bool { return i == Information{} }

// Best returns the ID to ask for: the complete one if there is one.
func (i Information) Best() ID {
	if i.Complete.IsZero() {
		return i.Minimal
	}
	return i.Complete
}

// Same reports whether two endpoints are sure to have one structure.
func (i Information) Same(other Information) bool {
	return !i.Minimal.IsZero() && i.Minimal == other.Minimal || !i.Complete.IsZero() && i.Complete == other.Complete
}
