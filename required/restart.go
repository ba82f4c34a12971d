package required

import (
	"slices"
	"time"

	"ackd/ack"
)

// This file has a member's next reader sent again what the last one acknowledged: the
// latched values, if it asks for them, and what a role with a rewind got last. A node
// that is shutting down acknowledges samples that it will never take.

// rewindSteps is how finely the time of an acknowledgment is remembered, in parts of the rewind.
const rewindSteps = 16

// checkpoint is what a member had recently acknowledged at some time.
type checkpoint struct {
	at     time.Time
	recent ack.Set
}

// takeOver is told that a reader is about to stand for a member. If it is the one that
// did before, it still has what it had.
func (r *Reader) takeOver(m *member) {
	same := m.Reader == r.who.GUID
	for _, s := range r.topic.streams.all {
		h := m.has[s]
		switch {
		case h == nil:
		case same: // but not what was taken back from it for want of proof
			m.gain(s, receipts{Done: h.Recent.Intersect(h.Received.Union(h.Unverified))})
		default:
			m.withdraw(s, h.Recent)
			if h.Recent, h.Latched = (ack.Set{}), (ack.Set{}); r.durable {
				h.Latched = s.latched.Intersect(h.Done)
			}
			s.acksDirty = true
		}
	}
}

// withdraw makes the member's role owed those of some samples that are still on disk.
func (m *member) withdraw(s *stream, set ack.Set) {
	h := m.has[s]
	h.checkpoints = nil
	if set = set.Intersect(h.Done).Intersect(s.stored.Union(s.keptSet())); set.Empty() {
		return
	}
	h.Done.RemoveSet(set)
	h.withdrawn.AddSet(set)
	h.withdrawn.Trim(maxRanges)
	s.unkeep(set)
	s.recount()
	s.acksDirty, s.acksSaved = true, time.Time{} // in the batch that says that they are no longer kept
}

// rewind makes the recent samples of members that have no reader owed again. That is also
// so after a restart of the daemon, which may have missed their leaving.
func (s *stream) rewind(now time.Time) {
	t := s.topic
	for _, role := range t.roles.current {
		for i := 0; role.rewind > 0 && !t.standby && i < len(role.members); i++ {
			m := role.members[i]
			switch h, r := m.has[s], t.readerOf(m); {
			case h == nil || h.Recent.Empty():
			case r == nil:
				m.withdraw(s, h.Recent)
			case slices.Contains(r.members, m):
				s.outlive(h.age(now, r.contact.last, role.rewind), h)
			}
		}
	}
}

// age returns the recent samples that their reader has been heard to outlive by the rewind.
func (h *receipts) age(now, heard time.Time, rewind time.Duration) (old ack.Set) {
	for ; len(h.checkpoints) > 0 && heard.Sub(h.checkpoints[0].at) >= rewind; h.checkpoints = h.checkpoints[1:] {
		old = h.checkpoints[0].recent
	}
	// A silent reader adds none, so they stay few.
	if n := len(h.checkpoints); n == 0 || heard.Sub(h.checkpoints[n-1].at) >= rewind/rewindSteps {
		h.checkpoints = append(h.checkpoints, checkpoint{now, h.Recent.Minus(old)})
	}
	return old
}

// outlive ends some of a member's samples' being recent, and their stay on disk for that.
func (s *stream) outlive(old ack.Set, h *receipts) {
	if old.Empty() {
		return
	}
	h.Recent.RemoveSet(old)
	s.acksDirty = true
	old = old.Intersect(s.kept[noProof].set)
	s.discardKept(noProof, old.Minus(s.topic.roles.recent(s)).Minus(s.topic.roles.unproven(s, old)))
}

// recent returns the samples that a rewind may yet make owed again.
func (rs *roles) recent(s *stream) (recent ack.Set) {
	for _, r := range rs.current {
		for i := 0; r.rewind > 0 && i < len(r.members); i++ {
			if h := r.members[i].has[s]; h != nil {
				recent.AddSet(h.Recent)
			}
		}
	}
	return recent
}

// forHistory spares a reader a second copy of latched values that a durable writer sends
// it out of the tap's sight. It is presumed to have them once the writer is known to have
// outlived their meeting. They are sent if the writer turns out to be dead.
func (f *facts) forHistory(values ack.Set, sight *Sight, met time.Time) {
	if sight.HeardAt.After(met.Add(survival)) {
		f.presumed, f.calm = f.presumed.Union(values), f.calm.Union(values)
	} else if !sight.Gone {
		f.offered, f.timely = f.offered.Union(values.Minus(f.presumed)), f.timely.Union(values)
	}
}

// latchedByWriter returns the latched values that a role may be presumed to get from
// their writer. Of those that a role lacks, only the last is sure to be in its history.
func (s *stream) latchedByWriter() ack.Set {
	return s.latched.Minus(s.topic.roles.owed(s, s.latched).Within(upTo(s.highest - 1)))
}
