package capture_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"time"

	"ackd/capture"
	"ackd/test/formats"
)

var (
	le    = binary.LittleEndian
	ng    = formats.Blocks{Order: le}
	frame = formats.Clean.Frames(traffic(1))[0]
)

func u32(values ...uint32) (b []byte) {
	for _, v := range values {
		b = le.AppendUint32(b, v)
	}
	return b
}

func u64(v uint64) []byte { return le.AppendUint64(nil, v) }

func TestPcapngClocks(t *testing.T) {
	resolution := func(r byte) []byte { return ng.Option(9, []byte{r}) }
	for name, c := range map[string]struct {
		option []byte
		ticks  uint64
		want   time.Time
	}{
		"microseconds by default": {nil, 5_000_001, time.Unix(5, 1000)},
		"seconds":                 {resolution(0), 5, time.Unix(5, 0)},
		"milliseconds":            {resolution(3), 5001, time.Unix(5, 1e6)},
		"picoseconds":             {resolution(12), 5_000_000_001_000, time.Unix(5, 1)},
		"2^-10":                   {resolution(0x80 | 10), 5<<10 | 1<<9, time.Unix(5, 5e8)},
		"2^-32":                   {resolution(0x80 | 32), 5<<32 | 3<<30, time.Unix(5, 75e7)},
		"past what JSON can hold": {resolution(0), 1 << 63, time.Unix(1<<32-1, 0)},
		"offset":                  {ng.Option(14, u64(100)), 5_000_000, time.Unix(105, 0)},
	} {
		got := read(t, ng.Section(), ng.Interface(1, c.option), ng.Packet(0, c.ticks, frame))
		if len(got.frames) != 1 || !got.frames[0].Time.Equal(c.want) {
			t.Errorf("%s: got %v, want a frame at %v", name, got.frames, c.want)
		}
	}
}

func TestPcapngKindsOfPacketBlock(t *testing.T) {
	size := uint32(len(frame.Data))
	got := read(t, ng.Section(), ng.Interface(1), ng.Interface(1),
		ng.Packet(1, 7e6, frame, ng.Option(1, []byte("a comment")), ng.Option(2, u32(2))),
		ng.Block(3, u32(size), frame.Data),
		ng.Block(2, u32(1, 0, 8e6, size, size), frame.Data),
	)
	got.wantWarnings(t)
	want := []capture.Frame{
		{Time: time.Unix(7, 0), Interface: 1, Direction: capture.Outbound},
		{Time: time.Unix(7, 0)}, // a simple block has no time of its own
		{Time: time.Unix(8, 0), Interface: 1},
	}
	if !slices.EqualFunc(got.frames, want, func(a, b capture.Frame) bool {
		return a.Time.Equal(b.Time) && a.Interface == b.Interface && a.Direction == b.Direction && bytes.Equal(a.Data, frame.Data)
	}) {
		t.Errorf("got %+v", got.frames)
	}
}

func TestPcapngDropsAreCountedOnceAndAtTheirPlace(t *testing.T) {
	statistics := func(total uint64) []byte { return ng.Block(5, u32(0, 0, 0), ng.Option(5, u64(total))) }
	got := read(t, ng.Section(), ng.Interface(1),
		ng.Packet(0, 0, frame),
		ng.Packet(0, 0, frame, ng.Option(4, u64(3))),
		statistics(5), // the 3 again, and 2 more
		ng.Packet(0, 0, frame),
		ng.Packet(0, 0, frame),
		statistics(9),
	)
	var dropped []uint64
	for _, f := range got.frames {
		dropped = append(dropped, f.Dropped)
	}
	got.wantWarnings(t, capture.Dropped)
	if !slices.Equal(dropped, []uint64{0, 3, 2, 0}) || got.warnings[0].Count != 9 {
		t.Errorf("the frames tell of %v, and the warning is %q", dropped, got.warnings[0])
	}
}

func TestPcapngDamageKeepsWhatCameBefore(t *testing.T) {
	packet := ng.Packet(0, 0, frame)
	for name, c := range map[string]struct {
		block []byte
		want  string
	}{
		"odd length":            {u32(6, 33, 0), "claims 33 bytes"},
		"wrong trailer":         {slices.Concat(packet[:len(packet)-4], u32(8)), "lengths of a block differ"},
		"unknown interface":     {ng.Packet(1, 0, frame), "interface 1"},
		"data past the block":   {ng.Block(6, u32(0, 0, 0, 100, 100)), "too short"},
		"option past the block": {ng.Packet(0, 0, frame, u32(100<<16|1)), "too short"},
		"short simple packet":   {ng.Block(3, u32(100)), "too short"},
		"short interface":       {ng.Block(1), "too short"},
		"impossible clock":      {ng.Interface(1, ng.Option(9, []byte{64})), "time resolution"},
		"a later version":       {ng.Block(0x0a0d0d0a, u32(0x1a2b3c4d, 2, 0, 0)), "version 2"},
		"too many interfaces":   {bytes.Repeat(ng.Interface(1), 4096), "over 4096 interfaces"},
	} {
		t.Run(name, func(t *testing.T) {
			got := read(t, ng.Section(), ng.Interface(1), packet, c.block, packet)
			got.wantWarnings(t, capture.Damaged)
			if len(got.frames) != 1 || !strings.Contains(got.warnings[0].String(), c.want) {
				t.Errorf("%d frames and %q, want 1 and %q", len(got.frames), got.warnings[0], c.want)
			}
		})
	}
}
