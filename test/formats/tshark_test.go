//go:build linux

package formats_test

import (
	"maps"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"ackd/rtps"
	"ackd/test/formats"
	"ackd/test/internal/lab"
)

// tshark counts the submessages in a file, by the names of ackd's report.
func tshark(t *testing.T, path string) map[string]int {
	t.Helper()
	lab.NeedTools(t, "tshark")
	output, err := exec.Command("tshark", "-n", "-r", path, "-o", "udp.try_heuristic_first:TRUE",
		"-Y", "rtps && !icmp && !icmpv6", "-T", "fields", "-e", "rtps.sm.id").Output()
	if err != nil {
		t.Fatal(err)
	}
	counts := map[string]int{}
	for id := range strings.FieldsSeq(strings.ReplaceAll(string(output), ",", " ")) {
		kind, err := strconv.ParseUint(id, 0, 8)
		if err != nil {
			t.Fatal(err)
		}
		counts[rtps.Kind(kind).String()]++
	}
	return counts
}

func wantCounts(t *testing.T, got, want map[string]int) {
	t.Helper()
	// From 0x80 on, an id is the vendor's own, and tshark prints just the number.
	want["UNKNOWN"], want[rtps.KindCRC.String()] = want["UNKNOWN"]+want[rtps.KindCRC.String()], 0
	for _, counts := range []map[string]int{got, want} {
		maps.DeleteFunc(counts, func(_ string, n int) bool { return n == 0 })
	}
	if len(want) == 0 || !maps.Equal(got, want) {
		t.Errorf("ackd counts\n%v\nand tshark\n%v", got, want)
	}
}

func TestPublicCapturesCountAsInTshark(t *testing.T) {
	for _, path := range lab.PublicCaptures(t, "*.pcap*") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			got := run(t, replayCommand(t, path))
			wantCounts(t, got.details.Submessages, tshark(t, path))
			if got.details.Packets.Malformed > 0 {
				t.Errorf("%d packets are called malformed", got.details.Packets.Malformed)
			}
		})
	}
}

// This shows that the forms are what they claim to be, and not just what ackd
// takes them for. tshark starts slowly, so it gets them all as one file.
func TestFormsCountAsInTshark(t *testing.T) {
	lab.NeedTools(t, "mergecap")
	traffic := recorded(t, rejoin)[:40]
	var files [][]byte
	for _, form := range formats.Forms() {
		switch form.Name {
		case "rotated-within-fragments": // mergecap would join its files out of order
		case "the-port-of-vxlan": // tshark goes by the port alone
		case "pcapng-sections-interfaces-links": // mergecap 4.0 mixes up the sections' interfaces
			path := formats.Save(t, form.Files(traffic)...)[0]
			wantCounts(t, run(t, replayCommand(t, path)).details.Submessages, tshark(t, path))
		default:
			files = append(files, form.Files(traffic)...)
		}
	}
	merged := filepath.Join(t.TempDir(), "merged.pcapng")
	if output, err := exec.Command("mergecap", append([]string{"-a", "-w", merged}, formats.Save(t, files...)...)...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	wantCounts(t, run(t, replayCommand(t, merged)).details.Submessages, tshark(t, merged))
}
