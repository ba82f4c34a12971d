package captures

import (
	"encoding/json"
	"errors"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"ackd/test/internal/lab"
)

func path(t *testing.T, name string) string {
	files, err := filepath.Glob(filepath.Join("testdata", name+".pcap*"))
	if err != nil || len(files) != 1 {
		t.Fatalf("no capture %s", name)
	}
	return files[0]
}

func command(t *testing.T, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), lab.Ackd(t), append([]string{"replay"}, args...)...)
	cmd.Env = append(cmd.Environ(), "GORACE=atexit_sleep_ms=0", "TZ=UTC")
	return cmd
}

func replay(t *testing.T, args ...string) lab.Result {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd := command(t, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return lab.Result{Stdout: stdout.String(), Stderr: stderr.String(), Status: cmd.ProcessState.ExitCode()}
}

func parse[T any](t *testing.T, text string) (parsed T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &parsed); err != nil {
		t.Fatalf("%v in %.200q", err, text)
	}
	return parsed
}

func reportOf(t *testing.T, args ...string) lab.Report {
	t.Helper()
	result := replay(t, append(args, "--json")...)
	if result.Status > 1 {
		t.Fatal(result)
	}
	return parse[lab.Report](t, result.Stdout)
}

func kinds(r lab.Report) string {
	var kinds []string
	for _, f := range r.Findings {
		kinds = append(kinds, f.Kind)
	}
	slices.Sort(kinds)
	return strings.Join(slices.Compact(kinds), " ")
}
