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
	requested     int // how far the reader has asked for its fragments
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

func (s *Session) maySend() bool {
	return s.unsent < len(s.flight) && s.reachable() &&
		(s.pending < s.window.size || s.flight[s.unsent].sent < s.flight[s.unsent].requested)
}

// transmit sends for the first time what the window allows. Heartbeats in between
// bring acknowledgments back before it closes.
func (s *Session) transmit(now time.Time) {
	if !s.maySend() {
		return
	}
	if !now.Before(s.burstEnds) {
		s.burstEnds, s.burstLeft = now.Add(burstEvery), s.window.burst()
	}
	unasked := 0
	for s.burstLeft > 0 && s.maySend() {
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
		s.burstLeft -= f.sent - before
		s.asking = true
		if f.sent == f.cost() {
			s.unsent++
			if unasked >= s.window.size/4 {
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
