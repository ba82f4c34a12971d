package web

import (
	"cmp"
	"slices"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

// How much of one topic a page shows.
const (
	maxWriters  = 8
	maxRows     = 24 // readers of a writer, roles of a topic, or members of a role
	maxFindings = 20
)

// A level says how well something stands. It is a class of the style sheet.
type level string

const (
	bad   level = "bad"
	warn  level = "warn"
	good  level = "good"
	plain level = "plain"
)

func worseFirst(a, b level) int {
	order := []level{bad, warn, good, plain}
	return cmp.Compare(slices.Index(order, a), slices.Index(order, b))
}

// A status is a verdict in a few words.
type status struct {
	Level level
	Text  string
}

// A list is the first items of a longer one.
type list[T any] struct {
	Items []T
	More  int64
}

func first[T any](n int, items []T) list[T] {
	n = min(n, len(items))
	return list[T]{items[:n], int64(len(items) - n)}
}

// A section is everything about one topic.
type section struct {
	// Topic is the name on the wire, and Name the one that the user knows.
	Topic, Name string
	Status      status
	Holding     *holding // on the live page
	Writers     list[writerView]
	Findings    list[finding]

	writers  []*report.Writer
	findings []finding
}

// A finding has the number by which charts point at it.
type finding struct {
	*report.Finding
	Number int
}

type writerView struct {
	*report.Writer
	Chart *chart
	Roles list[requiredRow]
	Rows  list[readerRow]
}

type requiredRow struct {
	*report.Required
	Bar bar
}

type readerRow struct {
	*report.Reader
	Colour int // of its line, or 0
	Bar    bar
}

// A bar lays a writer's samples out from first to last, by what became of them.
type bar struct{ Proven, Uncertain, Lacking stretches }

// sections groups a report by topic. The findings of no topic come separately.
func sections(r *report.Report) (all []*section, general []finding) {
	byTopic := map[string]*section{}
	get := func(topic string) *section {
		s := byTopic[topic]
		if s == nil {
			known, _ := rtps.ROSTopicName(topic)
			s = &section{Topic: topic, Name: cmp.Or(known, "(unknown topic)")}
			byTopic[topic] = s
			all = append(all, s)
		}
		return s
	}
	for i := range r.Topics {
		t := &r.Topics[i]
		get(t.Name).Holding = newHolding(t)
	}
	for i := range r.Writers {
		s := get(r.Writers[i].Topic)
		s.writers = append(s.writers, &r.Writers[i])
	}
	for i := range r.Findings {
		f := &r.Findings[i]
		to := &general
		if f.Topic != "" {
			to = &get(f.Topic).findings
		}
		*to = append(*to, finding{f, len(*to) + 1})
	}
	return all, general
}

// fill prepares what only a section that is shown needs.
func (s *section) fill(past timelines) {
	s.Findings = first(maxFindings, s.findings)
	slices.SortStableFunc(s.writers, func(a, b *report.Writer) int {
		return cmp.Or(cmp.Compare(heldBy(b).Len(), heldBy(a).Len()), cmp.Compare(len(b.Readers), len(a.Readers)))
	})
	shown := first(maxWriters, s.writers)
	s.Writers.More = shown.More
	for _, w := range shown.Items {
		view := newWriterView(w, past, s.Findings.Items)
		if s.Holding != nil {
			view.Roles = list[requiredRow]{} // they stand above, for all writers together
		}
		s.Writers.Items = append(s.Writers.Items, view)
	}
}

func newWriterView(w *report.Writer, past timelines, findings []finding) writerView {
	readers := first(maxRows, rankedReaders(w))
	v := writerView{Writer: w, Chart: newChart(w, readers.Items, past, findings)}
	samples := axis{float64(max(w.First, 1) - 1), float64(w.Last)}
	newBar := func(proven, uncertain, lacking ack.Set) bar {
		return bar{samples.cover(proven), samples.cover(uncertain), samples.cover(lacking)}
	}

	roles := first(maxRows, w.Required)
	v.Roles.More = roles.More
	for i := range roles.Items {
		role := &roles.Items[i]
		v.Roles.Items = append(v.Roles.Items, requiredRow{role, newBar(role.Satisfied, role.Uncertain, role.Held)})
	}
	v.Rows.More = readers.More
	for _, reader := range readers.Items {
		row := readerRow{Reader: reader, Bar: newBar(reader.Received, reader.Uncertain, reader.Missing)}
		if v.Chart != nil {
			row.Colour = 1 + slices.IndexFunc(v.Chart.Lines, func(l line) bool { return l.Reader == reader })
		}
		v.Rows.Items = append(v.Rows.Items, row)
	}
	return v
}

// rankedReaders puts the readers with a role first. Where not all can be drawn,
// those that are furthest behind come next; otherwise they keep their order,
// and so their colours on the live page.
func rankedReaders(w *report.Writer) []*report.Reader {
	readers := make([]*report.Reader, len(w.Readers))
	for i := range w.Readers {
		readers[i] = &w.Readers[i]
	}
	slices.SortStableFunc(readers, func(a, b *report.Reader) int {
		byRole := cmp.Compare(min(len(b.Roles), 1), min(len(a.Roles), 1))
		if byRole != 0 || len(readers) <= maxLines {
			return byRole
		}
		return cmp.Compare(b.Lag.Samples, a.Lag.Samples)
	})
	return readers
}

// heldBy returns the samples of w that some role lacks.
func heldBy(w *report.Writer) (held ack.Set) {
	for _, role := range w.Required {
		held.AddSet(role.Held)
	}
	return held
}

// uncertainOf returns the other samples of w that some role may lack.
func uncertainOf(w *report.Writer) (uncertain ack.Set) {
	for _, role := range w.Required {
		uncertain.AddSet(role.Uncertain)
	}
	return uncertain.Minus(heldBy(w))
}

func severityLevel(s report.Severity) level {
	switch s {
	case report.Error:
		return bad
	case report.Warning:
		return warn
	default:
		return plain
	}
}

func stateLevel(s report.State) level {
	switch s {
	case report.Live:
		return good
	case report.Gone:
		return plain
	case report.Incompatible:
		return bad
	default:
		return warn
	}
}
