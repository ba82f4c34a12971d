package observe

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

// maxFindings is how many findings of one kind a report has.
const maxFindings = 500

const securityAdvice = "turn DDS Security off, or use protection kinds of SIGN rather than ENCRYPT"

// add raises a finding about a subject: its topic, role and endpoints.
func (b *builder) add(subject report.Finding, kind report.Kind, severity report.Severity, at ack.Moment, advice, format string, args ...any) {
	if b.leftToLedger(kind, subject) {
		return
	}
	if b.raised[kind]++; b.raised[kind] > maxFindings {
		return
	}
	if severity == report.Warning && rtps.IsROSInternal(subject.Topic) && len(b.options.Rules.For(subject.Topic, nil).Required) == 0 {
		severity, subject.Role = report.Note, "" // ROS 2's own topics come and go with every node
	}
	if kind == report.SamplesSkipped && b.ledger != nil && b.ledger.ByTopic[subject.Topic].Held && subject.Role != "" {
		severity, advice = report.Note, "nothing: ackd holds the topic, and sends what the reader may have missed"
	}
	f := subject
	f.Kind, f.Severity, f.Time, f.Frame = kind, severity, at.Time, int64(at.Frame)
	f.Message, f.Advice = fmt.Sprintf(format, args...), advice
	b.report.Findings = append(b.report.Findings, f)
}

// bySource picks the words for whoever reads the report: the user of replay, of watch
// or of the daemon.
func (b *builder) bySource(replay, watch, daemon string) string {
	return [...]string{Capture: replay, Tap: watch, Daemon: daemon}[b.options.Mode]
}

// holds reports whether this is the status of a daemon that holds a topic for one of some roles.
func (b *builder) holds(topic string, roles ...string) bool {
	among := func(r report.Role) bool { return slices.Contains(roles, r.Name) }
	return b.ledger != nil && slices.ContainsFunc(b.ledger.Topics, func(t report.Topic) bool {
		return t.Name == topic && slices.ContainsFunc(t.Roles, among)
	})
}

// meanwhile says what becomes of the samples that a reader misses while it is away.
func (b *builder) meanwhile(r *reader) string {
	switch {
	case b.options.Mode != Daemon:
		return "ackd run holds what a role misses meanwhile"
	case b.holds(r.Topic, r.roles...):
		return "ackd holds what its role misses meanwhile"
	default:
		return "it has no required role, so nothing is held for it: see 'ackd require add'"
	}
}

func (b *builder) noteOmitted() {
	const narrow = "narrow the report with --topic" // which status does only after the report is made
	advice := b.bySource(narrow, narrow, "mend those that are shown")
	for _, kind := range slices.Sorted(maps.Keys(b.raised)) {
		if more := b.raised[kind] - maxFindings; more > 0 {
			b.add(report.Finding{}, report.LimitReached, report.Note, b.beginning(), advice,
				"%d more findings of the kind %s are left out", more, kind)
		}
	}
}

func (b *builder) about(w *ack.Writer) report.Finding {
	return report.Finding{Topic: w.Topic, Writer: w.GUID}
}

// beginning locates a finding about something that never happened.
func (b *builder) beginning() ack.Moment {
	return ack.Moment{Time: b.start, Frame: min(b.decoder.Stats().Frames, 1)}
}

func count(n int64, noun string) string { return report.Count(n, noun) }

func times(n int64) string {
	if n == 1 {
		return "once"
	}
	return count(n, "time")
}

func brief(d time.Duration) string { return report.Duration(d.Seconds()) }
