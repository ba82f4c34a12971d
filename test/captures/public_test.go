package captures

import (
	"slices"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

func TestACaptureOfARunningRobotHoldsNothing(t *testing.T) {
	t.Parallel()
	got := replay(t, lab.PublicCaptures(t, "ros2-fastdds-*")[0], "--require", "/diff_drive", "--require", "/vehicle_control")
	if got.Status != 0 || !strings.Contains(got.Stdout, "(1098 before the capture)") || !strings.Contains(got.Stdout, "1 (68) in flight") {
		t.Errorf("replay gives %v", got)
	}
}

func TestROSCapturesShowTheirNodes(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ file, topic, writer, reader string }{
		{"ros2-cyclone-*", "/chatter", "/talker", "/listener"},
		{"ros2-fastdds-*", "/cmd_vel", "/vehicle_control", "/diff_drive"},
	} {
		file := lab.PublicCaptures(t, c.file)[0]
		r := reportOf(t, file, "--require", c.reader+"@"+c.topic, "--topic", c.topic)
		if len(r.Writers) != 1 || len(r.Writers[0].Role(c.reader).Satisfied) == 0 || len(r.Findings) > 0 ||
			!slices.ContainsFunc(r.Writers[0].Readers, func(r lab.Reader) bool { return r.Node == c.reader }) {
			t.Errorf("%s: %+v", file, r)
		}
		if text := replay(t, file).Stdout; !strings.Contains(text, c.topic+": writer "+c.writer+" on ") {
			t.Errorf("%s:\n%s", file, text)
		}
	}
}
