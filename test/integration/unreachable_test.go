//go:build linux

package integration

import (
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

func TestALargeDataParticipantIsNamedWithItsCure(t *testing.T) {
	t.Parallel()
	const kind, cause, cure = "participant-without-udp", "offers only TCP and shared memory", "FASTDDS_BUILTIN_TRANSPORTS"
	lab.PeerBinary(t, lab.FastDDS3)
	l := lab.New(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	stopCapture := desk.Capture("eth0")
	daemon := desk.Daemon("--require", "logger@readings", "--tap", "off")
	watch := desk.Start(lab.Ackd(t), "watch", "--require", "logger@readings")
	watch.AwaitOutput("watching")
	robot.Env = []string{"FASTDDS_BUILTIN_TRANSPORTS=LARGE_DATA"}
	robot.Publisher(lab.FastDDS3, "--shm") // which leaves the choice of transports to the stack

	doctor := desk.Ackd("doctor", "--data", l.TempDir(), "--listen", "5s")
	daemon.Await("the finding", func(r lab.Report) bool { return r.Finding(kind).Kind != "" })
	watch.Stop()
	if got := robot.Ackd("doctor", "--data", l.TempDir(), "--listen", "0"); got.Status != 1 || !strings.Contains(got.Stdout, "export "+cure) {
		t.Errorf("beside the application, doctor says %v", got)
	}
	for command, text := range map[string]string{
		"doctor": doctor.Stdout, "status": daemon.Must("status"), "watch": watch.Stdout(),
		"replay": desk.Ackd("replay", stopCapture(), "--require", "logger@readings").Stdout,
	} {
		if !strings.Contains(text, cause) || !strings.Contains(text, cure) {
			t.Errorf("%s says\n%s", command, text)
		}
	}
}
