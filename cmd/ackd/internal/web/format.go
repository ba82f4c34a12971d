package web

import (
	"cmp"
	"math"
	"strconv"
	"strings"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
)

const (
	maxNameLen     = 120
	maxSentenceLen = 1000
)

// name makes text from the network fit to be seen. The templates escape it.
func name(s string) string { return shorten(s, maxNameLen) }

// sentence is name for a message, which may quote names.
func sentence(s string) string { return shorten(s, maxSentenceLen) }

func shorten(s string, limit int) string {
	// No rune is longer than 4 bytes, so the rest could not be shown.
	runes := []rune(report.Safe(s[:min(len(s), 4*limit+4)]))
	if len(runes) > limit {
		return string(runes[:limit]) + "…"
	}
	return string(runes)
}

// who names an endpoint in a word or two.
func who(e report.Endpoint) string {
	return name(cmp.Or(e.Node, e.Process, e.Name, report.Endpoint{GUID: e.GUID}.Label()))
}

// where tells an endpoint from others that have its name.
func where(e report.Endpoint) string {
	var parts []string
	for _, part := range []string{e.Host, e.Address, e.Vendor} {
		if part != "" {
			parts = append(parts, name(part))
		}
	}
	return strings.Join(parts, " · ")
}

// count groups digits: 1,234,567.
func count(n int64) string {
	digits := strconv.FormatInt(n, 10)
	for at := len(digits) - 3; at > 0 && digits[at-1] != '-'; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

func plural(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return count(n) + " " + noun
}

func size(bytes int64) string {
	value := float64(bytes)
	for _, unit := range []string{"B", "KiB", "MiB", "GiB"} {
		if value < 1000 {
			return rounded(value) + "\u00a0" + unit
		}
		value /= 1024
	}
	return rounded(value) + "\u00a0TiB"
}

func duration(seconds float64) string {
	units := []struct {
		name   string
		length time.Duration
		from   time.Duration
	}{
		{"d", 24 * time.Hour, 48 * time.Hour},
		{"h", time.Hour, 2 * time.Hour},
		{"min", time.Minute, 2 * time.Minute},
		{"s", time.Second, time.Second},
		{"ms", time.Millisecond, time.Millisecond},
		{"µs", time.Microsecond, time.Microsecond},
	}
	for _, unit := range units {
		if seconds >= unit.from.Seconds() {
			return rounded(seconds/unit.length.Seconds()) + "\u00a0" + unit.name
		}
	}
	return "0\u00a0s"
}

func percent(share float64) string { return rounded(100*share) + "%" }

// rounded keeps one decimal of a value under 10, and otherwise none.
func rounded(value float64) string {
	if value < 10 {
		return strconv.FormatFloat(math.Round(10*value)/10, 'f', -1, 64)
	}
	return strconv.FormatFloat(value, 'f', 0, 64)
}

func ranges(set ack.Set) string { return report.Abridge(set, set.Len()) }

func clock(t time.Time) string { return t.UTC().Format("15:04:05.000") }

func date(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05 UTC") }

// words turns a key such as never_seen or slow-reader into words.
func words[Key ~string](key Key) string {
	return name(strings.NewReplacer("_", " ", "-", " ").Replace(string(key)))
}
