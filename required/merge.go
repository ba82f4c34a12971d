package required

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// This file merges the writers of one source into one stream, in order. A hole is a run
// of numbers that have not come. Later samples wait behind it while a writer may fill
// it.

// introduction is how long a new stream waits for other writers of its source to say
// what they have. A restarted daemon waits as long for the writers that it had before.
const introduction = 5 * time.Second

// pass moves Ready over samples that have come and over holes that are not worth
// waiting for, which it counts. With one writer, a hole is passed as soon as that
// writer has moved beyond it.
func (s *stream) pass(now time.Time) {
	for s.Ready < s.highest {
		ahead := s.Seen.Ranges()
		i, _ := slices.BinarySearchFunc(ahead, s.Ready, func(r ack.Range, ready rtps.SequenceNumber) int {
			if r.Last <= ready {
				return -1
			}
			return 1
		})
		hole := ack.Range{First: s.Ready + 1, Last: s.highest}
		if i < len(ahead) {
			if ahead[i].First <= hole.First {
				s.Ready = ahead[i].Last
				continue
			}
			hole.Last = ahead[i].First - 1
		}
		hole.Last = min(hole.Last, s.hopeless(now, hole))
		if hole.Len() == 0 {
			break
		}
		if !s.Grouped { // there, a hole is most likely a sample of another topic
			s.giveUp(NeverSeen, s.topic.policy.Share.among(hole.First, hole.Last))
		}
		s.Ready = hole.Last
	}
	if s.Ready >= s.highest {
		s.early = nil
	}
	s.publish()
}

// hopeless returns the number up to which a hole need not be waited for: every
// writer has said that it lacks those samples, or none says that it may have them
// and the waiting times have run out.
func (s *stream) hopeless(now time.Time, hole ack.Range) rtps.SequenceNumber {
	waited := s.waitedBehind(now, hole)
	dataWait, endpointWait := s.waitingTimes()

	lacked, promised := hole.Last, false
	var present []*Writer
	for _, w := range s.topic.writers {
		switch c := w.cursorOf(s); {
		case c != nil:
			present = append(present, w)
			passed, mayHave := c.extent()
			if s.Grouped && now.Sub(w.idle) < waited {
				passed = hole.Last // it has had nothing to send since the later sample came
			}
			lacked = min(lacked, passed)
			promised = promised || passed < hole.Last && mayHave > max(passed, s.Ready)
		case !w.couldSend(s):
		case !w.renumbered && w.announced > 0: // its heartbeats are in the source's numbers
			lacked = min(lacked, w.position)
			promised = promised || w.position < hole.Last && w.announced > max(w.position, s.Ready)
		case now.Sub(s.opened) < introduction:
			lacked = 0
		}
	}
	if now.Sub(s.topic.ledger.started) < introduction && slices.ContainsFunc(s.awaited, func(from sender) bool { return from.Renumbered || from.Position < hole.Last }) {
		return 0
	}
	switch {
	case waited < endpointWait && !quorate(s.topic.policy.Availability.Groups, present):
		return 0
	case !promised && waited >= dataWait && waited >= endpointWait && s.Seen.Max() > hole.Last:
		return hole.Last
	}
	return lacked
}

// earlyArrival is a sample that came ahead of its turn, and when.
type earlyArrival struct {
	number rtps.SequenceNumber
	at     time.Time
}

// waitedBehind returns how long a hole has kept later samples waiting. The first of
// them may since have been replaced, or may date from before a restart.
func (s *stream) waitedBehind(now time.Time, hole ack.Range) (waited time.Duration) {
	for len(s.early) > 0 && s.early[0].number <= hole.Last {
		s.early = s.early[1:]
	}
	if len(s.early) > 0 {
		waited = now.Sub(s.early[0].at)
	}
	if behind := s.waiting.Within(ack.Range{First: hole.Last + 1, Last: everything.Last}); !behind.Empty() {
		waited = max(waited, s.age(now, behind.Min()))
	}
	return waited
}

func (s *stream) waitingTimes() (data, endpoint time.Duration) {
	if s.Grouped {
		data, endpoint = rtps.Infinite, rtps.Infinite
	}
	availability := s.topic.policy.Availability
	if availability.DataWait != nil {
		data = *availability.DataWait
	}
	if availability.EndpointWait != nil {
		endpoint = *availability.EndpointWait
	}
	return data, endpoint
}

// quorate reports whether each group has its number of writers.
func quorate(groups []WriterGroup, writers []*Writer) bool {
	for _, group := range groups {
		n := 0
		for _, w := range writers {
			if slices.Contains(w.info.Roles, group.Role) {
				n++
			}
		}
		if n < group.Quorum {
			return false
		}
	}
	return true
}
