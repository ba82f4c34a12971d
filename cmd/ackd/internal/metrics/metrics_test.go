package metrics

import (
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"ackd/cmd/ackd/internal/report"
)

// everything is a report that gives every metric, each with a value of its own.
func everything() *report.Report {
	eth := report.KernelCounts{Interface: "eth0", Direction: "in", Packets: 11, Bytes: 12, Submessages: map[string]int64{"DATA": 13}}
	return &report.Report{
		Daemon: &report.Daemon{
			Version: "1.0", Domain: 7, Ready: true, Room: 2, Participants: 3,
			Sync: report.Histogram{Count: 5, Sum: 0.25, Buckets: []report.Bucket{{UpTo: 0.01, Count: 4}}},
		},
		Packets:     report.Packets{RTPS: 6, Malformed: 7},
		Submessages: map[string]int64{"GAP": 8},
		Refused:     map[string]int64{"participants": 9},
		Tap:         &report.Tap{Path: "tcx", Dropped: 10, Interfaces: []report.KernelCounts{eth, eth}},
		Findings:    []report.Finding{{Kind: report.SlowReader, Severity: report.Warning}, {Kind: report.SlowReader, Severity: report.Warning}},
		Topics: []report.Topic{{
			Name: "rt/scan", ROSTopic: "/scan", Durability: "persistent", WhenFull: "block",
			Accepted: 30, Stored: 31, Held: 32, StoredBytes: 33, HeldBytes: 34, OldestAge: 35, MaxBytes: 36, Fill: 0.5, FullIn: 37,
			Kept: 46, KeptBytes: 47, Recovered: 48,
			Lost: map[string]int64{"expired": 38, "damaged": 0}, Rejected: map[string]int64{"max_bytes": 39}, DeadlinesMissed: 40, Blocked: "max_bytes",
			Roles: []report.Role{{Name: "logger", Quorum: 41, Present: 42, Held: 43, HeldBytes: 44, OldestAge: 45}},
		}},
	}
}

// scrape returns the lines of r's metrics that match a pattern.
func scrape(t *testing.T, r *report.Report, pattern string) string {
	t.Helper()
	var out bytes.Buffer
	if err := Write(&out, r); err != nil {
		t.Fatal(err)
	}
	return strings.Join(regexp.MustCompile(`(?m)^`+pattern+`.*\n`).FindAllString(out.String(), -1), "")
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestEverySeries(t *testing.T) {
	if got, want := scrape(t, everything(), "ackd_"), readFile(t, "testdata/series.txt"); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestEmptyReport(t *testing.T) {
	if got := scrape(t, &report.Report{}, "ackd_"); got != "ackd_malformed_packets_total 0\nackd_packets_total 0\n" {
		t.Errorf("got\n%s", got)
	}
}

func TestRestartsAddNoSeries(t *testing.T) {
	r := everything()
	before := scrape(t, r, "ackd_")
	r.Daemon.Prefix[0]++
	r.Writers = append(r.Writers, report.Writer{Topic: "rt/scan", Readers: []report.Reader{{Roles: []string{"logger"}}}})
	r.Tap.Writers = append(r.Tap.Writers, report.KernelTraffic{Packets: 1})
	r.Topics[0].Roles[0].Members = append(r.Topics[0].Roles[0].Members, report.Member{Name: "10.0.0.9"})
	if after := scrape(t, r, "ackd_"); after != before {
		t.Errorf("before\n%s\nafter\n%s", before, after)
	}
}

func TestNamesFromTheNetworkStayApartAndStayText(t *testing.T) {
	r := &report.Report{Topics: []report.Topic{{Name: "\xff"}, {Name: `\xff`}, {Name: "\xfe"}, {Name: "a\"} 1\nackd_ready 0"}}}
	want := `ackd_topic_blocked{topic="\\\\xff"} 0
ackd_topic_blocked{topic="\\xfe"} 0
ackd_topic_blocked{topic="\\xff"} 0
ackd_topic_blocked{topic="a\"} 1\\nackd_ready 0"} 0
`
	if got := scrape(t, r, "ackd_(topic_blocked|ready)"); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestManualAndAlertsNameRealMetrics(t *testing.T) {
	names := regexp.MustCompile(`ackd_\w+`)
	exported := scrape(t, everything(), "(# TYPE )?ackd_")
	manual := readFile(t, "../../../../docs/monitoring.md")
	rules := readFile(t, "../../packaging/alerts.yml")
	for _, name := range names.FindAllString(manual+rules, -1) {
		if !strings.Contains(exported, name+" ") && !strings.Contains(exported, name+"{") {
			t.Errorf("%s is not a metric", name)
		}
	}
	alerts := regexp.MustCompile(`Ackd\w+`).FindAllString(rules, -1)
	for _, name := range append(names.FindAllString(scrape(t, everything(), "# TYPE "), -1), alerts...) {
		if !strings.Contains(manual, "`"+name+"`") {
			t.Errorf("%s is not in the manual", name)
		}
	}
}

func TestWithPromtool(t *testing.T) {
	if _, err := exec.LookPath("promtool"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("needs promtool; test/run installs it")
	}
	for _, args := range []string{"check metrics", "check rules --lint-fatal ../../packaging/alerts.yml", "test rules testdata/alerts_test.yml"} {
		promtool := exec.Command("promtool", strings.Fields(args)...)
		promtool.Stdin = strings.NewReader(scrape(t, everything(), ""))
		if output, err := promtool.CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", args, err, output)
		}
	}
}
