package layout

import (
	"encoding/binary"
	"math"

	"ackd/required/store"
	"ackd/rtps"
)

// The low bits of an entry's size field say which optional fields follow.
const (
	entryInstance = 1 << iota
	entryStatus
	entryFlagBits = iota
)

// AppendEntries appends entries of one stream, which must be in rising order.
// Numbers and stamps are written as differences, so an entry takes about 5 bytes.
func AppendEntries(b []byte, entries []store.Entry) []byte {
	var number rtps.SequenceNumber
	var received store.Stamp
	for i := range entries {
		e := &entries[i]
		size := uint64(e.Size) << entryFlagBits
		if e.HasInstance {
			size |= entryInstance
		}
		if e.Status != 0 {
			size |= entryStatus
		}
		b = binary.AppendUvarint(b, uint64(e.Number-number))
		b = binary.AppendVarint(b, int64(e.Received-received))
		b = binary.AppendUvarint(b, size)
		if e.HasInstance {
			b = append(b, e.Instance[:]...)
		}
		if e.Status != 0 {
			b = append(b, byte(e.Status))
		}
		number, received = e.Number, e.Received
	}
	return b
}

// ParseEntries appends to entries what AppendEntries wrote to b. On an error it
// appends nothing.
func ParseEntries(entries []store.Entry, stream store.StreamID, b []byte) ([]store.Entry, error) {
	before := len(entries)
	var number rtps.SequenceNumber
	var received store.Stamp
	for c := (Cursor{Rest: b}); len(c.Rest) > 0; {
		previous := number
		number += rtps.SequenceNumber(c.Uvarint())
		received += store.Stamp(c.Varint())
		size := c.Uvarint()
		e := store.Entry{Stream: stream, Number: number, Received: received, Size: int(size >> entryFlagBits)}
		if size&entryInstance != 0 {
			e.HasInstance = true
			copy(e.Instance[:], c.Take(uint64(instanceSize)))
		}
		if size&entryStatus != 0 {
			if status := c.Take(1); status != nil {
				e.Status = rtps.StatusInfo(status[0])
			}
		}
		rising := number > previous || number == 0 && len(entries) == before
		if c.Failed || !rising || size>>entryFlagBits > math.MaxInt32 {
			return entries[:before], ErrMalformed
		}
		entries = append(entries, e)
	}
	return entries, nil
}
