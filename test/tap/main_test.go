//go:build linux

package tap

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"slices"
	"syscall"
	"testing"
	"time"

	"ackd/capture"
	"ackd/ebpf"
	"ackd/test/internal/lab"
)

const isolatedVariable = "ACKD_TEST_ISOLATED"

// errNotIsolated is why the tests have no network of their own, if they have none.
var errNotIsolated error

// TestMain moves to a network namespace of its own, since a tap works in that
// of its process.
func TestMain(m *testing.M) {
	if os.Getenv(isolatedVariable) != "" {
		os.Exit(m.Run())
	}
	again := exec.Command("/proc/self/exe", os.Args[1:]...)
	again.Env = append(os.Environ(), isolatedVariable+"=1")
	again.Stdout, again.Stderr = os.Stdout, os.Stderr
	again.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET, Pdeathsig: syscall.SIGKILL}
	if errNotIsolated = again.Start(); errNotIsolated != nil {
		os.Exit(m.Run())
	}
	_ = again.Wait() // ProcessState has the outcome
	os.Exit(again.ProcessState.ExitCode())
}

func needIsolation(tb testing.TB) {
	tb.Helper()
	lab.NeedRoot(tb)
	lab.NeedTools(tb, "ip")
	if errNotIsolated != nil {
		lab.Unavailable(tb, "cannot make a network namespace: %v", errNotIsolated)
	}
}

// shell runs a script in the tests' own namespace.
func shell(tb testing.TB, script string) string {
	tb.Helper()
	needIsolation(tb)
	output, err := exec.Command("sh", "-ec", script).CombinedOutput()
	if err != nil {
		tb.Fatalf("%s: %v\n%s", script, err, output)
	}
	return string(output)
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

var (
	programPaths = []ebpf.Path{ebpf.TCX, ebpf.SocketFilter}
	allPaths     = []ebpf.Path{ebpf.TCX, ebpf.SocketFilter, ebpf.PacketSocket}
)

func onPaths(t *testing.T, paths []ebpf.Path, test func(*testing.T, ebpf.Path)) {
	for _, path := range paths {
		t.Run(path.String(), func(t *testing.T) { test(t, path) })
	}
}

func openTap(tb testing.TB, options ebpf.Options) *ebpf.Tap {
	tb.Helper()
	needIsolation(tb)
	tap, err := ebpf.Open(options)
	if errors.Is(err, errors.ErrUnsupported) {
		lab.Unavailable(tb, "%v", err)
	}
	must(tb, err)
	patience := time.AfterFunc(2*time.Minute, tap.Stop) // ends a Read that would wait for ever
	tb.Cleanup(func() {
		patience.Stop()
		must(tb, tap.Close())
	})
	return tap
}

// A haul is all that a tap gave.
type haul struct {
	frames []capture.Frame
	ebpf.Counters
}

// drain stops a tap and reads it to its end.
func drain(tb testing.TB, tap *ebpf.Tap) (h haul) {
	tb.Helper()
	tap.Stop()
	for {
		frame, _, err := tap.Read()
		if errors.Is(err, io.EOF) {
			h.Counters, err = tap.Counters()
			must(tb, err)
			return h
		}
		must(tb, err)
		if frame.Data = slices.Clone(frame.Data); len(frame.Data) > 0 {
			h.frames = append(h.frames, frame)
		}
	}
}

// trafficOn picks one interface and direction from a tap's counts.
func trafficOn(c ebpf.Counters, name string, direction capture.Direction) ebpf.Traffic {
	for _, entry := range c.Interfaces {
		if entry.Interface == name && entry.Direction == direction {
			return entry.Traffic
		}
	}
	return ebpf.Traffic{}
}

func readCapture(tb testing.TB, path string) (frames []capture.Frame) {
	tb.Helper()
	reader, err := capture.Open(path)
	must(tb, err)
	defer reader.Close()
	for {
		frame, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return frames
		}
		must(tb, err)
		frames = append(frames, *frame)
		frames[len(frames)-1].Data = slices.Clone(frame.Data)
	}
}
