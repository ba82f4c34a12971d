package required

import (
	"net/netip"
	"slices"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// probation is how long a new unnamed reader waits to learn whether it follows an
// earlier reader of its host or runs beside it. That one is being asked meanwhile.
const probation = time.Second

const maxFormerReaders = 8

// member is one of those that a quorum counts. It outlives its readers.
type member struct {
	memberRecord
	role    *role
	has     map[*stream]*holding
	vacated bool // its reader was seen to leave
}

type memberRecord struct {
	// ID is the GUID of its first reader.
	ID        rtps.GUID    `json:"id"`
	Role      string       `json:"role"`
	Name      string       `json:"name,omitempty"`
	Addresses []netip.Addr `json:"addresses,omitempty"`
	Reader    rtps.GUID    `json:"reader"`
	// Former is the readers that Reader was taken to follow.
	Former []rtps.GUID `json:"former,omitempty"`
}

func (m *member) holding(s *stream) *holding {
	if m.has[s] == nil {
		m.has[s] = &holding{}
	}
	return m.has[s]
}

func (m *member) gain(s *stream, gained holding) {
	m.holding(s).add(gained)
	m.role.stale[s], s.changed, s.acksDirty = true, true, true
}

// member returns the member with that id, which it creates if need be. At the
// limit, the oldest one without a reader makes room, or else there is none.
func (t *Topic) member(role *role, id rtps.GUID) *member {
	if i := slices.IndexFunc(role.members, func(m *member) bool { return m.ID == id }); i >= 0 {
		return role.members[i]
	}
	if len(role.members) >= maxMembers {
		i := slices.IndexFunc(role.members, func(m *member) bool { return t.occupant(m) == nil })
		if i < 0 {
			return nil
		}
		role.members = slices.Delete(role.members, i, i+1)
	}
	m := &member{memberRecord: memberRecord{ID: id, Role: role.name}, role: role, has: map[*stream]*holding{}}
	role.members = append(role.members, m)
	return m
}

func (t *Topic) occupant(m *member) *Reader {
	for _, r := range t.readers {
		if r.who.GUID == m.Reader {
			return r
		}
	}
	return nil
}

// seat finds the reader's member in each of its roles, as far as can yet be told.
func (r *Reader) seat(now time.Time) {
	if r.firstHeard.IsZero() {
		return
	}
	for _, role := range r.requiredRoles() {
		if r.seatIn(role) != nil {
			continue
		}
		if m := r.findMember(now, role); m != nil {
			r.sit(m)
			r.credit(m)
			r.inherit()
		}
	}
}

func (r *Reader) findMember(now time.Time, role *role) *member {
	t := r.topic
	for _, m := range role.members {
		if m.Reader == r.who.GUID {
			return m
		}
	}
	if t.standby {
		return nil // the delivering daemon decides, or two could count one reader twice
	}
	for _, m := range role.members {
		if slices.Contains(m.Former, r.who.GUID) {
			r.evict(m)
			return m
		}
	}
	var succeeds *member
	undecided := false
	for _, m := range role.members {
		occupant := t.occupant(m)
		switch {
		case !r.who.couldBe(m.Name, m.Addresses):
		case m.Name != "" || m.vacated:
			return m
		case occupant != nil && !occupant.heard.Before(r.firstHeard):
			// Both were alive at once, so this is a second member.
		case now.Sub(r.firstHeard) < probation:
			undecided = true
		case succeeds == nil:
			succeeds = m
		}
	}
	if undecided || succeeds != nil {
		return succeeds
	}
	return t.member(role, r.who.GUID)
}

func (r *Reader) sit(m *member) {
	r.seats = append(r.seats, m)
	r.occupy(m)
}

// credit gives a member what its reader had proven before it had that role. What
// the reader was only presumed to have, it is owed again.
func (r *Reader) credit(m *member) {
	for s, d := range r.debts {
		if !d.has.Received.Empty() {
			m.gain(s, holding{Done: d.has.Received, Received: d.has.Received})
		}
		known := m.holding(s).Done
		d.has.Done, d.has.Unverified = d.has.Done.Intersect(known), d.has.Unverified.Intersect(known)
	}
	r.recount()
}

func (r *Reader) occupy(m *member) {
	m.vacated = false
	if m.Reader == r.who.GUID {
		return
	}
	m.Former = slices.DeleteFunc(m.Former, func(guid rtps.GUID) bool { return guid == r.who.GUID })
	if !m.Reader.IsZero() && r.who.Member == "" {
		m.Former = append(m.Former[max(0, len(m.Former)+1-maxFormerReaders):], m.Reader)
	}
	m.Name, m.Addresses, m.Reader = r.who.Member, r.who.Addresses, r.who.GUID
	r.topic.dirty = true
}

// reclaim gives a reader that was taken for dead its members back.
func (r *Reader) reclaim() {
	for _, m := range r.seats {
		if m.Reader != r.who.GUID && m.Name == "" && !r.topic.standby {
			r.evict(m)
			r.occupy(m)
			r.recount()
		}
	}
}

// evict takes a member back from those that were taken for the reader's successors.
// It keeps only what this reader is known to have, so that no sample counts twice for
// another. A successor that is present becomes a member of its own.
func (r *Reader) evict(m *member) {
	t := r.topic
	for s, h := range m.has {
		has := r.debtOf(s).has
		*h = holding{h.Done.Intersect(has.Done), h.Received.Intersect(has.Received), h.Unverified.Intersect(has.Unverified)}
		s.acksDirty = true
	}
	successor := t.occupant(m)
	if successor == nil {
		return
	}
	m.Reader = rtps.GUID{}
	successor.seats = slices.DeleteFunc(successor.seats, func(seat *member) bool { return seat == m })
	id := successor.who.GUID
	if id == m.ID { // it was this member's first reader, so the two change ids
		m.ID = r.who.GUID
	}
	if own := t.member(m.role, id); own != nil {
		for s, d := range successor.debts {
			own.gain(s, d.has)
		}
		successor.sit(own)
		successor.recount()
	}
}

// membersHave returns what the reader's members, all of them, need not be sent.
func (r *Reader) membersHave(s *stream) ack.Set {
	if len(r.seats) == 0 || !r.seated() {
		return ack.Set{}
	}
	common := r.seats[0].holding(s).Done
	for _, m := range r.seats[1:] {
		common = common.Intersect(m.holding(s).Done)
	}
	return common
}

// inherit spares a returning member what it had acknowledged.
func (r *Reader) inherit() {
	r.backlog = 0
	for s, d := range r.debts {
		d.cancel(r.membersHave(s))
		r.backlog += d.owed.Len()
		s.changed = true
	}
}
