package required

import (
	"cmp"
	"slices"
	"time"

	"ackd/required/store"
	"ackd/rtps"
)

// Topic is the held samples of one topic, with its writers and readers. It is the face of
// several parts: streams has the samples by source and history by instance, roles knows who
// is owed them, usage holds them to the limits, and kept has those that were given up.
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

	roles      roles
	streams    streams
	history    history
	publishers publishers
	usage      usage
	kept       [keptKinds]keptPool
	writers    []*Writer
	readers    []*Reader
	left       []*Reader // the latest readers that have left, for the report and in case they return

	dirty bool // its record must be written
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
func (t *Topic) Held() bool { return len(t.roles.listed()) > 0 || t.policy.durable() }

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
	if (service.Kind >= rtps.Transient || t.policy.durable()) && service.Kind >= t.offered.Kind && service != t.offered {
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
		for _, s := range t.streams.all {
			s.change()
		}
	}
	t.standby, t.history.standby, t.shared = standby, standby, true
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
	t.history.deadlines.setPeriod(p.Deadline, t.writers)
	t.history.relatch(t.streams.all)
	t.wasHeld = t.wasHeld || t.Held() && (t.ledger.loaded || !t.restored)
	for _, r := range t.readers {
		r.recount()
	}
}

func (t *Topic) tick(now time.Time) {
	t.usage.shed = false
	for _, r := range t.readers {
		r.tick(now)
	}
	t.history.deadlines.check(now)
	t.history.forgetDisposed(now)
	t.publishers.replace(t.ledger.Stamp(now))
	t.expireMissing(now)
	for _, w := range t.writers {
		for _, c := range w.cursors {
			t.streams.wake(c.stream)
		}
	}
	t.streams.tick(func(s *stream) bool { return s.tick(now) })
	t.trim()
	t.retire(t.streams.retire(maxIdleStreams))
	t.save()
}

// Purge gives up every stored sample, discards the kept ones, and returns how many there were.
func (t *Topic) Purge() int64 {
	n := t.usage.count
	for _, s := range t.streams.all {
		s.giveUp(Purged, s.stored.Len())
		s.erase(s.stored.Clone())
		for why := range keptKinds {
			n += s.kept[why].set.Len()
			s.discardKept(why, s.kept[why].set.Clone())
		}
	}
	return n
}

// retire forgets streams that have no samples and no writer, but for their counts.
func (t *Topic) retire(streams []*stream) {
	l := t.ledger
	for _, s := range streams {
		delete(l.streams, s.id)
		t.roles.forget(s)
		for _, r := range slices.Concat(t.readers, t.left) {
			delete(r.deliveries, s)
		}
		l.Put(store.Record{Key: l.progressKey(s.id)})
		if !t.standby {
			l.Put(store.Record{Key: acksKey(s.id)})
		}
	}
	if len(streams) > 0 {
		for why := range t.kept {
			t.kept[why].prune()
		}
		l.Put(record(t.retiredKey(), &retiredRecord{t.name, t.streams.retired}))
	}
}
