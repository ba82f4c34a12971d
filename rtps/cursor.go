package rtps

import (
	"bytes"
	"encoding/binary"
	"math/bits"
)

var (
	le = binary.LittleEndian
	be = binary.BigEndian
)

// A cursor reads fields one after another. Past the end it yields zeros and
// sets short, so that a parser checks once, after its last field.
type cursor struct {
	buf   []byte
	pos   int
	big   bool // big-endian
	short bool
}

func (c *cursor) left() int { return len(c.buf) - c.pos }

// take returns a view of the next n bytes, or nil if there are fewer.
func (c *cursor) take(n int) []byte {
	if n < 0 || n > c.left() {
		c.pos, c.short = len(c.buf), true
		return nil
	}
	c.pos += n
	return c.buf[c.pos-n : c.pos : c.pos]
}

func (c *cursor) rest() []byte { return c.take(c.left()) }

// sub takes the next n bytes as a cursor of their own.
func (c *cursor) sub(n int) cursor { return cursor{buf: c.take(n), big: c.big} }

// align skips to a multiple of 4. Padding may be missing at the very end.
func (c *cursor) align() { c.pos = min(c.pos+(-c.pos&3), len(c.buf)) }

func (c *cursor) u8() uint8 {
	if b := c.take(1); b != nil {
		return b[0]
	}
	return 0
}

func (c *cursor) boolean() bool { return c.u8() != 0 }

func (c *cursor) u16be() uint16 {
	if b := c.take(2); b != nil {
		return be.Uint16(b)
	}
	return 0
}

func (c *cursor) u32be() uint32 {
	if b := c.take(4); b != nil {
		return be.Uint32(b)
	}
	return 0
}

func (c *cursor) u16() uint16 {
	if c.big {
		return c.u16be()
	}
	return bits.ReverseBytes16(c.u16be())
}

func (c *cursor) u32() uint32 {
	if c.big {
		return c.u32be()
	}
	return bits.ReverseBytes32(c.u32be())
}

func (c *cursor) u64() uint64 {
	first, second := uint64(c.u32()), uint64(c.u32())
	if c.big {
		return first<<32 | second
	}
	return second<<32 | first
}

func (c *cursor) sequence() SequenceNumber {
	high := c.u32()
	return SequenceNumber(high)<<32 | SequenceNumber(c.u32())
}

func (c *cursor) entity() EntityID { return EntityID(c.u32be()) }

func (c *cursor) prefix() (p GUIDPrefix) {
	copy(p[:], c.take(len(p)))
	return p
}

func (c *cursor) array16() (a [16]byte) {
	copy(a[:], c.take(len(a)))
	return a
}

func (c *cursor) guid() GUID { return GUID{c.prefix(), c.entity()} }

func (c *cursor) identity() SampleIdentity { return SampleIdentity{c.guid(), c.sequence()} }

// length reads the aligned count of a sequence whose elements take at least
// size bytes each. A count that the input cannot hold reads as 0.
func (c *cursor) length(size int) int {
	c.align()
	n := c.u32()
	if uint64(n)*uint64(size) > uint64(c.left()) {
		c.take(-1)
		return 0
	}
	return int(n)
}

// octets reads a CDR sequence of bytes.
func (c *cursor) octets() []byte { return c.take(c.length(1)) }

// text reads a CDR string, up to its first NUL.
func (c *cursor) text() []byte {
	s, _, _ := bytes.Cut(c.octets(), []byte{0})
	return s
}

// pad appends zeros until a multiple of 4 bytes follows start.
func pad(b []byte, start int) []byte {
	var zeros [3]byte
	return append(b, zeros[:(start-len(b))&3]...)
}

func appendSequence(b []byte, n SequenceNumber) []byte {
	return le.AppendUint32(le.AppendUint32(b, uint32(n>>32)), uint32(n))
}

func appendEntities(b []byte, reader, writer EntityID) []byte {
	return be.AppendUint32(be.AppendUint32(b, uint32(reader)), uint32(writer))
}

func appendGUID(b []byte, g GUID) []byte {
	return be.AppendUint32(append(b, g.Prefix[:]...), uint32(g.Entity))
}

func appendIdentity(b []byte, s SampleIdentity) []byte {
	return appendSequence(appendGUID(b, s.Writer), s.Sequence)
}

// appendOctets appends a CDR sequence of bytes, padded to 4.
func appendOctets(b, value []byte) []byte {
	return pad(append(le.AppendUint32(b, uint32(len(value))), value...), len(b))
}

// appendText appends a CDR string, padded to 4.
func appendText(b []byte, s string) []byte {
	return pad(append(append(le.AppendUint32(b, uint32(len(s)+1)), s...), 0), len(b))
}
