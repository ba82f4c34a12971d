//go:build linux

package integration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

func wantRefusal(t *testing.T, result lab.Result, culprit string) {
	t.Helper()
	if result.Status != 2 || result.Stdout != "" || strings.Count(result.Stderr, "\n") != 1 || !strings.Contains(result.Stderr, culprit) {
		t.Errorf("want status 2 and one line that names %q, got %s", culprit, result)
	}
}

func TestMistakesGetOneLineAndStatus2(t *testing.T) {
	l := newLab(t)
	robot := l.Host("robot")
	running := robot.Daemon("--listen=127.0.0.1:9464")
	run := func(flags ...string) lab.Result {
		return robot.Ackd(append([]string{"run", "--data", l.TempDir()}, flags...)...)
	}
	file := filepath.Join(l.TempDir(), "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}

	wantRefusal(t, run("--requier=logger"), "--requier")
	wantRefusal(t, run("--require=logger:0"), "logger:0")
	wantRefusal(t, run("--domain=999"), "999")
	wantRefusal(t, run("--peer=robot:port"), "robot:port")
	wantRefusal(t, run("--listen=127.0.0.1:9464"), "9464")
	wantRefusal(t, run("--config=/no/such.yaml"), "/no/such.yaml")
	wantRefusal(t, robot.Ackd("run"), "data")
	wantRefusal(t, robot.Ackd("run", "--data", file), file)
	wantRefusal(t, running.Run("run"), running.Data)
	running.Must("status") // the second daemon has not disturbed the first

	robot.Env = []string{"ROS_DOMAIN_ID=robot"}
	wantRefusal(t, run(), "ROS_DOMAIN_ID")
	robot.Env = []string{"ROS_AUTOMATIC_DISCOVERY_RANGE=OFF"}
	wantRefusal(t, run(), "ROS_AUTOMATIC_DISCOVERY_RANGE")
	robot.Env = nil

	running.Kill() // which leaves its socket behind
	for _, command := range [][]string{{"status"}, {"wait"}, {"require", "list"}} {
		wantRefusal(t, running.Run(command...), running.Data)
	}
}

// A Unix socket's address holds about 100 bytes.
func TestDataDirectoryMayHaveALongPath(t *testing.T) {
	ackd := newLab(t).Host("robot").NewDaemon(requireLogger)
	ackd.Data = filepath.Join(ackd.Data, strings.Repeat("deep/", 30))
	wantMention(t, ackd.Start().Must("require", "list"), "logger")
}
