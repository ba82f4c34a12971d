package web

import (
	"math"
	"strconv"
)

// grid is the width and the height of a plot in its own units. The browser
// stretches it to fit.
const grid = 1000

// An axis maps values to the grid.
type axis struct{ from, to float64 }

func (a axis) at(value float64) int {
	share := (value - a.from) / (a.to - a.from)
	if !(share > 0) { // also if the axis has no length
		return 0
	}
	return int(math.Round(min(share, 1) * grid))
}

// A tick labels a place on an axis.
type tick struct {
	At    position
	Label string
}

// A position on the grid prints as a percentage, for what must not be stretched.
type position int

func (p position) String() string { return strconv.FormatFloat(float64(p)*100/grid, 'f', -1, 64) + "%" }

// maxTicks is as many labels as fit on a phone's screen.
const maxTicks = 5

// multiples returns the multiples of step on the axis.
func (a axis) multiples(step float64) []float64 {
	var values []float64
	first := math.Ceil(a.from / step)
	for i := 0.0; i <= maxTicks && (first+i)*step <= a.to; i++ {
		values = append(values, (first+i)*step)
	}
	return values
}

// roundStep returns the least of 1, 2 and 5 times a power of ten that divides
// length into at most maxTicks parts.
func roundStep(length float64) float64 {
	least := length / maxTicks
	power := math.Pow(10, math.Floor(math.Log10(least)))
	for _, factor := range []float64{1, 2, 5} {
		if factor*power >= least {
			return factor * power
		}
	}
	return 10 * power
}

// numberTicks labels an axis of sequence numbers, which rises upwards.
func (a axis) numberTicks() []tick {
	var ticks []tick
	for _, value := range a.multiples(roundStep(max(a.to-a.from, maxTicks))) {
		label := strconv.FormatFloat(value, 'g', 4, 64)
		if value < 1e12 {
			label = count(int64(value))
		}
		ticks = append(ticks, tick{position(grid - a.at(value)), label})
	}
	return ticks
}

// timeTicks labels an axis of seconds with the time from its start, or if
// backward with the time before its end.
func (a axis) timeTicks(backward bool) []tick {
	length := a.to - a.from
	unit, seconds := "s", 1.0
	switch {
	case length <= 0:
		return nil
	case length >= 5*3600:
		unit, seconds = "h", 3600
	case length >= 5*60:
		unit, seconds = "min", 60
	case length < 0.5:
		unit, seconds = "ms", 0.001
	}
	var ticks []tick
	scaled := axis{0, length / seconds}
	for _, value := range scaled.multiples(roundStep(scaled.to)) {
		t := tick{position(scaled.at(value)), strconv.FormatFloat(value, 'g', 6, 64) + " " + unit}
		if backward {
			t.At, t.Label = grid-t.At, "−"+t.Label
			if value == 0 {
				t.Label = "now"
			}
		}
		ticks = append(ticks, t)
	}
	return ticks
}
