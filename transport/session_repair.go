package transport

import (
	"time"

	"ackd/rtps"
)

const (
	// maxBlindRepairs is how often a request is served again without being repeated.
	maxBlindRepairs = 4
	// maxRequested is how far beyond the window one NACK_FRAG may draw a sample.
	maxRequested = maxWindow / 2
)

// request is what a reader last asked for. When a repair is lost, Cyclone DDS 0.10 is
// silent for 100 ms before it asks for the same again. So silence after a repair is
// taken for that request. See TestALostRepairIsRepeatedUnaskedAFewTimes.
type request struct {
	samples   rtps.SequenceNumberSet
	fragments rtps.NackFrag
	tries     int
}

// note takes an ACKNACK. One that asks for nothing and passes nothing leaves the
// request as it is, as Cyclone DDS sends such in place of a NACK that it holds back.
func (q *request) note(set rtps.SequenceNumberSet) {
	last := max(q.samples.Base+rtps.SequenceNumber(q.samples.NumBits)-1, q.fragments.Sequence)
	if set.Len() > 0 {
		*q = request{samples: set, tries: maxBlindRepairs}
	} else if set.Base > last {
		*q = request{}
	}
}

// repairAgain serves the last request once more, and reports whether there was one.
func (s *Session) repairAgain(now time.Time) bool {
	q := &s.request
	if q.tries == 0 {
		return false
	}
	q.tries--
	s.resendSamples(now, q.samples)
	s.resendFragments(now, &q.fragments)
	return true
}

// repairable returns a sample that was sent, unless its last repair may still be
// on its way.
func (s *Session) repairable(now time.Time, number rtps.SequenceNumber) *cacheChange {
	if number < s.first || number >= s.next() || !s.reachable() {
		return nil
	}
	if c := &s.history[number-s.first]; c.sent > 0 && now.Sub(c.resentAt) >= min(s.window.roundTrip, s.window.repairTimeout()) {
		return c
	}
	return nil
}

// repairSamples answers an ACKNACK, and reports whether it sent anything.
func (s *Session) repairSamples(now time.Time, missing rtps.SequenceNumberSet) bool {
	cost := s.resendSamples(now, missing)
	s.repaired(now, missing.Base, cost)
	return cost > 0
}

func (s *Session) resendSamples(now time.Time, missing rtps.SequenceNumberSet) (cost int) {
	for number := range missing.All() {
		c := s.repairable(now, number)
		if c == nil || cost >= 2*s.window.size {
			continue
		}
		if c.fragmentSize == 0 {
			s.sendWhole(number, c)
		}
		for i := 0; c.fragmentSize > 0 && i*c.fragmentSize < min(c.sent, len(c.Payload), s.window.size); i++ {
			s.sendFragment(number, c, i)
		}
		c.resentAt = now
		cost += c.sent
	}
	return cost
}

// onNackFrag sends the fragments that a reader lacks (8.4.14.1.4).
func (s *Session) onNackFrag(now time.Time, r *readerProxy, m *rtps.NackFrag) {
	if m.Sequence < s.first || m.Sequence >= s.next() {
		return
	}
	// What lies before the first missing fragment has left the network, which lets
	// the rest of a sample larger than the window follow.
	c := &s.history[m.Sequence-s.first]
	if arrived := min(int(m.Set.Base-1)*c.fragmentSize, c.sent); arrived > c.arrived {
		s.pending -= arrived - c.arrived
		s.window.grow(arrived - c.arrived)
		c.arrived, c.resentAt = arrived, time.Time{}
		s.retry.reset()
	}
	// Cyclone DDS will not ask again soon for any of these, so all must follow.
	c.requested = min((int(m.Set.Base-1)+int(m.Set.NumBits))*c.fragmentSize, c.arrived+maxRequested)
	if q := &s.request; q.fragments.Sequence < s.first || m.Sequence <= q.fragments.Sequence {
		q.fragments, q.tries = *m, maxBlindRepairs
	}
	r.unanswered = time.Time{}
	s.writer.p.timers.set(&s.timer, now)
	s.repaired(now, m.Sequence, s.resendFragments(now, m))
}

func (s *Session) resendFragments(now time.Time, m *rtps.NackFrag) (cost int) {
	c := s.repairable(now, m.Sequence)
	if c == nil || c.fragmentSize == 0 {
		return 0
	}
	for fragment := range m.Set.All() {
		if index := int(fragment - 1); index*c.fragmentSize < min(c.sent, len(c.Payload)) && cost < 2*s.window.size {
			s.sendFragment(m.Sequence, c, index)
			c.resentAt = now
			cost += c.fragmentSize
		}
	}
	return cost
}

func (s *Session) repaired(now time.Time, from rtps.SequenceNumber, cost int) {
	if cost == 0 {
		return
	}
	visible, rest := 0, s.history[max(0, from-s.first):]
	for i := range rest[:min(len(rest), rtps.MaxSetBits)] {
		visible += rest[i].sent - rest[i].arrived
	}
	s.window.lost(from, s.next(), cost, visible)
	s.Ask(now)
}
