// Package layout encodes samples and entries as both durable stores keep them.
//
// Fixed fields are little-endian and have their size in brackets. The others are varints.
//
//   - Entry: rise in number; change in reception time; size times 4, plus 1 if a key
//     hash (16) follows and 2 if a status (1) follows.
//   - Sample: CRC-32C of the rest, seeded by the stream (4); flags, of which 1 says that
//     it has an instance and 2 that it is only a key (1); status (1); reception time in
//     ns (8); source timestamp (8); number; length of the inline QoS; length of the
//     payload; key hash (16, if flagged); inline QoS; payload.
package layout

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math/bits"

	"ackd/required/store"
	"ackd/rtps"
)

// The ways in which stored bytes can be wrong.
var (
	ErrMalformed = errors.New("the stored bytes are malformed")
	ErrChecksum  = errors.New("the sample's checksum does not match")
)

const (
	flagInstance = 1 << iota
	flagKeyOnly
)

const (
	checksumSize = 4
	fixedSize    = checksumSize + 2 + 8 + 8 // with flags, status, stamp and timestamp
	instanceSize = len(rtps.KeyHash{})
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum starts from the stream's id, so that a sample cannot pass for one of
// another stream.
func checksum(stream store.StreamID, b []byte) uint32 {
	return crc32.Update(uint32(stream)^uint32(stream>>32), castagnoli, b)
}

// EntryOf returns the entry of s, with the size that s really has.
func EntryOf(s *store.Sample) store.Entry {
	entry := s.Entry
	entry.Size = len(s.InlineQoS) + len(s.Payload)
	return entry
}

// SampleSize returns how many bytes AppendSample adds for s.
func SampleSize(s *store.Sample) int {
	size := fixedSize + uvarintSize(uint64(s.Number)) +
		uvarintSize(uint64(len(s.InlineQoS))) + len(s.InlineQoS) +
		uvarintSize(uint64(len(s.Payload))) + len(s.Payload)
	if s.HasInstance {
		size += instanceSize
	}
	return size
}

func uvarintSize(v uint64) int { return (bits.Len64(v|1) + 6) / 7 }

// AppendSample appends s, with a checksum over all of it.
func AppendSample(b []byte, s *store.Sample) []byte {
	var flags byte
	if s.HasInstance {
		flags |= flagInstance
	}
	if s.KeyOnly {
		flags |= flagKeyOnly
	}
	start := len(b)
	b = append(b, 0, 0, 0, 0, flags, byte(s.Status))
	b = binary.LittleEndian.AppendUint64(b, uint64(s.Received))
	b = binary.LittleEndian.AppendUint64(b, uint64(s.Timestamp))
	b = binary.AppendUvarint(b, uint64(s.Number))
	b = binary.AppendUvarint(b, uint64(len(s.InlineQoS)))
	b = binary.AppendUvarint(b, uint64(len(s.Payload)))
	if s.HasInstance {
		b = append(b, s.Instance[:]...)
	}
	b = append(append(b, s.InlineQoS...), s.Payload...)
	binary.LittleEndian.PutUint32(b[start:], checksum(s.Stream, b[start+checksumSize:]))
	return b
}

// ParseSample fills s from the front of b, as views into b, and returns what
// follows. With ErrChecksum, s cannot be trusted but rest is still set.
func ParseSample(s *store.Sample, stream store.StreamID, b []byte) (rest []byte, err error) {
	if len(b) < fixedSize {
		return nil, ErrMalformed
	}
	flags := b[checksumSize]
	*s = store.Sample{
		Entry: store.Entry{
			Stream:      stream,
			Status:      rtps.StatusInfo(b[5]),
			Received:    store.Stamp(binary.LittleEndian.Uint64(b[6:])),
			HasInstance: flags&flagInstance != 0,
		},
		Timestamp: rtps.Time(binary.LittleEndian.Uint64(b[14:])),
		KeyOnly:   flags&flagKeyOnly != 0,
	}
	c := Cursor{Rest: b[fixedSize:]}
	s.Number = rtps.SequenceNumber(c.Uvarint())
	qosSize, payloadSize := c.Uvarint(), c.Uvarint()
	if s.HasInstance {
		copy(s.Instance[:], c.Take(uint64(instanceSize)))
	}
	s.InlineQoS, s.Payload = c.Take(qosSize), c.Take(payloadSize)
	if c.Failed {
		return nil, ErrMalformed
	}
	s.Size = len(s.InlineQoS) + len(s.Payload)
	if binary.LittleEndian.Uint32(b) != checksum(stream, b[checksumSize:len(b)-len(c.Rest)]) {
		return c.Rest, ErrChecksum
	}
	return c.Rest, nil
}
