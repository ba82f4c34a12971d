package layout

import "encoding/binary"

// Cursor reads from the front of a slice, and remembers if it ran out. From then
// on it returns zeros, so that a parser need check only once.
type Cursor struct {
	Rest   []byte
	Failed bool
}

// Fail marks the bytes as malformed.
func (c *Cursor) Fail() { c.Rest, c.Failed = nil, true }

// Uvarint returns the next unsigned varint.
func (c *Cursor) Uvarint() uint64 {
	if b := c.Rest; len(b) > 0 && b[0] < 0x80 { // most are one byte, and a start reads many millions
		c.Rest = c.Rest[1:]
		return uint64(b[0])
	}
	v, n := binary.Uvarint(c.Rest)
	if n <= 0 {
		c.Fail()
		return 0
	}
	c.Rest = c.Rest[n:]
	return v
}

// Varint returns the next signed varint.
func (c *Cursor) Varint() int64 {
	v := c.Uvarint()
	return int64(v>>1) ^ -int64(v&1)
}

// Uint64 returns the next 8 bytes, little-endian.
func (c *Cursor) Uint64() uint64 {
	if b := c.Take(8); b != nil {
		return binary.LittleEndian.Uint64(b)
	}
	return 0
}

// Take returns the next n bytes, or nil if n is zero.
func (c *Cursor) Take(n uint64) []byte {
	if n > uint64(len(c.Rest)) {
		c.Fail()
		return nil
	}
	if n == 0 {
		return nil
	}
	b := c.Rest[:n:n]
	c.Rest = c.Rest[n:]
	return b
}

// Field returns what [AppendField] wrote.
func (c *Cursor) Field() []byte { return c.Take(c.Uvarint()) }

// AppendField appends a length and that many bytes.
func AppendField(b, field []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(field))), field...)
}
