package web

import (
	"fmt"
	"strings"

	"ackd/ack"
)

// minBand keeps a single sample among millions in sight.
const minBand = 4

// stretches are parts of an axis, on the grid and in order. They print as an SVG path.
type stretches []struct{ from, to int }

// add appends a part, or joins it to the last one if they touch.
func (s *stretches) add(from, to int) {
	switch last := len(*s) - 1; {
	case to <= from:
	case last >= 0 && from <= (*s)[last].to:
		(*s)[last].to = max((*s)[last].to, to)
	default:
		*s = append(*s, struct{ from, to int }{from, to})
	}
}

func (s stretches) String() string {
	var path strings.Builder
	for _, part := range s {
		fmt.Fprintf(&path, "M%d 0H%d", part.from, part.to)
	}
	return path.String()
}

// cover returns the parts of the axis that hold numbers of set, where number n
// reaches from n-1 to n.
func (a axis) cover(set ack.Set) (parts stretches) {
	for _, r := range set.Ranges() {
		if float64(r.Last) > a.from {
			from := min(a.at(float64(r.First-1)), grid-minBand)
			parts.add(from, max(a.at(float64(r.Last)), from+minBand))
		}
	}
	return parts
}
