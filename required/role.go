package required

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
)

// role is a required subscription on one topic. It is current while it is owed samples.
// Once the rules leave it out it is missing, for as long as samples are kept for it,
// and after that only its members are remembered.
type role struct {
	name    string
	quorum  int
	rewind  time.Duration
	members []*member
	// missingSince is set while the rules leave it out, and its samples are kept for it.
	missingSince store.Stamp
	// settled is the stored samples that the role is no longer owed.
	settled map[*stream]*ack.Set
	// stale is the streams on which a member has gained something since settle.
	stale map[*stream]bool
}

// quorumOf returns the numbers in a window that enough members have, by one of their sets.
func (r *role) quorumOf(s *stream, window ack.Range, pick func(*receipts) ack.Set) ack.Set {
	sets := make([]ack.Set, 0, len(r.members))
	for _, m := range r.members {
		if has := m.has[s]; has != nil {
			sets = append(sets, pick(has).Within(window))
		}
	}
	return Quorum(sets, r.quorum)
}

// lacks returns the part of some stored samples that the role is still owed.
func (r *role) lacks(s *stream, set ack.Set) ack.Set {
	if settled := r.settled[s]; settled != nil {
		return set.Minus(*settled)
	}
	return set
}

// unproven returns the part of some settled samples that reached the quorum without proof.
func (r *role) unproven(s *stream, set ack.Set) ack.Set {
	window := ack.Range{First: set.Min()}
	for _, m := range r.members {
		if has := m.has[s]; has != nil {
			window.Last = max(window.Last, min(has.Unverified.Max(), set.Max()))
		}
	}
	if window.Len() == 0 {
		return ack.Set{}
	}
	return set.Within(window).Minus(r.quorumOf(s, window, received))
}

// unverified returns all that has reached the quorum only without proof, stored or not.
func (r *role) unverified(s *stream, window ack.Range) ack.Set {
	either := func(has *receipts) ack.Set { return has.Received.Union(has.Unverified) }
	return r.quorumOf(s, window, either).Minus(r.quorumOf(s, window, received))
}

// settle works out which samples have newly reached the quorum. An acknowledgment itself
// just marks the role as stale, so its cost does not depend on the other readers.
func (r *role) settle(s *stream) (reached ack.Set) {
	delete(r.stale, s)
	open := r.lacks(s, s.stored)
	reached = r.quorumOf(s, ack.Range{First: open.Min(), Last: open.Max()}, done).Intersect(open)
	if r.settled[s] == nil {
		r.settled[s] = &ack.Set{}
	}
	r.settled[s].AddSet(reached)
	return reached
}

// roles is a topic's roles.
type roles struct {
	// current are owed samples.
	current []*role
	// unlisted is set while the rules name none of current. They stay, so that a daemon
	// that is started without its roles gives nothing up.
	unlisted bool
	// former have members that are remembered, or are missing.
	former []*role
}

// listed returns the roles that the rules require.
func (rs *roles) listed() []*role {
	if rs.unlisted {
		return nil
	}
	return rs.current
}

func (rs *roles) all() []*role { return slices.Concat(rs.current, rs.former) }

func findRole(list []*role, name string) *role {
	if i := slices.IndexFunc(list, func(r *role) bool { return r.name == name }); i >= 0 {
		return list[i]
	}
	return nil
}

func (rs *roles) required(name string) *role { return findRole(rs.listed(), name) }

// named returns a role, which need not be required.
func (rs *roles) named(name string) *role {
	r := findRole(rs.all(), name)
	if r == nil {
		r = &role{name: name, quorum: 1, settled: map[*stream]*ack.Set{}, stale: map[*stream]bool{}}
		rs.former = append(rs.former, r)
	}
	return r
}

// set makes the current roles those required, and reports whether that changed any.
// A new one is owed all that is stored.
func (rs *roles) set(required []Requirement, streams []*stream) (changed bool) {
	var current []*role
	for _, requirement := range required {
		r := rs.named(requirement.Role)
		r.rewind = requirement.Rewind
		if r.quorum != requirement.Quorum || !slices.Contains(rs.current, r) {
			r.quorum, r.missingSince, changed = requirement.Quorum, 0, true
			clear(r.settled)
			for _, s := range streams {
				r.stale[s] = true
			}
		}
		current = append(current, r)
	}
	rs.former = slices.DeleteFunc(slices.Concat(rs.former, rs.current), func(r *role) bool {
		return slices.Contains(current, r) || len(r.members) == 0 && r.missingSince == 0
	})
	rs.former = deleteOldest(rs.former, len(rs.former)-maxFormerRoles, func(r *role) bool { return r.missingSince == 0 })
	changed = changed || !slices.Equal(rs.current, current)
	rs.current = current
	return changed
}

// owed returns the part of some stored samples that any role is still owed. It may be the
// same set, and not a copy.
func (rs *roles) owed(s *stream, set ack.Set) (owed ack.Set) {
	if len(rs.current) == 1 {
		return rs.current[0].lacks(s, set)
	}
	for _, r := range rs.current {
		owed.AddSet(r.lacks(s, set))
	}
	return owed
}

// settled returns the stored samples that no role is owed. Its cost follows those, and not the backlog.
func (rs *roles) settled(s *stream) ack.Set {
	if len(rs.current) == 0 {
		return s.stored
	}
	var common ack.Set
	for i, r := range rs.current {
		switch own := r.settled[s]; {
		case own == nil:
			return ack.Set{}
		case i == 0:
			common = *own
		default:
			common = common.Intersect(*own)
		}
	}
	return common
}

// unproven returns the part of some settled samples that any role has without proof.
func (rs *roles) unproven(s *stream, set ack.Set) (unproven ack.Set) {
	for _, r := range rs.current {
		unproven.AddSet(r.unproven(s, set))
	}
	for _, r := range rs.former {
		unproven.AddSet(r.unverified(s, ack.Range{First: set.Min(), Last: set.Max()}).Intersect(set))
	}
	return unproven
}

// missed returns the part of some stored samples that a role lacked when it went missing.
func (rs *roles) missed(s *stream, set ack.Set) (missed ack.Set) {
	for _, r := range rs.former {
		if r.missingSince != 0 {
			before := s.index.receivedBy(r.missingSince)
			missed.AddSet(set.Within(before).Minus(r.quorumOf(s, before, done)))
		}
	}
	return missed
}

// reopen makes the next settle decide again whether some samples have reached their
// quorums.
func (rs *roles) reopen(s *stream, set ack.Set) {
	rs.drop(s, set)
	for _, r := range rs.current {
		r.stale[s] = true
	}
	s.change()
}

// drop forgets samples that leave the ledger.
func (rs *roles) drop(s *stream, set ack.Set) {
	for _, r := range rs.current {
		if settled := r.settled[s]; settled != nil {
			settled.RemoveSet(set)
		}
	}
}

// forget forgets a stream.
func (rs *roles) forget(s *stream) {
	for _, r := range rs.all() {
		delete(r.settled, s)
		delete(r.stale, s)
		for _, m := range r.members {
			delete(m.has, s)
		}
	}
}
