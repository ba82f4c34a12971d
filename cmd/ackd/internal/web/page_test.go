package web

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

func TestReplayIsGreenOnlyWithProof(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*report.Report, *report.Required)
		page   level
		topic  status
	}{
		"proven":    {func(*report.Report, *report.Required) {}, good, status{good, "satisfied"}},
		"held":      {func(_ *report.Report, role *report.Required) { role.Held = numbers(1, 1500) }, bad, status{bad, "1,500 held"}},
		"uncertain": {func(_ *report.Report, role *report.Required) { role.Uncertain = numbers(1, 2) }, warn, status{warn, "2 uncertain"}},
		"unobservable": {func(r *report.Report, role *report.Required) {
			role.Satisfied, r.Writers[0].Readers[0].State = ack.Set{}, report.Unobservable
		}, warn, status{warn, "unproven"}},
		"never seen": {func(r *report.Report, _ *report.Required) {
			r.Findings = []report.Finding{{Kind: report.RoleNeverSeen, Severity: report.Error, Topic: "t"}}
		}, bad, status{bad, "role never seen"}},
		"no role": {func(r *report.Report, _ *report.Required) { r.Writers[0].Required = nil }, plain, status{plain, "no required role"}},
	} {
		r := replayed("t")
		role := &r.Writers[0].Required[0]
		r.Findings, role.Held = nil, ack.Set{}
		c.change(r, role)
		if p := replayPage("", r); p.Verdict.Level != c.page || p.sections[0].Status != c.topic {
			t.Errorf("%s: the page says %v, and the topic %v", name, p.Verdict, p.sections[0].Status)
		}
	}
}

func TestReplayVerdictCountsEachSampleOnce(t *testing.T) {
	r := replayed("t")
	w := &r.Writers[0]
	w.Required = append(w.Required, report.Required{Role: "audit", Held: numbers(91, 100), Uncertain: numbers(31, 50)})
	if got := replayVerdict(r).Text; got != "Required roles lack 60 samples; 10 more uncertain" {
		t.Error(got)
	}
}

func TestLiveVerdictNamesTheWorst(t *testing.T) {
	for want, change := range map[status]func(*report.Report, *report.Role){
		{good, "Every required role is present and up to date"}: func(*report.Report, *report.Role) {},
		{warn, "t is 2.5\u00a0min behind on t"}:                 func(_ *report.Report, role *report.Role) { role.OldestAge = 150 },
		{bad, "t is short of its quorum on t"}:                  func(_ *report.Report, role *report.Role) { role.Present = 1 },
		{bad, "The writers of t are blocked by max_bytes"}:      func(r *report.Report, _ *report.Role) { r.Topics[0].Blocked = "max_bytes" },
		{bad, "ackd cannot take samples: disk full"}:            func(r *report.Report, _ *report.Role) { r.Daemon = &report.Daemon{Problem: "disk full"} },
		{plain, "No topic is held yet"}:                         func(r *report.Report, _ *report.Role) { r.Topics = nil },
		{warn, "No role is behind, but there is an error: store damaged"}: func(r *report.Report, _ *report.Role) {
			r.Findings = []report.Finding{{Kind: report.StoreDamaged, Severity: report.Error}}
		},
		{plain, "No writer of /scan has been seen yet"}: func(r *report.Report, _ *report.Role) {
			r.Findings = []report.Finding{{Kind: report.TopicNeverSeen, Severity: report.Note, Topic: "/scan"}}
		},
		{warn, "no audit"}: func(r *report.Report, _ *report.Role) {
			r.Findings = []report.Finding{{Kind: report.RoleNeverSeen, Message: "no audit"}}
		},
	} {
		r := running("t")
		role := &r.Topics[0].Roles[0]
		r.Findings = nil
		role.Present, role.OldestAge = 2, 3 // samples on their way
		change(r, role)
		if got := liveVerdict(r); got != want {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestChartPutsEachThingInItsPlace(t *testing.T) {
	r := replayed("t")
	r.Writers[0].Timeline.Written = []report.Point{{T: 1, SN: 40}, {T: 5, SN: 70}, {T: 8, SN: 100}}
	r.Writers[0].Timeline.Readers[0].Acked = []report.Point{{T: 1, SN: 1}, {T: 2, SN: 40}}
	r.Findings = append(r.Findings, r.Findings[0])
	p := replayPage("", r)
	p.sections[0].fill(p.past)
	c := p.sections[0].Writers.Items[0].Chart
	for what, pair := range map[string][2]string{
		"the writer":   {c.Written, "M100 600H500V300H800V0H1000"},
		"held":         {c.Held, "M1000 600H500V300H800V0H1000Z"},
		"the reader":   {c.Lines[0].Acked, "M100 990H200V600H400"}, // it ends when the reader leaves
		"its repair":   {c.Lines[0].Repairs, "M200 800h0"},
		"its presence": {fmt.Sprint(c.Lines[0].Present), "M100 0H400"},
		"the marks":    {fmt.Sprint(c.Marks[0].At, c.Marks[0].Label, c.Marks[1].At, c.Marks[1].Label), "40% 40% 40% 44.5%"},
		"the times":    {fmt.Sprint(c.Times), "[{0% 0 s} {20% 2 s} {40% 4 s} {60% 6 s} {80% 8 s} {100% 10 s}]"},
	} {
		if pair[0] != pair[1] {
			t.Errorf("%s: got %s, want %s", what, pair[0], pair[1])
		}
	}
}

func TestOneHeldSampleAmongMillionsCanBeSeen(t *testing.T) {
	for _, sn := range []rtps.SequenceNumber{1, 5_000_000, 10_000_000} {
		parts := axis{0, 1e7}.cover(numbers(sn, sn))
		if len(parts) != 1 || parts[0].to-parts[0].from != minBand || parts[0].to > grid {
			t.Errorf("sample %d: %v", sn, parts)
		}
	}
}

func TestExtremeNumbersStillDraw(t *testing.T) {
	for _, first := range []rtps.SequenceNumber{1, 1 << 32, math.MaxInt64 - 1} {
		r := replayed("t")
		w := &r.Writers[0]
		w.First, w.Last, w.Required[0].Held = first, math.MaxInt64, numbers(1, math.MaxInt64)
		w.Timeline = &report.Timeline{Written: []report.Point{{SN: first}, {T: 1, SN: w.Last}}}
		r.Writers = append(r.Writers, *w)
		html := draw(t, r)
		wantText(t, html, "t lacks 9,223,372,036,854,775,807 samples of t")
		for _, wrong := range []string{"NaN", "Inf", ">-", "ZgotmplZ"} {
			if strings.Contains(html, wrong) {
				t.Errorf("from %d on, the page has %q", first, wrong)
			}
		}
	}
	wantText(t, draw(t, &report.Report{}), "writer is in this capture")
}

// A page's size depends on the endpoints, ranges and points of its report, so
// these are set far above what ten million packets of a real system bring.
func TestPageStaysUnder5MBAndKeepsTheWorst(t *testing.T) {
	r := replayed(hostile)
	w := r.Writers[0]
	w.Last, w.Timeline.Written = 10_000_000, nil
	var scattered ack.Set
	for i := range 2000 {
		sn := rtps.SequenceNumber(i * 5000)
		scattered.Add(ack.Range{First: sn + 1, Last: sn + 1 + sn%3*2000})
		w.Timeline.Written = append(w.Timeline.Written, report.Point{T: float64(i) / 200, SN: sn + 1})
	}
	line := &w.Timeline.Readers[0]
	line.Acked, line.Repairs, w.Readers[0].Uncertain = w.Timeline.Written, w.Timeline.Written, scattered
	w.Readers, w.Required = slices.Repeat(w.Readers, 100), nil
	r.Writers = nil
	for i := range 2000 {
		w.Topic = fmt.Sprint(i/10, hostile)
		r.Writers = append(r.Writers, w)
	}
	r.Writers[1999].Topic, r.Writers[1999].Required = "the worst", []report.Required{{Held: scattered}}

	html := draw(t, r)
	if len(html) >= 5_000_000 {
		t.Errorf("the page has %d bytes", len(html))
	}
	wantText(t, html, "<h2>the worst</h2>", "Left out to keep the page small", "And 2 more writers", "And 76 more readers")
}

func TestFigures(t *testing.T) {
	for got, want := range map[string]string{
		count(999): "999", count(1234567): "1,234,567", count(-123456): "-123,456",
		size(999): "999 B", size(1536): "1.5 KiB", size(1 << 30): "1 GiB",
		duration(0): "0 s", duration(0.0042): "4.2 ms", duration(90): "90 s", duration(3 * 86400): "3 d",
		name("a\x1b\u202e"): `a\x1b\u202e`, name(strings.Repeat("é", 500)): strings.Repeat("é", maxNameLen) + "…",
		fmt.Sprint(axis{0, 600}.timeTicks(true)[:2]): "[{100% now} {80% −2 min}]",
	} {
		if got = strings.ReplaceAll(got, "\u00a0", " "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
