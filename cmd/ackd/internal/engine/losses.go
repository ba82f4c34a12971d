package engine

import (
	"cmp"
	"slices"
	"time"

	"ackd/required"
)

// maxLosses bounds the history of losses.
const maxLosses = 4096

// A Loss is the samples of a topic that were given up for one reason while a role was owed them.
type Loss struct {
	// Topic is empty for the sum of topics that the history had no room to tell apart.
	Topic   string          `json:"topic"`
	Reason  required.Reason `json:"reason"`
	Samples int64           `json:"samples"`
	// Earlier marks those of earlier runs, of which the store keeps only the counts.
	Earlier bool `json:"earlier,omitempty"`

	at time.Time // of the latest of them
}

// lossHistory tells when samples were given up, oldest first. When it is full, old
// entries are summed under the latest time among them: so a window may count some
// losses from before it, but never misses one.
type lossHistory []Loss

func (h *lossHistory) add(loss Loss) {
	// The roles had what a slow reader lost, and what is unverified is no known loss.
	if loss.Samples <= 0 || loss.Reason == required.SlowReader || loss.Reason == required.Unverified {
		return
	}
	if len(*h) == maxLosses {
		old := sum((*h)[:maxLosses/2])
		if len(old) > maxLosses/4 {
			for i := range old {
				old[i].Topic = ""
			}
			old = sum(old)
		}
		*h = slices.Concat(old, (*h)[maxLosses/2:])
	}
	*h = append(*h, loss)
}

// sum returns one entry for each topic and reason, in order of time.
func sum(losses []Loss) []Loss {
	var sums []Loss
	index := map[Loss]int{}
	for _, loss := range slices.Backward(losses) {
		key := Loss{Topic: loss.Topic, Reason: loss.Reason, Earlier: loss.Earlier}
		if i, known := index[key]; known {
			sums[i].Samples = min(sums[i].Samples, 1<<63-1-loss.Samples) + loss.Samples // a heartbeat can claim any number
		} else {
			index[key], sums = len(sums), append(sums, loss)
		}
	}
	slices.Reverse(sums)
	return sums
}

// recallLosses starts from the stored counts of earlier runs, so that they are not
// logged again.
func (e *Engine) recallLosses() {
	for _, held := range e.ledger.Topics() {
		t := e.topic(held.Name())
		t.logged.lost = held.Totals().Lost
		for _, reason := range required.Reasons() {
			e.losses.add(Loss{Topic: t.name, Reason: reason, Samples: t.logged.lost[reason], Earlier: true, at: e.started})
		}
	}
}

// noteLosses logs what the topic has given up since the last call, and adds it to the history.
func (t *topic) noteLosses(now time.Time, is *required.TopicStatus) {
	if len(is.Lost) == 0 {
		return
	}
	for _, reason := range required.Reasons() {
		n := is.Lost[reason] - t.logged.lost[reason]
		t.logLoss(reason, n, is.ClockOffset)
		t.engine.losses.add(Loss{Topic: t.name, Reason: reason, Samples: n, at: now})
	}
	t.logged.lost = is.Lost
}

// Losses sums up what was given up for a role within the last period, or for a period
// of zero since the start. One that reaches back further includes all earlier runs.
func (e *Engine) Losses(now time.Time, period time.Duration) []Loss {
	for _, t := range e.topicList {
		totals := t.held.Totals()
		t.noteLosses(now, &totals)
	}
	losses := sum(slices.DeleteFunc(slices.Clone(e.losses), func(loss Loss) bool {
		return period == 0 && loss.Earlier || period > 0 && now.Sub(loss.at) > period
	}))
	slices.SortStableFunc(losses, func(a, b Loss) int { return cmp.Or(cmp.Compare(a.Topic, b.Topic), cmp.Compare(a.Reason, b.Reason)) })
	return losses
}
