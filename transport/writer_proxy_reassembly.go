package transport

import (
	"cmp"
	"math/bits"
	"slices"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// abandonAfter is how long a sample may wait for its next fragment. A reliable
// writer is asked for it again from the start.
const abandonAfter = 30 * time.Second

// waitingSample waits for fragments, for an earlier sample, or for room in the sink.
type waitingSample struct {
	Sample
	fragmentSize uint16
	lacks        ack.Set // fragment numbers
	touched      time.Time
}

func (s *waitingSample) whole() bool { return s.lacks.Empty() }

// indexOf returns where a number is, or would be, among the waiting samples.
func (wp *writerProxy) indexOf(number rtps.SequenceNumber) int {
	i, _ := slices.BinarySearchFunc(wp.waiting, number, func(s *waitingSample, n rtps.SequenceNumber) int {
		return cmp.Compare(s.Number, n)
	})
	return i
}

func (wp *writerProxy) find(number rtps.SequenceNumber) *waitingSample {
	if i := wp.indexOf(number); i < len(wp.waiting) && wp.waiting[i].Number == number {
		return wp.waiting[i]
	}
	return nil
}

// hasRoom says whether a sample may wait. The one that is due next is not kept out
// by later ones, nor by what strangers hold.
func (wp *writerProxy) hasRoom(number rtps.SequenceNumber, size int) bool {
	peer, p := wp.peer, wp.peer.p
	if number == wp.position+1 || !wp.reliable && len(wp.waiting) == 0 {
		total := p.waitingBytes + size
		return peer.waitingBytes+size <= maxPeerBytes+MaxSampleSize &&
			(total <= maxTotalBytes || total <= maxEstablishedBytes && (wp.established || size <= 1<<16))
	}
	return len(wp.waiting) < maxWaitingSamples && wp.bytes < maxWaitingBytes &&
		peer.waitingBytes+size <= maxPeerBytes && p.waitingBytes+size <= maxTotalBytes
}

func (wp *writerProxy) addWaiting(now time.Time, sample *Sample, size int) *waitingSample {
	if !wp.hasRoom(sample.Number, size) {
		if !wp.blocked { // then it is only back-pressure
			wp.peer.p.refuse(LimitReassembly)
		}
		return nil
	}
	s := &waitingSample{Sample: *sample, touched: now}
	s.Payload = wp.peer.p.spare.get(size)
	wp.waiting = slices.Insert(wp.waiting, wp.indexOf(s.Number), s)
	wp.charge(size + waitingOverhead)
	return s
}

func (wp *writerProxy) charge(bytes int) {
	wp.bytes += bytes
	wp.peer.waitingBytes += bytes
	wp.peer.p.waitingBytes += bytes
}

func (wp *writerProxy) free(s *waitingSample) {
	wp.charge(-len(s.Payload) - waitingOverhead)
	wp.peer.p.spare.put(s.Payload)
}

// dropWaiting removes the first n waiting samples.
func (wp *writerProxy) dropWaiting(n int) {
	for _, s := range wp.waiting[:n] {
		wp.free(s)
	}
	clear(wp.waiting[:n])
	wp.waiting = wp.waiting[n:]
}

func (wp *writerProxy) dropAbandoned(now time.Time) {
	wp.waiting = slices.DeleteFunc(wp.waiting, func(s *waitingSample) bool {
		abandoned := !s.whole() && now.Sub(s.touched) >= abandonAfter
		if abandoned {
			wp.free(s)
		}
		return abandoned
	})
}

// keep copies a whole sample, to offer it later.
func (wp *writerProxy) keep(now time.Time, sample *Sample) {
	if wp.find(sample.Number) != nil {
		return
	}
	if s := wp.addWaiting(now, sample, len(sample.Payload)); s != nil {
		copy(s.Payload, sample.Payload)
	}
}

// onFragment puts a DATA_FRAG in its place (8.4.14.1).
func (wp *writerProxy) onFragment(now time.Time, timestamp rtps.Time, m *rtps.DataFrag) {
	if !wp.isNew(now, m.Sequence, timestamp) {
		return
	}
	wp.known = max(wp.known, m.Sequence-1)
	s := wp.find(m.Sequence)
	if s == nil {
		s = wp.beginSample(now, m)
	}
	if s == nil || s.whole() || s.fragmentSize != m.FragmentSize || len(s.Payload) != int(m.SampleSize) {
		return
	}
	got := ack.Range{First: rtps.SequenceNumber(m.First), Last: rtps.SequenceNumber(m.First) + rtps.SequenceNumber(m.Fragments) - 1}
	if len(s.lacks.Ranges()) >= maxFragmentRanges && got.First > s.lacks.Min() {
		wp.peer.p.refuse(LimitReassembly)
		return
	}
	copy(s.Payload[m.Offset():], m.Payload)
	s.lacks.Remove(got)
	s.touched = now
	wp.acks.received(m.Sequence, len(m.Payload))
	// Cyclone DDS 0.10 sends these with the first fragment alone: see
	// TestFragmentsAreAskedForAndPutTogether.
	if timestamp.Valid() && (m.First == 1 || !s.Timestamp.Valid()) {
		s.Timestamp = timestamp
	}
	if m.InlineQoS != (rtps.InlineQoS{}) {
		s.QoS = m.InlineQoS
	}
	if s.whole() {
		wp.known = max(wp.known, m.Sequence)
		wp.arrived(now, m.Sequence)
	}
}

// beginSample makes room for a sample whose first fragment to arrive is m, or returns nil.
func (wp *writerProxy) beginSample(now time.Time, m *rtps.DataFrag) *waitingSample {
	if m.SampleSize > MaxSampleSize {
		if !wp.gaps.Contains(m.Sequence) && len(wp.gaps.Ranges()) <= maxGapRanges {
			wp.peer.p.refuse(LimitSampleSize)
			wp.gaps.Add(ack.Range{First: m.Sequence, Last: m.Sequence})
			wp.arrived(now, m.Sequence)
		}
		return nil
	}
	const unreliableAtOnce = 4 // nothing will complete the older ones
	if !wp.reliable && len(wp.waiting) >= unreliableAtOnce {
		wp.arrived(now, wp.waiting[1].Number)
	}
	s := wp.addWaiting(now, &Sample{Number: m.Sequence, Timestamp: rtps.TimeInvalid, KeyOnly: m.Key}, int(m.SampleSize))
	if s != nil {
		s.fragmentSize = m.FragmentSize
		s.lacks.Add(ack.Range{First: 1, Last: rtps.SequenceNumber(m.Total())})
		wp.peer.p.timers.set(&wp.timer, now.Add(abandonAfter))
	}
	return s
}

// bufferPool keeps a few buffers of each size from 4 KiB to 4 MiB, so that a stream
// of large samples makes no garbage.
type bufferPool [23][][]byte

func (p *bufferPool) get(size int) []byte {
	class := bits.Len(uint(max(size, 1) - 1))
	if class < 12 || class >= len(p) {
		return make([]byte, size)
	}
	if n := len(p[class]); n > 0 {
		b := p[class][n-1]
		p[class] = p[class][:n-1]
		return b[:size]
	}
	return make([]byte, size, 1<<class)
}

func (p *bufferPool) put(b []byte) {
	const kept = 2
	if class := bits.Len(uint(max(cap(b), 1) - 1)); class >= 12 && class < len(p) && cap(b) == 1<<class && len(p[class]) < kept {
		p[class] = append(p[class], b)
	}
}
