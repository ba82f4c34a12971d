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

// cacheChange is a sample in a session's history (8.2.3). Its progress is in units of cost.
type cacheChange struct {
	Outgoing
	fragmentSize  int // zero if it goes in one piece
	sent, arrived int
	requested     int // how far the reader has asked for its fragments
	resentAt      time.Time
}

func (c *cacheChange) cost() int { return len(c.Payload) + sampleOverhead }

// Send numbers a sample, and has it sent with the next [Participant.Flush]. It
// returns how much of the session's room that took.
func (s *Session) Send(now time.Time, sample *Outgoing) int {
	c := cacheChange{Outgoing: *sample}
	c.Payload = rtps.Padded(c.Payload)
	s.history = append(s.history, c)
	cost := c.cost()
	s.queued += cost
	*s.highest = max(*s.highest, s.next()-1)
	s.writer.p.timers.set(&s.timer, now)
	return cost
}

// reachable reports whether the reader has answered at its present address.
func (s *Session) reachable() bool {
	firstReady := s.firstReady()
	return s.resuming && s.route != route{} || firstReady != nil && s.route == firstReady.remote.route
}

// addressee returns the reader id of a DATA.
func (s *Session) addressee() rtps.EntityID {
	if len(s.readers) == 1 {
		return s.readers[0].remote.Data.GUID.Entity
	}
	return rtps.EntityUnknown
}

func (s *Session) maySend() bool {
	return s.unsent < len(s.history) && s.reachable() &&
		(s.pending < s.window.size || s.history[s.unsent].sent < s.history[s.unsent].requested)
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
		c, number := &s.history[s.unsent], s.first+rtps.SequenceNumber(s.unsent)
		before := c.sent
		if c.sent == 0 {
			c.fragmentSize = s.fragmentSize(c)
		}
		if c.fragmentSize == 0 {
			s.sendWhole(number, c)
			c.sent = c.cost()
		} else {
			s.sendFragment(number, c, c.sent/c.fragmentSize)
			if c.sent += c.fragmentSize; c.sent >= len(c.Payload) {
				c.sent = c.cost()
			}
		}
		s.pending += c.sent - before
		unasked += c.sent - before
		s.burstLeft -= c.sent - before
		s.asking = true
		if c.sent == c.cost() {
			s.unsent++
			if unasked >= s.window.size/4 {
				s.heartbeat(now)
				unasked = 0
			}
		}
	}
}

func (s *Session) fragmentSize(c *cacheChange) int {
	room := s.route.room() - rtps.InfoTimestampSize
	if (rtps.Data{InlineQoS: c.QoS, Payload: c.Payload}).Size() <= room {
		return 0
	}
	return max(room-rtps.DataFrag{InlineQoS: c.QoS}.Size(), minFragment) &^ 3
}

func (s *Session) sendWhole(number rtps.SequenceNumber, c *cacheChange) {
	s.writer.p.out.sendData(s.route, c.Timestamp, &rtps.Data{
		Reader: s.addressee(), Writer: s.writer.entity(), Sequence: number, InlineQoS: c.QoS, Payload: c.Payload, Key: c.KeyOnly,
	})
}

// sendFragment sends the fragment with that index, from zero.
func (s *Session) sendFragment(number rtps.SequenceNumber, c *cacheChange, index int) {
	from := index * c.fragmentSize
	s.writer.p.out.sendFragment(s.route, c.Timestamp, &rtps.DataFrag{
		Reader: s.addressee(), Writer: s.writer.entity(), Sequence: number,
		First: rtps.FragmentNumber(index + 1), Fragments: 1, FragmentSize: uint16(c.fragmentSize), SampleSize: uint32(len(c.Payload)),
		InlineQoS: c.QoS, Payload: c.Payload[from:min(from+c.fragmentSize, len(c.Payload))], Key: c.KeyOnly,
	})
}
