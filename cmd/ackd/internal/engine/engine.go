package engine

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"ackd/ack"
	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
	"ackd/transport"
)

const (
	// The ledger is ticked this often while anything has happened lately, and otherwise less.
	busyTick, idleTick = 25 * time.Millisecond, 250 * time.Millisecond
	busyFor            = 5 * time.Second
	// probePeriod is how often a daemon with no tap asks for new participants on loopback.
	probePeriod = 100 * time.Millisecond
)

// Config describes a daemon.
type Config struct {
	// ID tells this daemon's records from those of others. It must fit a [store.Key].
	ID string
	// Name is what other daemons know it by.
	Name string
	// Participant is all but the port, the notes, the name and the user data.
	Participant transport.Config
	// Listen opens the unicast port, and returns it. It should be the preferred one,
	// if that is not zero, for the daemon to come back as the same participant.
	Listen func(preferred uint16) (uint16, error)
	Rules  required.Rules
	// Each held topic is also offered in these partitions, and under its name plus the suffix.
	ServePartitions []string
	ServeSuffix     string
	// Served, if set, is another domain in which each held topic is offered.
	Served *Domain
	// SyncDelay is the longest that a change is left unsynced while nobody waits for it.
	// Zero is [DefaultSyncDelay].
	SyncDelay time.Duration
	// MaxTopics, unless zero, replaces the limit on held topics, so that a test can reach it.
	MaxTopics int
	// Holds says whether this daemon delivers a topic now. It is nil unless the store is shared.
	Holds   func(topic string) bool
	Tracker Tracker
	Logger  *slog.Logger
}

// Tracker is an [ack.Tracker] that the tap feeds with what passes between the
// applications' own writers and readers.
type Tracker interface {
	// Watching reports whether it sees this host's traffic at all.
	Watching() bool
	Verdict(writer, reader rtps.GUID, window ack.Range) ack.Verdict

	// The rest tell it what the daemon's own discovery has found.
	AddParticipant(now time.Time, data rtps.ParticipantData)
	AddEndpoint(now time.Time, data rtps.EndpointData)
	AddNodes(rosDiscoveryInfo []byte)
	Remove(now time.Time, entity rtps.GUID)
}

// Engine is the state of one daemon.
type Engine struct {
	config  Config
	log     *slog.Logger
	ledger  *required.Ledger
	started time.Time

	participant  *participant
	served       *participant   // nil unless another domain is served
	participants []*participant // both

	topics    map[string]*topic
	topicList []*topic // the same, oldest first
	revision  int      // of the ledger, when all topics were last reconciled
	daemons   []*transport.Peer
	nodes     ack.Nodes
	losses    lossHistory
	refused   map[limit]int64

	types   types
	keyed   map[required.Class]keyedRecord
	digests digests

	storage  storage
	runnable []*delivery // that may have something to plan or to send
	paced    []turn      // of the deliveries that wait to send their next sample, soonest first
	reads    []*Read
	draining bool

	busyUntil, tickAt, reviewAt, probedAt time.Time
}

// Work is what the caller must do for the engine.
type Work struct {
	// Send, and SendServed for the served domain, are valid until the next call of any method.
	Send, SendServed []transport.Datagram
	// Commit, if set, is to be written until that succeeds. See [Engine.Committed].
	Commit *store.Batch
	// Reads are each to be answered with [Engine.ReadDone].
	Reads []*Read
	// Next is when Advance is due if no input comes before.
	Next time.Time
}

// New returns an engine that has taken up what load gives it: see [store.Store.Load].
func New(now time.Time, config Config, load func(apply func(store.Change)) error) (*Engine, error) {
	e := &Engine{
		config: config, log: config.Logger, ledger: required.NewLedger(now, config.ID, config.Rules), started: now,
		topics: map[string]*topic{}, refused: map[limit]int64{}, storage: newStorage(), keyed: map[required.Class]keyedRecord{},
	}
	e.digests.put = e.ledger.Put
	e.participant = e.addParticipant("participant", Domain{config.Participant, config.Listen})
	if config.Served != nil {
		e.served = e.addParticipant("served", *config.Served)
	}
	err := load(func(change store.Change) {
		for _, r := range change.Records {
			for _, p := range e.participants {
				p.recall(r)
			}
		}
		e.apply(change)
	})
	if err != nil {
		return nil, fmt.Errorf("read the store: %w", err)
	}
	e.recallLosses()
	if orphans := e.ledger.Loaded(now); orphans > 0 {
		e.log.Error("stored samples belong to no known topic, and cannot be delivered: run 'ackd verify'", "samples", orphans)
	}
	if err := e.participant.join(now, discovery{e}); err != nil {
		return nil, err
	}
	if e.served != nil {
		if err := e.served.join(now, newServedDiscovery(e)); err != nil {
			return nil, fmt.Errorf("the served domain: %w", err)
		}
	}
	e.reconcileAll(now)
	return e, nil
}

// Prefix returns the participant's GUID prefix.
func (e *Engine) Prefix() rtps.GUIDPrefix { return e.participant.Prefix() }

// Receive takes in a datagram, which it does not keep.
func (e *Engine) Receive(now time.Time, from netip.AddrPort, datagram []byte) {
	e.participant.Receive(now, from, datagram)
}

// Reconfigure replaces the rules and the allowed networks.
func (e *Engine) Reconfigure(now time.Time, rules required.Rules, allow []netip.Prefix) {
	e.ledger.SetRules(rules)
	e.participant.SetAllow(now, allow)
	e.reconcileAll(now)
}

// Rules returns the rules in force, with the changes made while running.
func (e *Engine) Rules() required.Rules { return e.ledger.Rules() }

// Override changes a requirement, and stores the change.
func (e *Engine) Override(now time.Time, o required.Override) {
	e.ledger.Override(o)
	e.reconcileAll(now)
}

// Advance does what is due.
func (e *Engine) Advance(now time.Time) Work {
	if !now.Before(e.tickAt) {
		e.tick(now)
	}
	work := Work{Next: e.pump(now)}
	work.Send = e.participant.flush(now, &work.Next)
	if e.served != nil {
		work.SendServed = e.served.flush(now, &work.Next)
	}
	work.Commit, work.Reads, e.reads = e.cut(now), e.reads, nil
	if until := e.storage.gathering.until; until.After(now) && until.Before(work.Next) {
		work.Next = until
	}
	return work
}

// noteActivity tells that something has happened, on which the ledger should act soon.
func (e *Engine) noteActivity(now time.Time) {
	if now.After(e.busyUntil) {
		e.tickAt = now.Add(busyTick)
	}
	e.busyUntil = now.Add(busyFor)
}

func (e *Engine) tick(now time.Time) {
	if e.tickAt = now.Add(idleTick); now.Before(e.busyUntil) {
		e.tickAt = now.Add(busyTick)
	}
	e.checkStall(now)
	if e.revision != e.ledger.Revision() {
		e.reconcileAll(now)
	}
	for _, t := range e.topicList {
		t.tick(now)
	}
	e.ledger.Tick(now)
	if !e.config.Tracker.Watching() && now.Sub(e.probedAt) >= probePeriod {
		e.probedAt = now
		e.participant.ProbeNewcomers(now)
	}
	for _, p := range e.participants {
		p.Retry(now)
	}
	for _, t := range e.topicList {
		t.wakeDeliveries()
	}
	if !now.Before(e.reviewAt) {
		e.reviewAt = now.Add(time.Second)
		e.review(now)
	}
}

// Drain stops delivery for good, and reports whether all that was sent is
// acknowledged. The rest would be sent again after a restart.
func (e *Engine) Drain() bool {
	e.draining = true
	for _, t := range e.topicList {
		for _, w := range t.localWriters {
			if slices.ContainsFunc(w.deliveries, func(d *delivery) bool { return d.session.Awaits() }) {
				return false
			}
		}
	}
	return true
}

// Stop puts into the next commit all that is not yet written. With goodbye, the
// participant leaves the domain by the returned datagrams. Without, its peers wait
// for it until its lease ends.
func (e *Engine) Stop(now time.Time, goodbye bool) []transport.Datagram {
	e.ledger.Flush(now)
	if !goodbye {
		return nil
	}
	return e.participant.Leave(now)
}

// review runs once a second. It logs what has changed, since a line for each sample
// would flood the log, and forgets the writers and topics that are no longer needed.
func (e *Engine) review(now time.Time) {
	e.topicList = slices.DeleteFunc(e.topicList, func(t *topic) bool {
		t.departed = slices.DeleteFunc(t.departed, func(pub *publication) bool { return now.Sub(pub.left) > keepDeparted })
		if len(t.classes) > 0 || t.logged.last.Stored > 0 {
			t.logChanges(now)
		}
		if t.unused() && e.ledger.Forget(t.held) {
			delete(e.topics, t.name)
			return true
		}
		if t.outlived() {
			t.due = now
		}
		return false
	})
	e.makeRoom(now)
}
