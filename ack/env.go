package ack

import "time"

// An env is all that the parts of one Tracker share: the time, the limits, and the
// way out for events.
type env struct {
	limits
	now    Moment
	notify *func(*Event)
	event  Event
	spare  [4]Set
}

func newEnv(notify *func(*Event)) *env {
	return &env{limits: limits{refused: map[Limit]int64{}}, notify: notify}
}

func (e *env) since(then time.Time) time.Duration { return e.now.Time.Sub(then) }

// scratch returns one of a few empty sets that keep their memory between packets.
func (e *env) scratch(i int) *Set {
	e.spare[i].clear()
	return &e.spare[i]
}

func (e *env) emit(kind EventKind, w *Writer, p *Pair, numbers Range) {
	if notify, out := *e.notify, &e.event; notify != nil {
		out.Kind, out.Moment, out.Writer, out.Pair, out.Numbers = kind, e.now, w, p, numbers
		notify(out)
	}
}
