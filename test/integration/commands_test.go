//go:build linux

package integration

import (
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"ackd/test/internal/lab"
)

func wantStatus(t *testing.T, result lab.Result, status int) lab.Result {
	t.Helper()
	if result.Status != status {
		t.Errorf("want status %d, got %s", status, result)
	}
	return result
}

func TestRolesChangeWhileTheDaemonRunsAndStayChanged(t *testing.T) {
	robot := newLab(t).Host("robot")
	ackd := robot.Daemon(forLogger...)
	publishAndLeave(robot, lab.Cyclone, 20)

	// A new role covers what is stored, and a removed one stays removed though its flag is still there.
	ackd.Must("require", "add", "audit@"+topic)
	ackd.Must("require", "remove", "logger@"+topic)
	ackd.Restart()
	if list := ackd.Must("require", "list"); !strings.Contains(list, "audit@"+topic) || strings.Contains(list, "logger") {
		t.Errorf("want audit alone, got:\n%s", list)
	}
	wantDelivered(t, ackd, robot.Subscriber(lab.FastDDS, asAudit, brokered), brokeredPath, lab.Span(1, 20))

	ackd.Must("require", "add", "archive@"+topic)
	publishAndLeave(robot, lab.Cyclone, 5, "--first=21")
	ackd.AwaitTopic(topic, "archive alone to lack samples", func(s lab.Topic) bool { return s.Role("audit").Held == 0 && s.Held == 5 })
	ackd.Must("require", "remove", "archive@"+topic)
	ackd.AwaitLost(topic, "role_removed", 5)
	ackd.AwaitEmpty(topic)
	wantRefusal(t, ackd.Run("require", "add", "audit:many"), "audit:many")
}

func TestReloadTakesAGoodFileAndRefusesABadOne(t *testing.T) {
	const file = "topics: [{name: readings, %s: [{role: %s}]}]"
	robot := newLab(t).Host("robot")
	ackd := robot.NewDaemon(serveBrokered).Configure(file, "required", "logger").Start()
	writer := publisher(robot, lab.FastDDS, eager)
	writer.Write(10)

	ackd.Configure(file, "requierd", "audit").Process().Signal(syscall.SIGHUP)
	ackd.Process().AwaitOutput("requierd")
	writer.Write(10)
	if held := ackd.AwaitHeld(topic, 20).Role("logger").Held; held != 20 {
		t.Errorf("after a failed reload, %d samples are held for the old role, want 20", held)
	}

	ackd.Configure(file, "required", "audit").Process().Signal(syscall.SIGHUP)
	wantDelivered(t, ackd, robot.Subscriber(lab.Cyclone, asAudit, brokered), brokeredPath, lab.Span(1, 20))
}

func TestWaitSucceedsOnlyOnceEachRoleHasAcknowledged(t *testing.T) {
	robot := newLab(t).Host("robot")
	ackd := robot.Daemon(requireLogger, requireAudit, serveBrokered)
	publishAndLeave(robot, lab.Cyclone, 20) // its own wait succeeds, with no reader but ackd
	timedOut := wantStatus(t, ackd.Run("wait", "--timeout=500ms"), 1)
	wantMention(t, timedOut.Stdout+timedOut.Stderr, "logger", "audit", topic, "20")

	waiting := robot.Start(lab.Ackd(t), "wait", "--strict", "--timeout=1m", "--data", ackd.Data)
	logger := robot.Subscriber(lab.Cyclone, asLogger, brokered)
	awaitCaughtUp(ackd, logger)
	logger.Stop() // its acknowledgments still count
	timedOut = wantStatus(t, ackd.Run("wait", "--timeout=500ms"), 1)
	if text := timedOut.Stdout + timedOut.Stderr; !strings.Contains(text, "audit") || strings.Contains(text, "logger") || waiting.Exited() {
		t.Errorf("only audit lacks samples, and the waits should go on for it:\n%s", text)
	}

	audit := robot.Subscriber(lab.FastDDS, asAudit, brokered)
	if status := waiting.Wait(); status != 0 {
		t.Errorf("the wait ended with status %d", status)
	}
	audit.AwaitSamples(lab.Span(1, 20))
}

func TestHeldSamplesCanBeListedExportedAndPurged(t *testing.T) {
	l := newLab(t)
	robot := l.Host("robot")
	ackd := robot.Daemon(forLogger...)
	publishAndLeave(robot, lab.Cyclone, 23)
	wantMention(t, ackd.Must("held", "list"), topic, "23")

	export := filepath.Join(l.TempDir(), "held.pcapng")
	ackd.Must("held", "export", export)
	// Each text is a run of the alphabet.
	if texts := robot.Shell("grep -aoE '[a-z]{32}' %s", export); strings.Count(texts, "\n") < 23 {
		t.Errorf("the export has only these texts:\n%s", texts)
	}

	if result := ackd.Run("held", "purge", topic); result.Status == 0 {
		t.Errorf("a purge that nobody confirmed ended with %s", result)
	}
	wantStillHeld(t, ackd, 23)
	ackd.Must("held", "purge", "--yes", topic)
	ackd.AwaitLost(topic, "purged", 23)
	publishAndLeave(robot, lab.Cyclone, 5, "--first=101")
	wantDelivered(t, ackd, robot.Subscriber(lab.Cyclone, asLogger, brokered), brokeredPath, lab.Span(101, 105))
	ackd.Stop()
	ackd.Must("verify")
}
