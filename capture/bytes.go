package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
)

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

// peekRecord returns the next n bytes, which stay in place until the next call,
// even if they are discarded. The error is io.EOF only if there is none at all.
func peekRecord(in *bufio.Reader, n int) ([]byte, error) {
	record, err := in.Peek(n)
	if err != nil && len(record) > 0 {
		err = unexpected(err)
	}
	return record, err
}

// unexpected is for an end of input in the middle of a record.
func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
