package simulation

import (
	"container/heap"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"time"
)

var epoch = time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)

// world is the clock, the dice and the network that all parts of one run share.
type world struct {
	*rand.Rand
	network
	elapsed time.Duration
	events  events
	posted  int

	trace  io.Writer // nil for none
	digest uint32    // of all that the daemon has sent and written
	broken *violation
}

// promise names what a violation breaks.
type promise string

const (
	durability promise = "only what is synced is acknowledged"
	quorum     promise = "nothing is released without its quorum"
	proof      promise = "no receipt is claimed falsely"
	delivery   promise = "a role gets every sample, unless it cannot be known that it did not"
	recovery   promise = "resend brings what was let go unverified"
	economy    promise = "a healthy stream is not doubled"
	pace       promise = "a backlog does not overwrite a reader's history"
	accounting promise = "every loss is counted"
	ordering   promise = "brokered delivery is in order, and once"
	integrity  promise = "a payload arrives as it was written"
	courtesy   promise = "virtual heartbeats go to daemons only"
	progress   promise = "all is delivered once the faults stop"
	survival   promise = "the daemon does not panic"
)

type violation struct {
	promise promise
	detail  string
}

func (v *violation) String() string { return fmt.Sprintf("%s: %s", v.promise, v.detail) }

func newWorld(seed uint64) *world {
	w := &world{Rand: rand.New(rand.NewPCG(seed, 0))}
	w.delay = calmDelay
	return w
}

func (w *world) now() time.Time { return epoch.Add(w.elapsed) }

func (w *world) violate(p promise, format string, args ...any) {
	if w.broken == nil {
		w.broken = &violation{p, fmt.Sprintf("at %v, ", w.elapsed) + fmt.Sprintf(format, args...)}
	}
}

func (w *world) logf(format string, args ...any) {
	if w.trace != nil {
		fmt.Fprintf(w.trace, "%10.6f %s\n", w.elapsed.Seconds(), fmt.Sprintf(format, args...))
	}
}

func (w *world) record(b []byte) { w.digest = crc32.Update(w.digest, crc32.IEEETable, b) }

func (w *world) chance(p float64) bool { return w.Float64() < p }

func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.Int64N(int64(most-least)+1))
}

func oneOf[T any](w *world, choices ...T) T { return choices[w.IntN(len(choices))] }

func (w *world) after(d time.Duration, do func()) {
	w.posted++
	heap.Push(&w.events, &event{w.elapsed + max(d, 0), w.posted, do})
}

// run lets time pass, unless a promise is broken.
func (w *world) run(d time.Duration) {
	end := w.elapsed + d
	for w.broken == nil && len(w.events) > 0 && w.events[0].at <= end {
		e, _ := heap.Pop(&w.events).(*event)
		w.elapsed = e.at
		e.do()
	}
	w.elapsed = end
}

type event struct {
	at    time.Duration
	order int
	do    func()
}

type events []*event

func (h events) Len() int      { return len(h) }
func (h events) Swap(i, j int) { h[i], h[j] = h[j], h[i] }

func (h events) Less(i, j int) bool {
	return h[i].at < h[j].at || h[i].at == h[j].at && h[i].order < h[j].order
}

func (h *events) Push(x any) {
	e, _ := x.(*event)
	*h = append(*h, e)
}

func (h *events) Pop() any {
	e := (*h)[len(*h)-1]
	(*h)[len(*h)-1], *h = nil, (*h)[:len(*h)-1]
	return e
}
