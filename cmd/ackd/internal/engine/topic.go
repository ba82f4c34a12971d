package engine

import (
	"slices"
	"time"

	"ackd/required"
	"ackd/rtps"
)

// newcomerFor is how long a reader that has not answered counts as new.
const newcomerFor = 5 * time.Second

// topic is the endpoints of one name: the applications', and the daemon's for them.
type topic struct {
	engine *Engine
	name   string
	held   *required.Topic

	classes       []*class
	publications  []*publication
	departed      []*publication // for a while, to judge what their readers got
	subscriptions []*subscription
	localReaders  []*localReader
	localWriters  []*localWriter
	keys          keys
	newWriters    []*firstSamples
	bystanders    []*bystander

	due       time.Time // when to reconcile again, or zero
	filling   bool      // it has samples in the next commit
	newcomers int       // readers of which it is not yet known which member they are
	logged    logged
	refusedBy limit     // the limit that keeps a writer from being held, if any
	usedAt    time.Time // when it last had an endpoint, since the daemon started
}

func (e *Engine) topic(name string) *topic {
	t := e.topics[name]
	if t == nil {
		t = &topic{engine: e, name: name, held: e.ledger.Topic(name)}
		if e.config.Holds != nil {
			t.held.SetStandby(true)
		}
		e.topics[name], e.topicList = t, append(e.topicList, t)
	}
	return t
}

func (e *Engine) reconcileAll(now time.Time) {
	e.revision = e.ledger.Revision()
	for _, held := range e.ledger.Topics() {
		e.topic(held.Name()).reconcile(now)
	}
}

// reconcile brings the daemon's endpoints, and what it takes and serves, in line
// with the rules and with the endpoints that are there now.
func (t *topic) reconcile(now time.Time) {
	e := t.engine
	t.due, t.usedAt = time.Time{}, now
	e.noteActivity(now)
	current := e.revision == e.ledger.Revision()
	for _, sub := range t.subscriptions {
		sub.who, sub.roles = t.identify(sub.remote)
		if sub.reliable() {
			t.held.Imply(sub.roles)
		}
	}
	for _, pub := range t.publications {
		if !isDaemon(pub.remote.Peer) {
			t.held.Serve(serviceOf(pub.remote.Data.QoS))
		}
	}
	if current { // the changes above concern no other topic, so spare them a reconcile
		e.revision = e.ledger.Revision()
	}

	for _, r := range t.localReaders {
		r.wanted = false
	}
	for _, pub := range t.publications {
		pub.reconcile(now)
	}
	t.prepareReaders(now)
	t.localReaders = slices.DeleteFunc(t.localReaders, func(r *localReader) bool {
		if !r.wanted {
			r.reader.Close(now)
		}
		return !r.wanted
	})
	t.askForTypes(now)
	t.reconcileKeys(now)
	t.reconcileLocalWriters(now)
	t.reconcileBystanders(now)
	for _, sub := range t.subscriptions {
		sub.reconcile(now)
	}
}

// serviceOf returns what a writer asks of a durability service (DDS 1.4, 2.2.3.4 and
// 2.2.3.5).
func serviceOf(q rtps.QoS) required.Service {
	s := q.DurabilityService
	service := required.Service{
		Kind: q.Durability, CleanupDelay: s.CleanupDelay, BySource: q.DestinationOrder == rtps.BySourceTimestamp,
		MaxSamples: s.ResourceLimits.MaxSamples, MaxInstances: s.ResourceLimits.MaxInstances,
		MaxSamplesPerInstance: s.ResourceLimits.MaxSamplesPerInstance,
	}
	if s.History.Kind == rtps.KeepLast {
		service.Depth = max(s.History.Depth, 1)
	}
	return service
}

func (t *topic) class(name required.Class) *class {
	if i := slices.IndexFunc(t.classes, func(c *class) bool { return c.name == name }); i >= 0 {
		return t.classes[i]
	}
	return nil
}

// uses reports whether a class has a writer or a sample.
func (t *topic) uses(c *class) bool {
	return t.held.Stores(c.name) || slices.ContainsFunc(t.publications, func(pub *publication) bool { return pub.writer != nil && pub.class.name == c.name })
}

func (t *topic) stores() bool {
	return slices.ContainsFunc(t.classes, func(c *class) bool { return t.held.Stores(c.name) })
}

func (t *topic) reconcileAt(at time.Time) {
	if !at.IsZero() && (t.due.IsZero() || at.Before(t.due)) {
		t.due = at
	}
}

func (t *topic) tick(now time.Time) {
	t.checkLease(now)
	t.readForRekey(now)
	if !t.due.IsZero() && !now.Before(t.due) {
		t.reconcile(now)
	}
	t.tickBystanders(now)
	newcomers := 0
	for _, sub := range t.subscriptions {
		sub.judge(now)
		if sub.reader != nil && !sub.reader.Ready() && now.Sub(sub.found) < newcomerFor {
			newcomers++
		}
	}
	if newcomers > 0 && t.newcomers == 0 {
		t.askReaders(now)
	}
	t.newcomers = newcomers
}

// checkLease starts or stops the delivery of a topic in a shared store.
func (t *topic) checkLease(now time.Time) {
	holds := t.engine.config.Holds
	if holds == nil || holds(t.name) != t.held.Standby() {
		return
	}
	t.held.SetStandby(!t.held.Standby())
	if t.held.Standby() {
		t.engine.log.Warn("no longer delivering: the lease is gone", "topic", t.name)
		for _, sub := range t.subscriptions {
			sub.detach(now, func(*recipient) bool { return true })
		}
		for _, w := range t.localWriters {
			w.writer.Abandon()
		}
	} else {
		t.engine.log.Info("delivering under a lease", "topic", t.name)
	}
	t.due = now
}

func (t *topic) hasEndpoints() bool { return len(t.publications)+len(t.subscriptions) > 0 }

// unused reports whether the topic can be forgotten.
func (t *topic) unused() bool { return !t.hasEndpoints() && len(t.classes)+len(t.departed) == 0 }
