package required

import (
	"time"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// This file takes a sample through its time in the ledger: in by insert, settled once its
// roles have it, and out by release, or earlier by remove, which counts it.

// insert puts a sample in the index.
func (s *stream) insert(e store.Entry) {
	t := s.topic
	at := only(e.Number)
	s.stored.Add(at)
	s.waiting.Add(at)
	s.Latest = max(s.Latest, e.Received)
	t.usage.count++
	t.usage.bytes += int64(e.Size)

	e.Instance = s.instanceOf(e)
	in := t.history.track(e)
	if in == nil {
		s.index.add(entry{e.Number, int64(e.Size), e.Received, 0})
		if t.policy.durable() {
			s.latch(e.Number)
		}
		return
	}
	s.index.add(entry{e.Number, int64(e.Size), e.Received, in.id})
	t.history.append(in, s, e)
}

// settle works out which samples have reached their quorums, and counts those that have
// done so only without proof.
func (s *stream) settle() {
	for _, role := range s.topic.roles.current {
		if !role.stale[s] {
			continue
		}
		s.change()
		if doubted := role.unproven(s, role.settle(s)).Minus(s.Unverified); !doubted.Empty() && !s.topic.standby {
			s.giveUp(Unverified, doubted.Len())
			s.Unverified.AddSet(doubted)
			s.Unverified.Trim(maxRanges)
		}
		for _, m := range role.members {
			if has := m.has[s]; has != nil {
				has.compact(s)
			}
		}
	}
}

// spare returns the samples that only a live reader could still want.
func (s *stream) spare() ack.Set {
	if !s.topic.wasHeld { // a daemon started without its rules must not empty the store
		return ack.Set{}
	}
	s.settle()
	return s.topic.roles.settled(s).Minus(s.waiting).Minus(s.latched)
}

// release lets go of what every role has, and every active reader too.
func (s *stream) release(now time.Time) {
	done := s.spare()
	s.changed = false
	for _, r := range s.topic.readers {
		if d := r.deliveries[s]; d != nil && r.contact.active(now) {
			done.RemoveSet(d.owed)
		}
	}
	s.letGo(now, done)
}

// letGo keeps those of some spare samples that a role may yet turn out to lack, and erases the rest.
func (s *stream) letGo(now time.Time, spare ack.Set) {
	t := s.topic
	if spare.Empty() {
		return
	}
	missed, recent := t.roles.missed(s, spare), t.roles.recent(s).Intersect(spare)
	unproven := t.roles.unproven(s, spare).Union(recent).Minus(missed)
	if !recent.Empty() { // after a crash, only the receipts say that a rewind covers them
		s.acksSaved = time.Time{}
		s.saveAcks(now)
	}
	s.countRoleRemoved(missed) // those that another role was still owed
	s.keep(t.ledger.Stamp(now), missingRole, missed)
	s.keep(t.ledger.Stamp(now), noProof, unproven)
	if !t.standby {
		s.erase(spare.Minus(missed).Minus(unproven))
	}
}

func (s *stream) expire(now time.Time) {
	if lifespan := s.lifespan(); lifespan != rtps.Infinite && !s.topic.standby && !s.stored.Empty() {
		s.remove(s.stored.Within(s.olderThan(now, lifespan)), Expired)
	}
}

// remove gives samples up. Those that every role has are no loss, and are not counted.
func (s *stream) remove(set ack.Set, reason Reason) {
	if set.Empty() {
		return
	}
	lost := set
	if len(s.topic.roles.current) > 0 {
		s.settle()
		lost = s.topic.roles.owed(s, set)
	}
	s.giveUp(reason, lost.Len())
	s.erase(set)
}

// erase takes stored samples out of the ledger and out of the store.
func (s *stream) erase(set ack.Set) {
	s.topic.ledger.open.remove(s.id, set)
	s.drop(set)
}

// drop takes stored samples out of the ledger.
func (s *stream) drop(set ack.Set) {
	t := s.topic
	for _, r := range set.Ranges() {
		t.history.untrack(s, r)
		t.usage.bytes -= s.index.remove(r)
	}
	t.usage.count -= set.Len()
	s.stored.RemoveSet(set)
	s.waiting.RemoveSet(set)
	s.latched.RemoveSet(set)
	t.roles.drop(s, set)
	for _, r := range t.readers {
		if d := r.deliveries[s]; d != nil {
			d.cancel(set)
		}
	}
}

// tick does what is due on the stream, and reports whether more will be without a new event.
func (s *stream) tick(now time.Time) (busy bool) {
	if s.Ready < s.highest || !s.waiting.Empty() {
		s.pass(now)
	}
	s.expire(now)
	s.rewind(now)
	if s.changed {
		s.release(now)
	}
	s.saveAcks(now)
	return s.changed || s.acksDirty || s.inBatch || s.Ready < s.highest || !s.waiting.Empty()
}
