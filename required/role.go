package required

import (
	"slices"

	"ackd/ack"
)

// role is a required subscription on one topic.
type role struct {
	name    string
	quorum  int
	members []*member
	// settled is the stored samples that the role is no longer owed.
	settled map[*stream]*ack.Set
	// stale is the streams on which a member has gained something since settle.
	stale map[*stream]bool
}

func newRole(name string) *role {
	return &role{name: name, settled: map[*stream]*ack.Set{}, stale: map[*stream]bool{}}
}

// holding is what a member has of a stream.
type holding struct {
	// Done is what it need not be sent: Received and Unverified together. Those two
	// are only for the report, and forget their oldest ranges.
	Done       ack.Set `json:"done"`
	Received   ack.Set `json:"received"`
	Unverified ack.Set `json:"unverified,omitzero"`
}

func (h *holding) add(other holding) {
	h.Done.AddSet(other.Done)
	h.Received.AddSet(other.Received)
	h.Unverified.AddSet(other.Unverified)
	h.Unverified.RemoveSet(other.Received)
}

// compact bounds the sets. In Done it closes old holes where nothing is stored,
// which cannot matter any more.
func (h *holding) compact(s *stream) {
	h.Received.Trim(maxRanges)
	h.Unverified.Trim(maxRanges)
	if ranges := h.Done.Ranges(); len(ranges) > maxRanges {
		old := upTo(min(s.Ready, ranges[len(ranges)-maxRanges/2].First))
		h.Done.AddSet(ack.SetOf(old).Minus(s.stored))
	}
}

// quorumOf returns the numbers in a window that enough members have, by one of their sets.
func (r *role) quorumOf(s *stream, window ack.Range, pick func(*holding) ack.Set) ack.Set {
	sets := make([]ack.Set, 0, len(r.members))
	for _, m := range r.members {
		if h := m.has[s]; h != nil {
			sets = append(sets, pick(h).Within(window))
		}
	}
	return Quorum(sets, r.quorum)
}

func done(h *holding) ack.Set     { return h.Done }
func received(h *holding) ack.Set { return h.Received }

// lacks returns the part of some stored samples that the role is still owed.
func (r *role) lacks(s *stream, set ack.Set) ack.Set {
	if settled := r.settled[s]; settled != nil {
		return set.Minus(*settled)
	}
	return set
}

func (r *role) forget(s *stream) {
	delete(r.settled, s)
	delete(r.stale, s)
	for _, m := range r.members {
		delete(m.has, s)
	}
}

// owed returns the part of some stored samples that any role is still owed.
func (t *Topic) owed(s *stream, set ack.Set) ack.Set {
	var owed ack.Set
	for _, role := range t.roles {
		owed.AddSet(role.lacks(s, set))
	}
	return owed
}

// settle works out which samples have reached their quorum, and counts those
// that have done so only without proof. An acknowledgment itself just marks the
// role as stale, so its cost does not depend on the other readers.
func (t *Topic) settle(s *stream) {
	for _, role := range t.roles {
		if !role.stale[s] {
			continue
		}
		delete(role.stale, s)
		open := role.lacks(s, s.stored)
		window := ack.Range{First: open.Min(), Last: open.Max()}
		reached := role.quorumOf(s, window, done).Intersect(open)
		if role.settled[s] == nil {
			role.settled[s] = &ack.Set{}
		}
		role.settled[s].AddSet(reached)
		s.changed = true

		var doubted ack.Set
		for _, m := range role.members {
			if h := m.has[s]; h != nil {
				doubted.AddSet(h.Unverified.Intersect(reached))
				h.compact(s)
			}
		}
		if !doubted.Empty() && !t.standby {
			doubted = doubted.Minus(role.quorumOf(s, window, received)).Minus(s.Unverified)
			s.giveUp(Unverified, doubted.Len())
			s.Unverified.AddSet(doubted)
			s.Unverified.Trim(maxRanges)
		}
	}
}

// roleNamed returns a role, which need not be required.
func (t *Topic) roleNamed(name string) *role {
	for _, r := range slices.Concat(t.roles, t.absent) {
		if r.name == name {
			return r
		}
	}
	t.absent = append(t.absent, newRole(name))
	return t.absent[len(t.absent)-1]
}

// setRoles makes the roles those required. A new one is owed all that is stored,
// and what only a removed one was owed is counted and let go.
func (t *Topic) setRoles(required []Requirement) {
	owedBefore := make([]ack.Set, len(t.streams))
	for i, s := range t.streams {
		t.settle(s)
		owedBefore[i] = t.owed(s, s.stored)
	}
	var roles []*role
	for _, requirement := range required {
		r := t.roleNamed(requirement.Role)
		if r.quorum != requirement.Quorum {
			r.quorum = requirement.Quorum
			t.dirty = t.dirty || t.ledger.loaded
			clear(r.settled)
			for _, s := range t.streams {
				r.stale[s] = true
			}
		}
		roles = append(roles, r)
	}
	t.absent = slices.DeleteFunc(slices.Concat(t.roles, t.absent), func(r *role) bool {
		return slices.Contains(roles, r) || len(r.members) == 0
	})
	for _, r := range t.absent {
		r.quorum = 0
	}
	t.dirty = t.dirty || t.ledger.loaded && !slices.Equal(t.roles, roles)
	t.roles = roles
	for i, s := range t.streams {
		t.settle(s)
		if !t.standby {
			s.giveUp(RoleRemoved, owedBefore[i].Minus(t.owed(s, s.stored)).Minus(s.latched).Len())
		}
		s.changed = true
	}
}
