package watch

import (
	"bytes"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"ackd/cmd/ackd/internal/report"
)

var headings = []string{"TOPIC", "SAMPLES/S", "BYTES/S", "ROLE", "QUORUM", "HELD", "UNCERTAIN", "LAGGING READER"}

// cells returns a row under the headings, with nothing that a terminal would act on.
func (line row) cells() []string {
	cells := []string{report.Safe(line.topic), scaled(line.samples), scaled(line.bytes), "-", "-", "-", "-", "-"}
	if line.role != "" {
		copy(cells[3:], []string{
			report.Safe(line.role), fmt.Sprintf("%d/%d", line.present, line.quorum),
			strconv.FormatInt(line.held, 10), strconv.FormatInt(line.uncertain, 10),
		})
	}
	if r := line.laggard; r != nil {
		lag := strconv.FormatInt(behind(r), 10)
		if r.Lag.Seconds > 0 {
			lag += fmt.Sprintf(", %.1fs", r.Lag.Seconds)
		}
		cells[7] = fmt.Sprintf("%s (%s): %s", r.State, lag, report.Safe(r.Label()))
	}
	return cells
}

// scaled writes a rate in a few characters, such as "84.1k".
func scaled(rate float64) string {
	for _, unit := range []struct {
		size   float64
		prefix string
	}{{1e9, "G"}, {1e6, "M"}, {1e3, "k"}} {
		if rate >= unit.size {
			return fmt.Sprintf("%.1f%s", rate/unit.size, unit.prefix)
		}
	}
	return fmt.Sprintf("%.0f", rate)
}

// notices returns what a viewer must know that the rows do not show.
func notices(r *report.Report) (lines []string) {
	for _, f := range r.Findings {
		switch f.Kind {
		case report.RoleNeverSeen, report.TopicNeverSeen, report.FramesDropped, report.NoDiscovery:
			lines = append(lines, report.Safe(fmt.Sprintf("%s: %s", f.Kind, f.Message)))
		case report.NoUDP, report.SecureParticipant:
			lines = append(lines, report.Safe(fmt.Sprintf("%s: %s: %s", f.Kind, f.Message, f.Advice)))
		default:
		}
	}
	return lines
}

const (
	enterScreen = "\x1b[?1049h\x1b[?7l" // the alternate screen, with long lines cut off
	leaveScreen = "\x1b[?7h\x1b[?1049l"
	home        = "\x1b[H"
	clearLine   = "\x1b[K"
	clearBelow  = "\x1b[J"
)

// A Screen draws a table on a terminal, over the one before.
type Screen struct {
	out   io.Writer
	table Table
	size  func() (width, height int, err error)
}

// OpenScreen takes over a terminal, whose size may change.
func OpenScreen(out io.Writer, table Table, size func() (width, height int, err error)) *Screen {
	fmt.Fprint(out, enterScreen)
	return &Screen{out: out, table: table, size: size}
}

// Close brings back what the terminal showed before.
func (s *Screen) Close() { fmt.Fprint(s.out, leaveScreen) }

// Show draws a report.
func (s *Screen) Show(now time.Time, r *report.Report) error {
	var text bytes.Buffer
	fmt.Fprintf(&text, "%s  %s by %s, %d dropped  (Ctrl-C gives the report)\n",
		now.Format(time.TimeOnly), report.Count(r.Packets.RTPS, "RTPS packet"), r.Tap.Path, r.Packets.Dropped)
	const shownNotices = 3
	all := notices(r)
	for _, notice := range all[:min(len(all), shownNotices)] {
		fmt.Fprintln(&text, notice)
	}
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprint(columns, "\n", strings.Join(headings, "\t"))
	for _, line := range s.table.rows(now, r) {
		fmt.Fprint(columns, "\n", strings.Join(line.cells(), "\t"))
	}
	_ = columns.Flush() // into memory

	lines := strings.Split(text.String(), "\n")
	if _, height, err := s.size(); err == nil && height > 1 && len(lines) > height {
		lines = append(lines[:height-1], fmt.Sprintf("and %d more: narrow them with --topic", len(lines)-height+1))
	}
	_, err := fmt.Fprint(s.out, home+clearLine, strings.Join(lines, "\n"+clearLine), clearBelow)
	return err
}

// Lines writes a plain line for each row or notice that has changed.
type Lines struct {
	out     io.Writer
	table   Table
	written map[string]bool
}

// NewLines returns Lines for a pipe or a file.
func NewLines(out io.Writer, table Table) *Lines { return &Lines{out: out, table: table} }

// keys are the headings as Lines writes them.
var keys = []string{"topic", "samples/s", "bytes/s", "role", "quorum", "held", "uncertain", "lagging"}

// Show writes what a report has that the one before had not.
func (l *Lines) Show(now time.Time, r *report.Report) error {
	lines := notices(r)
	for _, line := range l.table.rows(now, r) {
		var pairs []string
		for i, cell := range line.cells() {
			if strings.ContainsAny(cell, ` "=`) {
				cell = strconv.Quote(cell)
			}
			if cell != "-" || i == 0 {
				pairs = append(pairs, keys[i]+"="+cell)
			}
		}
		lines = append(lines, strings.Join(pairs, " "))
	}
	var text bytes.Buffer
	current := make(map[string]bool)
	for _, line := range lines {
		if current[line] = true; !l.written[line] {
			fmt.Fprintln(&text, now.Format(time.TimeOnly), line)
		}
	}
	l.written = current
	_, err := text.WriteTo(l.out)
	return err
}
