package required

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// acksEvery bounds how often a stream's acknowledgments are written. One that a
// crash loses costs a repeat, and no more.
const acksEvery = 100 * time.Millisecond

const maxRoom = 1<<63 - 1

// Ledger knows what is stored, who has it, and who is still owed it.
type Ledger struct {
	own   store.Key // the prefix of the records that only this daemon reads
	rules Rules

	started   time.Time
	base      store.Stamp // the stamp of started
	lastStamp store.Stamp // of the latest sample
	ticked    store.Stamp

	keptExpired time.Time

	topics  []*Topic
	named   map[string]*Topic
	streams map[store.StreamID]*stream
	orphans map[store.StreamID][]store.Entry // another daemon's samples, ahead of their header

	open, flight batch // being filled, and being committed
	committing   bool  // flight is with the store
	room         int64
	failing      bool
	loaded       bool
	revision     int
}

// batch is one group commit, and what waits for it.
type batch struct {
	store.Batch
	arena    []byte // holds the payloads
	bytes    int64
	streams  []*stream // whose progress has changed
	writers  []*Writer // that have moved on
	versions []versionOf
	keys     map[store.Key]int // finds a record
}

// NewLedger returns an empty ledger for the daemon with that id, which must be a
// valid part of a [store.Key]. Give it what the store holds with [Ledger.Apply].
func NewLedger(now time.Time, daemon string, rules Rules) *Ledger {
	return &Ledger{
		own:     store.Key("daemon/" + daemon + "/"),
		rules:   rules,
		started: now,
		base:    store.Stamp(now.UnixNano()),
		named:   map[string]*Topic{},
		streams: map[store.StreamID]*stream{},
		orphans: map[store.StreamID][]store.Entry{},
		room:    maxRoom,
		ticked:  store.Stamp(now.UnixNano()),
	}
}

// Stamp converts a time to the scale of [store.Entry.Received]. It follows the
// monotonic clock, so a step of the wall clock disturbs no order and no age.
func (l *Ledger) Stamp(now time.Time) store.Stamp { return l.base + store.Stamp(now.Sub(l.started)) }

func (l *Ledger) timeOf(stamp store.Stamp) time.Time {
	return l.started.Add(time.Duration(stamp - l.base))
}

func (l *Ledger) nextStamp(now time.Time) store.Stamp {
	l.lastStamp = max(l.lastStamp+1, l.Stamp(now))
	return l.lastStamp
}

// Topic returns the topic of that name, which it creates if need be.
func (l *Ledger) Topic(name string) *Topic {
	t := l.named[name]
	if t == nil {
		t = &Topic{ledger: l, name: name}
		t.history = history{ledger: l, topic: name, policy: &t.policy}
		t.usage.policy, t.publishers.topic = &t.policy, t
		t.refresh()
		l.named[name] = t
		l.topics = append(l.topics, t)
	}
	return t
}

// Topics lists the topics, oldest first.
func (l *Ledger) Topics() []*Topic { return l.topics }

// Forget drops a topic that knows nothing beyond the rules, and reports whether it did.
func (l *Ledger) Forget(t *Topic) bool {
	if len(t.streams.all)+len(t.implied) > 0 || t.offered.Kind >= rtps.Transient && t.wasHeld {
		return false
	}
	return l.Evict(t)
}

// Evict drops a topic that has no samples, writers or readers, with its records: its counts,
// its members, and which roles have read it. It reports whether it did.
func (l *Ledger) Evict(t *Topic) bool {
	if len(t.writers)+len(t.readers) > 0 || slices.ContainsFunc(t.streams.all, func(s *stream) bool { return !s.idle() }) {
		return false
	}
	if t.wasHeld || t.restored || len(t.streams.all) > 0 {
		t.retire(t.streams.all)
		for t.history.byUpdate.Len() > 0 {
			t.history.evictOldestInstance()
		}
		l.Put(store.Record{Key: t.retiredKey()})
		if !t.shared { // another daemon may have endpoints on it
			l.Put(store.Record{Key: t.key()})
		}
	}
	delete(l.named, t.name)
	l.topics = slices.DeleteFunc(l.topics, func(other *Topic) bool { return other == t })
	return true
}

// Rules returns the rules in force.
func (l *Ledger) Rules() Rules { return l.rules }

// Revision rises whenever the policy of a topic may have changed.
func (l *Ledger) Revision() int { return l.revision }

// SetRules replaces the configuration. The overrides stay.
func (l *Ledger) SetRules(rules Rules) {
	rules.Overrides = l.rules.Overrides
	l.rules = rules
	l.refresh()
}

// Override adds or removes a requirement, and stores that. Removing a role that the
// rules do not name only releases what was kept for it, so that it can be named again.
func (l *Ledger) Override(o Override) {
	if o.Removed {
		l.removeRole(o.Spec)
		if !slices.ContainsFunc(l.rules.List(), func(listed Listed) bool { return listed.Spec.Role == o.Spec.Role }) {
			l.refresh()
			return
		}
	}
	undone := func(old Override) bool {
		return old.Spec.Role == o.Spec.Role && (old.Spec.Topic == o.Spec.Topic || o.Removed && o.Spec.Topic == "")
	}
	l.rules.Overrides = append(slices.DeleteFunc(slices.Clone(l.rules.Overrides), undone), o)
	l.forgetOldRemovals()
	l.Put(record(overridesKey, new(slices.Clone(l.rules.Overrides))))
	l.refresh()
}

func (l *Ledger) removeRole(spec Spec) {
	for _, t := range l.topics {
		if spec.Topic == "" || MatchTopic(spec.Topic, t.name) {
			t.removeRole(spec.Role)
		}
	}
}

// forgetOldRemovals keeps only the latest removals of roles that nothing requires.
func (l *Ledger) forgetOldRemovals() {
	const most = 16
	rules, idle := &l.rules, 0
	for i, o := range slices.Backward(rules.Overrides) {
		adds := func(other Override) bool { return !other.Removed && other.Spec.Role == o.Spec.Role }
		requires := func(rule TopicRule) bool {
			return slices.ContainsFunc(rule.Required, func(r Requirement) bool { return r.Role == o.Spec.Role })
		}
		if slices.ContainsFunc(rules.Overrides, adds) || slices.ContainsFunc(rules.Topics, requires) {
			continue
		}
		if idle++; idle > most {
			rules.Overrides = slices.Delete(rules.Overrides, i, i+1)
		}
	}
}

func (l *Ledger) refresh() {
	l.revision++
	for _, t := range l.topics {
		t.refresh()
	}
}

// SetStorage tells how many more bytes the store can take, and whether its
// commits are failing or stalled. Topics that block then refuse samples. The
// others drop and count them, and so never keep a writer waiting.
func (l *Ledger) SetStorage(room int64, failing bool) {
	begins := failing && !l.failing
	l.room, l.failing = room, failing
	if !begins {
		return
	}
	for _, t := range l.topics {
		if t.policy.blocks() {
			continue
		}
		for _, s := range t.streams.all {
			if atRisk := s.unsynced.Intersect(s.stored); t.shared {
				s.giveUp(Unstored, atRisk.Len()) // removing them would remove another daemon's copy
			} else {
				s.remove(atRisk, Unstored)
			}
		}
	}
}

// Put adds a record of the caller's own to the next batch.
func (l *Ledger) Put(r store.Record) {
	if i, ok := l.open.keys[r.Key]; ok {
		l.open.Records[i] = r
		return
	}
	if l.open.keys == nil {
		l.open.keys = map[store.Key]int{}
	}
	l.open.keys[r.Key] = len(l.open.Records)
	l.open.Records = append(l.open.Records, r)
}

// Cut returns what must be written next, or nil. The batch is valid until the next
// Cut, and [Ledger.Committed] must come between the two.
func (l *Ledger) Cut() *store.Batch {
	if l.open.Empty() && len(l.open.streams)+len(l.open.writers) == 0 {
		return nil
	}
	for _, w := range l.open.writers {
		w.cut()
	}
	for _, s := range l.open.streams {
		s.cut()
	}
	for _, v := range l.open.versions {
		v.cut()
	}
	old := &l.flight
	clear(old.Samples)
	emptied := batch{Batch: store.Batch{Samples: old.Samples[:0]}, arena: old.arena[:0], streams: old.streams[:0]}
	l.open, l.flight, l.committing = emptied, l.open, true
	return &l.flight.Batch
}

// Committed tells that the last batch is durable. Its samples can now be
// acknowledged to their writers, and sent to readers.
func (l *Ledger) Committed(now time.Time) {
	b := &l.flight
	l.committing = false
	for _, w := range b.writers {
		w.durable = w.committing
	}
	for _, s := range b.streams {
		s.committed(now)
	}
	*b = batch{Batch: store.Batch{Samples: b.Samples}, arena: b.arena, streams: b.streams[:0]}
}

func (b *batch) remove(id store.StreamID, set ack.Set) {
	for _, r := range set.Ranges() {
		if n := len(b.Removed); n > 0 && b.Removed[n-1].Stream == id && b.Removed[n-1].Last+1 == r.First {
			b.Removed[n-1].Last = r.Last
		} else {
			b.Removed = append(b.Removed, store.Span{Stream: id, Range: r})
		}
	}
}

// keep copies bytes into the batch.
func (b *batch) keep(bytes []byte) []byte {
	if len(bytes) > cap(b.arena)-len(b.arena) {
		b.arena = make([]byte, 0, max(len(bytes), min(2*cap(b.arena), maxBatchBytes), 4096))
	}
	start := len(b.arena)
	b.arena = append(b.arena, bytes...)
	return b.arena[start:len(b.arena):len(b.arena)]
}

// Tick does what time and acknowledgments have made due: it passes holes, expires
// and releases samples, and counts missed deadlines. Call it every few tens of
// milliseconds while anything happens.
func (l *Ledger) Tick(now time.Time) {
	l.ticked = l.Stamp(now)
	for _, t := range l.topics {
		t.tick(now)
	}
	l.trimKept(now)
	if l.open.Empty() && l.Stamp(now)-l.lastStamp > store.Stamp(time.Second) {
		l.open.arena, l.open.Samples = nil, nil // give back a burst's memory
		if !l.committing {
			l.flight.arena, l.flight.Samples = nil, nil
		}
	}
}

// Flush puts into the next batch what would otherwise wait a moment, for a daemon
// that is about to stop.
func (l *Ledger) Flush(now time.Time) {
	for _, t := range l.topics {
		for _, s := range t.streams.all {
			if s.acksSaved = (time.Time{}); s.acksDirty || s.changed {
				t.streams.wake(s)
			}
			if s.highest > s.Ready {
				s.touch()
			}
		}
		t.tick(now)
	}
}

// Discard gives up samples that the store could not return.
func (l *Ledger) Discard(span store.Span) {
	if s := l.streams[span.Stream]; s != nil {
		s.remove(s.stored.Within(span.Range), Damaged)
	}
}

// Source returns the identity of a stream's samples, for passing them on.
func (l *Ledger) Source(id store.StreamID) (StreamHeader, bool) {
	s := l.streams[id]
	if s == nil {
		return StreamHeader{}, false
	}
	return s.StreamHeader, true
}
