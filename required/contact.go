package required

import (
	"time"

	"ackd/required/store"
)

const (
	// inactiveAfter is how long a reader may leave heartbeats unanswered before it stops
	// holding samples that its role already has.
	inactiveAfter = 3 * time.Second
	// answerWithin is how long a reader that is being asked may be silent before that
	// is a break. It is below the shortest cut of a link that must be noticed, 0.3 s.
	answerWithin = 250 * time.Millisecond
	// localAnswerWithin is the same for a reader on ackd's host. No link can be cut
	// there, and a short pause of either process loses nothing.
	localAnswerWithin = time.Second
	// longBreak is one that may have cost the reader's or a writer's lease.
	longBreak = 2 * time.Second
)

// contact is the record of a reader's answers to ackd's heartbeats. Where the tap
// proves nothing, they are the evidence that the reader and its link were up. A break
// is a time in which an answer was due and did not come. A reader is active until it
// has missed heartbeats for inactiveAfter.
type contact struct {
	first, last time.Time
	missedSince time.Time // zero while it answers
	// asked is set if the next answer is due promptly, as samples await a decision.
	asked bool
	// The latest break, and the latest long one.
	latest, long interval
	// arrived is when it came, or came back from being inactive.
	arrived store.Stamp
}

// interval runs from a reader's last answer before a break to its first one after.
type interval struct{ from, to time.Time }

func (i interval) length() time.Duration { return i.to.Sub(i.from) }

// answer notes an answer, and the break that it ends, if any. due is since when a
// prompt answer had been needed, or zero if none was.
func (c *contact) answer(now, due time.Time, within time.Duration) {
	if !c.last.IsZero() && (!c.missedSince.IsZero() || !due.IsZero() && now.Sub(due) > within) {
		broke := interval{c.last, now}
		if broke.length() >= longBreak {
			c.long = broke
		}
		if c.last.Sub(c.latest.to) < answerWithin { // join the two, as Judge may not have seen the first yet
			broke.from = c.latest.from
		}
		c.latest = broke
	}
	if c.first.IsZero() {
		c.first = now
	}
	c.last, c.missedSince = now, time.Time{}
}

func (c *contact) miss(now time.Time) {
	if c.missedSince.IsZero() {
		c.missedSince = now
	}
}

func (c *contact) active(now time.Time) bool {
	return c.missedSince.IsZero() || now.Sub(c.missedSince) < inactiveAfter
}

// Heard tells that the reader has answered a heartbeat.
func (r *Reader) Heard(now time.Time) {
	c := &r.contact
	if !c.first.IsZero() && !c.active(now) {
		c.arrived = r.topic.ledger.Stamp(now)
	}
	c.answer(now, r.answerDue(now), r.answerWithin())
	c.asked = r.Undecided()
	r.reclaim()
	if !r.membersKnown() {
		r.findMembers(now)
	}
}

// Missed tells that the reader has left a heartbeat unanswered, or lost a sample.
func (r *Reader) Missed(now time.Time) { r.contact.miss(now) }

func (r *Reader) answerWithin() time.Duration {
	if r.who.Local {
		return localAnswerWithin
	}
	return answerWithin
}

// answerDue returns since when a prompt answer has been needed, if one is. An idle
// reader is asked seldom, and at once when a sample comes.
func (r *Reader) answerDue(now time.Time) (due time.Time) {
	c, l := &r.contact, r.topic.ledger
	if c.asked || now.Sub(c.last) <= r.answerWithin() {
		return c.last
	}
	for s := range r.deliveries {
		if e, ok := s.index.firstAfter(l.Stamp(c.last)); ok && (due.IsZero() || l.timeOf(e.received).Before(due)) {
			due = l.timeOf(e.received)
		}
	}
	return due
}

// silent reports whether a break may be under way.
func (r *Reader) silent(now time.Time) bool {
	due := r.answerDue(now)
	return !r.contact.missedSince.IsZero() || !due.IsZero() && now.Sub(due) > r.answerWithin()
}
