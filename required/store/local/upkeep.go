package local

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"ackd/ack"
	"ackd/required/store"
)

const (
	// reclaimDelay lets the removals of a delivery gather before their space is reclaimed.
	reclaimDelay = 2 * time.Second
	// reclaimRest is how many times as long as it took the store rests after reclaiming.
	reclaimRest = 20
	// reclaimHurry stands for both while the disk is nearly full.
	reclaimHurry = 100 * time.Millisecond

	// sweepLimit is the size of tables up to which compacting all of them is cheap.
	sweepLimit = 8 << 20
)

// garbage is what has been removed but may still take disk space. Pebble only
// compacts as new writes arrive, and on a full disk none do.
type garbage struct {
	mu      sync.Mutex
	bytes   int64
	streams map[store.StreamID]ack.Range
	unknown bool // an earlier run may have left some anywhere
	logs    bool // a large batch has left a large log

	announced bool // the upkeep knows that it is worth reclaiming
}

func (g *garbage) add(span store.Span, bytes int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.bytes += bytes
	if g.streams == nil {
		g.streams = map[store.StreamID]ack.Range{}
	}
	if r, ok := g.streams[span.Stream]; ok {
		span.Range = ack.Range{First: min(r.First, span.First), Last: max(r.Last, span.Last)}
	}
	g.streams[span.Stream] = span.Range
}

func (g *garbage) suspectAll() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.unknown = true
}

func (g *garbage) suspectLogs() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.logs = true
}

func (g *garbage) exceeds(bytes int64) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.bytes > bytes || g.unknown || g.logs
}

// announce reports, once between takes, that the garbage has grown past bytes.
func (g *garbage) announce(bytes int64) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	news := g.bytes > bytes && !g.announced
	g.announced = g.announced || news
	return news
}

func (g *garbage) take() (streams map[store.StreamID]ack.Range, unknown, logs bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	streams, unknown, logs = g.streams, g.unknown, g.logs
	g.bytes, g.streams, g.unknown, g.logs, g.announced = 0, nil, false, false, false
	return streams, unknown, logs
}

// nudge tells the upkeep that there may be work.
func (s *Store) nudge() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// keepUp mends the engine and reclaims space. With neither to do, it sleeps
// without a timer.
func (s *Store) keepUp(ctx context.Context) {
	var timer <-chan time.Time
	var due time.Time
	var rest time.Duration
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		case <-timer:
		}
		timer = nil
		if !s.mend() {
			timer = time.After(5 * retryInterval)
			continue
		}
		threshold, delay := s.space.memTable/4, max(reclaimDelay, rest)
		pressed := s.space.pressed()
		if pressed {
			threshold, delay = 0, reclaimHurry
		}
		if !s.garbage.exceeds(threshold) {
			continue
		}
		now := time.Now()
		if latest := now.Add(delay); due.IsZero() || latest.Before(due) {
			due = latest
		}
		if now.Before(due) {
			timer = time.After(due.Sub(now))
			continue
		}
		if err := s.reclaim(ctx, pressed); err != nil {
			s.options.Logger.Debug("reclaiming space", "error", err)
		}
		due, rest = time.Time{}, reclaimRest*time.Since(now)
	}
}

// mend reports whether the engine is writable, after trying to make it so.
func (s *Store) mend() bool {
	writable := false
	_ = s.withEngine(func(e *engine) error { // without one, it is not writable
		if writable = e.writable(); writable {
			s.space.tables.Store(min(tableBytes(e), 1<<30))
		}
		return nil
	})
	if writable {
		return true
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.resume() == nil
}

func tableBytes(e *engine) int64 { return int64(e.db.Metrics().Table.Local.LiveSize) }

// reclaim compacts the keys of what was removed, which lets Pebble delete the
// blob files that held it.
func (s *Store) reclaim(ctx context.Context, pressed bool) error {
	streams, unknown, logs := s.garbage.take()
	errSweep := s.sweepSegments(unknown)
	if errors.Is(errSweep, errReopening) || errSweep != nil && pressed {
		s.garbage.suspectAll()
	}
	return errors.Join(errSweep, s.withEngine(func(e *engine) error {
		defer func() {
			if !e.writable() {
				s.garbage.suspectAll()
			}
		}()
		for i := 0; logs && i < memTables+2; i++ { // each flush takes one log out of the recycler
			if err := e.db.Flush(); err != nil {
				return err
			}
		}
		if !unknown && len(streams) == 0 {
			return nil
		}
		if pressed && unknown || tableBytes(e) <= sweepLimit {
			return e.db.Compact(ctx, []byte{0}, []byte{math.MaxUint8}, false)
		}
		for _, id := range slices.Sorted(maps.Keys(streams)) {
			for _, kind := range chunkKinds {
				from, to := chunkKey(kind, id, streams[id].First), chunkKey(kind, id, streams[id].Last+chunkSamples)
				if err := e.db.Compact(ctx, from[:], to[:], false); err != nil {
					return err
				}
			}
		}
		return nil
	}))
}
