//go:build linux

package integration

import (
	"encoding/json"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

// longDelay is so long that a test shows who was left to wait for it, on any machine.
const longDelay = 5 * time.Second

func commits(t *testing.T, ackd *lab.Daemon) int {
	t.Helper()
	var status struct {
		Daemon struct {
			Sync struct{ Count int } `json:"sync_seconds"`
		}
	}
	if err := json.Unmarshal([]byte(ackd.Must("status", "--json")), &status); err != nil || status.Daemon.Sync.Count == 0 {
		t.Fatalf("the status has no commits: %v", err)
	}
	return status.Daemon.Sync.Count
}

func TestCommitsAreFewUnlessSomeoneWaits(t *testing.T) {
	t.Parallel()
	start := func(t *testing.T, topic string) (*lab.Host, *lab.Daemon) {
		robot := newLab(t).Host("robot")
		return robot, robot.Daemon("--require=logger@"+topic, serveBrokered, "--sync-delay="+longDelay.String())
	}
	for name, writer := range map[string]struct {
		vendor lab.Vendor
		topic  string
	}{"KEEP_LAST on Cyclone DDS": {lab.Cyclone, topic}, "ROS 2 on Fast DDS": {lab.FastDDS, "rt/scan"}} {
		t.Run(name, func(t *testing.T) {
			const count = 100
			robot, ackd := start(t, writer.topic)
			publisher := robot.Publisher(writer.vendor, "--topic="+writer.topic, "--history=200", "--rate=50")
			publisher.AwaitAckd()
			before := commits(t, ackd)
			publisher.Write(count)
			publisher.Flush()
			if made := commits(t, ackd) - before; made > count/10 {
				t.Errorf("%d samples took %d commits", count, made)
			}
			ackd.Kill() // all was acknowledged, so all must be there
			ackd.Start().AwaitHeld(writer.topic, count)
		})
	}

	// Each of these would wait for the delay at least 20 times.
	promptly := func(t *testing.T, work func()) {
		began := time.Now()
		if work(); time.Since(began) > 4*longDelay {
			t.Errorf("it took %s", time.Since(began))
		}
	}
	t.Run("a brokered reader", func(t *testing.T) {
		robot, _ := start(t, topic)
		publisher, reader := robot.Publisher(lab.Cyclone, "--history=10"), robot.Subscriber(lab.Cyclone, asLogger, brokered)
		publisher.AwaitAckd()
		reader.AwaitAckd()
		promptly(t, func() {
			for n := 1; n <= 20; n++ {
				publisher.Write(1)
				reader.AwaitSamples(lab.Span(n, n))
			}
		})
	})
	for name, writer := range map[string]struct {
		vendor  lab.Vendor
		options []string
	}{
		"KEEP_ALL on Cyclone DDS":       {lab.Cyclone, []string{"--topic=" + topic, "--size=5000"}},
		"a small limit on Fast DDS":     {lab.FastDDS, []string{"--topic=" + topic, "--limit=50"}},
		"KEEP_ALL in ROS 2 on Fast DDS": {lab.FastDDS, []string{"--topic=rt/scan", "--limit=130"}},
	} {
		t.Run(name, func(t *testing.T) {
			robot, _ := start(t, "*")
			publisher := robot.Publisher(writer.vendor, append(writer.options, "--rate=0", "--quiet")...)
			publisher.AwaitAckd()
			promptly(t, func() {
				publisher.Begin(2600)
				publisher.Flush()
			})
		})
	}
}

func TestAnIdleDaemonCommitsNothing(t *testing.T) {
	robot := newLab(t).Host("robot")
	ackd := robot.Daemon(requireLogger, requireAudit)
	publisher, reader := robot.Publisher(lab.Cyclone), robot.Subscriber(lab.FastDDS, asLogger)
	publisher.Meet(reader)
	publisher.AwaitAckd()
	publisher.Write(3)
	reader.AwaitSamples(lab.Span(1, 3))
	count, since := 0, time.Now()
	ackd.Await("three seconds without a commit", func(lab.Report) bool {
		if now := commits(t, ackd); now != count {
			count, since = now, time.Now()
		}
		return time.Since(since) > 3*time.Second
	})
}
