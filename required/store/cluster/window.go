package cluster

import (
	"cmp"
	"context"
	"sync"
	"time"
)

const (
	// windowDelay is how long a lease's renewal should have to wait behind samples.
	windowDelay = 750 * time.Millisecond

	leastWindow, firstWindow, mostWindow = 16 << 10, 128 << 10, parallel * chunkBytes
)

// window bounds the bytes that are on their way in one direction to what the link
// moves in windowDelay. One message may always go.
type window struct {
	mu       sync.Mutex
	size     int // zero for firstWindow
	underWay int
	freed    chan struct{}
}

func (w *window) limit() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return cmp.Or(w.size, firstWindow)
}

// transfer makes a request that moves about so many bytes, once there is room for it.
func (w *window) transfer(ctx context.Context, link *linkState, bytes int, do func(context.Context) error) error {
	queued, err := w.enter(ctx, bytes)
	if err != nil {
		return err
	}
	began := time.Now()
	err = link.request(ctx, do)
	took := time.Since(began)
	fits := int(min(float64(queued)*windowDelay.Seconds()/took.Seconds(), mostWindow))

	w.mu.Lock()
	defer w.mu.Unlock()
	switch size := cmp.Or(w.size, firstWindow); {
	case took > windowDelay && link.busySince(began): // or else it is the server that is slow
		w.size = max(min(fits, size), leastWindow)
	case err == nil && fits > size: // in steps, since a link may let a first burst through
		w.size = min(fits, size+bytes)
	}
	if w.underWay -= bytes; w.freed != nil {
		close(w.freed)
		w.freed = nil
	}
	return err
}

// enter waits for room, and returns the bytes that are then under way.
func (w *window) enter(ctx context.Context, bytes int) (int, error) {
	for {
		w.mu.Lock()
		if w.underWay == 0 || w.underWay+bytes <= cmp.Or(w.size, firstWindow) {
			defer w.mu.Unlock()
			w.underWay += bytes
			return w.underWay, nil
		}
		if w.freed == nil {
			w.freed = make(chan struct{})
		}
		freed := w.freed
		w.mu.Unlock()
		select {
		case <-freed:
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
}
