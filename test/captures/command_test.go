package captures

import (
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

func read(t *testing.T, path string) string {
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestTheManualShowsWhatReplayPrints(t *testing.T) {
	t.Parallel()
	example := regexp.MustCompile(`(?s)\$ ackd replay ([^\n]*)\n(.*?)` + "```").FindStringSubmatch(read(t, "../../docs/replay.md"))
	if example == nil {
		t.Fatal("the manual has no example")
	}
	got := replay(t, strings.Fields(strings.ReplaceAll(example[1], "test/captures/", ""))...)
	if got.Stdout != example[2] || got.Stderr != "" || got.Status != 1 {
		t.Errorf("replay gives %v", got)
	}
}

func TestStrictFailsOnUncertainSamples(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]int{"overwritten-cyclone-cyclone": 1, "shm-fastdds": 1, "steady-fastdds-cyclone": 0} {
		if got := replay(t, path(t, name), "--require", "logger", "--strict"); got.Status != want {
			t.Errorf("%s: want status %d, got %v", name, want, got)
		}
	}
}

func TestAMistakeGetsOneLineAndStatus2(t *testing.T) {
	t.Parallel()
	file, precious := path(t, "steady-cyclone-cyclone"), filepath.Join(t.TempDir(), "precious")
	if err := os.WriteFile(precious, []byte(read(t, file)), 0o600); err != nil {
		t.Fatal(err)
	}
	for want, args := range map[string][]string{
		"name a capture file":         {},
		"no such file":                {"absent.pcap"},
		"not a pcap or pcapng":        {"doc.go"},
		"the quorum must be a number": {file, "--require", "logger:0"},
		"unknown flag":                {file, "--jsn"},
		"write the page":              {file, "--html", filepath.Join(precious, "page.html")},
		"would overwrite the capture": {"--html", precious, file},
	} {
		if got := replay(t, args...); got.Status != 2 || got.Stdout != "" || strings.Count(got.Stderr, "\n") != 1 || !strings.Contains(got.Stderr, want) {
			t.Errorf("%v: want %q, got %v", args, want, got)
		}
	}
	if read(t, precious) != read(t, file) {
		t.Error("the capture was overwritten")
	}
}

func TestAnInterruptedPipeGivesTheReportSoFar(t *testing.T) {
	t.Parallel()
	frames, err := gzip.NewReader(strings.NewReader(read(t, path(t, "frag-fastdds-fastdds"))))
	if err != nil {
		t.Fatal(err)
	}
	var stdout strings.Builder
	cmd := command(t, "-", "--json")
	cmd.Stdout = &stdout
	pipe, err := cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	// The capture is several times a pipe's buffer, so once it is written, replay is reading.
	if _, err := io.Copy(pipe, frames); err != nil {
		t.Fatal(err)
	}
	if err := cmd.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	if err := cmd.Wait(); err != nil {
		t.Fatal(err)
	}
	if r := parse[lab.Report](t, stdout.String()); len(r.Writers) != 1 || r.Writers[0].Last == 0 {
		t.Errorf("report %+v", r)
	}
}

func TestOnlyATerminalGetsProgressAndColour(t *testing.T) {
	t.Parallel()
	lab.NeedTools(t, "script")
	slowly := fmt.Sprintf("(gzip -dc %s; sleep 2) | %s replay --require logger -", path(t, "steady-cyclone-cyclone"), lab.Ackd(t))
	for terminal, args := range map[bool][]string{true: {"script", "-qec", slowly, os.DevNull}, false: {"sh", "-c", slowly}} {
		cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
		cmd.Env = append(cmd.Environ(), "TERM=xterm", "NO_COLOR=")
		out, err := cmd.CombinedOutput()
		if text := string(out); err != nil || strings.Contains(text, "MB read") != terminal || strings.Contains(text, "\x1b[32mSATISFIED") != terminal {
			t.Errorf("%s: %v: %q", args[0], err, text)
		}
	}
}
