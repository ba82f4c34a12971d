package rtps

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"ackd/rtps/xtypes"
)

// Limits on keys.
const (
	// MaxKeyMembers bounds the members of a [KeyLayout].
	MaxKeyMembers = xtypes.MaxKeyMembers
	// MaxKeySize bounds a serialized key. A longer one fails with [ErrLimit].
	MaxKeySize = xtypes.MaxKeySize
)

// ErrKeyDigest means that a key cannot be had from its hash: see
// [KeyLayout.Reversible].
var ErrKeyDigest = errors.New("rtps: the key hash is a digest")

var (
	errKeyLayout = malformed("payload does not fit the key layout")
	errKeySize   = fmt.Errorf("%w: key of more than %d bytes", ErrLimit, MaxKeySize)
)

// A KeyLayout says where the key lies in the samples of a final or appendable
// type, as a user has declared it. For a type that a peer describes, see
// [xtypes.KeyOf]. It is safe for concurrent use.
type KeyLayout struct {
	declared []string
	key      *xtypes.Key
	hashed   xtypes.Representation // in which a key is serialized for its hash
}

// ParseKeyLayout reads the members of a type, in order, up to its last key:
// for example "key uint32", "string", "key octet[16]".
//
// A member is a primitive type under its IDL or ROS 2 name, "enum", "string",
// "string<N>", or "T[N]", "sequence<T>" or "sequence<T, N>" of a primitive or of
// strings. For a nested final struct, list its members in its place.
func ParseKeyLayout(members []string) (*KeyLayout, error) {
	if len(members) > MaxKeyMembers {
		return nil, fmt.Errorf("%w: more than %d members", ErrLimit, MaxKeyMembers)
	}
	var declared []string
	for _, text := range members {
		declared = append(declared, strings.ToLower(strings.Join(strings.Fields(text), " ")))
	}
	key, err := xtypes.Declare(declared)
	if err != nil {
		return nil, err
	}
	return &KeyLayout{declared: declared, key: key, hashed: xtypes.XCDR2}, nil
}

// Members returns the members as declared, in lower case.
func (l *KeyLayout) Members() []string { return slices.Clone(l.declared) }

// Key returns the layout in the form that knows each stack's dialect.
func (l *KeyLayout) Key() *xtypes.Key { return l.key }

// Classic returns the layout with key hashes as Fast DDS 2 makes them, and Cyclone DDS
// for XCDR1 data: before DDS-XTypes 1.3, 8-byte values were aligned to 8 in them. For
// most keys that makes no difference. See TestClassicHashesAlignTo8.
func (l *KeyLayout) Classic() *KeyLayout {
	classic := *l
	classic.hashed = xtypes.XCDR1
	return &classic
}

// Reversible reports whether every key fits 16 bytes, so that a key hash is the
// key itself and not a digest of it.
func (l *KeyLayout) Reversible() bool { return l.key.Reversible(xtypes.Standard, l.hashed) }

// HashSample returns the key hash of a serialized sample (9.6.4.8). It is the
// same for every encoding of the sample.
func (l *KeyLayout) HashSample(payload []byte) (KeyHash, error) {
	var buf [MaxKeySize]byte
	return l.hash(l.key.ReadSample(buf[:0], payload, xtypes.Standard))
}

// HashKey returns the key hash of a serialized key, the payload with which
// Cyclone DDS and OpenDDS dispose of an instance.
func (l *KeyLayout) HashKey(payload []byte) (KeyHash, error) {
	var buf [MaxKeySize]byte
	return l.hash(l.key.ReadKey(buf[:0], payload, xtypes.Standard))
}

func (l *KeyLayout) hash(v xtypes.Value, err error) (hash KeyHash, _ error) {
	if err == nil {
		hash, err = l.key.Hash(v, xtypes.Standard, l.hashed)
	}
	return hash, keyError(err)
}

// AppendKeyOfSample appends the serialized key of a serialized sample, in the
// sample's encoding and as Cyclone DDS 0.10 reads it: with no length in front.
func (l *KeyLayout) AppendKeyOfSample(b, payload []byte) ([]byte, error) {
	var buf [MaxKeySize]byte
	v, err := l.key.ReadSample(buf[:0], payload, xtypes.Standard)
	if err == nil {
		b, err = l.key.AppendKey(b, v, xtypes.Cyclone0, payload)
	}
	return b, keyError(err)
}

// AppendKeyOfHash is like AppendKeyOfSample, from a key hash. The encoding
// should be that of the topic's samples, as readers refuse others.
func (l *KeyLayout) AppendKeyOfHash(b []byte, hash KeyHash, encoding Encoding) ([]byte, error) {
	var buf [MaxKeySize]byte
	v, err := l.key.ReadHash(buf[:0], hash, xtypes.Standard, l.hashed)
	if err == nil {
		b, err = l.key.AppendKey(b, v, xtypes.Cyclone0, appendEncapsulation(nil, encoding))
	}
	return b, keyError(err)
}

// keyError gives this package's error for one of package xtypes.
func keyError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, xtypes.ErrDigest):
		return ErrKeyDigest
	case errors.Is(err, xtypes.ErrLimit):
		return errKeySize
	default:
		return errKeyLayout
	}
}

// Dialect returns how the participant's stack serializes and hashes keys. See
// TestTypesThatRealStacksTellEachOther in package xtypes.
func (p *ParticipantData) Dialect() xtypes.Dialect {
	switch {
	case p.Vendor == VendorFastDDS && p.Release >= 3:
		return xtypes.FastDDS3
	case p.Vendor == VendorFastDDS:
		return xtypes.FastDDS2
	case p.Vendor == VendorCyclone && p.Release == 0:
		return xtypes.Cyclone0
	default:
		return xtypes.Standard
	}
}

// Representation returns that of a writer's samples: the first that it announces.
func (e *EndpointData) Representation() xtypes.Representation {
	if slices.Index(e.QoS.Representations, XCDR2) == 0 {
		return xtypes.XCDR2
	}
	return xtypes.XCDR1
}
