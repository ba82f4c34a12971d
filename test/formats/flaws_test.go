//go:build linux

package formats_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"ackd/test/formats"
)

func whole(t *testing.T, traffic []formats.Datagram) verdict {
	t.Helper()
	return replay(t, formats.Clean.Files(traffic)...).verdict
}

func TestCutFileGivesTheReportSoFar(t *testing.T) {
	traffic := recorded(t, rejoin)
	traffic = traffic[:len(traffic)/2]
	want := whole(t, traffic[:len(traffic)-1])
	for _, write := range []func([]formats.Frame) []byte{formats.Pcap, formats.Pcapng} {
		file := write(formats.Clean.Frames(traffic))
		got := replay(t, file[:len(file)-20])
		got.wantFinding(t, "capture-cut", "Ctrl-C")
		if len(want.Writers) == 0 || !reflect.DeepEqual(got.Writers, want.Writers) || got.Status != want.Status {
			t.Errorf("got\n%+v\nwant\n%+v", got.verdict, want)
		}
	}
}

func TestShortSnapLengthGivesWhatCanBeKnown(t *testing.T) {
	for _, name := range []string{rejoin, lossy} {
		traffic := recorded(t, name)
		want := whole(t, traffic)
		for _, snap := range []int{68, 96, 128, 200, 300} {
			t.Run(fmt.Sprint(name, "/", snap), func(t *testing.T) {
				frames := formats.Clean.Frames(traffic)
				for i := range frames {
					frames[i] = frames[i].Snap(snap)
				}
				got := replay(t, formats.Pcap(frames))
				got.wantFinding(t, "short-snap-length", "-s 0")
				got.wantNoMoreProof(t, want)
				if snap >= 200 && (len(got.Writers) != 1 || got.Writers[0].Last != want.Writers[0].Last) {
					t.Errorf("the writer's samples were there to be counted: %+v", got.Writers)
				}
			})
		}
	}
}

func TestCaptureThatBeganAfterDiscovery(t *testing.T) {
	traffic := recorded(t, lossy)
	want := whole(t, traffic)
	// Every announcement of an endpoint names its topic.
	late := slices.DeleteFunc(slices.Clone(traffic[len(traffic)/3:]), func(d formats.Datagram) bool {
		return bytes.Contains(d.Payload, []byte("readings"))
	})
	got := replay(t, formats.Clean.Files(late)...)
	got.wantFinding(t, "no-discovery", "before the applications start")
	got.wantNoMoreProof(t, want)
	if len(got.Writers) != 1 || got.Writers[0].Last != want.Writers[0].Last || len(got.Writers[0].Readers) == 0 {
		t.Errorf("the writer and its readers were there to be seen: %+v", got.Writers)
	}
}

func TestOneDirectionOnly(t *testing.T) {
	traffic := recorded(t, rejoin)
	want := whole(t, traffic)
	for name, fromWriter := range map[string]bool{"from the writer": true, "to the writer": false} {
		t.Run(name, func(t *testing.T) {
			got := replay(t, formats.Clean.Files(slices.DeleteFunc(slices.Clone(traffic), func(d formats.Datagram) bool {
				return (d.Source.Addr().String() == "10.77.0.1") != fromWriter
			}))...)
			got.wantFinding(t, "one-direction", "both directions")
			got.wantNoMoreProof(t, verdict{})
			if len(got.Writers) != 1 || got.Writers[0].GUID != want.Writers[0].GUID || got.Status != 1 {
				t.Errorf("got %+v", got.verdict)
			}
		})
	}
}

// DDS Security leaves participant announcements, which are multicast, in the
// clear. The other messages become a prefix, an opaque body and a postfix.
func TestSecuredTraffic(t *testing.T) {
	submessage := func(id byte, size int) []byte {
		return append(binary.LittleEndian.AppendUint16([]byte{id, 1}, uint16(size)), bytes.Repeat([]byte{0xa5}, size)...)
	}
	traffic := recorded(t, rejoin)
	for i, d := range traffic {
		if d.Destination.Port() != 7400 {
			traffic[i].Payload = slices.Concat(d.Payload[:20], submessage(0x33, 20), submessage(0x30, len(d.Payload)&^3), submessage(0x34, 20))
		}
	}
	got := replay(t, formats.Clean.Files(traffic)...)
	got.wantFinding(t, "encrypted", "")
	got.wantNoMoreProof(t, verdict{})
	if got.Status != 1 || got.details.Submessages["SRTPS_PREFIX"] == 0 {
		t.Errorf("status %d, and %v", got.Status, got.details.Submessages)
	}
}

func TestLostFragments(t *testing.T) {
	traffic := recorded(t, rejoin)
	var frames []formats.Frame
	for i, d := range traffic {
		packets := d.Fragments(uint32(i), 64)
		if i%10 == 5 {
			packets = packets[1:]
		}
		for _, packet := range packets {
			f := formats.Ethernet(packet)
			f.Time = d.Time
			frames = append(frames, f)
		}
	}
	got := replay(t, formats.Pcap(frames))
	got.wantFinding(t, "ip-fragments-lost", "MTU")
	got.wantNoMoreProof(t, whole(t, traffic))
}

func TestWhatIsNoCaptureIsAnError(t *testing.T) {
	for _, file := range [][]byte{nil, []byte("notes from the field\n"), formats.Gzip(make([]byte, 1<<20))} {
		for _, got := range []outcome{replay(t, file), replayPipe(t, bytes.NewReader(file))} {
			if got.Status != 2 || !strings.Contains(got.stderr, "not a pcap or pcapng capture") || got.details.Submessages != nil {
				t.Errorf("status %d: %s", got.Status, got.stderr)
			}
		}
	}
}
