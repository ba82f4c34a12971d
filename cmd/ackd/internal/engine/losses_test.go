package engine

import (
	"fmt"
	"testing"
	"time"

	"ackd/required"
)

func TestAFullHistoryOfLossesLosesNoCountAndDatesNoneTooEarly(t *testing.T) {
	for _, topics := range []int{3, 10 * maxLosses} {
		const seconds = 10 * maxLosses
		var e Engine
		for i := range seconds {
			e.losses.add(Loss{Topic: fmt.Sprint(i % topics), Reason: required.Expired, Samples: 1, at: time.Unix(int64(i), 0)})
		}
		if len(e.losses) > maxLosses {
			t.Errorf("the history has %d entries", len(e.losses))
		}
		for _, c := range []struct{ period, least, most int64 }{{0, seconds, seconds}, {100, 100, 100}, {seconds / 2, seconds / 2, seconds}} {
			var got int64
			for _, loss := range e.Losses(time.Unix(seconds, 0), time.Duration(c.period)*time.Second) {
				got += loss.Samples
			}
			if got < c.least || got > c.most {
				t.Errorf("%d topics, %d s: got %d samples, want %d to %d", topics, c.period, got, c.least, c.most)
			}
		}
	}
}
