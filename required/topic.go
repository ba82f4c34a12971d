package required

import (
	"cmp"
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// Topic is the held samples of one topic, with its writers, roles and readers.
type Topic struct {
	ledger *Ledger
	name   string
	policy Policy

	implied  []string // roles that have had a reliable reader here
	offered  Service  // the strongest that a writer has asked for
	wasHeld  bool     // at some time since the daemon started
	restored bool     // its roles were read from the store
	standby  bool
	shared   bool // other daemons use the store too

	roles     roles
	streams   []*stream
	writers   []*Writer
	readers   []*Reader
	left      []*Reader
	instances instances
	deadlines deadlines

	count, bytes int64
	retired      tally // of streams that have been forgotten
	rejected     map[Limit]int64
	keptWhole    bool
	clockOffset  time.Duration // of the last sample that a tolerance dropped
	shed         bool          // slow readers have been looked for since the last tick
	dirty        bool          // its record must be written
}

// Service is what a writer's QoS asks of a durability service.
type Service struct {
	Kind                  rtps.DurabilityKind `json:"kind"`
	Depth                 int                 `json:"depth,omitempty"` // zero keeps all
	CleanupDelay          time.Duration       `json:"cleanup_delay,omitempty"`
	MaxSamples            int                 `json:"max_samples,omitempty"`
	MaxInstances          int                 `json:"max_instances,omitempty"`
	MaxSamplesPerInstance int                 `json:"max_samples_per_instance,omitempty"`
	BySource              bool                `json:"by_source,omitempty"`
}

// Name returns the topic's name on the wire.
func (t *Topic) Name() string { return t.name }

// Policy returns the topic's roles and settings, with what its writers ask for filled in.
func (t *Topic) Policy() Policy { return t.policy }

// Held reports whether the topic's samples are to be taken.
func (t *Topic) Held() bool { return len(t.roles.listed()) > 0 || t.durable() }

func (t *Topic) durable() bool { return t.policy.Durability.Kind > rtps.Volatile }

func (t *Topic) blocks() bool { return t.policy.Limits.WhenFull == Block }

// Imply tells that a reliable reader with these roles has been seen on the topic.
func (t *Topic) Imply(roles []string) {
	for _, role := range roles {
		wanted := func(l Listed) bool { return l.Spec.Role == role && l.Spec.Topic == "" && !l.Removed }
		if !slices.Contains(t.implied, role) && !rtps.IsROSInternal(t.name) && slices.ContainsFunc(t.ledger.rules.List(), wanted) {
			t.implied = append(t.implied, role)
			t.changePolicy()
		}
	}
}

// Serve tells what a writer asks of a durability service. It has effect from
// TRANSIENT up, on a topic that the rules name, or on any if they name none.
// Where the rules ask for durability, a weaker writer still gives the depth.
func (t *Topic) Serve(service Service) {
	if (service.Kind >= rtps.Transient || t.durable()) && service.Kind >= t.offered.Kind && service != t.offered {
		t.offered = service
		t.changePolicy()
	}
}

func (t *Topic) changePolicy() {
	t.refresh()
	t.ledger.revision++
	t.dirty = t.dirty || t.Held()
	t.save()
}

// SetStandby tells whether another daemon of a shared store delivers the topic.
// On standby, samples are taken and proofs are kept, but nothing is sent or removed.
func (t *Topic) SetStandby(standby bool) {
	if t.standby && !standby {
		for _, s := range t.streams {
			s.changed = true
		}
	}
	t.standby, t.shared = standby, true
}

// Standby reports what was last given to SetStandby.
func (t *Topic) Standby() bool { return t.standby }

// refresh applies the rules to the topic.
func (t *Topic) refresh() {
	rules := t.ledger.rules
	p := rules.For(t.name, t.implied)
	namesTopics := slices.ContainsFunc(rules.Topics, func(r TopicRule) bool { return r.Name != "" && r.Settings != nil })
	asked := t.offered.Kind >= rtps.Transient && (p.Named || !namesTopics && !rtps.IsROSInternal(t.name))
	p.Durability.WriterDepth = cmp.Or(p.Durability.WriterDepth, p.HistoryDepth)
	if !p.KeepAll && (asked || p.Durability.Kind > rtps.Volatile) {
		p.Durability.WriterDepth = cmp.Or(p.Durability.WriterDepth, t.offered.Depth)
	}
	if asked {
		p.Durability.Kind = max(p.Durability.Kind, t.offered.Kind)
		p.Durability.CleanupDelay = cmp.Or(p.Durability.CleanupDelay, t.offered.CleanupDelay)
		p.Limits.MaxSamples = cmp.Or(p.Limits.MaxSamples, t.offered.MaxSamples)
		p.Limits.MaxInstances = cmp.Or(p.Limits.MaxInstances, t.offered.MaxInstances)
		p.Limits.MaxSamplesPerInstance = cmp.Or(p.Limits.MaxSamplesPerInstance, t.offered.MaxSamplesPerInstance)
		p.Order.BySource = p.Order.BySource || t.offered.BySource
	}
	p.Limits.MaxBytes = cmp.Or(p.Limits.MaxBytes, DefaultMaxBytes)
	if p.Limits.WhenFull == "" {
		p.Limits.WhenFull = DropOldest
		if p.Named {
			p.Limits.WhenFull = Block
		}
	}
	p.Order.WriterTolerance = cmp.Or(p.Order.WriterTolerance, DefaultWriterTolerance)
	p.Order.ReaderTolerance = cmp.Or(p.Order.ReaderTolerance, DefaultReaderTolerance)
	t.policy = p

	t.require(p.Required)
	t.relatch()
	t.wasHeld = t.wasHeld || t.Held() && (t.ledger.loaded || !t.restored)
	for _, r := range t.readers {
		r.recount()
	}
}

func (t *Topic) tick(now time.Time) {
	t.shed = false
	for _, r := range t.readers {
		r.tick(now)
	}
	t.deadlines.check(now, t)
	t.forgetDisposed(now)
	t.replacePublishers(t.ledger.Stamp(now))
	t.rewind(now)
	t.expireMissing(now)
	for _, s := range t.streams {
		if s.Ready < s.highest || !s.waiting.Empty() {
			s.pass(now)
		}
		t.expire(now, s)
		if s.changed {
			t.release(now, s)
		}
		s.saveAcks(now)
	}
	t.trim()
	t.retire()
	t.save()
}

// insert puts a sample in the index.
func (t *Topic) insert(s *stream, e store.Entry) {
	at := only(e.Number)
	s.stored.Add(at)
	s.waiting.Add(at)
	s.Latest = max(s.Latest, e.Received)
	t.count++
	t.bytes += int64(e.Size)

	e.Instance = s.instanceOf(e)
	in := t.track(e)
	if in == nil {
		s.index.add(entry{e.Number, int64(e.Size), e.Received, 0})
		if t.durable() {
			s.latched.Add(at)
		}
		return
	}
	s.index.add(entry{e.Number, int64(e.Size), e.Received, in.id})
	t.append(in, s, e)
}

// remove gives samples up. Those that every role has are no loss, and are not counted.
func (t *Topic) remove(s *stream, set ack.Set, reason Reason) {
	if set.Empty() {
		return
	}
	lost := set
	if len(t.roles.current) > 0 {
		t.settle(s)
		lost = t.roles.owed(s, set)
	}
	s.giveUp(reason, lost.Len())
	t.erase(s, set)
}

// erase takes stored samples out of the ledger and out of the store.
func (t *Topic) erase(s *stream, set ack.Set) {
	t.ledger.open.remove(s.id, set)
	t.drop(s, set)
}

// drop takes stored samples out of the ledger.
func (t *Topic) drop(s *stream, set ack.Set) {
	for _, r := range set.Ranges() {
		t.untrack(s, r)
		t.bytes -= s.index.remove(r)
	}
	t.count -= set.Len()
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

// settle works out which samples have reached their quorums, and counts those that have
// done so only without proof.
func (t *Topic) settle(s *stream) {
	for _, role := range t.roles.current {
		if !role.stale[s] {
			continue
		}
		s.changed = true
		if doubted := role.unproven(s, role.settle(s)).Minus(s.Unverified); !doubted.Empty() && !t.standby {
			s.giveUp(Unverified, doubted.Len())
			s.Unverified.AddSet(doubted)
			s.Unverified.Trim(maxRanges)
		}
		for _, m := range role.members {
			if h := m.has[s]; h != nil {
				h.compact(s)
			}
		}
	}
}

// spare returns the samples that only a live reader could still want.
func (t *Topic) spare(s *stream) ack.Set {
	if !t.wasHeld { // a daemon started without its rules must not empty the store
		return ack.Set{}
	}
	t.settle(s)
	spare := s.offered().Minus(s.latched)
	return spare.Minus(t.roles.owed(s, spare))
}

// release lets go of what every role has, and every active reader too.
func (t *Topic) release(now time.Time, s *stream) {
	done := t.spare(s)
	s.changed = false
	for _, r := range t.readers {
		if d := r.deliveries[s]; d != nil && r.contact.active(now) {
			done.RemoveSet(d.owed)
		}
	}
	t.letGo(now, s, done)
}

// letGo keeps those of some spare samples that a role may yet turn out to lack, and erases the rest.
func (t *Topic) letGo(now time.Time, s *stream, spare ack.Set) {
	if spare.Empty() {
		return
	}
	missed := t.roles.missed(s, spare)
	unproven := t.roles.unproven(s, spare).Union(t.roles.recent(s).Intersect(spare)).Minus(missed)
	s.keep(t.ledger.Stamp(now), missingRole, missed)
	s.keep(t.ledger.Stamp(now), noProof, unproven)
	if !t.standby {
		t.erase(s, spare.Minus(missed).Minus(unproven))
	}
}

func (t *Topic) expire(now time.Time, s *stream) {
	if lifespan := s.lifespan(); lifespan != rtps.Infinite && !t.standby && !s.stored.Empty() {
		t.remove(s, s.stored.Within(s.olderThan(now, lifespan)), Expired)
	}
}

// Purge gives up every stored sample, discards the kept ones, and returns how many there were.
func (t *Topic) Purge() int64 {
	n := t.count
	for _, s := range t.streams {
		s.giveUp(Purged, s.stored.Len())
		t.erase(s, s.stored.Clone())
		for why := range keptKinds {
			n += s.kept[why].index.count
			s.discardKept(why, s.kept[why].set.Clone())
		}
	}
	return n
}

// retire forgets the oldest of the streams that have no samples and no writer.
func (t *Topic) retire() {
	if len(t.streams) <= maxIdleStreams {
		return
	}
	idle := slices.DeleteFunc(slices.Clone(t.streams), func(s *stream) bool {
		carried := func(w *Writer) bool { return w.cursorOf(s) != nil }
		return !s.stored.Empty() || s.keeps() || s.inBatch || slices.ContainsFunc(t.writers, carried)
	})
	slices.SortStableFunc(idle, func(a, b *stream) int { return cmp.Compare(a.Latest, b.Latest) })
	l := t.ledger
	for _, s := range idle[:max(0, len(idle)-maxIdleStreams)] {
		t.retired.add(s.tally)
		t.streams = slices.DeleteFunc(t.streams, func(other *stream) bool { return other == s })
		delete(l.streams, s.id)
		t.roles.forget(s)
		for _, r := range slices.Concat(t.readers, t.left) {
			delete(r.deliveries, s)
		}
		l.Put(store.Record{Key: l.progressKey(s.id)})
		if !t.standby {
			l.Put(store.Record{Key: acksKey(s.id)})
		}
		l.Put(record(l.own+retiredKind+"/"+keyPart(t.name), &retiredRecord{t.name, t.retired}))
	}
}
