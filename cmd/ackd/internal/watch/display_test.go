package watch

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

// story is a report in which a writer has reached last, and one of two loggers has stopped at 10.
func story(topic string, last rtps.SequenceNumber) *report.Report {
	var held ack.Set
	held.Add(ack.Range{First: 11, Last: last})
	guid := func(n byte) rtps.GUID { return rtps.GUID{Prefix: rtps.GUIDPrefix{n}} }
	logger := func(n byte, state report.State, lag report.Lag) report.Reader {
		return report.Reader{Endpoint: report.Endpoint{GUID: guid(n), Node: fmt.Sprint("/log", n)}, Roles: []string{"logger"}, State: state, Lag: lag}
	}
	return &report.Report{
		Tap: &report.Tap{Path: "tcx", Writers: []report.KernelTraffic{{GUID: guid(1), Bytes: 1000 * int64(last)}}},
		Writers: []report.Writer{
			{Endpoint: report.Endpoint{GUID: guid(4)}, Topic: "idle"},
			{Endpoint: report.Endpoint{GUID: guid(5)}, Topic: "ros_discovery_info"},
			{
				Endpoint: report.Endpoint{GUID: guid(1)}, Topic: topic, Last: last,
				Readers: []report.Reader{
					logger(2, report.Live, report.Lag{Samples: 1}),
					logger(3, report.Silent, report.Lag{Samples: held.Len(), Seconds: 2.5}),
				},
				Required: []report.Required{{Role: "logger", Quorum: 2, Members: 2, Held: held}},
			},
		},
	}
}

func TestLinesTellWhatChanged(t *testing.T) {
	var out strings.Builder
	lines := NewLines(&out, Table{})
	for i, last := range []rtps.SequenceNumber{20, 20, 420} {
		if err := lines.Show(noon.Add(time.Duration(2*i)*time.Second), story("readings", last)); err != nil {
			t.Fatal(err)
		}
	}
	want := []string{
		`12:00:00 topic=readings samples/s=0 bytes/s=0 role=logger quorum=1/2 held=10 uncertain=0 lagging="silent (10, 2.5s): /log3 (`,
		`12:00:00 topic=idle samples/s=0 bytes/s=0` + "\n",
		`12:00:04 topic=readings samples/s=200 bytes/s=200.0k role=logger quorum=1/2 held=410 uncertain=0 lagging="silent (410, 2.5s): /log3 (`,
	}
	got := strings.SplitAfter(strings.TrimSuffix(out.String(), "\n"), "\n")
	for i := range got {
		if len(got) != len(want) || !strings.HasPrefix(got[i], want[i]) {
			t.Fatalf("got\n%swant lines that start\n%s", &out, strings.Join(want, "\n"))
		}
	}
}

func TestScreenFitsAndNamesStayText(t *testing.T) {
	const height = 5
	var out strings.Builder
	screen := OpenScreen(&out, Table{All: true}, func() (int, int, error) { return 80, height, nil })
	if err := screen.Show(noon, story("a\x1b[2J\n\tb", 20)); err != nil {
		t.Fatal(err)
	}
	text := strings.NewReplacer(enterScreen, "", home, "", clearLine, "", clearBelow, "").Replace(out.String())
	lines := strings.Split(text, "\n")
	if len(lines) != height || strings.ContainsAny(text, "\x1b\t") ||
		!strings.HasPrefix(lines[3], `a\x1b[2J\n\tb  `) || !strings.HasPrefix(lines[4], "and 2 more") {
		t.Errorf("the screen shows\n%s", text)
	}
}
