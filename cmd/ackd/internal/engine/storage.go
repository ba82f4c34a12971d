package engine

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/required/store"
)

// stallAfter is how long a commit may take before the store counts as failing.
const stallAfter = 2 * time.Second

var errStalled = errors.New("a write has not finished in " + stallAfter.String())

// storage is the state of the store and of its commits. The store is failing from a
// failed or stalled commit until one succeeds, and full while it has no room.
type storage struct {
	since   time.Time // when the commit under way began, or zero
	room    int64
	failure error
	syncs   report.Histogram

	gathering gathering
	batch     *store.Batch // of the latest commit that has begun

	// cut is the number of the latest commit that has begun, and done that of the latest
	// that is durable. They count from 1.
	cut, done int64
	idle      int64 // how often a commit was due, and had nothing to write
	// The topics with samples in the next commit, and in that under way.
	filling, committing []*topic
}

func newStorage() storage {
	s := storage{room: math.MaxInt64, batch: &store.Batch{}}
	for _, bound := range []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10} {
		s.syncs.Buckets = append(s.syncs.Buckets, report.Bucket{UpTo: bound})
	}
	return s
}

// cut returns the next batch, if it is due. One is under way at a time.
func (e *Engine) cut(now time.Time) *store.Batch {
	s := &e.storage
	s.gathering.throttling = s.gathering.throttling || len(e.reads) > 0 // a delivery is under way
	if !s.since.IsZero() {
		return nil
	}
	// Discovery waits for the participants' notes.
	if noted := e.putNotes(); !noted && now.Before(s.gathering.until) {
		return nil
	}
	batch := e.ledger.Cut()
	if batch == nil {
		s.idle++
		return nil
	}
	s.since, s.batch = now, batch
	s.gathering.begin(now, len(batch.Samples), cmp.Or(e.config.SyncDelay, DefaultSyncDelay))
	s.cut++
	s.committing, s.filling = s.filling, s.committing[:0]
	for _, t := range s.committing {
		t.filling = false
	}
	return batch
}

// recall returns copies of some samples if the latest batch has them all, in that order.
// A reader that keeps up is so served without a read from the store.
func (s *storage) recall(spans []store.Span) (samples []store.Sample) {
	rest := s.batch.Samples
	for _, span := range spans {
		for number := span.First; number <= span.Last; number++ {
			for len(rest) > 0 && (rest[0].Stream != span.Stream || rest[0].Number != number) {
				rest = rest[1:]
			}
			if len(rest) == 0 {
				return nil
			}
			sample := rest[0]
			sample.InlineQoS, sample.Payload = bytes.Clone(sample.InlineQoS), bytes.Clone(sample.Payload)
			samples = append(samples, sample)
		}
	}
	return samples
}

// Committed tells that the last [Work.Commit] is durable.
func (e *Engine) Committed(now time.Time) {
	s := &e.storage
	s.syncs.Observe(now.Sub(s.since))
	s.since, s.done = time.Time{}, s.cut
	if s.failure != nil {
		s.failure = nil
		e.ledger.SetStorage(s.room, false)
		e.log.Info("the store works again")
	}
	e.ledger.Committed(now)
	for _, p := range e.participants {
		p.Saved(now)
		p.Retry(now)
	}
	for _, t := range s.committing {
		t.wakeDeliveries()
	}
}

// Failed tells that an attempt at the last [Work.Commit] has failed.
func (e *Engine) Failed(now time.Time, err error) {
	s := &e.storage
	if s.failure == nil {
		e.log.Error("the store is failing: nothing is acknowledged until it works again", "cause", err)
	}
	s.failure = err
	e.ledger.SetStorage(s.room, true)
	// Discovery and delivery must go on.
	e.putNotes()
	for _, p := range e.participants {
		p.NotSaved(now)
		p.Retry(now)
	}
}

func (e *Engine) checkStall(now time.Time) {
	switch s := &e.storage; {
	case s.failure != nil:
		e.Failed(now, s.failure)
	case !s.since.IsZero() && now.Sub(s.since) > stallAfter:
		e.Failed(now, errStalled)
	}
}

// SetRoom tells how many more bytes the store can take.
func (e *Engine) SetRoom(room int64) {
	s := &e.storage
	if was, is := s.room <= 0, room <= 0; is && !was {
		e.log.Error("the store is full: nothing is acknowledged until there is room")
	} else if was && !is {
		e.log.Info("the store has room again")
	}
	s.room = room
	e.ledger.SetStorage(room, s.failure != nil)
}

// Barrier returns a function that reports whether all changes so far are durable.
// [Engine.Advance] must follow.
func (e *Engine) Barrier() func() bool {
	s := &e.storage
	underWay, idle := s.cut, s.idle
	e.Hurry()
	return func() bool { return s.done > underWay || s.idle > idle }
}

// Apply takes in what other daemons have written to a shared store.
func (e *Engine) Apply(now time.Time, change store.Change) {
	e.apply(change)
	e.noteActivity(now)
}

func (e *Engine) apply(change store.Change) {
	errs := []error{e.ledger.Apply(change)}
	for _, r := range change.Records {
		errs = append(errs, e.applyClass(r), e.applyType(r), e.applyKeyed(r), e.digests.apply(r))
	}
	if err := errors.Join(errs...); err != nil {
		e.log.Error("the store has a record that cannot be read: run 'ackd verify'", "cause", err)
	}
}

// Wanted lists the topics that this daemon could deliver: see [store.Shared.Want].
func (e *Engine) Wanted() map[string]int {
	readers := map[string]int{}
	for _, t := range e.topicList {
		if t.held.Held() || t.stores() {
			readers[t.name] = t.held.RoleReaders()
		}
	}
	return readers
}
