package transport

import (
	"time"

	"ackd/rtps"
)

const (
	minWindow, firstWindow, maxWindow = 16 << 10, 64 << 10, 2 << 20
	// windowStep is added for each window that arrives, once a loss has been seen.
	windowStep = 8 << 10
	minTimeout = 2 * time.Millisecond
)

// window is how many bytes a session may have on their way. It doubles until
// something is lost, and then grows slowly. It halves only when much is lost at
// once, as from a full buffer: the stray losses of a radio link would starve it.
type window struct {
	size, threshold int
	recovery        rtps.SequenceNumber // a loss below this has been acted on

	roundTrip time.Duration
	timed     rtps.SequenceNumber // whose acknowledgment measures it
	timedAt   time.Time
}

func newWindow() window {
	return window{size: firstWindow, threshold: maxWindow, roundTrip: 5 * time.Millisecond}
}

func (w *window) timeout() time.Duration { return max(2*w.roundTrip, minTimeout) }

func (w *window) asked(now time.Time, last rtps.SequenceNumber) {
	if w.timedAt.IsZero() && last > w.timed {
		w.timed, w.timedAt = last, now
	}
}

// timedOut gives up a measurement, as the answer could now be to either heartbeat.
// The estimate rises, or a slow link would never be measured.
func (w *window) timedOut() {
	if !w.timedAt.IsZero() {
		w.timedAt, w.roundTrip = time.Time{}, min(w.roundTrip*5/4, watchfulProbe)
	}
}

func (w *window) acknowledged(now time.Time, last rtps.SequenceNumber, cost int) {
	if !w.timedAt.IsZero() && last >= w.timed {
		w.roundTrip += (now.Sub(w.timedAt) - w.roundTrip) / 4
		w.timedAt = time.Time{}
	}
	w.grow(cost)
}

func (w *window) grow(cost int) {
	if w.size >= w.threshold {
		cost = cost * windowStep / w.size
	}
	w.size = min(w.size+cost, maxWindow)
}

// lost is told that so much of what was pending had to be sent again.
func (w *window) lost(from, next rtps.SequenceNumber, cost, pending int) {
	w.timedAt = time.Time{}
	if from < w.recovery {
		return
	}
	w.recovery = next
	if cost > pending/8 {
		w.size = max(min(w.size, 2*pending)/2, minWindow)
	}
	w.threshold = w.size
}
