package required

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
)

// keptFor is why samples stay on disk although no role is owed them. Under pressure,
// they give way in this order.
type keptFor int

const (
	noProof     keptFor = iota // a role probably has them
	missingRole                // a role that lacks them is no longer in the rules
	keptKinds
)

// kept is the samples of one stream that were given up and are still in the store. They
// are not sent, belong to no instance, and never block a writer.
type kept struct {
	set   ack.Set
	index index
	// until is the earliest time at which any may expire. It gives samples that were
	// already old when they were given up the whole period on disk.
	until store.Stamp
}

// keptRecord tells kept samples from owed ones after a restart.
type keptRecord struct {
	// Numbers may include any that are not in the store, which keeps it short.
	Numbers ack.Set     `json:"numbers"`
	Until   store.Stamp `json:"until,omitempty"`
}

func (s *stream) addKept(why keptFor, e entry) {
	k, p := &s.kept[why], &s.topic.kept[why]
	k.set.Add(only(e.number))
	k.index.add(entry{e.number, e.size, e.received, 0})
	p.why, p.streams = why, enlist(p.streams, s, keeping<<why)
	p.samples, p.bytes = p.samples+1, p.bytes+e.size
}

func (s *stream) dropKept(why keptFor, set ack.Set) {
	k, p := &s.kept[why], &s.topic.kept[why]
	for _, r := range set.Ranges() {
		p.samples, p.bytes = p.samples-r.Len(), p.bytes-k.index.remove(r)
	}
	if k.set.RemoveSet(set); k.set.Empty() && !set.Empty() {
		s.change() // it may have become idle
	}
}

// oldest returns the fewest of the oldest samples that make up a count and a size, or all.
func (k *kept) oldest(samples, bytes int64) ack.Set {
	last := k.set.Min()
	for e := range k.index.within(everything) {
		if last, samples, bytes = e.number, samples-1, bytes-e.size; samples <= 0 && bytes <= 0 {
			break
		}
	}
	return k.set.Within(upTo(last))
}

func (k *kept) record(owed ack.Set) *keptRecord {
	if k.set.Empty() {
		return nil
	}
	return &keptRecord{ack.SetOf(ack.Range{First: k.set.Min(), Last: k.set.Max()}).Minus(owed), k.until}
}

// keptSet returns the samples that are kept for any reason.
func (s *stream) keptSet() ack.Set { return s.kept[noProof].set.Union(s.kept[missingRole].set) }

func (s *stream) keeps() bool {
	return !s.kept[noProof].set.Empty() || !s.kept[missingRole].set.Empty()
}

// adoptKept takes a sample that is being loaded, and reports true, if it was kept.
func (s *stream) adoptKept(e store.Entry) bool {
	for why, saved := range slices.Backward([]*keptRecord{noProof: s.KeptUnverified, missingRole: s.KeptForRole}) {
		if saved != nil && saved.Numbers.Contains(e.Number) {
			s.kept[why].until = saved.Until
			s.addKept(keptFor(why), entry{e.Number, int64(e.Size), e.Received, 0})
			return true
		}
	}
	return false
}

// keep takes stored samples out of the ledger, and leaves them in the store for a time from now.
func (s *stream) keep(now store.Stamp, why keptFor, set ack.Set) {
	if set.Empty() {
		return
	}
	k, t := &s.kept[why], s.topic
	const old = store.Stamp(time.Minute)
	if period := store.Stamp(t.ledger.rules.Keep.period(why)); now-s.index.at(set.Min()).received > min(old, period/8) {
		k.until = max(k.until, now+period)
	}
	for _, r := range set.Ranges() {
		for e := range s.index.within(r) {
			s.addKept(why, e)
		}
	}
	s.drop(set)
	s.touch()
}

// unkeep brings those of some samples that are kept back into the ledger.
func (s *stream) unkeep(set ack.Set) {
	t := s.topic
	for why := range keptKinds {
		k := &s.kept[why]
		back := k.set.Intersect(set)
		for _, r := range back.Ranges() {
			for e := range k.index.within(r) {
				s.index.add(e)
				t.usage.count, t.usage.bytes = t.usage.count+1, t.usage.bytes+e.size
			}
		}
		s.dropKept(why, back)
		s.stored.AddSet(back)
	}
	t.roles.reopen(s, set)
	s.touch()
	t.ledger.revision++ // the writer that offers them may have been withdrawn
}

// discardKept takes kept samples out of the store. They were counted when they were given up.
func (s *stream) discardKept(why keptFor, set ack.Set) {
	s.topic.ledger.open.remove(s.id, set)
	s.dropKept(why, set)
}

// oweAgain makes samples that were given up owed again, to be sent without being judged.
// Only what these members had proven still counts for them.
func (s *stream) oweAgain(now time.Time, set ack.Set, members []*member) int64 {
	t := s.topic
	if set = set.Intersect(s.stored.Union(s.keptSet())); set.Empty() || t.standby {
		return 0
	}
	s.unkeep(set)
	s.again = s.again.Intersect(s.stored).Union(set)
	s.Recovered += set.Len()
	for _, m := range members {
		m.receiptsOf(s).retract(set)
	}
	for _, r := range slices.Concat(t.readers, t.left) {
		if d := r.deliveries[s]; d != nil && slices.ContainsFunc(r.members, func(m *member) bool { return slices.Contains(members, m) }) {
			d.has.retract(set)
		}
	}
	s.recount()
	s.acksDirty, s.acksSaved = true, time.Time{}
	s.saveAcks(now) // in the batch that says that they are no longer kept
	return set.Len()
}

// followAgain takes in what the delivering daemon says is owed again.
func (s *stream) followAgain(again ack.Set) {
	news := again.Minus(s.again)
	if s.again = again; news.Empty() || !s.topic.ledger.loaded {
		return
	}
	for _, role := range s.topic.roles.all() {
		for _, m := range role.members {
			m.receiptsOf(s).retract(news)
		}
	}
	s.unkeep(news)
	s.recount()
}

// oweAgain takes back, from a gap that has come to light, what the reader was presumed to have.
func (r *Reader) oweAgain(now time.Time, s *stream, gap ack.Set) {
	has := &r.deliveries[s].has
	if gap = gap.Intersect(has.Done).Minus(has.Received); len(r.members) > 0 && s.oweAgain(now, gap, r.members) > 0 {
		r.owe(s, gap.Intersect(s.stored))
	}
}

// Resend makes the samples owed again that are still on disk, that came within a time,
// and that a role is not proven to have. A time of zero is any. It returns how many.
func (t *Topic) Resend(now time.Time, role string, within time.Duration) (n int64) {
	r := t.roles.required(role)
	if r == nil {
		return 0
	}
	for _, s := range t.streams.all {
		s.settle()
		given := s.stored.Minus(r.lacks(s, s.stored)).Union(s.keptSet())
		if within > 0 {
			given = given.Intersect(s.since(now.Add(-within)))
		}
		n += s.oweAgain(now, given.Minus(r.quorumOf(s, everything, received)), r.members)
	}
	return n
}

// Kept lists the topic's kept samples, stream by stream.
func (t *Topic) Kept() []store.Span {
	return t.spans((*stream).keptSet)
}

// Keeps reports whether any sample of a class is kept.
func (t *Topic) Keeps(class Class) bool {
	return slices.ContainsFunc(t.streams.all, func(s *stream) bool { return s.Class == class && s.keeps() })
}
