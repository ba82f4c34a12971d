package web

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

const (
	// maxLines is how many readers a chart draws: one for each colour.
	maxLines   = 6
	maxRepairs = 100 // of one reader
	maxMarks   = 8
	// markWidth is the room for a mark's label on a phone's screen.
	markWidth = 45
)

// timelines are the pasts of a report's writers, on one time axis.
type timelines struct {
	byWriter map[rtps.GUID]*report.Timeline
	span     report.Span
	origin   time.Time // what their seconds count from
	backward bool      // label the axis from its end, which is now
}

// A chart draws one writer's sequence numbers against time. Its strings are
// SVG paths on the grid.
type chart struct {
	Times, Numbers  []tick
	Written         string
	Held, Uncertain string
	Lines           []line
	Marks           []mark
	// Indent is the room for the longest of Numbers, in characters.
	Indent int

	x, y    axis
	written []vertex
}

// A line is one reader's part of a chart.
type line struct {
	Reader         *report.Reader
	Colour         int
	Acked, Repairs string
	// Lane is from the writer's first sample on. Before it, no one is absent.
	Lane    stretches
	Present stretches
}

// A mark points at the time of a finding.
type mark struct {
	At, Label position
	Finding   finding
}

// A vertex is on the grid, with y rising upwards.
type vertex struct{ x, y int }

// newChart returns nil if there is nothing to draw.
func newChart(w *report.Writer, readers []*report.Reader, past timelines, findings []finding) *chart {
	timeline := past.byWriter[w.GUID]
	if timeline == nil || len(timeline.Written) == 0 || past.span.To <= past.span.From {
		return nil
	}
	c := &chart{x: axis{past.span.From, past.span.To}, y: numberAxis(timeline)}
	held, uncertain := heldBy(w), uncertainOf(w)
	if shaded := held.Union(uncertain); !shaded.Empty() && !past.backward {
		c.y.from = min(c.y.from, float64(shaded.Min()-1))
	}
	if c.y.to-c.y.from <= 1 {
		return nil // one sample makes no line
	}
	c.Times, c.Numbers = c.x.timeTicks(past.backward), c.y.numberTicks()
	for _, t := range c.Numbers {
		c.Indent = max(c.Indent, len(t.Label))
	}
	c.written = c.place(timeline.Written)
	c.Written = steps(c.written, grid)
	c.Held, c.Uncertain = c.bands(held), c.bands(uncertain)

	for _, reader := range readers {
		i := slices.IndexFunc(timeline.Readers, func(l report.ReaderLine) bool { return l.GUID == reader.GUID })
		if i >= 0 && len(c.Lines) < maxLines {
			c.addLine(reader, &timeline.Readers[i])
		}
	}
	for _, f := range findings {
		at := f.Time.Sub(past.origin).Seconds()
		if len(c.Marks) < maxMarks && !f.Time.IsZero() && at >= c.x.from && (f.Writer == w.GUID || f.Writer == rtps.GUID{}) {
			c.Marks = append(c.Marks, mark{At: position(c.x.at(at)), Finding: f})
		}
	}
	spread(c.Marks)
	return c
}

// spread moves the labels of marks apart, as little as it can.
func spread(marks []mark) {
	slices.SortStableFunc(marks, func(a, b mark) int { return int(a.At - b.At) })
	least := position(0)
	for i := range marks {
		marks[i].Label = min(max(marks[i].At, least), grid-position(len(marks)-1-i)*markWidth)
		least = marks[i].Label + markWidth
	}
}

// numberAxis spans every line of a timeline.
func numberAxis(timeline *report.Timeline) axis {
	low, high := timeline.Written[0].SN, timeline.Written[len(timeline.Written)-1].SN
	for _, reader := range timeline.Readers {
		for _, p := range reader.Acked {
			low, high = min(low, p.SN), max(high, p.SN)
		}
	}
	return axis{float64(max(low, 1) - 1), float64(max(high, 1))}
}

func (c *chart) addLine(reader *report.Reader, from *report.ReaderLine) {
	l := line{Reader: reader, Colour: len(c.Lines) + 1, Repairs: dots(c.place(from.Repairs))}
	since, end := c.written[0].x, grid
	l.Lane.add(since, grid)
	for _, away := range from.Absences {
		left, right := c.x.at(away.From), c.x.at(away.To)
		l.Present.add(since, left)
		since = max(since, right)
		if right == grid && reader.State == report.Gone {
			end = left
		}
	}
	l.Present.add(since, grid)
	l.Acked = steps(c.place(from.Acked), end)
	c.Lines = append(c.Lines, l)
}

// place puts points on the grid, where many may become one.
func (c *chart) place(points []report.Point) []vertex {
	placed := make([]vertex, len(points))
	for i, p := range points {
		placed[i] = vertex{c.x.at(p.T), c.y.at(float64(p.SN))}
	}
	return slices.Compact(placed)
}

// steps draws a value that holds from each vertex to the next, and then to end.
func steps(vertices []vertex, end int) string {
	if len(vertices) == 0 {
		return ""
	}
	var path strings.Builder
	at := vertices[0]
	fmt.Fprintf(&path, "M%d %d", at.x, grid-at.y)
	for i, v := range vertices[1:] {
		lastOfColumn := i+2 == len(vertices) || vertices[i+2].x > v.x
		if lastOfColumn && v.y != at.y && v.x >= at.x {
			fmt.Fprintf(&path, "H%dV%d", v.x, grid-v.y)
			at = v
		}
	}
	fmt.Fprintf(&path, "H%d", max(end, at.x))
	return path.String()
}

// dots draws an even choice of the vertices as lines of no length, which round
// caps make dots however the plot is stretched.
func dots(vertices []vertex) string {
	var path strings.Builder
	for i := 0; i < len(vertices); i += 1 + (len(vertices)-1)/maxRepairs {
		fmt.Fprintf(&path, "M%d %dh0", vertices[i].x, grid-vertices[i].y)
	}
	return path.String()
}

// bands shades the numbers of a set, each from when it was written to the end.
func (c *chart) bands(set ack.Set) string {
	var path strings.Builder
	for _, band := range c.y.cover(set) {
		low, high := band.from, band.to
		fmt.Fprintf(&path, "M%d %d", grid, grid-low)
		level := low
		for _, v := range c.written {
			if next := min(v.y, high); next > level {
				fmt.Fprintf(&path, "H%dV%d", v.x, grid-next)
				level = next
			}
		}
		fmt.Fprintf(&path, "H%dZ", grid)
	}
	return path.String()
}

// HasRepairs reports whether the legend must explain the dots.
func (c *chart) HasRepairs() bool {
	return slices.ContainsFunc(c.Lines, func(l line) bool { return l.Repairs != "" })
}
