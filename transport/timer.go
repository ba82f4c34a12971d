package transport

import (
	"container/heap"
	"time"
)

// timer runs a function at the earliest time that was asked for.
type timer struct {
	// run returns when to run next, or the zero time.
	run   func(now time.Time) time.Time
	due   time.Time
	place int // in the heap, from 1; zero while it is not set
}

// timers is a heap, so that the cost of an event does not grow with the peers.
type timers []*timer

func (h timers) Len() int           { return len(h) }
func (h timers) Less(i, j int) bool { return h[i].due.Before(h[j].due) }

func (h timers) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i+1, j+1
}

func (h *timers) Push(x any) {
	t, _ := x.(*timer)
	*h = append(*h, t)
	t.place = len(*h)
}

func (h *timers) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], t.place = nil, 0
	*h = (*h)[:last]
	return t
}

// set has t run at the given time, unless it is set for sooner.
func (h *timers) set(t *timer, at time.Time) {
	switch {
	case t.run == nil:
	case t.place == 0:
		t.due = at
		heap.Push(h, t)
	case at.Before(t.due):
		t.due = at
		heap.Fix(h, t.place-1)
	}
}

// stop ends t for good.
func (h *timers) stop(t *timer) {
	if t.place != 0 {
		heap.Remove(h, t.place-1)
	}
	t.run = nil
}

// runDue runs what is due, and returns when the next is.
func (h *timers) runDue(now time.Time) time.Time {
	for len(*h) > 0 {
		t := (*h)[0]
		if t.due.After(now) {
			return t.due
		}
		heap.Pop(h)
		if next := t.run(now); !next.IsZero() {
			h.set(t, latest(next, now.Add(time.Microsecond)))
		}
	}
	return time.Time{}
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// earliest takes the zero time for never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// backoff is a delay that doubles.
type backoff struct {
	delay time.Duration
}

func (b *backoff) next(least, most time.Duration) time.Duration {
	b.delay = min(max(2*b.delay, least), most)
	return b.delay
}

func (b *backoff) reset() { b.delay = 0 }
