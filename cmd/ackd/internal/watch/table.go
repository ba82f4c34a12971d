package watch

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

// A Table sums up successive reports by topic and role.
type Table struct {
	// All includes the machinery of ROS 2, where no role is required on it.
	All bool

	at       time.Time
	previous map[rtps.GUID]progress
}

// progress is how much a writer had sent at some time.
type progress struct{ samples, bytes int64 }

// A row is one role on one topic, or a topic on which none is required.
type row struct {
	topic, role     string
	samples, bytes  float64 // a second, since the report before
	present, quorum int
	held, uncertain int64
	laggard         *report.Reader // nil if nobody lags
}

// rows returns the rows for a report. Those whose role lacks members come first.
func (t *Table) rows(now time.Time, r *report.Report) []row {
	sent := make(map[rtps.GUID]int64)
	if r.Tap != nil {
		for _, w := range r.Tap.Writers {
			sent[w.GUID] = w.Bytes
		}
	}
	type key struct{ topic, role string }
	rows, current := make(map[key]row), make(map[rtps.GUID]progress)
	for i := range r.Writers {
		w := &r.Writers[i]
		current[w.GUID] = progress{int64(w.Last), sent[w.GUID]}
		roles := w.Required
		if len(roles) == 0 && (t.All || !rtps.IsROSInternal(w.Topic)) {
			roles = []report.Required{{}}
		}
		for _, role := range roles {
			k := key{w.TopicName(), role.Role}
			line := rows[k]
			line.topic, line.role = k.topic, k.role
			line.add(w, role)
			if seconds := now.Sub(t.at).Seconds(); t.previous != nil {
				before := t.previous[w.GUID]
				line.bytes += float64(max(sent[w.GUID]-before.bytes, 0)) / seconds
				if before.samples > 0 {
					line.samples += float64(max(int64(w.Last)-before.samples, 0)) / seconds
				} else {
					line.samples += w.Rate // its last number does not say how many it has sent lately
				}
			}
			rows[k] = line
		}
	}
	t.at, t.previous = now, current
	return slices.SortedFunc(maps.Values(rows), func(a, b row) int {
		return cmp.Or(b.shortfall()-a.shortfall(), cmp.Compare(a.topic, b.topic), cmp.Compare(a.role, b.role))
	})
}

func (line row) shortfall() int { return max(line.quorum-line.present, 0) }

// add takes in one of the topic's writers.
func (line *row) add(w *report.Writer, role report.Required) {
	line.quorum = role.Quorum
	line.held += role.Held.Len()
	line.uncertain += role.Uncertain.Len()
	present := 0
	for i := range w.Readers {
		reader := &w.Readers[i]
		if role.Role != "" && !slices.Contains(reader.Roles, role.Role) {
			continue
		}
		if reader.State == report.Live {
			present++
		}
		// One that has left matters only while its role still lacks something.
		if reader.State != report.Live && reader.State != report.Silent && role.Held.Empty() && role.Uncertain.Empty() {
			continue
		}
		if behind(reader) > 0 && (line.laggard == nil || behind(reader) > behind(line.laggard)) {
			line.laggard = reader
		}
	}
	line.present = max(line.present, min(present, role.Members))
}

// behind returns how many samples a reader trails by. For one that cannot
// acknowledge any more, or never could, that is all that it is not known to have.
func behind(r *report.Reader) int64 {
	switch r.State {
	case report.Live, report.Silent:
		return r.Lag.Samples
	case report.Gone:
		return r.Missing.Len()
	default:
		return r.Missing.Len() + r.Uncertain.Len()
	}
}
