package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ackd/required/store"
)

// rivalWait is how long the feed gets to bring the message that an append has
// lost to, before the cluster is asked for it.
const rivalWait = 200 * time.Millisecond

var errRolledBack = errors.New("the cluster no longer has writes that it had confirmed: if it was wiped or restored, restart ackd")

// logOf returns a stream's log, which it makes if need be. The caller holds s.mu.
func (s *Store) logOf(id store.StreamID) *streamLog {
	log := s.logs[id]
	if log == nil {
		log = &streamLog{id: id}
		s.logs[id] = log
	}
	return log
}

func (s *Store) takeSampleMessage(ctx context.Context, d delivery) error {
	s.changes.awaitRoom(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	if d.subject == s.names.parts() && s.parts != nil {
		s.parts[d.sequence] = partOf(d)
	}
	name, isLog := strings.CutPrefix(d.subject, s.names.prefix+"log.")
	id, err := parseStreamID(name)
	if !isLog || err != nil {
		return nil
	}
	m, err := parseMessage(id, d.header)
	if err != nil {
		s.log.Error("a message of the store is damaged", "stream", id, "sequence", d.sequence, "error", err)
		s.logOf(id).advanceTo(d.sequence)
		return nil
	}
	m.sequence, m.own = d.sequence, d.header.Get(headerBy) == s.self
	s.take(id, m)
	return nil
}

// take applies a message, which for this daemon's own happens twice: when it is
// confirmed, and when the feed brings it. The caller holds s.mu.
func (s *Store) take(id store.StreamID, m *message) {
	log := s.logOf(id)
	if m.sequence <= log.head {
		return
	}
	m.seen = time.Now()
	effect := log.apply(m)
	// Whoever leaves a message dead deletes it. At the start, that is no longer known.
	if m.own || s.parts != nil {
		s.chores.note(id, effect.thinned)
	}
	if m.own || !s.loaded {
		return
	}
	change := store.Change{Removed: spansOf(id, effect.removed)}
	if !effect.added.Empty() {
		change.Added = slices.DeleteFunc(m.entries(id), func(e store.Entry) bool { return !effect.added.Contains(e.Number) })
	}
	s.report(change)
}

// awaitHead waits until a log's last message is at least that one.
func (s *Store) awaitHead(ctx context.Context, id store.StreamID, sequence uint64, patience time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		s.mu.Lock()
		log := s.logOf(id)
		if log.head >= sequence {
			s.mu.Unlock()
			return nil
		}
		if log.advanced == nil {
			log.advanced = make(chan struct{})
		}
		advanced := log.advanced
		s.mu.Unlock()
		select {
		case <-advanced:
		case <-ctx.Done():
			return fmt.Errorf("catching up with stream %s: %w", id, ctx.Err())
		}
	}
}

// catchUp brings a log up to what the cluster's leader has now.
func (s *Store) catchUp(ctx context.Context, id store.StreamID) error {
	s.mu.Lock()
	head := s.logOf(id).head
	s.mu.Unlock()
	var info *jetstream.StreamInfo
	var last *jetstream.RawStreamMsg
	err := s.link.request(ctx, func(ctx context.Context) (err error) {
		if info, err = s.samples.Info(ctx); err == nil {
			last, err = s.samples.GetLastMsgForSubject(ctx, s.names.log(id))
		}
		return err
	})
	switch {
	case errors.Is(err, jetstream.ErrMsgNotFound) && info.State.LastSeq >= head:
		s.purgedBefore(id, head+1)
		return nil
	case errors.Is(err, jetstream.ErrMsgNotFound), err == nil && last.Sequence < head:
		return errRolledBack
	case err != nil:
		return err
	}
	if s.sampleFeed.position.Load() >= last.Sequence { // a tombstone that has expired here
		s.mu.Lock()
		s.logOf(id).advanceTo(last.Sequence)
		s.mu.Unlock()
	}
	return s.awaitHead(ctx, id, last.Sequence, requestTimeout)
}

// purgedBefore notes that a log's messages below a sequence are no longer in the cluster.
func (s *Store) purgedBefore(id store.StreamID, sequence uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	log := s.logOf(id)
	lost := log.forgetBefore(sequence)
	if log.head < sequence {
		log.moveHead(0)
	}
	switch {
	case lost.Empty():
	case s.wasAway():
		s.report(store.Change{Removed: spansOf(id, lost)}) // their tombstones have expired unseen
	default: // Read will leave them out, and so they are counted
		s.log.Error("samples have gone from the cluster, and no ackd removed them", "stream", id, "samples", lost.Len())
	}
}

// reconcile finds what was removed during an absence longer than tombstones last.
func (s *Store) reconcile(ctx context.Context, id store.StreamID) error {
	var first *jetstream.RawStreamMsg
	err := s.link.request(ctx, func(ctx context.Context) (err error) {
		first, err = s.samples.GetMsg(ctx, 1, jetstream.WithGetMsgSubject(s.names.log(id)))
		return err
	})
	if err != nil && !errors.Is(err, jetstream.ErrMsgNotFound) {
		return err
	}
	// A sample from before the first message may have been moved to a later one.
	if err := s.catchUp(ctx, id); err != nil {
		return err
	}
	if first != nil {
		s.purgedBefore(id, first.Sequence)
	}
	return nil
}
