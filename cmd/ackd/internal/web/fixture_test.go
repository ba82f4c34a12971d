package web

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

var start = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// hostile is a name that would run, break out of an attribute, turn the line
// around and widen the page, if a page let it.
var hostile = `"'><script>document.title="taken"</script><img src=x>` + "\x1b\u202e\xff" + strings.Repeat("W", 300)

func guid(n int) (g rtps.GUID) {
	copy(g.Prefix[:], fmt.Sprintf("%012d", n))
	return g
}

func numbers(first, last rtps.SequenceNumber) ack.Set {
	return ack.SetOf(ack.Range{First: first, Last: last})
}

// ramp has a point for each sample, at 10 a second.
func ramp(first, last rtps.SequenceNumber) (points []report.Point) {
	for sn := first; sn <= last; sn++ {
		points = append(points, report.Point{T: float64(sn) / 10, SN: sn})
	}
	return points
}

// replayed is 10 s in which the reader of a role leaves after 40 of 100 samples.
// Every name in it is label.
func replayed(label string) *report.Report {
	endpoint := func(n int) report.Endpoint {
		return report.Endpoint{GUID: guid(n), Node: label, Host: label, Address: label, Vendor: label}
	}
	return &report.Report{
		Start: start, End: start.Add(10 * time.Second),
		Writers: []report.Writer{{
			Endpoint: endpoint(1), Topic: label, Type: label, First: 1, Last: 100,
			Readers: []report.Reader{{
				Endpoint: endpoint(2), Roles: []string{label}, State: report.Gone, Reason: label,
				Received: numbers(1, 40), Missing: numbers(41, 100),
			}},
			Required: []report.Required{{Role: label, Quorum: 1, Members: 1, Satisfied: numbers(1, 40), Held: numbers(41, 100)}},
			Timeline: &report.Timeline{
				Written: ramp(1, 100),
				Readers: []report.ReaderLine{{GUID: guid(2), Acked: ramp(1, 40), Repairs: ramp(20, 20), Absences: []report.Span{{From: 4, To: 10}}}},
			},
		}},
		Findings: []report.Finding{
			{Kind: report.ReaderLeft, Severity: report.Error, Topic: label, Time: start.Add(4 * time.Second), Frame: 77, Message: label, Advice: label},
			{Kind: report.CaptureCut, Severity: report.Warning, Message: label},
		},
	}
}

// running is a daemon whose one role has a member catching up, and one gone.
func running(label string) *report.Report {
	r := replayed(label)
	r.Writers[0].Timeline = nil
	r.Daemon = &report.Daemon{Name: label, Version: label, Ready: true, Room: 5 << 30}
	r.Tap = &report.Tap{Path: "none", Reason: label}
	r.Topics = []report.Topic{{
		Name: label, Accepted: 5000, Stored: 1234, Held: 1234, HeldBytes: 3 << 20, OldestAge: 150,
		MaxBytes: 12 << 20, WhenFull: "block", Fill: 0.25, FullIn: 450, Lost: map[string]int64{"never_seen": 7, "expired": 0},
		Roles: []report.Role{{
			Name: label, Quorum: 2, Present: 1, Held: 1234, HeldBytes: 3 << 20, OldestAge: 150,
			Members: []report.Member{
				{Name: label, State: report.Gone, Path: report.Direct, Lag: report.Lag{Samples: 1234, Seconds: 150}},
				{Name: label, Named: true, State: report.Live, Path: report.Brokered, Lag: report.Lag{Samples: 600, Seconds: 60}, Backlog: 1000, CaughtUp: 400},
			},
		}},
	}}
	return r
}

func draw(t *testing.T, r *report.Report) string {
	t.Helper()
	var html bytes.Buffer
	if err := WritePage(&html, "trace.pcap", r); err != nil {
		t.Fatal(err)
	}
	return html.String()
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	text = strings.Join(strings.Fields(text), " ")
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in %.3000q", part, text)
		}
	}
}
