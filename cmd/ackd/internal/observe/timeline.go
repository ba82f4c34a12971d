package observe

import (
	"math"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
)

const (
	// pointBudget bounds the points of all series together, about.
	pointBudget = 1 << 18
	minPoints   = 16
	maxPoints   = 400
	// finestStep is the width, in seconds, of a young series' slots.
	finestStep = 1e-3
)

// A series has the last point of each slot of time. When it is full, its slots
// double in width.
type series struct {
	points []report.Point
	step   float64
}

func (s *series) add(p report.Point, limit int) {
	s.step = max(s.step, finestStep)
	s.put(p)
	for len(s.points) > limit {
		old := s.points
		s.points, s.step = old[:0], 2*s.step
		for _, p := range old {
			s.put(p)
		}
	}
}

// put keeps the first point as it is, so that a line begins where it should, and
// keeps time from running backwards.
func (s *series) put(p report.Point) {
	if n := len(s.points); n > 0 {
		last := &s.points[n-1]
		p.T = max(p.T, last.T)
		if n > 1 && math.Floor(p.T/s.step) == math.Floor(last.T/s.step) {
			*last = p
			return
		}
	}
	s.points = append(s.points, p)
}

func (s *series) snapshot() []report.Point { return append([]report.Point{}, s.points...) }

func (o *Observer) seconds(at time.Time) float64 { return max(at.Sub(o.start).Seconds(), 0) }

func (o *Observer) plot(s *series, e *ack.Event) {
	if o.options.Timeline {
		limit := min(max(pointBudget/(len(o.writers)+len(o.pairs)), minPoints), maxPoints)
		s.add(report.Point{T: o.seconds(e.Time), SN: e.Numbers.Last}, limit)
	}
}

func (b *builder) timeline(w *ack.Writer, views []*view) *report.Timeline {
	t := &report.Timeline{Written: b.writerLog(w).written.snapshot(), Readers: []report.ReaderLine{}}
	for _, v := range views {
		if v.pair != nil && v.verdict.Acking {
			t.Readers = append(t.Readers, report.ReaderLine{
				GUID: v.reader.GUID, Acked: v.log.acked.snapshot(), Repairs: v.log.repairs.snapshot(), Absences: b.absences(v),
			})
		}
	}
	return t
}

func (b *builder) absences(v *view) []report.Span {
	spans := []report.Span{}
	add := func(from, to time.Time) {
		if to.After(from) {
			spans = append(spans, report.Span{From: b.seconds(from), To: b.seconds(to)})
		}
	}
	add(v.writer.First.Time, v.pair.First.Time)
	for _, s := range v.log.silences {
		add(s.from.Time, s.to)
	}
	if since := v.absentSince(); !since.IsZero() {
		add(since.Time, b.now)
	}
	return spans
}
