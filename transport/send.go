package transport

import (
	"time"

	"ackd/rtps"
)

const (
	// sampleOverhead is about what a sample takes on the wire beside its payload.
	sampleOverhead = 40
	// minFragment keeps the count of fragments sane on a link with a tiny MTU.
	minFragment = 256
)

// Outgoing is a sample to send. Its payload must not change afterwards.
type Outgoing struct {
	// Stream and Number are the caller's name for it: see [Subscriber.Received].
	Stream    uint64
	Number    rtps.SequenceNumber
	Timestamp rtps.Time
	QoS       rtps.InlineQoS
	Payload   []byte
	KeyOnly   bool
}

// flying is a sample in a session. Its progress is in units of cost.
type flying struct {
	Outgoing
	fragmentSize  int // zero if it goes in one piece
	sent, arrived int
	resentAt      time.Time
}

func (f *flying) cost() int { return len(f.Payload) + sampleOverhead }

// Send numbers a sample, and has it sent with the next [Participant.Flush]. It
// returns how much of the session's room that took.
func (s *Session) Send(now time.Time, sample *Outgoing) int {
	s.flight = append(s.flight, flying{Outgoing: *sample})
	cost := s.flight[len(s.flight)-1].cost()
	s.queued += cost
	*s.highest = max(*s.highest, s.next()-1)
	s.writer.p.timers.set(&s.timer, now)
	return cost
}

// reachable reports whether the reader has answered at its present address.
func (s *Session) reachable() bool {
	lead := s.lead()
	return s.mending && s.route != route{} || lead != nil && s.route == lead.remote.route
}

// addressee returns the reader id of a DATA.
func (s *Session) addressee() rtps.EntityID {
	if len(s.readers) == 1 {
		return s.readers[0].remote.Data.GUID.Entity
	}
	return rtps.EntityUnknown
}

// transmit sends for the first time what the window allows. Heartbeats in between
// bring acknowledgments back before it closes.
func (s *Session) transmit(now time.Time) {
	if s.unsent == len(s.flight) || !s.reachable() {
		return
	}
	unasked := 0
	for s.unsent < len(s.flight) && s.pending < s.window.size {
		f, number := &s.flight[s.unsent], s.first+rtps.SequenceNumber(s.unsent)
		before := f.sent
		if f.sent == 0 {
			f.fragmentSize = s.fragmentSize(f)
		}
		if f.fragmentSize == 0 {
			s.sendWhole(number, f)
			f.sent = f.cost()
		} else {
			s.sendFragment(number, f, f.sent/f.fragmentSize)
			if f.sent += f.fragmentSize; f.sent >= len(f.Payload) {
				f.sent = f.cost()
			}
		}
		s.pending += f.sent - before
		unasked += f.sent - before
		s.asking = true
		if f.sent == f.cost() {
			s.unsent++
			if unasked >= s.window.size/2 {
				s.heartbeat(now)
				unasked = 0
			}
		}
	}
}

func (s *Session) fragmentSize(f *flying) int {
	room := s.route.room() - rtps.InfoTimestampSize
	if (rtps.Data{InlineQoS: f.QoS, Payload: f.Payload}).Size() <= room {
		return 0
	}
	return max(room-rtps.DataFrag{InlineQoS: f.QoS}.Size(), minFragment) &^ 3
}

func (s *Session) sendWhole(number rtps.SequenceNumber, f *flying) {
	s.writer.p.out.sendData(s.route, f.Timestamp, &rtps.Data{
		Reader: s.addressee(), Writer: s.writer.entity(), Sequence: number, InlineQoS: f.QoS, Payload: f.Payload, Key: f.KeyOnly,
	})
}

// sendFragment sends the fragment with that index, from zero.
func (s *Session) sendFragment(number rtps.SequenceNumber, f *flying, index int) {
	from := index * f.fragmentSize
	s.writer.p.out.sendFragment(s.route, f.Timestamp, &rtps.DataFrag{
		Reader: s.addressee(), Writer: s.writer.entity(), Sequence: number,
		First: rtps.FragmentNumber(index + 1), Fragments: 1, FragmentSize: uint16(f.fragmentSize), SampleSize: uint32(len(f.Payload)),
		InlineQoS: f.QoS, Payload: f.Payload[from:min(from+f.fragmentSize, len(f.Payload))], Key: f.KeyOnly,
	})
}

// repairable returns a sample that was sent, unless its last repair may still be
// on its way.
func (s *Session) repairable(now time.Time, number rtps.SequenceNumber) *flying {
	if number < s.first || number >= s.next() || !s.reachable() {
		return nil
	}
	if f := &s.flight[number-s.first]; f.sent > 0 && now.Sub(f.resentAt) >= s.window.roundTrip {
		return f
	}
	return nil
}

// repairSamples answers an ACKNACK, and reports whether it sent anything.
func (s *Session) repairSamples(now time.Time, missing rtps.SequenceNumberSet) bool {
	repaired := 0
	for number := range missing.All() {
		f := s.repairable(now, number)
		if f == nil || repaired >= s.window.size {
			continue
		}
		if f.fragmentSize == 0 {
			s.sendWhole(number, f)
		}
		for i := 0; f.fragmentSize > 0 && i*f.fragmentSize < min(f.sent, len(f.Payload), s.window.size); i++ {
			s.sendFragment(number, f, i)
		}
		f.resentAt = now
		repaired += f.sent
	}
	s.repaired(now, missing.Base, repaired)
	return repaired > 0
}

func (s *Session) onNackFrag(now time.Time, r *servedReader, m *rtps.NackFrag) {
	if !r.ready && !s.mending || m.Sequence < s.first || m.Sequence >= s.next() {
		return
	}
	// What lies before the first missing fragment has left the network, which lets
	// the rest of a sample larger than the window follow.
	f := &s.flight[m.Sequence-s.first]
	if arrived := min(int(m.Set.Base-1)*f.fragmentSize, f.sent); arrived > f.arrived {
		s.pending -= arrived - f.arrived
		s.window.grow(arrived - f.arrived)
		f.arrived, f.resentAt = arrived, time.Time{}
		s.retry.reset()
	}
	r.unanswered = time.Time{}
	s.writer.p.timers.set(&s.timer, now)
	if f.fragmentSize == 0 || s.repairable(now, m.Sequence) == nil {
		return
	}
	repaired := 0
	for fragment := range m.Set.All() {
		if index := int(fragment - 1); index*f.fragmentSize < min(f.sent, len(f.Payload)) && repaired < s.window.size {
			s.sendFragment(m.Sequence, f, index)
			f.resentAt = now
			repaired += f.fragmentSize
		}
	}
	s.repaired(now, m.Sequence, repaired)
}

func (s *Session) repaired(now time.Time, from rtps.SequenceNumber, cost int) {
	if cost > 0 {
		s.window.lost(from, s.next(), cost, s.pending)
		s.Ask(now)
	}
}
