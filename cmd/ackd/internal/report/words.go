package report

import (
	"fmt"
	"strings"
	"time"

	"ackd/ack"
)

// shownRanges is how many ranges of a set are written out for people.
const shownRanges = 4

// Count returns a number with its noun, such as "1 sample" or "3 samples".
func Count(n int64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Duration returns a number of seconds to about three digits, such as "1.25s".
func Duration(seconds float64) string {
	d := time.Duration(seconds * float64(time.Second))
	unit := time.Nanosecond
	for unit < time.Second && d >= 1000*unit {
		unit *= 10
	}
	return d.Round(unit).String()
}

// Abridge returns the beginning of a set that has, or stands for, total numbers.
func Abridge(set ack.Set, total int64) string {
	var parts []string
	for _, r := range set.Ranges()[:min(len(set.Ranges()), shownRanges)] {
		parts, total = append(parts, r.String()), total-r.Len()
	}
	if total > 0 {
		parts = append(parts, "...")
	}
	return strings.Join(parts, ", ")
}
