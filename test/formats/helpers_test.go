//go:build linux

package formats_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"ackd/capture"
	"ackd/test/formats"
	"ackd/test/internal/lab"
)

// Real traffic. In the first, a reader restarts and its role has no proof of
// samples 4 to 106. In the second, loss and a KEEP_LAST writer leave some uncertain.
const (
	rejoin = "rejoin-cyclone-cyclone"
	lossy  = "lossykeeplast-fastdds-fastdds"
)

func recording(name string) string {
	return filepath.Join("..", "captures", "testdata", name+".pcap.gz")
}

func recorded(t *testing.T, name string) (traffic []formats.Datagram) {
	t.Helper()
	r, err := capture.Open(recording(name))
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	var decoder capture.Decoder
	for f, err := r.Next(); err == nil; f, err = r.Next() {
		if d := decoder.Decode(f); d != nil && bytes.HasPrefix(d.Payload, []byte("RTPS")) {
			traffic = append(traffic, formats.Datagram{Time: d.Time, Source: d.Source, Destination: d.Destination, Payload: slices.Clone(d.Payload)})
		}
	}
	return traffic
}

type ranges [][2]int64

func (rs ranges) contains(sn int64) bool {
	return slices.ContainsFunc(rs, func(r [2]int64) bool { return r[0] <= sn && sn <= r[1] })
}

// A verdict is the part of a replay that no form of capture may change.
type verdict struct {
	Status  int
	Writers []struct {
		GUID, Topic string
		Last        int64
		Readers     []struct {
			GUID, State                  string
			Roles                        []string
			Received, Uncertain, Missing ranges
			Traffic                      struct{ Sent, Repairs int }
		}
		Required []struct {
			Role                       string
			Members                    int
			Satisfied, Uncertain, Held ranges
		}
	}
	Findings []struct{ Kind, Severity, Writer, Reader string }
}

type outcome struct {
	verdict
	details struct {
		Packets     struct{ Malformed int }
		Submessages map[string]int
		Findings    []struct{ Kind, Message, Advice string }
	}
	stderr string
}

func replayCommand(t *testing.T, files ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), lab.Ackd(t), append([]string{"replay", "--json", "--strict", "--require", "logger", "--require", "audit"}, files...)...)
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	return cmd
}

func run(t *testing.T, cmd *exec.Cmd) (o outcome) {
	t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if exit := new(*exec.ExitError); err != nil && !errors.As(err, exit) {
		t.Fatal(err)
	}
	o.Status, o.stderr = cmd.ProcessState.ExitCode(), stderr.String()
	if len(stdout) > 0 {
		if err := errors.Join(json.Unmarshal(stdout, &o.verdict), json.Unmarshal(stdout, &o.details)); err != nil {
			t.Fatal(err)
		}
	}
	return o
}

func replay(t *testing.T, files ...[]byte) outcome {
	t.Helper()
	return run(t, replayCommand(t, formats.Save(t, files...)...))
}

func replayPipe(t *testing.T, in io.Reader) outcome {
	t.Helper()
	cmd := replayCommand(t, "-")
	cmd.Stdin = in
	return run(t, cmd)
}

func (o outcome) wantVerdict(t *testing.T, want verdict) {
	t.Helper()
	if !reflect.DeepEqual(o.verdict, want) || o.details.Packets.Malformed > 0 {
		t.Errorf("got, with %d malformed,\n%+v\nwant\n%+v\n%s", o.details.Packets.Malformed, o.verdict, want, o.stderr)
	}
}

// wantFinding asks for a finding of a kind, whose advice has the given words.
func (o outcome) wantFinding(t *testing.T, kind, advice string) {
	t.Helper()
	for _, f := range o.details.Findings {
		if f.Kind == kind && strings.Contains(f.Advice, advice) {
			return
		}
	}
	t.Errorf("no %s with the advice %q in %+v\n%s", kind, advice, o.details.Findings, o.stderr)
}

// wantNoMoreProof checks that a part of a capture proves nothing that the whole does not.
func (o outcome) wantNoMoreProof(t *testing.T, whole verdict) {
	t.Helper()
	proven := map[[2]string]ranges{}
	for _, w := range whole.Writers {
		for _, r := range w.Readers {
			proven[[2]string{w.GUID, r.GUID}] = r.Received
		}
	}
	for _, w := range o.Writers {
		for _, r := range w.Readers {
			for sn := int64(1); sn <= w.Last; sn++ {
				if r.Received.contains(sn) && !proven[[2]string{w.GUID, r.GUID}].contains(sn) {
					t.Fatalf("reader %s is said to have sample %d, which the whole capture does not prove", r.GUID, sn)
				}
			}
		}
	}
}
