package engine

import (
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

// Status returns all that the daemon knows by itself. It shares no memory with the
// engine. yield is called between topics, and may let the engine run.
func (e *Engine) Status(now time.Time, yield func()) report.Ledger {
	l := report.Ledger{Report: report.Report{Schema: report.Schema}, Held: map[string]bool{}, Unserved: map[rtps.GUID]bool{}}
	e.Complete(now, &l.Report)
	for _, t := range e.matching(nil) {
		if len(t.classes) > 0 {
			l.Written = append(l.Written, t.name)
		}
		l.Held[t.name] = t.held.Held()
		for _, sub := range t.subscriptions {
			l.Unserved[sub.who.GUID] = len(sub.recipients) == 0
		}
		yield()
	}
	return l
}
