//go:build linux

package formats_test

import (
	"bytes"
	"reflect"
	"testing"
	"testing/iotest"

	"ackd/test/formats"
)

func TestEveryFormGivesTheVerdictOfTheRecording(t *testing.T) {
	for _, name := range []string{rejoin, lossy} {
		traffic, want := recorded(t, name), run(t, replayCommand(t, recording(name))).verdict
		switch logger := want.Writers[0].Required[0]; {
		case name == rejoin && (want.Status != 1 || !reflect.DeepEqual(logger.Held, ranges{{4, 106}})),
			name == lossy && (len(logger.Uncertain) == 0 || len(logger.Satisfied) == 0):
			t.Fatalf("the verdict on %s itself is %+v", name, want)
		}
		for _, form := range append(formats.Forms(), formats.Clean) {
			t.Run(name+"/"+form.Name, func(t *testing.T) { replay(t, form.Files(traffic)...).wantVerdict(t, want) })
		}
		t.Run(name+"/pipe", func(t *testing.T) {
			frames := formats.Clean.Frames(traffic)
			for _, file := range [][]byte{formats.Pcap(frames), formats.Zstd(formats.Pcapng(frames))} {
				replayPipe(t, iotest.OneByteReader(bytes.NewReader(file))).wantVerdict(t, want)
			}
		})
	}
}
