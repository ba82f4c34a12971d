//go:build linux

package integration

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"ackd/test/internal/lab"
)

func TestLogThatNobodyReadsStopsNothing(t *testing.T) {
	each(t, []string{"full", "closed"}, func(t *testing.T, state string) {
		l := newLab(t)
		robot, fifo := l.Host("robot"), filepath.Join(l.TempDir(), "log")
		robot.Shell("mkfifo %s", fifo)
		reader, err := os.OpenFile(fifo, os.O_RDWR, 0)
		if err != nil {
			t.Fatal(err)
		}
		defer reader.Close()
		if state == "full" {
			robot.Shell("! dd if=/dev/zero of=%s bs=1 oflag=nonblock", fifo)
		}
		ackd := robot.NewDaemon()
		process := robot.Start("sh", "-c", `exec "$@" 2>"$0"`, fifo, lab.Ackd(t), "run", "--data", ackd.Data, requireLogger, serveBrokered)
		l.Await("the daemon to answer", func() bool { return ackd.Run("status").Status == 0 })
		if state == "closed" {
			reader.Close()
		}

		publishAndLeave(robot, lab.Cyclone, 20)
		robot.Subscriber(lab.FastDDS, asLogger, brokered).AwaitSamples(lab.Span(1, 20))
		if state == "closed" {
			wantMention(t, ackd.Status().Finding("log-blocked").Message, "dropped")
		}
		if process.Signal(syscall.SIGTERM); process.Wait() != 0 {
			t.Error("the daemon did not stop cleanly")
		}
	})
}

func TestWaitTellsWhatWasGivenUp(t *testing.T) {
	robot := newLab(t).Host("robot")
	ackd := configured(robot, forLogger, "resource_limits: {max_samples: 40, when_full: drop_oldest}")
	publishAndLeave(robot, lab.Cyclone, 100)
	ackd.AwaitLost(topic, "over_budget", 60)
	wantDelivered(t, ackd, robot.Subscriber(lab.FastDDS, asLogger, brokered), brokeredPath, lab.Span(61, 100))

	wantMention(t, ackd.Must("wait", "--strict"), "readings: 60 samples given up as over_budget")
	wantStatus(t, ackd.Run("wait", "--complete"), 1)
	wantStatus(t, ackd.Run("wait", "--complete", "--since=1ms"), 0)
	wantRefusal(t, ackd.Run("wait", "--complete", "--since=0"), "--since")

	ackd.Restart()
	wantStatus(t, ackd.Run("wait", "--complete"), 0)
	wantStatus(t, ackd.Run("wait", "--complete", "--since=1h"), 1)
	if log := ackd.Log(); strings.Contains(log, "given up") {
		t.Errorf("an old loss was logged again:\n%s", log)
	}
}
