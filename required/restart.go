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

// takeOver prepares a member for the reader that is about to stand for it. The same
// reader as before still has what it had. A new one is owed the recent samples again,
// and the latched ones if it is durable.
func (r *Reader) takeOver(m *member) {
	same := m.Reader == r.who.GUID
	for _, s := range r.topic.streams.all {
		has := m.has[s]
		switch {
		case has == nil:
		case same: // but not what was taken back from it for want of proof
			m.gain(s, receipts{Done: has.Recent.Intersect(has.Received.Union(has.Unverified))})
		default:
			m.withdraw(s, has.Recent)
			if has.Recent, has.Latched = (ack.Set{}), (ack.Set{}); r.durable {
				has.Latched = s.latched.Intersect(has.Done)
			}
			s.acksDirty = true
		}
	}
}

// withdraw makes the member's role owed those of some samples that are still on disk.
func (m *member) withdraw(s *stream, set ack.Set) {
	has := m.has[s]
	has.checkpoints = nil
	if set = set.Intersect(has.Done).Intersect(s.stored.Union(s.keptSet())); set.Empty() {
		return
	}
	has.Done.RemoveSet(set)
	has.withdrawn.AddSet(set)
	has.withdrawn.Trim(maxRanges)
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
			switch has, r := m.has[s], t.readerOf(m); {
			case has == nil || has.Recent.Empty():
			case r == nil:
				m.withdraw(s, has.Recent)
			case slices.Contains(r.members, m):
				s.outlive(has.age(now, r.contact.last, role.rewind), has)
			}
		}
	}
}

// age returns the recent samples that their reader has been heard to outlive by the rewind.
func (has *receipts) age(now, heard time.Time, rewind time.Duration) (old ack.Set) {
	for ; len(has.checkpoints) > 0 && heard.Sub(has.checkpoints[0].at) >= rewind; has.checkpoints = has.checkpoints[1:] {
		old = has.checkpoints[0].recent
	}
	// A silent reader adds none, so they stay few.
	if n := len(has.checkpoints); n == 0 || heard.Sub(has.checkpoints[n-1].at) >= rewind/rewindSteps {
		has.checkpoints = append(has.checkpoints, checkpoint{now, has.Recent.Minus(old)})
	}
	return old
}

// outlive takes old samples out of a member's recent ones, and discards those that were
// kept only for its rewind.
func (s *stream) outlive(old ack.Set, has *receipts) {
	if old.Empty() {
		return
	}
	has.Recent.RemoveSet(old)
	s.acksDirty = true
	old = old.Intersect(s.kept[noProof].set)
	s.discardKept(noProof, old.Minus(s.topic.roles.recent(s)).Minus(s.topic.roles.unproven(s, old)))
}

// recent returns the samples that a rewind may yet make owed again.
func (rs *roles) recent(s *stream) (recent ack.Set) {
	for _, r := range rs.current {
		for i := 0; r.rewind > 0 && i < len(r.members); i++ {
			if has := r.members[i].has[s]; has != nil {
				recent.AddSet(has.Recent)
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
