package required

import (
	"cmp"
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// keptFor is why samples stay on disk although no role is owed them. Under pressure,
// they give way in this order.
type keptFor int

const (
	noProof     keptFor = iota // a role probably has them
	missingRole                // a role that lacks them is no longer in the rules
	keptKinds
)

// kept is samples of one stream that are in the store and out of the ledger's way: they
// are not sent, belong to no instance, and never block a writer.
type kept struct {
	set   ack.Set
	index index
	bytes int64
	// until keeps samples that were already old when they were given up for their whole time.
	until store.Stamp
}

// keptRecord tells kept samples from owed ones after a restart.
type keptRecord struct {
	// Numbers may include any that are not in the store, which keeps it short.
	Numbers ack.Set     `json:"numbers"`
	Until   store.Stamp `json:"until,omitempty"`
}

func (k *kept) add(e entry) {
	k.set.Add(only(e.number))
	k.index.add(entry{e.number, e.size, e.received, 0})
	k.bytes += e.size
}

func (k *kept) remove(set ack.Set) {
	for _, r := range set.Ranges() {
		k.bytes -= k.index.remove(r)
	}
	k.set.RemoveSet(set)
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

// wasKept returns where a sample that is being loaded belongs, if it was kept.
func (s *stream) wasKept(number rtps.SequenceNumber) *kept {
	for why, saved := range slices.Backward([]*keptRecord{noProof: s.KeptUnverified, missingRole: s.KeptForRole}) {
		if saved != nil && saved.Numbers.Contains(number) {
			s.kept[why].until = saved.Until
			return &s.kept[why]
		}
	}
	return nil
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
			k.add(e)
		}
	}
	t.drop(s, set)
	s.touch()
}

// unkeep brings those of some samples that are kept back into the ledger.
func (s *stream) unkeep(set ack.Set) {
	t := s.topic
	for why := range s.kept {
		k := &s.kept[why]
		back := k.set.Intersect(set)
		for _, r := range back.Ranges() {
			for e := range k.index.within(r) {
				s.index.add(e)
				t.count, t.bytes = t.count+1, t.bytes+e.size
			}
		}
		k.remove(back)
		s.stored.AddSet(back)
	}
	t.roles.reopen(s, set)
	s.touch()
	t.ledger.revision++ // the writer that offers them may have been withdrawn
}

// discardKept takes kept samples out of the store. They were counted when they were given up.
func (s *stream) discardKept(why keptFor, set ack.Set) {
	s.topic.ledger.open.remove(s.id, set)
	s.kept[why].remove(set)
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
	for _, r := range t.readers {
		r.recount()
	}
	s.acksDirty, s.acksSaved = true, time.Time{}
	s.saveAcks(now) // in the batch that says that they are no longer kept
	return set.Len()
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
	for _, s := range t.streams {
		t.settle(s)
		given := s.stored.Minus(r.lacks(s, s.stored)).Union(s.keptSet())
		if within > 0 {
			given = given.Intersect(s.since(now.Add(-within)))
		}
		n += s.oweAgain(now, given.Minus(r.quorumOf(s, everything, received)), r.members)
	}
	return n
}

// keptTotal returns how many samples the topic keeps for a reason, and their size.
func (t *Topic) keptTotal(why keptFor) (samples, bytes int64) {
	for _, s := range t.streams {
		if k := &s.kept[why]; k.bytes > 0 || !k.set.Empty() {
			samples, bytes = samples+k.index.count, bytes+k.bytes
		}
	}
	return samples, bytes
}

// evictKept discards the oldest kept samples, at least so many and of such a size if
// there are, and returns by how much it fell short.
func (t *Topic) evictKept(why keptFor, samples, bytes int64) (int64, int64) {
	streams := slices.DeleteFunc(slices.Clone(t.streams), func(s *stream) bool { return s.kept[why].set.Empty() })
	slices.SortStableFunc(streams, func(a, b *stream) int { return cmp.Compare(a.kept[why].index.oldest(), b.kept[why].index.oldest()) })
	for _, s := range streams {
		if samples <= 0 && bytes <= 0 {
			break
		}
		k := &s.kept[why]
		set, before := k.oldest(samples, bytes), k.bytes
		s.discardKept(why, set)
		samples, bytes = samples-set.Len(), bytes-(before-k.bytes)
	}
	return samples, bytes
}

// trimKept discards the kept samples whose time has ended, and those whose room the
// topic's owed samples need.
func (t *Topic) trimKept(now time.Time, expire bool) {
	samples := t.count - int64(cmp.Or(t.policy.Limits.MaxSamples, maxSamples))
	bytes := t.bytes - t.policy.Limits.MaxBytes
	for why := range keptKinds {
		for _, s := range t.streams {
			if k := &s.kept[why]; expire && !k.set.Empty() {
				s.discardKept(why, k.set.Within(s.keptTooLong(t.ledger.Stamp(now), why)))
			}
		}
		n, size := t.keptTotal(why)
		samples, bytes = samples+n, bytes+size
	}
	for why := noProof; why < keptKinds && (samples > 0 || bytes > 0); why++ {
		samples, bytes = t.evictKept(why, samples, bytes)
	}
}

func (s *stream) keptTooLong(now store.Stamp, why keptFor) ack.Range {
	k, age := &s.kept[why], s.lifespan()
	if now >= k.until && s.topic.Held() {
		age = min(age, s.topic.ledger.rules.Keep.period(why))
	}
	return k.index.receivedBy(now - store.Stamp(age)) // no stamp is below zero, so this cannot overflow
}

// trimKept holds all topics' kept samples to their limits. The topic that keeps the most
// gives way, so a busy one cannot push out a quiet one's.
func (l *Ledger) trimKept(now time.Time) {
	expire := now.Sub(l.keptExpired) >= time.Second
	if expire {
		l.keptExpired = now
	}
	topics := slices.DeleteFunc(slices.Clone(l.topics), func(t *Topic) bool { return t.standby || !slices.ContainsFunc(t.streams, (*stream).keeps) })
	for _, t := range topics {
		t.trimKept(now, expire)
	}
	// As the disk fills, they give way before any owed sample is refused. Those of a
	// missing role are known to be lacked, and so stay for longer.
	const missingRoleShare = 16
	room := min(max(l.room, 0), maxRoom/missingRoleShare)
	for why, limit := range [keptKinds]int64{noProof: min(l.rules.Keep.maxBytes(), room), missingRole: missingRoleShare * room} {
		costs, excess := make([]int64, len(topics)), -limit
		cost := func(t *Topic) int64 {
			samples, bytes := t.keptTotal(keptFor(why))
			return bytes + samples*sampleOverhead
		}
		for i, t := range topics {
			costs[i] = cost(t)
			excess += costs[i]
		}
		for excess > 0 {
			i := slices.Index(costs, slices.Max(costs))
			samples, _ := topics[i].keptTotal(keptFor(why))
			topics[i].evictKept(keptFor(why), 1+min(excess, costs[i]/16)/(costs[i]/samples), 0)
			left := cost(topics[i])
			excess, costs[i] = excess-(costs[i]-left), left
		}
	}
}

// Kept lists the topic's kept samples, stream by stream.
func (t *Topic) Kept() []store.Span {
	return t.spans((*stream).keptSet)
}

// Keeps reports whether any sample of a class is kept.
func (t *Topic) Keeps(class Class) bool {
	return slices.ContainsFunc(t.streams, func(s *stream) bool { return s.Class == class && s.keeps() })
}
