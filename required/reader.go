package required

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// inactiveAfter is how long a reader may leave heartbeats unanswered before it
// stops holding samples that its role already has.
const inactiveAfter = 3 * time.Second

// Path is the way by which a reader gets the samples of a class of writers.
type Path int

// The paths.
const (
	// Unserved readers get nothing and prove nothing.
	Unserved Path = iota
	// Brokered readers do not match the writer, and are sent everything.
	Brokered
	// Direct readers match the writer, and are sent only what it will not send.
	Direct
	// Watched readers match the writer. Their receipts count, but they are sent nothing.
	Watched
)

// Reader is a reliable reader of a topic: a member of a role, or a late joiner
// that asks for durable data.
type Reader struct {
	topic   *Topic
	who     Identity
	roles   []string
	durable bool
	paths   map[Class]Path
	seats   []*member
	debts   map[*stream]*debt
	backlog int64 // what it was owed when it came

	joined      time.Time
	firstHeard  time.Time
	heard       time.Time
	silentSince time.Time   // zero while it answers
	arrived     store.Stamp // when it came, or came back from silence
	doubtUntil  store.Stamp // without proof, it may have missed what came before this
	wasActive   bool
	gone        bool
}

// debt is what a reader is owed of a stream. The part of owed that is neither due
// nor undecided is on its way.
type debt struct {
	owed      ack.Set
	due       ack.Set // to be sent
	undecided ack.Set // its writer may yet bring it, or may have
	has       holding

	passed   rtps.SequenceNumber // how far it has moved with the writer
	passedAt time.Time
}

func (d *debt) cancel(set ack.Set) {
	d.owed.RemoveSet(set)
	d.due.RemoveSet(set)
	d.undecided.RemoveSet(set)
}

// AddReader adds a reliable reader, which is owed nothing until [Reader.Route].
// durable says that it asks for more than volatile durability.
func (t *Topic) AddReader(now time.Time, who Identity, roles []string, durable bool) *Reader {
	r := &Reader{
		topic: t, who: who, roles: roles, durable: durable,
		paths: map[Class]Path{}, debts: map[*stream]*debt{},
		joined: now, silentSince: now, arrived: t.ledger.Stamp(now),
	}
	if i := slices.IndexFunc(t.left, func(old *Reader) bool { return old.who.GUID == who.GUID }); i >= 0 {
		r.debts = t.left[i].debts // its lease ran out, but it lives
		t.left = slices.Delete(t.left, i, i+1)
	}
	t.readers = append(t.readers, r)
	return r
}

// Identify updates who the reader is, as when its ROS 2 node becomes known.
func (r *Reader) Identify(who Identity, roles []string) {
	r.who = who
	if !slices.Equal(r.roles, roles) {
		r.roles = roles
		r.recount()
	}
}

// Route says how the reader gets the samples of a class.
func (r *Reader) Route(class Class, path Path) {
	if r.paths[class] == path {
		return
	}
	r.paths[class] = path
	for s, d := range r.debts {
		if s.Class == class {
			*d = debt{has: d.has}
		}
	}
	r.recount()
}

func (r *Reader) requiredRoles() []*role {
	return slices.DeleteFunc(slices.Clone(r.topic.roles), func(role *role) bool { return !slices.Contains(r.roles, role.name) })
}

func (r *Reader) seatIn(role *role) *member {
	for _, m := range r.seats {
		if m.role == role {
			return m
		}
	}
	return nil
}

func (r *Reader) seated() bool {
	for _, role := range r.topic.roles {
		if slices.Contains(r.roles, role.name) && r.seatIn(role) == nil {
			return false
		}
	}
	return true
}

func (r *Reader) hasRole() bool {
	return slices.ContainsFunc(r.topic.roles, func(role *role) bool { return slices.Contains(r.roles, role.name) })
}

// Served reports whether the reader has a required role, or is a late joiner of a
// durable topic. Any other gets nothing.
func (r *Reader) Served() bool { return r.hasRole() || r.durable && r.topic.durable() }

// Ready reports whether the reader has answered, and it is known which member it is.
func (r *Reader) Ready() bool { return !r.firstHeard.IsZero() && r.seated() }

func (r *Reader) active(now time.Time) bool {
	return r.silentSince.IsZero() || now.Sub(r.silentSince) < inactiveAfter
}

// recount adds to the reader's debts what its roles lack, and what a late joiner gets.
func (r *Reader) recount() {
	t, roles := r.topic, r.requiredRoles()
	r.seats = slices.DeleteFunc(r.seats, func(m *member) bool { return !slices.Contains(roles, m.role) })
	for _, s := range t.streams {
		if d := r.debts[s]; d != nil && !r.Served() {
			*d = debt{has: d.has}
		}
		t.settle(s)
		offered := s.offered()
		var wanted ack.Set
		for _, role := range roles {
			wanted.AddSet(role.lacks(s, offered))
		}
		if r.durable {
			wanted.AddSet(s.latched.Intersect(offered))
		}
		known := r.membersHave(s)
		if d := r.debts[s]; d != nil {
			d.cancel(known)
			wanted = wanted.Minus(d.owed).Minus(d.has.Done)
		}
		r.owe(s, wanted.Minus(known))
		s.changed = true
	}
}

func (r *Reader) owe(s *stream, set ack.Set) {
	path := r.paths[s.Class]
	if path == Unserved || set.Empty() || !r.Served() {
		return
	}
	d := r.debtOf(s)
	d.owed.AddSet(set)
	if path == Brokered {
		d.due.AddSet(set)
	} else {
		d.undecided.AddSet(set)
	}
}

func (r *Reader) debtOf(s *stream) *debt {
	if r.debts[s] == nil {
		r.debts[s] = &debt{}
	}
	return r.debts[s]
}

// Heard tells that the reader has answered a heartbeat.
func (r *Reader) Heard(now time.Time) {
	stamp := r.topic.ledger.Stamp(now)
	if r.firstHeard.IsZero() {
		r.firstHeard = now
	} else if !r.active(now) {
		r.arrived, r.doubtUntil = stamp, max(r.doubtUntil, stamp+store.Stamp(time.Second))
	}
	r.heard, r.silentSince = now, time.Time{}
	r.reclaim()
	if !r.seated() {
		r.seat(now)
	}
}

// Missed tells that the reader has left a heartbeat unanswered, or lost a sample.
func (r *Reader) Missed(now time.Time) {
	if r.silentSince.IsZero() {
		r.silentSince = now
	}
	if !r.firstHeard.IsZero() {
		r.doubtUntil = r.topic.ledger.Stamp(now) + store.Stamp(confirmation)
	}
}

// Received tells that the reader has acknowledged samples that ackd sent it.
func (r *Reader) Received(span store.Span) {
	if s := r.topic.ledger.streams[span.Stream]; s != nil {
		set := ack.SetOf(span.Range)
		r.gain(s, holding{Done: set, Received: set})
	}
}

func (r *Reader) gain(s *stream, gained holding) {
	if gained.Done.Empty() {
		return
	}
	d := r.debtOf(s)
	d.cancel(gained.Done)
	d.has.add(gained)
	d.has.compact(s)
	s.changed = true
	for _, m := range r.seats {
		m.gain(s, gained)
	}
}

func (r *Reader) tick(now time.Time) {
	if !r.seated() {
		r.seat(now)
	}
	if active := r.active(now); active != r.wasActive {
		r.wasActive = active
		r.unhold()
	}
}

func (r *Reader) unhold() {
	for s := range r.debts {
		s.changed = true
	}
}

// Leave ends the reader. What it has acknowledged stays counted.
func (r *Reader) Leave() {
	t := r.topic
	r.gone = true
	r.unhold()
	for _, d := range r.debts {
		*d = debt{has: d.has}
	}
	for _, m := range r.seats {
		m.vacated = m.vacated || m.Reader == r.who.GUID
	}
	t.readers = slices.DeleteFunc(t.readers, func(other *Reader) bool { return other == r })
	t.left = append(t.left[max(0, len(t.left)+1-maxGoneReaders):], r)
}
