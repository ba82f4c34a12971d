package required

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

const (
	// confirmation is how long a reader must go on answering after a sample, before
	// the sample may be let go unverified. It is also how long a loss casts doubt.
	confirmation = 3 * time.Second
	// joinMargin is how long a reader and a writer may take to match, unseen. Fast DDS
	// announces itself every 3 s.
	joinMargin = 3500 * time.Millisecond
	// firstAck is how long the tap may take to see a pair's first ACKNACK.
	firstAck = 4 * time.Second
	// stuck is how long a reader may stand still with its writer, while it answers
	// ackd, before the two are taken to have lost each other.
	stuck = 10 * time.Second
)

// Sight is what is known of one writer and one reader on the direct path.
type Sight struct {
	ack.Verdict
	// Since is when both were first present. It is zero if they never were.
	Since time.Time
	// Observable is set if a tap should see their ACKNACKs.
	Observable bool
	// Gone is set once the writer has left, and the tap has caught up with that.
	Gone bool
	// History is set if the writer sends a late joiner its own history.
	History bool
}

// Judge decides, for the samples that a direct reader may get from their writer,
// which it has, which ackd must send, and which are let go unverified. look is
// asked about each writer that carries them.
func (r *Reader) Judge(now time.Time, look func(writer rtps.GUID, window ack.Range) Sight) {
	if !r.Ready() {
		return
	}
	for _, s := range r.topic.streams {
		if d := r.debts[s]; d != nil && !d.undecided.Empty() {
			r.judge(now, s, d, look)
		}
	}
}

// Undecided reports whether Judge has anything to do.
func (r *Reader) Undecided() bool {
	for _, d := range r.debts {
		if !d.undecided.Empty() {
			return true
		}
	}
	return false
}

func (r *Reader) judge(now time.Time, s *stream, d *debt, look func(rtps.GUID, ack.Range) Sight) {
	guest := !r.hasRole()
	if guest { // an old value must not arrive after the one that replaced it
		d.cancel(d.undecided.Minus(s.latched))
		s.changed = true
	}
	window := ack.Range{First: d.undecided.Min(), Last: d.undecided.Max()}
	var proven, pending, likely ack.Set
	var passed rtps.SequenceNumber
	for _, k := range s.Carriers {
		sight := look(k.GUID, window)
		// A reader that knew a writer before its restart takes the new samples for repeats.
		if sight.Since.IsZero() || s.Run > 0 && s.Source == k.GUID {
			continue
		}
		sight.Observable = sight.Observable && !k.Renumbered && !s.contradicts(sight.Verdict)
		switch {
		case sight.Observable && sight.Acking:
			proven.AddSet(sight.Received)
			if guest {
				sight.Suspect = ack.Set{} // it has no promise, and wants no repeats
			}
			likely.AddSet(sight.Uncertain.Minus(sight.Suspect))
			if !sight.Gone {
				pending.AddSet(d.undecided.Minus(ack.SetOf(upTo(sight.Passed))))
				passed = max(passed, sight.Passed)
			}
		case sight.Observable && !sight.Gone && now.Sub(sight.Since) < firstAck:
			pending.Add(window)
		case guest && sight.History:
			likely.Add(window)
		default:
			matched := later(sight.Since, r.firstHeard)
			if !guest {
				matched = matched.Add(joinMargin)
			}
			likely.AddSet(d.undecided.Minus(ack.SetOf(s.index.receivedBy(r.topic.ledger.Stamp(matched)))))
		}
	}
	proven = proven.Intersect(d.undecided)
	r.gain(s, holding{Done: proven, Received: proven})
	if r.topic.standby || r.paths[s.Class] == Watched {
		return
	}

	if passed != d.passed || d.passedAt.IsZero() {
		d.passed, d.passedAt = passed, now
	}
	if now.Sub(d.passedAt) > stuck {
		overdue := pending.Within(s.olderThan(now, stuck))
		pending.RemoveSet(overdue)
		likely.RemoveSet(overdue)
	}
	decidable := d.undecided.Minus(pending)
	likely = likely.Intersect(decidable)
	letGo := likely
	if !guest {
		likely.Remove(s.index.receivedBy(r.doubtUntil))
		if r.topic.policy.Strict {
			likely = ack.Set{}
		}
		letGo = likely.Within(s.index.receivedBy(r.topic.ledger.Stamp(r.heard) - store.Stamp(confirmation)))
	}
	send := decidable.Minus(likely)
	d.undecided.RemoveSet(send)
	d.due.AddSet(send)
	r.gain(s, holding{Done: letGo, Unverified: letGo})
}

// contradicts reports whether the reader was offered less than ackd had long had. Its
// writer has then restarted, and the verdict is on other samples of these numbers.
func (s *stream) contradicts(v ack.Verdict) bool {
	const reordering = 500 * time.Millisecond
	if v.OfferedAt.IsZero() || len(s.Carriers) > 1 {
		return false
	}
	if s.Latest <= s.topic.ledger.Stamp(v.OfferedAt.Add(-reordering)) {
		return v.Offered < s.Seen.Max()
	}
	return v.Offered < s.stored.Within(s.olderThan(v.OfferedAt, reordering)).Max()
}

func later(a, b time.Time) time.Time {
	return slices.MaxFunc([]time.Time{a, b}, time.Time.Compare)
}
