package rtps

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"fmt"
)

// A GUIDPrefix names a participant. The zero value is "unknown".
type GUIDPrefix [12]byte

// String returns 24 lower-case hex digits.
func (p GUIDPrefix) String() string { return hex.EncodeToString(p[:]) }

// Compare orders prefixes by their bytes.
func (p GUIDPrefix) Compare(q GUIDPrefix) int { return bytes.Compare(p[:], q[:]) }

// MarshalText writes the form that String returns.
func (p GUIDPrefix) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, p[:]), nil }

// UnmarshalText reads 24 hex digits.
func (p *GUIDPrefix) UnmarshalText(text []byte) error { return decodeHex(p[:], text, "GUID prefix") }

// An EntityID names an entity within its participant: a 24-bit key, then a
// byte for its kind. It is big-endian on the wire in any message.
type EntityID uint32

// The entities that the specification predefines (9.3.1.3).
const (
	EntityUnknown                  EntityID = 0x00000000
	EntityParticipant              EntityID = 0x000001c1
	EntitySPDPWriter               EntityID = 0x000100c2
	EntitySPDPReader               EntityID = 0x000100c7
	EntityTopicsWriter             EntityID = 0x000002c2
	EntityTopicsReader             EntityID = 0x000002c7
	EntityPublicationsWriter       EntityID = 0x000003c2
	EntityPublicationsReader       EntityID = 0x000003c7
	EntitySubscriptionsWriter      EntityID = 0x000004c2
	EntitySubscriptionsReader      EntityID = 0x000004c7
	EntityParticipantMessageWriter EntityID = 0x000200c2
	EntityParticipantMessageReader EntityID = 0x000200c7

	// Those of the TypeLookup service (DDS-XTypes 7.6.3.3.4).
	EntityTypeRequestWriter EntityID = 0x000300c3
	EntityTypeRequestReader EntityID = 0x000300c4
	EntityTypeReplyWriter   EntityID = 0x000301c3
	EntityTypeReplyReader   EntityID = 0x000301c4

	entityConnextBootstrapWriter EntityID = 0x00010082
	entityConnextConfigWriter    EntityID = 0x00010182
)

// The low six bits of an entity's kind. The top two say who defined it.
const (
	kindKeyedWriter   = 0x02
	kindUnkeyedWriter = 0x03
	kindUnkeyedReader = 0x04
	kindKeyedReader   = 0x07

	entityKindMask   = 0x3f
	entityOriginMask = 0xc0
)

// WriterID returns the id of an application's writer with a 24-bit key.
func WriterID(key uint32, keyed bool) EntityID {
	if keyed {
		return EntityID(key<<8 | kindKeyedWriter)
	}
	return EntityID(key<<8 | kindUnkeyedWriter)
}

// ReaderID returns the id of an application's reader with a 24-bit key.
func ReaderID(key uint32, keyed bool) EntityID {
	if keyed {
		return EntityID(key<<8 | kindKeyedReader)
	}
	return EntityID(key<<8 | kindUnkeyedReader)
}

// IsBuiltin reports whether the entity belongs to the protocol or to a vendor's
// stack, and not to an application.
func (e EntityID) IsBuiltin() bool { return e&entityOriginMask != 0 }

// IsWriter reports whether the entity is a writer.
func (e EntityID) IsWriter() bool {
	return e&entityKindMask == kindKeyedWriter || e&entityKindMask == kindUnkeyedWriter
}

// IsReader reports whether the entity is a reader.
func (e EntityID) IsReader() bool {
	return e&entityKindMask == kindKeyedReader || e&entityKindMask == kindUnkeyedReader
}

// Keyed reports whether the entity is a reader or writer of a type with a key.
func (e EntityID) Keyed() bool {
	return e&entityKindMask == kindKeyedWriter || e&entityKindMask == kindKeyedReader
}

// AnnouncesParticipants reports whether the DATA of this writer holds
// [ParticipantData]: the SPDP writer, and two more under Connext's vendor id.
func (e EntityID) AnnouncesParticipants(vendor VendorID) bool {
	return e == EntitySPDPWriter ||
		vendor == VendorConnext && (e == entityConnextBootstrapWriter || e == entityConnextConfigWriter)
}

// String returns 8 lower-case hex digits.
func (e EntityID) String() string { return fmt.Sprintf("%08x", uint32(e)) }

// A GUID names an entity throughout a domain. The zero value is "unknown".
type GUID struct {
	Prefix GUIDPrefix
	Entity EntityID
}

// GUIDFromBytes is the inverse of [GUID.Bytes].
func GUIDFromBytes(b [16]byte) GUID {
	return GUID{GUIDPrefix(b[:12]), EntityID(binary.BigEndian.Uint32(b[12:]))}
}

// Bytes returns the wire form, which is also the key hash of the entity's
// discovery data.
func (g GUID) Bytes() (b [16]byte) {
	copy(b[:], g.Prefix[:])
	binary.BigEndian.PutUint32(b[12:], uint32(g.Entity))
	return b
}

// IsZero reports whether the GUID is unknown.
func (g GUID) IsZero() bool { return g == GUID{} }

// Compare orders GUIDs by their bytes.
func (g GUID) Compare(h GUID) int {
	return cmp.Or(g.Prefix.Compare(h.Prefix), cmp.Compare(g.Entity, h.Entity))
}

// String returns 32 lower-case hex digits.
func (g GUID) String() string {
	b := g.Bytes()
	return hex.EncodeToString(b[:])
}

// MarshalText writes the form that String returns.
func (g GUID) MarshalText() ([]byte, error) { return []byte(g.String()), nil }

// UnmarshalText reads 32 hex digits.
func (g *GUID) UnmarshalText(text []byte) error {
	var b [16]byte
	if err := decodeHex(b[:], text, "GUID"); err != nil {
		return err
	}
	*g = GUIDFromBytes(b)
	return nil
}

// A SampleIdentity names a sample by its writer and number. The zero value is
// "none".
type SampleIdentity struct {
	Writer   GUID
	Sequence SequenceNumber
}

// IsZero reports whether the identity names no sample.
func (s SampleIdentity) IsZero() bool { return s.Writer.IsZero() }

// A KeyHash names an instance of a keyed topic (9.6.4.8).
type KeyHash [16]byte

// String returns 32 lower-case hex digits.
func (k KeyHash) String() string { return hex.EncodeToString(k[:]) }

// MarshalText writes the form that String returns.
func (k KeyHash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k[:]), nil }

// UnmarshalText reads 32 hex digits.
func (k *KeyHash) UnmarshalText(text []byte) error { return decodeHex(k[:], text, "key hash") }

func decodeHex(dst, text []byte, what string) error {
	b, err := hex.AppendDecode(nil, text)
	if err != nil || len(b) != len(dst) {
		return fmt.Errorf("%w: %s %.40q is not %d hex digits", ErrMalformed, what, text, 2*len(dst))
	}
	copy(dst, b)
	return nil
}
