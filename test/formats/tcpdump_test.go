//go:build linux

package formats_test

import (
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

// The other tests write their own files. Here tcpdump does, in several ways at
// once, of samples that the kernel splits into IP fragments.
func TestWhatTcpdumpWrites(t *testing.T) {
	lab.NeedTools(t, "tcpdump")
	l := lab.New(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	dir := l.TempDir()
	ways := []string{"-i eth0", "-i any -y LINUX_SLL", "-i any -y LINUX_SLL2 --nano", "-i eth0 -C 1"}
	var captures []*lab.Process
	for i, way := range ways {
		args := append(strings.Fields(way), "-Z", "root", "-U", "-B", "16384", "-w", filepath.Join(dir, fmt.Sprint(i, "-trace")))
		captures = append(captures, robot.Start("tcpdump", args...))
		captures[i].AwaitOutput("listening on")
	}

	const samples = 150
	writer, reader := robot.Publisher(lab.FastDDS, "--size", "9000", "--heartbeat", "100"), desk.Subscriber(lab.FastDDS, "--user-data", "role=logger;role=audit")
	writer.Meet(reader)
	writer.Write(samples)
	writer.Flush()
	reader.AwaitSamples(lab.Span(1, samples))

	for i, way := range ways {
		// The kernel hands tcpdump its frames up to a second late.
		var files []string
		var got outcome
		l.Await("all samples in the files of tcpdump "+way, func() bool {
			files, _ = filepath.Glob(filepath.Join(dir, fmt.Sprint(i, "-trace*")))
			got = run(t, replayCommand(t, files...))
			return len(got.Writers) == 1 && got.Status == 0 && reflect.DeepEqual(got.Writers[0].Readers[0].Received, ranges{{1, samples}})
		})
		if rotates := strings.Contains(way, "-C"); rotates != (len(files) > 1) || got.details.Packets.Malformed > 0 {
			t.Errorf("tcpdump %s wrote %q, with %d malformed", way, files, got.details.Packets.Malformed)
		}
	}
}
