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

// place returns where a number is, or would be, among the waiting samples.
func (in *inflow) place(number rtps.SequenceNumber) int {
	i, _ := slices.BinarySearchFunc(in.waiting, number, func(s *waitingSample, n rtps.SequenceNumber) int {
		return cmp.Compare(s.Number, n)
	})
	return i
}

func (in *inflow) find(number rtps.SequenceNumber) *waitingSample {
	if i := in.place(number); i < len(in.waiting) && in.waiting[i].Number == number {
		return in.waiting[i]
	}
	return nil
}

// hasRoom says whether a sample may wait. The one that is due next is not kept out
// by later ones, nor by what strangers hold.
func (in *inflow) hasRoom(number rtps.SequenceNumber, size int) bool {
	peer, p := in.peer, in.peer.p
	if number == in.position+1 || !in.reliable && len(in.waiting) == 0 {
		total := p.waitingBytes + size
		return peer.waitingBytes+size <= maxPeerBytes+MaxSampleSize &&
			(total <= maxTotalBytes || total <= maxFlowingBytes && (in.flowing || size <= 1<<16))
	}
	return len(in.waiting) < maxWaitingSamples && in.bytes < maxWaitingBytes &&
		peer.waitingBytes+size <= maxPeerBytes && p.waitingBytes+size <= maxTotalBytes
}

func (in *inflow) admit(now time.Time, sample *Sample, size int) *waitingSample {
	if !in.hasRoom(sample.Number, size) {
		if !in.blocked { // then it is only back-pressure
			in.peer.p.refuse(LimitReassembly)
		}
		return nil
	}
	s := &waitingSample{Sample: *sample, touched: now}
	s.Payload = in.peer.p.spare.get(size)
	in.waiting = slices.Insert(in.waiting, in.place(s.Number), s)
	in.charge(size + waitingOverhead)
	return s
}

func (in *inflow) charge(bytes int) {
	in.bytes += bytes
	in.peer.waitingBytes += bytes
	in.peer.p.waitingBytes += bytes
}

func (in *inflow) free(s *waitingSample) {
	in.charge(-len(s.Payload) - waitingOverhead)
	in.peer.p.spare.put(s.Payload)
}

// dropWaiting removes the first n waiting samples.
func (in *inflow) dropWaiting(n int) {
	for _, s := range in.waiting[:n] {
		in.free(s)
	}
	clear(in.waiting[:n])
	in.waiting = in.waiting[n:]
}

func (in *inflow) dropAbandoned(now time.Time) {
	in.waiting = slices.DeleteFunc(in.waiting, func(s *waitingSample) bool {
		abandoned := !s.whole() && now.Sub(s.touched) >= abandonAfter
		if abandoned {
			in.free(s)
		}
		return abandoned
	})
}

// keep copies a whole sample, to offer it later.
func (in *inflow) keep(now time.Time, sample *Sample) {
	if in.find(sample.Number) != nil {
		return
	}
	if s := in.admit(now, sample, len(sample.Payload)); s != nil {
		copy(s.Payload, sample.Payload)
	}
}

func (in *inflow) onFragment(now time.Time, timestamp rtps.Time, m *rtps.DataFrag) {
	if !in.isNew(now, m.Sequence, timestamp) {
		return
	}
	in.known = max(in.known, m.Sequence-1)
	s := in.find(m.Sequence)
	if s == nil {
		s = in.begin(now, m)
	}
	if s == nil || s.whole() || s.fragmentSize != m.FragmentSize || len(s.Payload) != int(m.SampleSize) {
		return
	}
	got := ack.Range{First: rtps.SequenceNumber(m.First), Last: rtps.SequenceNumber(m.First) + rtps.SequenceNumber(m.Fragments) - 1}
	if len(s.lacks.Ranges()) >= maxFragmentRanges && got.First > s.lacks.Min() {
		in.peer.p.refuse(LimitReassembly)
		return
	}
	copy(s.Payload[m.Offset():], m.Payload)
	s.lacks.Remove(got)
	s.touched = now
	in.acks.received(m.Sequence, len(m.Payload))
	// Cyclone DDS sends these with the first fragment alone.
	if timestamp.Valid() && (m.First == 1 || !s.Timestamp.Valid()) {
		s.Timestamp = timestamp
	}
	if m.InlineQoS != (rtps.InlineQoS{}) {
		s.QoS = m.InlineQoS
	}
	if s.whole() {
		in.known = max(in.known, m.Sequence)
		in.arrived(now, m.Sequence)
	}
}

func (in *inflow) begin(now time.Time, m *rtps.DataFrag) *waitingSample {
	if m.SampleSize > MaxSampleSize {
		if !in.gaps.Contains(m.Sequence) && len(in.gaps.Ranges()) <= maxGapRanges {
			in.peer.p.refuse(LimitSampleSize)
			in.gaps.Add(ack.Range{First: m.Sequence, Last: m.Sequence})
			in.arrived(now, m.Sequence)
		}
		return nil
	}
	const unreliableAtOnce = 4 // nothing will complete the older ones
	if !in.reliable && len(in.waiting) >= unreliableAtOnce {
		in.arrived(now, in.waiting[1].Number)
	}
	s := in.admit(now, &Sample{Number: m.Sequence, Timestamp: rtps.TimeInvalid, KeyOnly: m.Key}, int(m.SampleSize))
	if s != nil {
		s.fragmentSize = m.FragmentSize
		s.lacks.Add(ack.Range{First: 1, Last: rtps.SequenceNumber(m.Total())})
		in.peer.p.timers.set(&in.timer, now.Add(abandonAfter))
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
