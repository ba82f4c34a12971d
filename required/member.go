package required

import (
	"net/netip"
	"slices"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// probation is how long a new unnamed reader waits to learn whether it replaces an
// earlier reader of its host or runs beside it. Meanwhile, ackd sends the earlier one
// heartbeats to see whether it lives.
const probation = time.Second

const maxFormerReaders = 8

// member is what a quorum counts: one application, through all its restarts. It
// outlives its readers, and one of them stands for it at a time. A named member is
// known by its name, and an unnamed one by its host.
type member struct {
	memberRecord
	role       *role
	has        map[*stream]*receipts
	readerLeft bool // its reader was seen to leave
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

func (m *member) receiptsOf(s *stream) *receipts {
	if m.has[s] == nil {
		m.has[s] = &receipts{}
	}
	return m.has[s]
}

func (m *member) gain(s *stream, gained receipts) {
	has := m.receiptsOf(s)
	if m.role.rewind > 0 {
		has.Recent.AddSet(gained.Done.Minus(has.Done))
	}
	has.add(gained)
	has.Latched.RemoveSet(gained.Done)
	m.role.stale[s], s.acksDirty = true, true
	s.change()
}

// member returns the member with that id, which it creates if need be. At the
// limit, the oldest one without a reader makes room, or else there is none.
func (t *Topic) member(role *role, id rtps.GUID) *member {
	if i := slices.IndexFunc(role.members, func(m *member) bool { return m.ID == id }); i >= 0 {
		return role.members[i]
	}
	// A restart brings back those that a stream's acknowledgments still name, so there may be several.
	spent := func(m *member) bool { return t.readerOf(m) == nil && !m.hasAnyOnDisk() }
	if t.ledger.loaded {
		role.members = deleteOldest(role.members, len(role.members)+1-role.quorum-maxSpareMembers, spent)
	}
	if len(role.members) >= maxMembers {
		i := slices.IndexFunc(role.members, func(m *member) bool { return t.readerOf(m) == nil })
		if i < 0 {
			return nil
		}
		role.members = slices.Delete(role.members, i, i+1)
	}
	m := &member{memberRecord: memberRecord{ID: id, Role: role.name}, role: role, has: map[*stream]*receipts{}}
	role.members = append(role.members, m)
	return m
}

// hasAnyOnDisk reports whether forgetting the member would have any sample sent again.
func (m *member) hasAnyOnDisk() bool {
	for s, has := range m.has {
		if !has.Done.Intersect(s.stored.Union(s.kept[missingRole].set)).Empty() || !has.Recent.Empty() {
			return true
		}
	}
	return false
}

func (t *Topic) readerOf(m *member) *Reader {
	for _, r := range t.readers {
		if r.who.GUID == m.Reader {
			return r
		}
	}
	return nil
}

// findMembers finds the reader's member in each of its roles, as far as can yet be told.
func (r *Reader) findMembers(now time.Time) {
	if r.contact.first.IsZero() {
		return
	}
	for _, role := range r.requiredRoles() {
		if r.memberIn(role) != nil {
			continue
		}
		if m := r.findMember(now, role); m != nil {
			r.takeOver(m)
			r.join(m)
			r.credit(m)
			r.inherit()
		}
	}
}

// findMember returns the member that the reader stands for in a role, which may be new.
// It returns nil if that cannot be told yet, or if the role has no room.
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
		occupant := t.readerOf(m)
		switch {
		case !r.who.couldBe(m.Name, m.Addresses):
		case m.Name != "" || m.readerLeft:
			return m
		case occupant != nil && aliveAtOnce(occupant.contact.last, r.contact.first): // so this is a second member
		case now.Sub(r.contact.first) < probation:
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

func (r *Reader) join(m *member) {
	if m.Reader == r.who.GUID { // from before a restart: a gap that shows now may reach back that far
		for s, has := range m.has {
			if !has.Unverified.Empty() {
				r.deliveryOf(s).has.add(receipts{Done: has.Unverified, Unverified: has.Unverified})
			}
		}
	}
	r.members = append(r.members, m)
	r.represent(m)
}

// credit gives a member what its reader had proven before it had that role. What
// the reader was only presumed to have, it is owed again.
func (r *Reader) credit(m *member) {
	for s, d := range r.deliveries {
		if !d.has.Received.Empty() {
			m.gain(s, receipts{Done: d.has.Received, Received: d.has.Received})
		}
		known := m.receiptsOf(s).Done
		d.has.Done, d.has.Unverified = d.has.Done.Intersect(known), d.has.Unverified.Intersect(known)
	}
	r.recount()
}

// represent makes the reader the one that stands for a member.
func (r *Reader) represent(m *member) {
	m.readerLeft = false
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
	for _, m := range r.members {
		if m.Reader != r.who.GUID && m.Name == "" && !r.topic.standby {
			r.evict(m)
			r.represent(m)
			r.credit(m)
		}
	}
}

// evict takes a member back from those that were taken for the reader's successors.
// It keeps only what this reader is known to have, so that no sample counts twice for
// another. A successor that is present becomes a member of its own.
func (r *Reader) evict(m *member) {
	t := r.topic
	for s, has := range m.has {
		known := r.deliveryOf(s).has
		has.Done, has.Received, has.Unverified = has.Done.Intersect(known.Done), has.Received.Intersect(known.Received), has.Unverified.Intersect(known.Unverified)
		s.acksDirty = true
	}
	successor := t.readerOf(m)
	if successor == nil {
		return
	}
	m.Reader = rtps.GUID{}
	successor.members = slices.DeleteFunc(successor.members, func(other *member) bool { return other == m })
	id := successor.who.GUID
	if id == m.ID { // it was this member's first reader, so the two change ids
		m.ID = r.who.GUID
	}
	if own := t.member(m.role, id); own != nil {
		for s, d := range successor.deliveries {
			own.gain(s, d.has)
		}
		successor.join(own)
		successor.recount()
	}
}

// membersHave returns the samples that none of the reader's members needs to be sent.
func (r *Reader) membersHave(s *stream) ack.Set {
	if len(r.members) == 0 || !r.membersKnown() {
		return ack.Set{}
	}
	common := r.members[0].receiptsOf(s).spared()
	for _, m := range r.members[1:] {
		common = common.Intersect(m.receiptsOf(s).spared())
	}
	return common
}

// inherit spares a returning member what it had acknowledged.
func (r *Reader) inherit() {
	r.backlog = 0
	for s, d := range r.deliveries {
		d.cancel(r.membersHave(s))
		r.backlog += d.owed.Len()
		s.change()
	}
}

// deleteOldest deletes the first n items that fit.
func deleteOldest[T any](list []T, n int, fits func(T) bool) []T {
	return slices.DeleteFunc(list, func(item T) bool {
		if n <= 0 || !fits(item) {
			return false
		}
		n--
		return true
	})
}
