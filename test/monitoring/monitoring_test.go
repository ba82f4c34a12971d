//go:build linux

// Package monitoring_test watches a real daemon over HTTP, as an operator would.
package monitoring_test

import (
	"io"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

type client struct {
	t    *testing.T
	lab  *lab.Lab
	host *lab.Host
}

// get asks the daemon on the client's host by a name, which need not resolve.
func (c client) get(name, path string) (status int, body string) {
	c.t.Helper()
	request, err := http.NewRequest(http.MethodGet, "http://127.0.0.1:9464"+path, nil)
	if err != nil {
		c.t.Fatal(err)
	}
	request.Host = name
	answer, err := (&http.Transport{DialContext: c.host.DialContext, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		c.t.Fatal(err)
	}
	defer answer.Body.Close()
	content, err := io.ReadAll(answer.Body)
	if err != nil {
		c.t.Fatal(err)
	}
	return answer.StatusCode, string(content)
}

// await returns the first good answer that has every one of the parts.
func (c client) await(path string, parts ...string) (body string) {
	c.t.Helper()
	for i, part := range parts {
		c.lab.Await(part+" at "+path, func() bool {
			var status int
			status, body = c.get("localhost", path)
			return status == http.StatusOK && !slices.ContainsFunc(parts[:i+1], func(p string) bool { return !strings.Contains(body, p) })
		})
	}
	return body
}

func TestARoleGoesFromAbsentToUpToDate(t *testing.T) {
	lab.NeedTools(t, "promtool")
	l := lab.New(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	robot.Daemon("--require", "logger@readings", "--listen", "9464", "--listen-name", "robot.example")
	c := client{t, l, robot}
	c.await("/healthz", "ok")
	c.await("/readyz", "ok")
	for name, want := range map[string]int{"robot": http.StatusOK, "robot.example": http.StatusOK, "other.example": http.StatusMisdirectedRequest} {
		if status, _ := c.get(name, "/"); status != want {
			t.Errorf("as %s: status %d, want %d", name, status, want)
		}
	}
	if listening := robot.Shell("ss -Hltn"); len(strings.Fields(listening)) != 5 || !strings.Contains(listening, "127.0.0.1:9464") {
		t.Errorf("it must listen on loopback alone:\n%s", listening)
	}

	writer := robot.Publisher(lab.Cyclone)
	writer.AwaitAckd()
	writer.Write(20)
	const role = `{role="logger",topic="readings"} `
	c.await("/metrics", "ackd_role_held_samples"+role+"20\n", "ackd_role_members"+role+"0\n", "ackd_role_quorum"+role+"1\n",
		`ackd_topic_lost_samples_total{reason="over_budget",topic="readings"} 0`, "ackd_store_sync_duration_seconds_bucket", "ackd_kernel_packets_total")
	c.await("/", "logger is short of its quorum on readings", "owed 20 samples")
	c.await("/report.json", `"held":20`)

	// A restart of the reader must leave the same series.
	var series [2][]string
	for run := range series {
		reader := desk.Subscriber(lab.Cyclone, "--user-data", "role=logger")
		metrics := c.await("/metrics", "ackd_role_members"+role+"1\n", "ackd_role_held_samples"+role+"0\n")
		c.await("/", "Every required role is present and up to date")
		series[run] = regexp.MustCompile(`(?m)^ackd_(role_|topic_[^t])\S+`).FindAllString(metrics, -1)
		promtool := exec.Command("promtool", "check", "metrics")
		promtool.Stdin = strings.NewReader(metrics)
		if output, err := promtool.CombinedOutput(); err != nil {
			t.Errorf("promtool: %v\n%s", err, output)
		}
		reader.Stop()
		c.await("/metrics", "ackd_role_members"+role+"0\n")
	}
	if len(series[0]) == 0 || !slices.Equal(series[0], series[1]) {
		t.Errorf("the series went from\n%q to\n%q", series[0], series[1])
	}
}
