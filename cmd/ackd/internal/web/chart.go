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
	maxRepairs = 300 // of one reader
	// minBand keeps a single sample among millions in sight.
	minBand = 4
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
	Absences       []stretch
}

// A mark points at the time of a finding.
type mark struct {
	At      position
	Finding finding
}

// A stretch is a part of a horizontal bar.
type stretch struct{ From, Width position }

// A vertex is on the grid, with y rising upwards.
type vertex struct{ x, y int }

// newChart returns nil if there is nothing to draw.
func newChart(w *report.Writer, readers []*report.Reader, past timelines, findings []finding) *chart {
	timeline := past.byWriter[w.GUID]
	if timeline == nil || len(timeline.Written) == 0 || past.span.To <= past.span.From {
		return nil
	}
	c := &chart{x: axis{past.span.From, past.span.To}, y: numberAxis(timeline)}
	if !past.backward {
		c.y.from = min(c.y.from, float64(max(w.First, 1)-1))
	}
	c.Times, c.Numbers = c.x.timeTicks(past.backward), c.y.numberTicks()
	for _, t := range c.Numbers {
		c.Indent = max(c.Indent, len(t.Label))
	}
	c.written = c.place(timeline.Written)
	c.Written = steps(c.written, grid)
	c.Held, c.Uncertain = c.bands(heldBy(w)), c.bands(uncertainOf(w))

	for _, reader := range readers {
		i := slices.IndexFunc(timeline.Readers, func(l report.ReaderLine) bool { return l.GUID == reader.GUID })
		if i >= 0 && len(c.Lines) < maxLines {
			c.addLine(reader, &timeline.Readers[i])
		}
	}
	for _, f := range findings {
		at := f.Time.Sub(past.origin).Seconds()
		if !f.Time.IsZero() && at >= c.x.from && (f.Writer == w.GUID || f.Writer == rtps.GUID{}) {
			c.Marks = append(c.Marks, mark{position(c.x.at(at)), f})
		}
	}
	slices.Reverse(c.Marks) // the gravest is drawn last, on top
	return c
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
	end := grid
	for _, away := range from.Absences {
		left, right := c.x.at(away.From), c.x.at(away.To)
		if n := len(l.Absences) - 1; n >= 0 && position(left) <= l.Absences[n].From+l.Absences[n].Width {
			left, l.Absences = int(l.Absences[n].From), l.Absences[:n]
		}
		if right > left {
			l.Absences = append(l.Absences, stretch{position(left), position(right - left)})
		}
		if right == grid && reader.State == report.Gone {
			end = left
		}
	}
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
		low, high := int(band.From), int(band.From+band.Width)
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

// cover returns the parts of the axis that hold numbers of set, where number n
// reaches from n-1 to n. Parts that would touch are joined.
func (a axis) cover(set ack.Set) []stretch {
	var parts []stretch
	for _, r := range set.Ranges() {
		if float64(r.Last) <= a.from {
			continue
		}
		from := position(min(a.at(float64(r.First-1)), grid-minBand))
		to := max(position(a.at(float64(r.Last))), from+minBand)
		if n := len(parts) - 1; n >= 0 && from <= parts[n].From+parts[n].Width {
			from, parts = parts[n].From, parts[:n]
		}
		parts = append(parts, stretch{from, to - from})
	}
	return parts
}

// HasRepairs reports whether the legend must explain the dots.
func (c *chart) HasRepairs() bool {
	return slices.ContainsFunc(c.Lines, func(l line) bool { return l.Repairs != "" })
}
