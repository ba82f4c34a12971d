package required

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
)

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
	topic      *Topic
	who        Identity
	roles      []string
	durable    bool
	paths      map[Class]Path
	members    []*member
	deliveries map[*stream]*delivery
	backlog    int64 // what it was owed when it came

	decoding map[Class]Decoding
	// judged is the streams with samples to decide, or with a writer that may yet show a gap.
	judged    []*stream
	contact   contact
	wasActive bool
	gone      bool
}

// Decoding says whether a reader can decode the samples of a class. A stack acknowledges
// even what it cannot.
type Decoding int

// How far a reader's acknowledgments to ackd count.
const (
	// Decodable samples count as received.
	Decodable Decoding = iota
	// MaybeDecodable samples count as unverified, and so are kept.
	MaybeDecodable
	// Undecodable samples are sent once, and its roles are still owed them.
	Undecodable
)

// delivery is what a reader is owed of a stream. The part of owed that is neither due
// nor undecided is on its way.
type delivery struct {
	owed      ack.Set
	due       ack.Set // to be sent
	undecided ack.Set // its writer may yet bring it, or may have
	has       receipts
	// undecoded was acknowledged by a reader that cannot decode it.
	undecoded ack.Set

	judged bool // its stream is in Reader.judged
	pairs  []*pair
	// moved is when the reader last changed its address. Stacks go on sending to the old one.
	moved time.Time
}

// reset leaves the reader owed nothing, and forgets the evidence that was gathered.
func (d *delivery) reset() {
	*d = delivery{has: d.has, undecoded: d.undecoded, moved: d.moved, judged: d.judged}
}

func (d *delivery) send(set ack.Set) {
	d.undecided.RemoveSet(set)
	d.due.AddSet(set)
}

func (d *delivery) cancel(set ack.Set) {
	d.owed.RemoveSet(set)
	d.due.RemoveSet(set)
	d.undecided.RemoveSet(set)
}

// AddReader adds a reliable reader, which is owed nothing until [Reader.Route].
// durable says that it asks for more than volatile durability.
func (t *Topic) AddReader(now time.Time, who Identity, roles []string, durable bool) *Reader {
	r := &Reader{
		topic: t, who: who, roles: roles, durable: durable,
		paths: map[Class]Path{}, deliveries: map[*stream]*delivery{}, decoding: map[Class]Decoding{},
		contact: contact{missedSince: now, arrived: t.ledger.Stamp(now)},
	}
	if i := slices.IndexFunc(t.left, func(old *Reader) bool { return old.who.GUID == who.GUID }); i >= 0 {
		old := t.left[i] // its lease ran out, but it lives
		r.judged = old.judged
		r.who, r.deliveries, r.decoding, r.contact.last = old.who, old.deliveries, old.decoding, old.contact.last
		t.left = slices.Delete(t.left, i, i+1)
		r.Identify(who, roles)
	}
	t.readers = append(t.readers, r)
	return r
}

// Identify updates who the reader is, as when its ROS 2 node becomes known.
func (r *Reader) Identify(who Identity, roles []string) {
	if len(who.Via) > 0 && len(r.who.Via) > 0 && who.Via[0] != r.who.Via[0] {
		for _, d := range r.deliveries {
			d.moved = r.contact.last.Add(answerWithin)
		}
	}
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
	for s, d := range r.deliveries {
		if s.Class == class {
			d.reset()
		}
	}
	r.recount()
}

func (r *Reader) requiredRoles() []*role {
	return slices.DeleteFunc(slices.Clone(r.topic.roles.listed()), func(role *role) bool { return !slices.Contains(r.roles, role.name) })
}

func (r *Reader) memberIn(role *role) *member {
	for _, m := range r.members {
		if m.role == role {
			return m
		}
	}
	return nil
}

func (r *Reader) membersKnown() bool {
	for _, role := range r.topic.roles.listed() {
		if slices.Contains(r.roles, role.name) && r.memberIn(role) == nil {
			return false
		}
	}
	return true
}

func (r *Reader) hasRole() bool {
	return slices.ContainsFunc(r.topic.roles.listed(), func(role *role) bool { return slices.Contains(r.roles, role.name) })
}

// Served reports whether the reader has a required role, or is a late joiner of a
// durable topic. Any other gets nothing.
func (r *Reader) Served() bool { return r.hasRole() || r.durable && r.topic.policy.durable() }

// Ready reports whether the reader has answered, and it is known which member it is.
func (r *Reader) Ready() bool { return !r.contact.first.IsZero() && r.membersKnown() }

// recount adds to the reader's deliveries what its roles lack, and what a late joiner gets.
func (r *Reader) recount() {
	t, roles := r.topic, r.requiredRoles()
	r.members = slices.DeleteFunc(r.members, func(m *member) bool { return !slices.Contains(roles, m.role) })
	for _, s := range t.streams.all {
		r.recountStream(s, roles)
	}
}

func (r *Reader) recountStream(s *stream, roles []*role) {
	if d := r.deliveries[s]; d != nil && !r.Served() {
		d.reset()
	}
	s.settle()
	offered := s.offered()
	var wanted ack.Set
	for _, role := range roles {
		wanted.AddSet(role.lacks(s, offered))
	}
	if r.durable {
		wanted.AddSet(s.latched.Intersect(offered))
	}
	known := r.membersHave(s)
	if d := r.deliveries[s]; d != nil {
		d.cancel(known)
		wanted = wanted.Minus(d.owed).Minus(d.has.Done).Minus(d.undecoded)
	}
	r.owe(s, wanted.Minus(known))
	s.change()
}

// recount has each reader owed what has become owed again of the stream.
func (s *stream) recount() {
	for _, r := range s.topic.readers {
		r.recountStream(s, r.requiredRoles())
	}
}

// owe adds samples to what the reader is owed. On the brokered path they are due at
// once, and otherwise they wait for [Reader.Judge].
func (r *Reader) owe(s *stream, set ack.Set) {
	path := r.paths[s.Class]
	if path == Unserved || set.Empty() || !r.Served() {
		return
	}
	d := r.deliveryOf(s)
	d.owed.AddSet(set)
	if path == Brokered {
		d.due.AddSet(set)
		return
	}
	if d.undecided.AddSet(set); !d.judged {
		d.judged, r.judged = true, append(r.judged, s)
	}
	if path == Direct {
		d.send(set.Intersect(s.again))
	}
}

func (r *Reader) deliveryOf(s *stream) *delivery {
	if r.deliveries[s] == nil {
		r.deliveries[s] = &delivery{}
	}
	return r.deliveries[s]
}

// Received tells that the reader has acknowledged samples that ackd sent it.
func (r *Reader) Received(span store.Span) {
	if s := r.topic.ledger.streams[span.Stream]; s != nil {
		r.acknowledge(s, ack.SetOf(span.Range))
	}
}

func (r *Reader) acknowledge(s *stream, set ack.Set) {
	switch r.decoding[s.Class] {
	case Decodable:
		r.gain(s, receipts{Done: set, Received: set})
	case MaybeDecodable:
		r.gain(s, receipts{Done: set, Unverified: set})
	case Undecodable:
		d := r.deliveryOf(s)
		d.cancel(set)
		d.undecoded = d.undecoded.Union(set).Intersect(s.stored)
		s.change()
	}
}

// SetDecoding says whether the reader can decode a class, as far as is now known. It also
// applies to what the reader acknowledged while it was thought unable to.
func (r *Reader) SetDecoding(class Class, decoding Decoding) {
	if r.decoding[class] == decoding {
		return
	}
	r.decoding[class] = decoding
	for s, d := range r.deliveries {
		if s.Class == class && decoding != Undecodable {
			r.acknowledge(s, d.undecoded)
			d.undecoded = ack.Set{}
		}
	}
}

func (r *Reader) gain(s *stream, gained receipts) {
	if gained.Done.Empty() {
		return
	}
	d := r.deliveryOf(s)
	d.cancel(gained.Done)
	d.has.add(gained)
	d.has.compact(s)
	s.change()
	for _, m := range r.members {
		m.gain(s, gained)
	}
}

func (r *Reader) tick(now time.Time) {
	if !r.membersKnown() {
		r.findMembers(now)
	}
	if active := r.contact.active(now); active != r.wasActive {
		r.wasActive = active
		r.unhold()
	}
}

// unhold has the next tick look again at what the reader keeps from being released.
func (r *Reader) unhold() {
	for s := range r.deliveries {
		s.change()
	}
}

// Leave ends the reader. What it has acknowledged stays counted.
func (r *Reader) Leave() {
	t := r.topic
	r.gone = true
	r.unhold()
	for _, d := range r.deliveries {
		d.reset()
	}
	for _, m := range r.members {
		m.readerLeft = m.readerLeft || m.Reader == r.who.GUID
	}
	t.readers = slices.DeleteFunc(t.readers, func(other *Reader) bool { return other == r })
	t.left = append(t.left[max(0, len(t.left)+1-maxGoneReaders):], r)
}
