package xtypes

import (
	"crypto/md5" //nolint:gosec // The specification prescribes MD5 for long keys.
	"errors"
	"fmt"
)

// hashSize is that of a key hash. A key that may be longer is replaced by its digest.
const hashSize = 16

// ErrNoKey means that no member of a type is marked as a key.
var ErrNoKey = errors.New("the type has no key")

// A Key says where the key lies in the samples of a type. Its Read methods append
// to a buffer, and allocate nothing if that has [MaxKeySize] bytes of room. It is
// safe for concurrent use.
type Key struct {
	// roots is the type under each extensibility that a payload's header may state
	// for it, and nil under the others.
	roots [3]*Type
	typ   *Type
	// fits says whether a dialect's hashes are the keys themselves.
	fits [FastDDS3 + 1][XCDR2 + 1]bool
}

// A Value is the key of one instance. It is the same bytes whichever stack wrote
// it, in whichever encoding: those that 7.6.8 hashes.
type Value []byte

// KeyOf returns the key of a topic's type.
func KeyOf(t *Type) (*Key, error) {
	if !t.keyed {
		return nil, ErrNoKey
	}
	budget := MaxKeyMembers
	if err := checkKey(t, &budget); err != nil {
		return nil, err
	}
	k := &Key{typ: t}
	k.roots[t.extensibility] = t
	if t.extensibility != mutable {
		// These two differ only by a size in front, and the header says if it is there.
		other := *t
		other.extensibility = final + appendable - t.extensibility
		k.roots[other.extensibility] = &other
	}
	for d := range k.fits {
		for r := range k.fits[d] {
			k.fits[d][r] = Dialect(d).maxKeySize(t, Representation(r)) <= hashSize
		}
	}
	return k, nil
}

// checkKey refuses what cannot be part of a key. A recursive type is refused because it
// uses up the budget of members.
func checkKey(t *Type, budget *int) error {
	parts := t.keys
	switch {
	case t.kind == kindUnion && !t.keyed:
		parts = t.members
	case t.kind == kindMap:
		parts = []*member{{typ: t.index}, {typ: t.element}}
	case t.element != nil:
		return checkKey(t.element, budget)
	}
	for _, m := range parts {
		if *budget--; *budget < 0 {
			return overLimit(MaxKeyMembers, "members in a key")
		}
		if m.optional {
			return fmt.Errorf("%w: the member %q of a key is optional", ErrMalformed, m)
		}
		if err := checkKey(m.typ, budget); err != nil {
			return err
		}
	}
	return nil
}

// ReadSample appends the key of a serialized sample that a stack of a dialect wrote.
// What follows the last key member is not read.
func (k *Key) ReadSample(b Value, payload []byte, from Dialect) (Value, error) {
	t, f := k.open(payload, from)
	if t == nil {
		return b, errWrongShape
	}
	return appendValue(b, t, payload[headerSize:], f)
}

// ReadKey is like ReadSample for a serialized key, the payload with which Cyclone
// DDS and OpenDDS dispose of an instance. Stacks disagree on whether it has the
// headers of its type, so it takes the other form if the dialect's own does not fit.
func (k *Key) ReadKey(b Value, payload []byte, from Dialect) (Value, error) {
	t, f := k.open(payload, from)
	if t == nil {
		return b, errWrongShape
	}
	body := payload[headerSize:]
	for _, flat := range [...]bool{from == Cyclone0, from != Cyclone0} {
		d := newDecoder(body, f.keyFormat(flat))
		if d.skip(t); d.failed() || d.end-d.pos >= 4 {
			continue
		}
		if v, err := appendValue(b, t, body, d.format); err == nil {
			return v, nil
		}
	}
	return appendValue(b, t, body, f.keyFormat(true))
}

// ReadHash is like ReadSample for a key hash, from a writer whose samples have that
// representation. It fails with [ErrDigest] unless the hash is the key itself.
func (k *Key) ReadHash(b Value, hash [16]byte, from Dialect, r Representation) (Value, error) {
	if !k.Reversible(from, r) {
		return b, ErrDigest
	}
	return appendValue(b, k.typ, hash[:], from.hashFormat(r))
}

// Reversible reports whether a dialect's key hashes are the keys themselves.
func (k *Key) Reversible(d Dialect, r Representation) bool { return k.fits[d][r] }

func (k *Key) open(payload []byte, from Dialect) (*Type, format) {
	e, ok := encapsulationOf(payload)
	if !ok {
		return nil, format{}
	}
	return k.roots[e.extensibility], from.sampleFormat(e.representation, e.bigEndian)
}

func appendValue(b Value, t *Type, data []byte, f format) (Value, error) {
	e := encoder{format: valueFormat}
	if err := e.transcode(t, data, f); err != nil {
		return b, err
	}
	return append(b, e.bytes()...), nil
}

func (e *encoder) transcode(t *Type, data []byte, f format) error {
	d := newDecoder(data, f)
	if e.copyValue(&d, t); !d.failed() && e.full {
		return errKeySize
	}
	return faultErrors[d.fault]
}

// Instance returns the key hash of the specification. It names the instance
// whatever stack wrote it.
func (k *Key) Instance(v Value) [16]byte { return hashOf(v, k.Reversible(Standard, XCDR2)) }

// Hash returns the key hash that a dialect makes for samples in a representation.
func (k *Key) Hash(v Value, to Dialect, r Representation) ([16]byte, error) {
	e := encoder{format: to.hashFormat(r)}
	err := e.transcode(k.typ, v, valueFormat)
	return hashOf(e.bytes(), k.Reversible(to, r)), err
}

func hashOf(key []byte, fits bool) (hash [16]byte) {
	if !fits {
		return md5.Sum(key) //nolint:gosec // See the import.
	}
	copy(hash[:], key)
	return hash
}

// AppendKey appends the payload of a serialized key, as a dialect reads it. like is a
// sample of the topic, or just its encapsulation header: the key gets the same encoding,
// since readers refuse any other.
func (k *Key) AppendKey(b []byte, v Value, to Dialect, like []byte) ([]byte, error) {
	t, f := k.open(like, to)
	if t == nil {
		return b, errWrongShape
	}
	e := encoder{format: f.keyFormat(to == Cyclone0)}
	if err := e.transcode(t, v, valueFormat); err != nil {
		return b, err
	}
	var zeros [3]byte
	tail := zeros[:padding(e.n, 4)]
	b = append(b, like[0], like[1], 0, byte(len(tail)))
	return append(append(b, e.bytes()...), tail...), nil
}

// Header returns the encapsulation header of the type's samples in a representation.
func (k *Key) Header(r Representation) []byte {
	return encapsulation{representation: r, extensibility: k.typ.extensibility}.header(0)
}
