package captures

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

func public(t *testing.T, pattern string) []string {
	files, err := filepath.Glob(filepath.Join(lab.Root(), "..", "shared", "captures", "public", pattern))
	if err != nil || len(files) == 0 {
		t.Skip("the public captures are not beside the checkout")
	}
	return files
}

var submessageNames = map[string]string{
	"0x01": "PAD", "0x06": "ACKNACK", "0x07": "HEARTBEAT", "0x08": "GAP", "0x09": "INFO_TS", "0x0c": "INFO_SRC",
	"0x0d": "INFO_REPLY_IP4", "0x0e": "INFO_DST", "0x0f": "INFO_REPLY", "0x12": "NACK_FRAG", "0x13": "HEARTBEAT_FRAG",
	"0x15": "DATA", "0x16": "DATA_FRAG", "0x80": "UNKNOWN",
}

func TestSubmessageCountsEqualTsharks(t *testing.T) {
	t.Parallel()
	files := public(t, "*.pcap*")
	lab.NeedTools(t, "tshark")
	for _, file := range files {
		ids, err := exec.CommandContext(t.Context(), "tshark", "-n", "-r", file, "-Y", "rtps && !icmp", "-T", "fields", "-e", "rtps.sm.id").Output()
		if err != nil {
			t.Fatal(err)
		}
		r := reportOf(t, file)
		if want := strings.Count(string(ids), "\n"); r.Packets.RTPS != want || r.Packets.Malformed != 0 {
			t.Errorf("%s: %+v, want %d packets and none malformed", file, r.Packets, want)
		}
		for id := range strings.FieldsSeq(strings.ReplaceAll(string(ids), ",", " ")) {
			r.Submessages[submessageNames[id]]--
		}
		for name, excess := range r.Submessages {
			if excess != 0 {
				t.Errorf("%s: %d more of %q than tshark", file, excess, name)
			}
		}
	}
}

func TestROSCapturesShowTheirNodes(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ file, topic, writer, reader string }{
		{"ros2-cyclone-*", "/chatter", "/talker", "/listener"},
		{"ros2-fastdds-*", "/cmd_vel", "/vehicle_control", "/diff_drive"},
	} {
		file := public(t, c.file)[0]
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
