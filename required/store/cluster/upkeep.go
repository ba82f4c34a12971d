package cluster

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ackd/required/store"
)

const (
	upkeepInterval = time.Second

	// defaultRetention is how long a tombstone lasts at least. It keeps a daemon
	// that lags from storing again what has been delivered.
	defaultRetention = 10 * time.Minute

	// A chunk is written again once no more than one part in sparse is still
	// stored, so that a few old instances do not pin all that came with them.
	sparse = 4
	// pinnedTombstones is how many expired tombstones an old chunk may keep in the log.
	pinnedTombstones = 1024
)

// chores is the cleaning that falls to this daemon. Store.mu guards it.
type chores struct {
	thinned map[*message]store.StreamID
	parts   []uint64
	// checked is when this daemon last knew all that the cluster held, by the wall
	// clock, which also runs while the machine is suspended.
	checked time.Time
}

func (c *chores) note(id store.StreamID, thinned []*message) {
	if c.thinned == nil {
		c.thinned = map[*message]store.StreamID{}
	}
	for _, m := range thinned {
		c.thinned[m] = id
	}
}

// dropParts has the parts deleted, but for those to keep.
func (c *chores) dropParts(parts, keep []uint64) {
	for _, part := range parts {
		if !slices.Contains(keep, part) {
			c.parts = append(c.parts, part)
		}
	}
}

// inheritChores takes on the old parts that no chunk or record names.
func (s *Store) inheritChores() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, log := range s.logs {
		log.ownHead = true // its writer may be gone for good
		for _, m := range log.messages {
			for _, part := range m.parts {
				delete(s.parts, part)
			}
		}
	}
	for _, r := range s.records {
		for _, part := range r.parts {
			delete(s.parts, part)
		}
	}
	now := s.samples.CachedInfo().TimeStamp
	underWay := map[string]bool{} // on a slow link, an upload's first parts may be old
	for _, part := range s.parts {
		underWay[part.upload] = underWay[part.upload] || now.Sub(part.stored) <= s.options.retention
	}
	for sequence, part := range s.parts {
		if !underWay[part.upload] {
			s.chores.parts = append(s.chores.parts, sequence)
		}
	}
	s.parts, s.chores.checked = nil, time.Now().Round(0)
}

// wasAway reports whether tombstones may have come and gone unseen. The caller holds s.mu.
func (s *Store) wasAway() bool { return time.Since(s.chores.checked) > s.options.retention/2 }

func (s *Store) keepUp() {
	var expired time.Time
	for sleep(s.ctx, min(upkeepInterval, s.options.retention/10)) {
		err := s.check(s.ctx)
		if err == nil {
			err = s.sweep(s.ctx)
		}
		if err == nil && time.Since(expired) > s.options.retention/10 {
			expired, err = time.Now(), each(s.ctx, s.streamIDs(), s.expire)
		}
		if err != nil {
			s.log.Debug("cleaning the store", "error", err)
		}
	}
}

func (s *Store) streamIDs() []store.StreamID {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.logs))
}

// check measures the room, and makes up for a long absence.
func (s *Store) check(ctx context.Context) error {
	mark, checked := s.budget.mark(), time.Now().Round(0)
	info, err := s.samples.Info(ctx)
	if err != nil {
		return err
	}
	s.budget.measure(info, mark)
	s.mu.Lock()
	away := s.wasAway()
	s.mu.Unlock()
	if !away {
		checked = time.Unix(0, s.sampleFeed.current.Load())
	} else if err := each(ctx, s.streamIDs(), s.reconcile); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if checked.After(s.chores.checked) {
		s.chores.checked = checked
	}
	return nil
}

// sweep deletes the messages that this daemon has left dead, and rewrites those
// that it has left sparse.
func (s *Store) sweep(ctx context.Context) error {
	s.mu.Lock()
	thinned, parts := s.chores.thinned, s.chores.parts
	doomed := slices.Clone(parts)
	s.chores.thinned, s.chores.parts = nil, nil
	fronts := map[store.StreamID]uint64{} // where a run of dead messages from the start of a log ends
	worn := map[store.StreamID][]*message{}
	for m, id := range thinned {
		log := s.logOf(id)
		if m.live > 0 {
			if !m.tombstone() && m.live*sparse <= m.count {
				worn[id] = append(worn[id], m)
			}
			continue
		}
		doomed = append(doomed, m.parts...)
		if fronts[id] == 0 {
			fronts[id] = log.firstNeeded(time.Time{})
		}
		if m.sequence > fronts[id] {
			doomed = append(doomed, m.sequence)
		}
	}
	s.mu.Unlock()

	err := errors.Join(
		each(ctx, slices.Collect(maps.Keys(fronts)), func(ctx context.Context, id store.StreamID) error {
			return s.purge(ctx, id, fronts[id])
		}),
		each(ctx, doomed, s.deleteMessage),
		each(ctx, slices.Collect(maps.Keys(worn)), func(ctx context.Context, id store.StreamID) error {
			return s.rewrite(ctx, id, worn[id])
		}),
	)
	if err != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.chores.dropParts(parts, nil)
		for m, id := range thinned {
			s.chores.note(id, []*message{m})
		}
	}
	return err
}

// firstNeeded returns the sequence below which the log has only dead messages,
// and tombstones that were seen before a time.
func (l *streamLog) firstNeeded(expiry time.Time) uint64 {
	for _, m := range l.messages {
		if m.live > 0 && !m.expired(expiry) {
			return m.sequence
		}
	}
	return l.head + 1
}

func (m *message) expired(expiry time.Time) bool { return m.tombstone() && m.seen.Before(expiry) }

func (s *Store) purge(ctx context.Context, id store.StreamID, below uint64) error {
	return s.samples.Purge(ctx, jetstream.WithPurgeSubject(s.names.log(id)), jetstream.WithPurgeSequence(below))
}

func (s *Store) deleteMessage(ctx context.Context, sequence uint64) error {
	// The server refuses if another daemon has deleted it first.
	if err := s.samples.DeleteMsg(ctx, sequence); !errors.Is(err, jetstream.ErrMsgDeleteUnsuccessful) {
		return err
	}
	return nil
}

// rewrite appends anew what is still stored of the chunks, which leaves them dead.
func (s *Store) rewrite(ctx context.Context, id store.StreamID, chunks []*message) error {
	for _, m := range chunks {
		if len(m.parts) > 0 {
			continue
		}
		fetched, err := s.fetch(ctx, id, m)
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			continue
		}
		if err != nil {
			return err
		}
		samples := make([]*store.Sample, len(fetched))
		for i := range fetched {
			samples[i] = &fetched[i]
		}
		limit := s.messageLimit()
		if err := s.extend(ctx, id, func(log *streamLog) draft {
			return pack(samples, limit, func(sample *store.Sample) bool { return log.at(sample.Number).message == m })
		}); err != nil {
			return err
		}
	}
	return nil
}

// expire forgets a log's old tombstones. The daemon that wrote to it last also
// deletes them. Only the front of a log is cut, so that no tombstone goes before
// a chunk that it covers.
func (s *Store) expire(ctx context.Context, id store.StreamID) error {
	expiry := time.Now().Add(-s.options.retention)
	s.mu.Lock()
	log := s.logOf(id)
	first, own := log.firstNeeded(expiry), log.ownHead
	cut := len(log.messages) > 0 && log.messages[0].sequence < first
	pinning := log.pinning(expiry)
	s.mu.Unlock()
	if own && cut {
		if err := s.purge(ctx, id, first); err != nil {
			return err
		}
	}
	s.mu.Lock()
	if log.forgetBefore(first); len(log.messages) == 0 && log.advanced == nil {
		delete(s.logs, id)
	}
	s.mu.Unlock()
	if !own {
		return nil
	}
	return s.rewrite(ctx, id, pinning)
}

// pinning returns the old chunks, if they are few beside the expired tombstones
// that they keep in the log.
func (l *streamLog) pinning(expiry time.Time) (chunks []*message) {
	tombstones := 0
	for _, m := range l.messages {
		switch {
		case m.live == 0 || !m.seen.Before(expiry):
		case m.tombstone():
			tombstones++
		default:
			chunks = append(chunks, m)
		}
	}
	if tombstones < max(pinnedTombstones, sparse*len(chunks)) {
		return nil
	}
	return chunks
}
