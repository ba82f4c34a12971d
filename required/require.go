package required

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
)

// This file changes which roles a topic requires.

// require makes the roles those of the policy. One that an operator has removed releases
// its samples. One that is merely left out may be a slip, so they are kept for it.
func (t *Topic) require(required []Requirement) {
	l, rs := t.ledger, &t.roles
	if !l.loaded {
		if !t.restored { // the stored roles stay until all is loaded, so that what they lose is counted
			rs.set(required, t.streams.all)
		}
		return
	}
	left := slices.DeleteFunc(slices.Clone(rs.current), func(r *role) bool {
		return slices.ContainsFunc(required, func(q Requirement) bool { return q.Role == r.name }) || l.rules.removes(r.name, t.name)
	})
	if rs.unlisted = len(required) == 0 && !t.policy.durable() && len(left) > 0; rs.unlisted {
		required, left = requirementsOf(left), nil
	}
	t.setRoles(required, left)
}

// setRoles makes the current roles those required, and marks others as missing. What
// stops being owed is counted.
func (t *Topic) setRoles(required []Requirement, missing []*role) {
	rs := &t.roles
	owedBefore := make([]ack.Set, len(t.streams.all))
	for i, s := range t.streams.all {
		s.settle()
		owedBefore[i] = rs.owed(s, s.stored)
	}
	for _, r := range missing {
		if slices.ContainsFunc(t.streams.all, func(s *stream) bool { return !r.lacks(s, s.stored).Empty() }) {
			r.missingSince = max(t.ledger.lastStamp, t.ledger.ticked)
		}
	}
	returns := slices.ContainsFunc(required, func(q Requirement) bool {
		r := findRole(rs.former, q.Role)
		return r != nil && r.missingSince != 0
	})
	if !rs.set(required, t.streams.all) {
		return
	}
	t.dirty, t.wasHeld = true, true
	for i, s := range t.streams.all {
		var back ack.Set
		if returns {
			back = s.unkeepMissed()
		}
		s.settle()
		if s.change(); !t.standby {
			s.Recovered += rs.owed(s, back).Len()
			s.RoleRemoved.RemoveSet(owedBefore[i])
			s.countRoleRemoved(owedBefore[i].Minus(rs.owed(s, s.stored)).Minus(s.latched))
		}
	}
}

// countRoleRemoved counts stored samples that a former role lacks, each once.
func (s *stream) countRoleRemoved(set ack.Set) {
	if set = set.Minus(s.RoleRemoved); !set.Empty() && !s.topic.standby {
		s.giveUp(RoleRemoved, set.Len())
		s.RoleRemoved.AddSet(set)
		s.RoleRemoved.Trim(maxRanges)
	}
}

// unkeepMissed brings back all that is kept for missing roles, to be sorted anew.
func (s *stream) unkeepMissed() ack.Set {
	back := s.kept[missingRole].set.Clone()
	if !back.Empty() {
		s.unkeep(back)
	}
	return back
}

// removeRole releases what stays on disk only for a role that the rules no longer name.
func (t *Topic) removeRole(name string) {
	t.forgetMissing(func(r *role) bool { return r.name == name })
	if t.roles.unlisted {
		t.setRoles(requirementsOf(slices.DeleteFunc(slices.Clone(t.roles.current), func(r *role) bool { return r.name == name })), nil)
	}
}

func requirementsOf(roles []*role) (required []Requirement) {
	for _, r := range roles {
		required = append(required, Requirement{Role: r.name, Quorum: r.quorum})
	}
	return required
}

// forgetMissing stops keeping samples for the missing roles that fit.
func (t *Topic) forgetMissing(fits func(*role) bool) {
	for _, r := range t.roles.former {
		if r.missingSince == 0 || !fits(r) {
			continue
		}
		r.missingSince, t.dirty = 0, true
		for _, s := range t.streams.all {
			s.discardKept(missingRole, s.keptForNone())
		}
	}
}

// keptForNone returns the samples that are kept for a missing role, though none lacks them.
func (s *stream) keptForNone() ack.Set {
	k := &s.kept[missingRole]
	var wanted ack.Set
	for _, r := range s.topic.roles.former {
		if before := k.index.receivedBy(r.missingSince); r.missingSince != 0 {
			wanted.AddSet(k.set.Within(before).Minus(r.quorumOf(s, before, done)))
		}
	}
	return k.set.Minus(wanted)
}

func (t *Topic) expireMissing(now time.Time) {
	since := t.ledger.Stamp(now) - store.Stamp(t.ledger.rules.Keep.period(missingRole))
	t.forgetMissing(func(r *role) bool { return r.missingSince <= since && t.Held() && !t.standby })
}

// MissingRole is a role that the rules no longer name, and for which samples stay on disk.
type MissingRole struct {
	Name    string
	Samples int64
	// Left is for how much longer. It is zero, for no limit, on a topic that is not held.
	Left time.Duration
}

// Missing lists the roles that the rules no longer name, and that lack samples.
func (t *Topic) Missing(now time.Time) (list []MissingRole) {
	for _, r := range t.roles.all() {
		missing := MissingRole{Name: r.name}
		if r.missingSince != 0 && t.Held() {
			missing.Left = max(time.Second, t.ledger.rules.Keep.period(missingRole)-time.Duration(t.ledger.Stamp(now)-r.missingSince))
		}
		for _, s := range t.streams.all {
			if k := &s.kept[missingRole]; r.missingSince != 0 {
				lacked := k.set.Within(k.index.receivedBy(r.missingSince)).Union(s.stored.Within(s.index.receivedBy(r.missingSince)))
				missing.Samples += lacked.Minus(r.quorumOf(s, everything, done)).Len()
			} else if t.roles.unlisted && slices.Contains(t.roles.current, r) {
				missing.Samples += r.lacks(s, s.stored).Len()
			}
		}
		if missing.Samples > 0 {
			list = append(list, missing)
		}
	}
	return list
}
