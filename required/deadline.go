package required

import (
	"container/list"
	"time"

	"ackd/required/rule"
	"ackd/rtps"
)

// maxLateInstances bounds the instances that the report names.
const maxLateInstances = 64

// deadlines checks that each instance is updated once in a period (DDS 1.4, 2.2.3.7).
// All have the same period, so a queue keeps them in the order in which they fall due.
type deadlines struct {
	period time.Duration // zero is none
	queue  list.List     // of *instance
	whole  instance      // stands for the samples whose instance is unknown
	missed int64
	late   map[rtps.KeyHash]int64
}

// deadline is an instance's place in the queue. queued is nil while no update is due.
type deadline struct {
	due    time.Time
	queued *list.Element
}

// setPeriod takes the configured period, or else the shortest that a writer offers.
func (d *deadlines) setPeriod(configured time.Duration, writers []*Writer) {
	d.period = configured
	for _, w := range writers {
		if offered := w.info.Deadline; configured == 0 && offered > 0 && (d.period == 0 || offered < d.period) {
			d.period = offered
		}
	}
	if d.period == rtps.Infinite {
		d.period = 0
	}
	if len(writers) == 0 {
		d.stop(&d.whole)
	}
}

func (d *deadlines) restart(now time.Time, in *instance) {
	period := d.period
	if period == 0 {
		return
	}
	if in.deadline.queued == nil {
		in.deadline.queued = d.queue.PushBack(in)
	} else {
		d.count(now, in, period)
		d.queue.MoveToBack(in.deadline.queued)
	}
	in.deadline.due = now.Add(period)
}

func (d *deadlines) stop(in *instance) {
	if in.deadline.queued != nil {
		d.queue.Remove(in.deadline.queued)
		in.deadline.queued = nil
	}
}

// count adds the periods that have ended with no update.
func (d *deadlines) count(now time.Time, in *instance, period time.Duration) {
	missed := rule.DeadlinesMissed(now.Sub(in.deadline.due.Add(-period)), period)
	if missed == 0 {
		return
	}
	in.deadline.due = in.deadline.due.Add(time.Duration(missed) * period)
	d.missed += missed
	if d.late == nil {
		d.late = map[rtps.KeyHash]int64{}
	}
	if _, listed := d.late[in.hash]; in != &d.whole && (listed || len(d.late) < maxLateInstances) {
		d.late[in.hash] += missed
	}
}

func (d *deadlines) check(now time.Time) {
	period := d.period
	for period > 0 && d.queue.Len() > 0 && now.After(instanceIn(d.queue.Front()).deadline.due) {
		d.count(now, instanceIn(d.queue.Front()), period)
		d.queue.MoveToBack(d.queue.Front())
	}
}
