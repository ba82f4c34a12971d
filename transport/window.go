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
	burstEvery = time.Millisecond
	// queueDelay is how much longer than the shortest a round trip may take.
	queueDelay = 3 * time.Millisecond
)

// window is how many bytes a session may have on their way. It doubles until the
// round trip shows a queue building up. It halves when much is lost at once, as from
// a full buffer, and grows slowly from then on. Stray losses, as of a radio link,
// would starve it, and leave it alone.
type window struct {
	size, threshold int
	recovery        rtps.SequenceNumber // a loss below this has been acted on

	roundTrip time.Duration
	shortest  time.Duration // of the round trips
	queueing  bool
	timed     rtps.SequenceNumber // whose acknowledgment measures it
	timedAt   time.Time
}

func newWindow() window {
	return window{size: firstWindow, threshold: maxWindow, roundTrip: 5 * time.Millisecond, shortest: time.Hour}
}

func (w *window) timeout() time.Duration { return max(2*w.roundTrip, minTimeout) }

// repairTimeout is shorter, as a repair goes into a path that has drained.
func (w *window) repairTimeout() time.Duration {
	return max(2*min(w.shortest, w.roundTrip), time.Millisecond)
}

// burst returns how much may be sent at once, every burstEvery. Over a long round trip,
// a whole window at once would overflow a socket that takes it easily bit by bit.
// Fast DDS 2.9 has a small buffer, and answers only after 5 ms.
func (w *window) burst() int {
	if min(w.shortest, w.roundTrip) < 2*burstEvery {
		return maxWindow
	}
	return max(int(time.Duration(w.size)*burstEvery*3/2/min(w.shortest, w.roundTrip)), 2*minWindow)
}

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
		took := now.Sub(w.timedAt)
		w.roundTrip += (took - w.roundTrip) / 4
		w.shortest = min(w.shortest, took)
		w.queueing = took > w.shortest+max(w.shortest/2, queueDelay)
		w.timedAt = time.Time{}
	}
	w.grow(cost)
}

func (w *window) grow(cost int) {
	if w.queueing {
		return
	}
	if w.size >= w.threshold {
		cost = cost * windowStep / w.size
	}
	w.size = min(w.size+cost, maxWindow)
}

// lost is told that so much had to be sent again, of what one request can speak of.
func (w *window) lost(from, next rtps.SequenceNumber, cost, visible int) {
	w.timedAt = time.Time{}
	if from >= w.recovery && cost > max(visible/5, minWindow/2) {
		w.size = max(w.size/2, minWindow)
		w.threshold, w.recovery = w.size, next
	}
}
