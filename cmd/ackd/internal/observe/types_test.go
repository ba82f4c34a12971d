package observe

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"ackd/capture"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
)

// findingIn replays a capture in which real stacks ask each other for their types.
func findingIn(t *testing.T, name string, kind report.Kind, settings required.Settings) string {
	t.Helper()
	file, err := capture.Open("../../../../rtps/xtypes/testdata/typelookup-" + name + ".pcap.gz")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	o := New(Options{Rules: required.Rules{Topics: []required.TopicRule{{Name: "readings", Settings: &settings}}}})
	for frame, err := file.Next(); !errors.Is(err, io.EOF); frame, err = file.Next() {
		if err != nil {
			t.Fatal(err)
		}
		o.Frame(frame)
	}
	for _, f := range o.Report(o.Finish(nil)).Findings {
		if f.Kind == kind {
			return f.Message
		}
	}
	return ""
}

func TestACapturesTypesNameTheMemberThatDiffers(t *testing.T) {
	if got := findingIn(t, "fastdds3", report.TypeMismatch, required.Settings{}); !strings.Contains(got, "member added: only the reader has it") {
		t.Errorf("the finding is %q", got)
	}
	if got := findingIn(t, "cyclone11", report.TypeMismatch, required.Settings{}); got != "" {
		t.Errorf("of a pair that matches, the finding is %q", got)
	}
}

// Cyclone DDS sends no key hash, and asks for minimal types, whose members have no names.
func TestACapturesTypesTellInstancesApart(t *testing.T) {
	got := findingIn(t, "cyclone0105", report.DeadlineMissed, required.Settings{Deadline: 10 * time.Millisecond})
	if !strings.Contains(got, "instance #0=0") {
		t.Errorf("the finding is %q", got)
	}
}
