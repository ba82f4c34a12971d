package rtps

import (
	"iter"
	"math"
	"math/bits"
)

// A SequenceNumber is a sample's place among those of its writer, from 1.
type SequenceNumber int64

// MaxSequenceNumber is the highest number that a [Decoder] lets through. It
// leaves room to add any 32-bit count without overflow.
const MaxSequenceNumber SequenceNumber = math.MaxInt64 - 1<<33

func (n SequenceNumber) valid() bool       { return n >= 1 && n <= MaxSequenceNumber }
func (n SequenceNumber) validOrZero() bool { return n >= 0 && n <= MaxSequenceNumber }

// orZero gives 0 for the "unknown" of the wire, and whatever else is out of range.
func (n SequenceNumber) orZero() SequenceNumber {
	if !n.valid() {
		return 0
	}
	return n
}

// A FragmentNumber is a fragment's place in its sample, from 1.
type FragmentNumber uint32

// A Count tells a new HEARTBEAT or ACKNACK from a repeated or overtaken one.
type Count uint32

// After reports whether c is newer than d, allowing for wrap-around.
func (c Count) After(d Count) bool { return c != d && c-d < 1<<31 }

// MaxSetBits is how many numbers a [NumberSet] spans.
const MaxSetBits = 256

// A NumberSet holds numbers from Base up to, but not including,
// Base+[MaxSetBits].
type NumberSet[N SequenceNumber | FragmentNumber] struct {
	Base N
	// NumBits is how many numbers from Base the set speaks of, as members or
	// not. Add raises it as needed.
	NumBits uint32

	words [MaxSetBits / 32]uint32 // the top bit of the first word is Base
}

type (
	// A SequenceNumberSet is the set in an ACKNACK or a GAP.
	SequenceNumberSet = NumberSet[SequenceNumber]
	// A FragmentNumberSet is the set in a NACK_FRAG.
	FragmentNumberSet = NumberSet[FragmentNumber]
)

const topBit uint32 = 1 << 31

// Add puts n in the set. It reports false if n is outside the set's span.
func (s *NumberSet[N]) Add(n N) bool {
	if n < s.Base || n-s.Base >= MaxSetBits {
		return false
	}
	i := uint32(n - s.Base)
	s.words[i/32] |= topBit >> (i % 32)
	s.NumBits = max(s.NumBits, i+1)
	return true
}

// Contains reports whether n is in the set.
func (s NumberSet[N]) Contains(n N) bool {
	if n < s.Base || n-s.Base >= MaxSetBits {
		return false
	}
	i := uint32(n - s.Base)
	return s.words[i/32]&(topBit>>(i%32)) != 0
}

// Len returns the number of members.
func (s NumberSet[N]) Len() int {
	n := 0
	for _, w := range s.words {
		n += bits.OnesCount32(w)
	}
	return n
}

// All yields the members in rising order.
func (s NumberSet[N]) All() iter.Seq[N] {
	return func(yield func(N) bool) {
		for i, w := range s.words {
			for w != 0 {
				bit := bits.LeadingZeros32(w)
				if !yield(s.Base + N(32*i+bit)) {
					return
				}
				w &^= topBit >> bit
			}
		}
	}
}

// readBitmap reads what follows the base on the wire.
func (s *NumberSet[N]) readBitmap(c *cursor) error {
	s.NumBits = c.u32()
	if s.NumBits > MaxSetBits {
		return errBitmap
	}
	for i := range (s.NumBits + 31) / 32 {
		s.words[i] = c.u32()
	}
	// Senders may leave anything in the bits past the last.
	if used := s.NumBits % 32; used != 0 {
		s.words[s.NumBits/32] &^= math.MaxUint32 >> used
	}
	return nil
}

func (s *NumberSet[N]) appendBitmap(b []byte) []byte {
	n := min(s.NumBits, MaxSetBits)
	b = le.AppendUint32(b, n)
	for _, w := range s.words[:(n+31)/32] {
		b = le.AppendUint32(b, w)
	}
	return b
}
