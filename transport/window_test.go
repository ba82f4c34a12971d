package transport

import (
	"testing"
	"time"

	"ackd/test/traffic"
)

func TestTheWindowFollowsDelayAndHeavyLoss(t *testing.T) {
	const ms = time.Millisecond
	w, now, last := newWindow(), traffic.Epoch, number(0)
	// roundTrip has a whole window acknowledged after that time.
	roundTrip := func(took time.Duration) func() {
		return func() {
			last += 10
			w.asked(now, last)
			now = now.Add(took)
			w.acknowledged(now, last, w.size)
		}
	}
	lose := func(percent int) func() { return func() { w.lost(last, last+10, w.size*percent/100, w.size) } }
	for _, step := range []struct {
		why  string
		do   func()
		want int
	}{
		{"it doubles on a clear path", roundTrip(10 * ms), 2 * firstWindow},
		{"and again", roundTrip(12 * ms), 4 * firstWindow},
		{"a queue builds up", roundTrip(20 * ms), 4 * firstWindow},
		{"stray losses are the radio's", lose(10), 4 * firstWindow},
		{"a buffer has overflowed", lose(50), 2 * firstWindow},
		{"one overflow counts once", lose(50), 2 * firstWindow},
		{"from then on it grows slowly", roundTrip(10 * ms), 2*firstWindow + windowStep},
	} {
		if step.do(); w.size != step.want {
			t.Fatalf("%s: the window is %d, want %d", step.why, w.size, step.want)
		}
	}
	for range 10 {
		last += 10
		lose(100)()
	}
	if w.size != minWindow {
		t.Errorf("after much loss, the window is %d", w.size)
	}
	for range 1000 {
		roundTrip(10 * ms)()
	}
	if w.size != maxWindow {
		t.Errorf("after none, the window is %d", w.size)
	}
}

func TestAnAnswerAfterATimeoutIsNotMeasured(t *testing.T) {
	w := newWindow()
	before := w.timeout()
	w.asked(traffic.Epoch, 1)
	w.timedOut()
	w.acknowledged(traffic.Epoch.Add(time.Minute), 1, 0)
	if after := w.timeout(); after <= before || after > 2*before {
		t.Errorf("the timeout went from %v to %v", before, after)
	}
}
