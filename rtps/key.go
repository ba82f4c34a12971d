package rtps

import (
	"crypto/md5" //nolint:gosec // The specification prescribes MD5 for long keys.
	"errors"
	"fmt"
	"slices"
)

// The most that each representation aligns a value to.
const (
	xcdr1Alignment = 8
	xcdr2Alignment = 4
)

// ErrKeyDigest means that a key cannot be had from its hash: see
// [KeyLayout.Reversible].
var ErrKeyDigest = errors.New("rtps: the key hash is a digest")

var (
	errKeyLayout = malformed("payload does not fit the key layout")
	errKeySize   = fmt.Errorf("%w: key of more than %d bytes", ErrLimit, MaxKeySize)
)

// HashSample returns the key hash of a serialized sample (9.6.4.8). It is the
// same for every encoding of the sample.
func (l *KeyLayout) HashSample(payload []byte) (KeyHash, error) {
	in, err := openSample(payload)
	if err != nil {
		return KeyHash{}, err
	}
	return l.hash(in)
}

// HashKey returns the key hash of a serialized key, the payload with which
// Cyclone DDS and OpenDDS dispose of an instance.
func (l *KeyLayout) HashKey(payload []byte) (KeyHash, error) {
	bare, err := openKeySource(payload)
	if err != nil {
		return KeyHash{}, err
	}
	bare.keysOnly = true
	// Stacks disagree on whether the key of an appendable type has a length in
	// front. Take it for one if it is right, and a whole key follows.
	if framed := bare; framed.delimited && framed.enter() < 4 {
		if hash, err := l.hash(framed); err == nil {
			return hash, nil
		}
	}
	return l.hash(bare)
}

// AppendKeyOfSample appends the serialized key of a serialized sample, in the
// sample's encoding and as Cyclone DDS 0.10 reads it: with no length in front.
func (l *KeyLayout) AppendKeyOfSample(b, payload []byte) ([]byte, error) {
	in, err := openSample(payload)
	if err != nil {
		return b, err
	}
	encoding, _ := EncodingOf(payload)
	return l.appendKey(b, in, encoding)
}

// AppendKeyOfHash is like AppendKeyOfSample, from a key hash. The encoding
// should be that of the topic's samples, as readers refuse others.
func (l *KeyLayout) AppendKeyOfHash(b []byte, hash KeyHash, encoding Encoding) ([]byte, error) {
	if !l.Reversible() {
		return b, ErrKeyDigest
	}
	in := keySource{cursor: cursor{buf: hash[:], big: true}, alignment: l.hashAlignment, keysOnly: true}
	return l.appendKey(b, in, encoding)
}

func (l *KeyLayout) hash(in keySource) (hash KeyHash, err error) {
	var buf [MaxKeySize]byte
	key, err := l.copyKey(buf[:0], in, true, l.hashAlignment)
	switch {
	case err != nil:
	case l.Reversible():
		copy(hash[:], key)
	default:
		hash = md5.Sum(key) //nolint:gosec // See the import.
	}
	return hash, err
}

func (l *KeyLayout) appendKey(b []byte, in keySource, encoding Encoding) ([]byte, error) {
	alignment, err := encoding.alignment()
	if err != nil {
		return b, err
	}
	out, err := l.copyKey(appendEncapsulation(b, encoding), in, encoding.bigEndian(), alignment)
	if err != nil {
		return b, err
	}
	// The header's last byte counts the padding.
	out[len(b)+encapsulationSize-1] = byte(padding(len(out)-len(b), 4))
	return pad(out, len(b)), nil
}

// copyKey appends the key members that it reads, in a byte order and alignment.
func (l *KeyLayout) copyKey(b []byte, in keySource, big bool, alignment int) ([]byte, error) {
	var zeros [xcdr1Alignment]byte
	start := len(b)
	for _, m := range l.members {
		if !m.key {
			in.skip(m)
			continue
		}
		elements := in.elements(m)
		if m.sequence {
			b = le.AppendUint32(pad(b, start), uint32(len(elements)/m.size))
			if big {
				slices.Reverse(b[len(b)-4:])
			}
		}
		if len(elements) > 0 {
			b = append(b, zeros[:padding(len(b)-start, min(m.size, alignment))]...)
		}
		if len(b)-start+len(elements) > MaxKeySize {
			return nil, errKeySize
		}
		b = append(b, elements...)
		for i := len(b) - len(elements); in.big != big && m.size > 1 && i < len(b); i += m.size {
			slices.Reverse(b[i : i+m.size])
		}
	}
	if in.short {
		return nil, errKeyLayout
	}
	return b, nil
}

// alignment fails for an encoding whose members are not in a fixed order.
func (e Encoding) alignment() (int, error) {
	switch e.form() {
	case EncodingCDR:
		return xcdr1Alignment, nil
	case EncodingCDR2, EncodingDelimitedCDR2:
		return xcdr2Alignment, nil
	default:
		return 0, errEncapsulation
	}
}

// A keySource is serialized data that holds a key.
type keySource struct {
	cursor
	alignment int
	delimited bool // of an appendable type, in XCDR2
	keysOnly  bool // the other members are not there
}

func openKeySource(payload []byte) (keySource, error) {
	c, encoding := openPayload(payload)
	alignment, err := encoding.alignment()
	return keySource{cursor: c, alignment: alignment, delimited: encoding.form() == EncodingDelimitedCDR2}, err
}

func openSample(payload []byte) (keySource, error) {
	in, err := openKeySource(payload)
	if in.delimited {
		in.enter()
	}
	return in, err
}

// enter reads a length, and ends the input there. It returns how many bytes
// that leaves out.
func (s *keySource) enter() int {
	size := s.length(1)
	beyond := s.left() - size
	s.buf = s.buf[:s.pos+size]
	return beyond
}

// elements returns the bytes of a member's elements.
func (s *keySource) elements(m member) []byte {
	count := m.count
	if m.sequence {
		if count = s.length(m.size); m.count > 0 && count > m.count {
			return s.take(-1)
		}
	}
	if count > 0 {
		s.align(min(m.size, s.alignment))
	}
	return s.take(count * m.size)
}

// skip passes over a member that is not a key.
func (s *keySource) skip(m member) {
	switch {
	case s.keysOnly:
	case m.size > 0:
		s.elements(m)
	case s.alignment == xcdr2Alignment: // a collection of strings gives its size
		s.octets()
	default:
		count := m.count
		if m.sequence {
			count = s.length(4)
		}
		for ; count > 0 && !s.short; count-- {
			s.octets()
		}
	}
}
