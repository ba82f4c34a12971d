package web

import (
	"slices"
	"sync"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

const (
	historySpan = 10 * 60.0 // seconds
	historyStep = 1.0       // seconds; the least between two points
	// maxHistories bounds the series that are kept, at some 10 kB each.
	maxHistories = 1024
)

// history makes timelines from successive reports, so that the daemon need not
// keep any. Times are seconds since the first report.
type history struct {
	mu     sync.Mutex
	origin time.Time
	now    float64
	series map[pair]*trace
}

// A pair names a reader's series, or with no reader the writer's own.
type pair struct{ writer, reader rtps.GUID }

type trace struct {
	points   []report.Point
	absences []report.Span
	absent   bool
}

func (h *history) record(r *report.Report, at time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.origin.IsZero() {
		h.origin = at
	} else if at.Sub(h.origin).Seconds() < h.now+historyStep {
		return
	}
	h.now = at.Sub(h.origin).Seconds()
	// Whatever has left the report leaves the history.
	before := h.series
	h.series = make(map[pair]*trace, len(before))
	step := func(key pair, sn rtps.SequenceNumber, absent bool) {
		if len(h.series) == maxHistories {
			return
		}
		t := before[key]
		if t == nil {
			t = &trace{absences: []report.Span{{}}, absent: true}
		}
		t.step(h.now, sn, absent)
		h.series[key] = t
	}
	for _, w := range requiredFirst(r.Writers) {
		step(pair{writer: w.GUID}, w.Last, false)
		for _, reader := range rankedReaders(w)[:min(len(w.Readers), maxLines)] {
			absent := reader.State == report.Silent || reader.State == report.Gone
			step(pair{w.GUID, reader.GUID}, reader.Received.Max(), absent)
		}
	}
}

func requiredFirst(writers []report.Writer) []*report.Writer {
	var required, others []*report.Writer
	for i := range writers {
		if w := &writers[i]; len(w.Required) > 0 {
			required = append(required, w)
		} else {
			others = append(others, w)
		}
	}
	return append(required, others...)
}

func (t *trace) step(now float64, sn rtps.SequenceNumber, absent bool) {
	if n := len(t.points); sn > 0 && (n == 0 || t.points[n-1].SN != sn) {
		t.points = append(t.points, report.Point{T: now, SN: sn})
	}
	switch {
	case t.absent:
		t.absences[len(t.absences)-1].To = now
	case absent:
		t.absences = append(t.absences, report.Span{From: now, To: now})
	}
	t.absent = absent

	// One point from before the span stays, for the value at its start.
	start := now - historySpan
	for len(t.points) > 1 && t.points[1].T <= start {
		t.points = t.points[1:]
	}
	for len(t.absences) > 0 && t.absences[0].To < start {
		t.absences = t.absences[1:]
	}
}

// timelines returns what is known of the past of r's writers.
func (h *history) timelines(r *report.Report) timelines {
	h.mu.Lock()
	defer h.mu.Unlock()
	all := timelines{
		span:     report.Span{From: max(h.now-historySpan, 0), To: h.now},
		origin:   h.origin,
		backward: true,
		byWriter: map[rtps.GUID]*report.Timeline{},
	}
	for i := range r.Writers {
		w := &r.Writers[i]
		written := h.series[pair{writer: w.GUID}]
		if written == nil {
			continue
		}
		timeline := &report.Timeline{Written: slices.Clone(written.points)}
		for j := range w.Readers {
			guid := w.Readers[j].GUID
			if t := h.series[pair{w.GUID, guid}]; t != nil && len(t.points) > 0 {
				timeline.Readers = append(timeline.Readers, report.ReaderLine{
					GUID: guid, Acked: slices.Clone(t.points), Absences: slices.Clone(t.absences),
				})
			}
		}
		all.byWriter[w.GUID] = timeline
	}
	return all
}
