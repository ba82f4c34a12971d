package capture

import (
	"bytes"
	"math/bits"

	"github.com/google/gopacket/layers"
)

const (
	maxIPPayload = 1<<16 - 1
	fragmentUnit = 8 // fragment offsets count in these
)

// pieces puts the fragments of one datagram in their places.
type pieces struct {
	coverage
	data [maxIPPayload]byte
}

// coverage is the part of pieces that is cleared for the next datagram.
type coverage struct {
	arrived  [(maxIPPayload + 1) / fragmentUnit / 64]uint64 // one bit for each unit
	units    int                                            // bits set in arrived
	extent   int                                            // the highest end of a fragment
	length   int                                            // 0 until the last fragment is seen
	snapped  bool                                           // some bytes were not captured,
	snapAt   int                                            // and this is the first of them
	protocol layers.IPProtocol
}

// add stores a fragment, and reports whether the datagram is now complete.
func (s *pieces) add(p *packet, f fragment, trimmed bool) bool {
	end := f.offset + p.length
	captured := f.offset + copy(s.data[f.offset:end], p.payload)
	switch {
	case captured == end:
	case trimmed:
		clear(s.data[captured:end])
	case !s.snapped || captured < s.snapAt:
		s.snapped, s.snapAt = true, captured
	}
	if f.offset == 0 {
		s.protocol = p.protocol
	}
	if !f.more {
		s.length = end
	}
	s.extent = max(s.extent, end)
	s.mark(f.offset/fragmentUnit, unitsIn(end))
	return s.length > 0 && s.units == unitsIn(s.length)
}

// contradicts reports whether a fragment cannot belong with those stored.
func (s *pieces) contradicts(p *packet, f fragment) bool {
	end := f.offset + p.length
	if s.length > 0 && (end > s.length || !f.more && end != s.length) || !f.more && end < s.extent {
		return true
	}
	// A repeat is harmless, and so is an overlap, where a router has split a
	// fragment again, provided that the bytes agree.
	known := min(f.offset+len(p.payload), s.extent)
	if s.snapped {
		known = min(known, s.snapAt)
	}
	for at := f.offset; at < known; at += fragmentUnit {
		to := min(at+fragmentUnit, known)
		if s.has(at/fragmentUnit) && !bytes.Equal(s.data[at:to], p.payload[at-f.offset:to-f.offset]) {
			return true
		}
	}
	return false
}

// captured returns a complete datagram up to its first unknown byte.
func (s *pieces) captured() []byte {
	if s.snapped {
		return s.data[:s.snapAt]
	}
	return s.data[:s.length]
}

func (c *coverage) has(unit int) bool { return c.arrived[unit/64]>>(unit%64)&1 != 0 }

// mark records the arrival of the units in [from, to).
func (c *coverage) mark(from, to int) {
	for from < to {
		n := min(to-from, 64-from%64)
		mask := ^uint64(0) >> (64 - n) << (from % 64)
		c.units += bits.OnesCount64(mask &^ c.arrived[from/64])
		c.arrived[from/64] |= mask
		from += n
	}
}

func unitsIn(size int) int { return (size + fragmentUnit - 1) / fragmentUnit }
