package capture

import "encoding/binary"

// byteOrder is a binary.ByteOrder whose methods the compiler can inline.
type byteOrder struct{ big bool }

func (o byteOrder) uint16(p []byte) uint16 {
	if o.big {
		return binary.BigEndian.Uint16(p)
	}
	return binary.LittleEndian.Uint16(p)
}

func (o byteOrder) uint32(p []byte) uint32 {
	if o.big {
		return binary.BigEndian.Uint32(p)
	}
	return binary.LittleEndian.Uint32(p)
}

func (o byteOrder) uint64(p []byte) uint64 {
	if o.big {
		return binary.BigEndian.Uint64(p)
	}
	return binary.LittleEndian.Uint64(p)
}
