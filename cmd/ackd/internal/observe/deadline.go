package observe

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/when"
	"ackd/required/rule"
	"ackd/rtps"
)

// A deadlineLog checks that a writer updates each instance once in a period (DDS 1.4,
// 2.2.3.7).
type deadlineLog struct {
	period    time.Duration
	instances map[instance]*update
	last      rtps.SequenceNumber
	// resumed is the latest sample that followed ones which were not seen. Those
	// may have updated any instance.
	resumed ack.Moment
}

// An update is the latest of one instance, with the deadlines missed before it.
type update struct {
	key   string // as in "id=7", if it is known
	at    ack.Moment
	ended bool // disposed or unregistered, so that no update is due
	misses
}

type misses struct {
	count   int64
	longest time.Duration
	first   ack.Moment // the last update before the first miss
}

func (m *misses) merge(other misses) {
	if other.count > 0 && (m.count == 0 || other.first.Time.Before(m.first.Time)) {
		m.first = other.first
	}
	m.count, m.longest = saturatingAdd(m.count, other.count), max(m.longest, other.longest)
}

// since returns the misses of an instance from its last update until now.
func (d *deadlineLog) since(u *update, now time.Time) misses {
	from := u.at
	if d.resumed.Time.After(from.Time) {
		from = d.resumed
	}
	gap := now.Sub(from.Time)
	if missed := rule.DeadlinesMissed(gap, d.period); missed > 0 && !u.ended {
		return misses{missed, gap, from}
	}
	return misses{}
}

func (o *Observer) checkDeadline(d *deadlineLog, in instance, e *ack.Event) {
	if e.Data.Sequence != d.last+1 {
		d.resumed = e.Moment
	}
	d.last = e.Data.Sequence
	status := e.Data.InlineQoS.Status
	ends := status.Disposed() || status.Unregistered()
	u := d.instances[in]
	switch {
	case u != nil:
		u.merge(d.since(u, e.Time))
	case !ends && o.admitInstance():
		u = &update{key: o.keyText(e)}
		if all := d.instances[instance{}]; all != nil && in.known { // the type has become known
			all.ended = true
		}
		d.instances[in] = u
	default:
		return
	}
	if u.at, u.ended = e.Moment, ends; ends && u.count == 0 {
		delete(d.instances, in)
		o.instances--
	}
}

func (o *Observer) dropDeadline(log *writerLog) {
	if log.deadline != nil {
		o.instances -= len(log.deadline.instances)
		log.deadline = nil
	}
}

type lateInstance struct {
	instance
	misses
	key string
}

// late returns the instances that have missed deadlines by a time, worst first.
func (d *deadlineLog) late(until time.Time) (list []lateInstance, all misses) {
	for in, u := range d.instances {
		m := u.misses
		if m.merge(d.since(u, until)); m.count > 0 {
			list = append(list, lateInstance{in, m, u.key})
			all.merge(m)
		}
	}
	slices.SortFunc(list, func(a, b lateInstance) int {
		return cmp.Or(cmp.Compare(b.count, a.count), bytes.Compare(a.hash[:], b.hash[:]))
	})
	return list, all
}

// watchedUntil returns up to when a writer's samples would have been seen: a
// writer with no reader sends none.
func (b *builder) watchedUntil(d *deadlineLog, w *ack.Writer, views []*view) (until time.Time) {
	if d.last != w.Last {
		return until
	}
	if b.options.Mode == Daemon { // its own reader is always there
		return b.lastAlive(&w.Endpoint)
	}
	for _, v := range views {
		if v.pair != nil && v.pair.Traffic.Sent > 0 {
			until = when.Later(until, b.lastAlive(&v.reader.Endpoint))
		}
	}
	return when.Earlier(until, b.lastAlive(&w.Endpoint))
}

func (b *builder) diagnoseDeadline(w *ack.Writer, views []*view) {
	d := b.writerLog(w).deadline
	if d == nil {
		return
	}
	late, all := d.late(b.watchedUntil(d, w, views))
	if all.count == 0 {
		return
	}
	b.add(b.about(w), report.DeadlineMissed, report.Warning, all.first, report.DeadlineAdvice,
		"writer %s missed its deadline of %v %s%s; the longest pause was %s (rule D1)",
		b.label(&w.Endpoint), d.period, times(all.count), listInstances(w, late), brief(all.longest))
	for _, v := range views {
		if period := v.reader.QoS.Deadline; v.matched() && v.reader.Discovered && period < all.longest {
			b.add(v.subject(), report.DeadlineMissed, report.Warning, all.first, report.DeadlineAdvice,
				"reader %s requests an update every %v, and writer %s paused for %s (rule D1)",
				v.reader.label, period, b.label(&w.Endpoint), brief(all.longest))
		}
	}
}

func listInstances(w *ack.Writer, late []lateInstance) string {
	if !w.GUID.Entity.Keyed() {
		return ""
	}
	var parts []string
	for _, in := range late[:min(len(late), report.MaxNamedInstances)] {
		if in.known {
			parts = append(parts, fmt.Sprintf("instance %s: %d", cmp.Or(in.key, in.hash.String()), in.count))
		} else {
			parts = append(parts, fmt.Sprintf("all instances together, as their keys are not known: %d", in.count))
		}
	}
	if more := len(late) - report.MaxNamedInstances; more > 0 {
		parts = append(parts, "and "+count(int64(more), "more instance"))
	}
	return " (" + strings.Join(parts, ", ") + ")"
}
