package web

import (
	"fmt"
	"io"
	"math"

	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

// WritePage writes r as one self-contained page of under 5 MB. The title says
// what was replayed. Writers that have a Timeline are drawn.
func WritePage(w io.Writer, title string, r *report.Report) error {
	return replayPage(title, r).write(w)
}

func replayPage(title string, r *report.Report) *page {
	p := newPage(r, (*section).replayStatus)
	p.Title, p.Verdict = title, replayVerdict(r)
	length := r.End.Sub(r.Start).Seconds()
	if !r.Start.IsZero() {
		p.Subtitle = date(r.Start)
	}
	p.Figures = []figure{
		{"Length", duration(length)},
		{"RTPS packets", count(r.Packets.RTPS)},
		{"Topics", count(int64(len(p.sections)))},
		{"Findings", count(int64(len(r.Findings)))},
	}
	p.past = timelines{span: report.Span{To: length}, origin: r.Start, byWriter: map[rtps.GUID]*report.Timeline{}}
	for i := range r.Writers {
		p.past.byWriter[r.Writers[i].GUID] = r.Writers[i].Timeline
	}
	return p
}

// A tally sums up what the roles of some writers lack.
type tally struct {
	held, uncertain int64
	required        bool
	// role and topic are of what is held, unless there are several.
	role, topic string
	several     bool
}

func (t *tally) add(w *report.Writer) {
	// A heartbeat can claim any number of samples.
	t.held += min(heldBy(w).Len(), math.MaxInt64-t.held)
	t.uncertain += min(uncertainOf(w).Len(), math.MaxInt64-t.uncertain)
	t.required = t.required || len(w.Required) > 0
	for _, role := range w.Required {
		if !role.Held.Empty() {
			t.several = t.several || t.topic != "" && (t.role != role.Role || t.topic != w.TopicName())
			t.role, t.topic = role.Role, w.TopicName()
		}
	}
}

func (t *tally) lack() string {
	text := fmt.Sprintf("%s lacks %s of %s", name(t.role), plural(t.held, "sample"), name(t.topic))
	if t.several {
		text = "Required roles lack " + plural(t.held, "sample")
	}
	if t.uncertain > 0 {
		text += "; " + count(t.uncertain) + " more uncertain"
	}
	return text
}

func replayVerdict(r *report.Report) status {
	var t tally
	for i := range r.Writers {
		t.add(&r.Writers[i])
	}
	switch {
	case t.held > 0:
		return status{bad, t.lack()}
	case !r.Satisfied(false):
		return status{bad, "A required role or topic was never seen"}
	case t.uncertain > 0:
		return status{warn, fmt.Sprintf("Nothing is known to be missing, but there is no proof for %s", plural(t.uncertain, "sample"))}
	case !r.Satisfied(true):
		return status{warn, "Nothing is known to be missing, but not every required role could be seen"}
	case t.required:
		return status{good, "Every required role got every sample"}
	case len(r.Writers) == 0:
		return status{warn, "No application's writer is in this capture"}
	default:
		return status{plain, "No role is required: name one with --require for a verdict"}
	}
}

func (s *section) replayStatus() status {
	var t tally
	var alone report.Report
	for _, w := range s.writers {
		t.add(w)
		alone.Writers = append(alone.Writers, *w)
	}
	gravest := s.gravest()
	switch {
	case t.held > 0:
		return status{bad, count(t.held) + " held"}
	case gravest.Level == bad:
		return gravest
	case t.uncertain > 0:
		return status{warn, count(t.uncertain) + " uncertain"}
	case gravest.Level == warn:
		return gravest
	case !alone.Satisfied(true):
		return status{warn, "unproven"}
	case t.required:
		return status{good, "satisfied"}
	default:
		return status{plain, "no required role"}
	}
}

// gravest names the section's first finding.
func (s *section) gravest() status {
	if len(s.findings) == 0 {
		return status{Level: plain}
	}
	return status{severityLevel(s.findings[0].Severity), words(s.findings[0].Kind)}
}
