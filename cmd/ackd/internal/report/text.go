package report

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"ackd/ack"
	"ackd/rtps"
)

// Style says how a report is written as text.
type Style struct {
	// Color is for a terminal.
	Color bool
	// All leaves nothing out: not the machinery of ROS 2, writers that wrote
	// nothing, or the ends of long lists.
	All bool
}

// How much of each list is written without Style.All.
const (
	shownRoles    = 8
	shownCauses   = 3
	shownFindings = 20
	shownReaders  = 12
)

type color string

const (
	bold   color = "\x1b[1m"
	red    color = "\x1b[1;31m"
	green  color = "\x1b[32m"
	yellow color = "\x1b[33m"
	plain  color = ""
	reset        = "\x1b[0m"
)

type printer struct {
	*Report
	Style
	out    *bufio.Writer
	hidden int // entries that Style.All would show
}

// WriteText writes r for people: first which role lacks what and because of which
// reader, then the findings, and then each writer with its readers.
func WriteText(w io.Writer, r *Report, style Style) error {
	p := &printer{Report: r, Style: style, out: bufio.NewWriter(w)}
	if r.Daemon != nil || len(r.Topics) > 0 {
		writeTopics(p.out, r.Topics)
	} else {
		p.verdict()
	}
	p.findings()
	for i := range r.Writers {
		p.writer(&r.Writers[i])
	}
	p.totals()
	return p.out.Flush()
}

// line writes one line, in which no name from the network can act on a terminal.
func (p *printer) line(c color, format string, args ...any) {
	text := Safe(fmt.Sprintf(format, args...))
	if p.Color && c != plain {
		text = string(c) + text + reset
	}
	fmt.Fprintln(p.out, text)
}

// shown returns as much of a list as is written.
func shown[T any](p *printer, list []T, limit int) []T {
	if p.All || len(list) <= limit {
		return list
	}
	p.hidden += len(list) - limit
	return list[:limit]
}

func samples(set ack.Set) string {
	if set.Empty() {
		return "-"
	}
	return fmt.Sprintf("%d (%s)", set.Len(), Abridge(set, set.Len()))
}

func topicName(wire string) string {
	name, _ := rtps.ROSTopicName(wire)
	return name
}

func (p *printer) findings() {
	relevant := slices.DeleteFunc(slices.Clone(p.Findings), func(f Finding) bool {
		return !p.All && f.Role == "" && f.Severity != Error && rtps.IsROSInternal(f.Topic)
	})
	p.hidden += len(p.Findings) - len(relevant)
	for _, f := range shown(p, relevant, shownFindings) {
		head := []string{string(f.Severity) + ": " + string(f.Kind)}
		if f.Topic != "" {
			head[0] += " on " + topicName(f.Topic)
		}
		if !f.Time.IsZero() {
			head = append(head, "at "+f.Time.Local().Format("15:04:05.000"))
		}
		if f.Frame > 0 {
			head = append(head, fmt.Sprintf("frame %d", f.Frame))
		}
		p.line(map[Severity]color{Error: red, Warning: yellow, Note: bold}[f.Severity], "%s", strings.Join(head, ", "))
		p.line(plain, "  %s", f.Message)
		p.line(plain, "  to do: %s", f.Advice)
	}
	if len(relevant) > 0 {
		p.line(plain, "")
	}
}

func (p *printer) writer(w *Writer) {
	if !p.All && len(w.Required) == 0 && (w.Last == 0 && len(w.Readers) == 0 || rtps.IsROSInternal(w.Topic)) {
		p.hidden++
		return
	}
	facts := []string{Count(int64(w.Last), "sample")}
	if before := w.beforeCapture(); before > 0 {
		facts[0] += fmt.Sprintf(" (%d before the capture)", before)
	}
	if w.Rate > 0 {
		facts = append(facts, fmt.Sprintf("%.*f a second", decimals(w.Rate), w.Rate))
	}
	if w.Vendor != "" {
		facts = append(facts, w.Vendor)
	}
	if w.Source != "" {
		facts = append(facts, "source "+w.Source)
	}
	if w.Gone {
		facts = append(facts, "gone")
	}
	p.line(bold, "%s: writer %s, %s", w.TopicName(), w.Label(), strings.Join(facts, ", "))
	if len(w.Readers) == 0 {
		p.line(plain, "  no reader was seen")
	} else {
		p.readers(w.Readers)
	}
	p.line(plain, "")
}

func (w *Writer) beforeCapture() (n int64) {
	for _, r := range w.Readers {
		n = max(n, r.Causes[BeforeCapture].Len())
	}
	return n
}

func decimals(rate float64) int {
	if rate < 10 {
		return 1
	}
	return 0
}

func (p *printer) readers(readers []Reader) {
	table := tabwriter.NewWriter(p.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "  reader\troles\tstate\treceived\tuncertain\tmissing\tack median/p99\trepairs")
	for _, r := range shown(p, readers, shownReaders) {
		latency, repairs := "-", "-"
		if r.Latency != (Latency{}) {
			latency = Duration(r.Latency.Median) + "/" + Duration(r.Latency.P99)
		}
		if r.Traffic.Sent > 0 {
			repairs = fmt.Sprintf("%.0f%%", 100*r.Traffic.RepairShare)
		}
		// People take "missing" for lost, which is more than is known of these.
		maybe := r.Causes[Unacknowledged]
		fmt.Fprintf(table, "  %s\t%s\t%s\t%d\t%d\t%s\t%s\t%s\n", Safe(r.Label()), Safe(cmp.Or(strings.Join(r.Roles, ","), "-")),
			Safe(string(r.State)), r.Received.Len(), r.Uncertain.Union(maybe).Len(), samples(r.Missing.Minus(maybe)), latency, repairs)
	}
	table.Flush()
}

func (p *printer) totals() {
	n := p.Packets
	text := fmt.Sprintf("%s in %s, %d with RTPS", Count(n.Frames, "frame"), Duration(p.End.Sub(p.Start).Seconds()), n.RTPS)
	for _, flaw := range []struct {
		n    int64
		name string
	}{{n.Malformed, "malformed"}, {n.Truncated, "cut short"}, {n.Encrypted, "encrypted"}, {n.Dropped, "dropped"}} {
		if flaw.n > 0 {
			text += fmt.Sprintf(", %d %s", flaw.n, flaw.name)
		}
	}
	if p.Tap != nil {
		text += "; tap: " + p.Tap.Path
		if p.Tap.Reason != "" {
			text += " (" + p.Tap.Reason + ")"
		}
	}
	p.line(plain, "%s.", text)
	if p.hidden > 0 {
		p.line(plain, "Left out: %s. --all and --json show everything.", Count(int64(p.hidden), "item"))
	}
}
