package cluster

import (
	"context"
	"sync"

	"ackd/required/store"
)

// changesAhead is how many changes may wait for the daemon before the feeds pause.
const changesAhead = 1024

// changeQueue carries changes to the daemon in order. Adding to it never blocks,
// so that it can be done under the store's lock, and in Commit.
type changeQueue struct {
	out  chan store.Change
	wake chan struct{}

	mu      sync.Mutex
	waiting []store.Change
}

func newChangeQueue() *changeQueue {
	return &changeQueue{out: make(chan store.Change, 64), wake: make(chan struct{}, 1)}
}

func (q *changeQueue) add(change store.Change) {
	if len(change.Records)+len(change.Added)+len(change.Removed) == 0 {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, change)
	nudge(q.wake)
}

// awaitRoom holds a feed back while the daemon is behind.
func (q *changeQueue) awaitRoom(ctx context.Context) {
	for {
		q.mu.Lock()
		full := len(q.waiting) >= changesAhead
		q.mu.Unlock()
		if !full || !sleep(ctx, retryInterval/25) {
			return
		}
	}
}

func (q *changeQueue) pump(ctx context.Context) {
	defer close(q.out)
	for {
		select {
		case <-ctx.Done():
			return
		case <-q.wake:
		}
		q.mu.Lock()
		changes := q.waiting
		q.waiting = nil
		q.mu.Unlock()
		for _, change := range changes {
			select {
			case <-ctx.Done():
				return
			case q.out <- change:
			}
		}
	}
}

// report tells the daemon of a change, unless Load is yet to. The caller holds s.mu.
func (s *Store) report(change store.Change) {
	if s.loaded && !s.options.ReadOnly {
		s.changes.add(change)
	}
}

func nudge(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
