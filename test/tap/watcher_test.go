//go:build linux

package tap

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"ackd/ebpf"
	"ackd/test/internal/lab"
)

// documentedCapabilities reads from the manual what a path needs.
func documentedCapabilities(tb testing.TB, path ebpf.Path) []string {
	tb.Helper()
	manual, err := os.ReadFile(filepath.Join(lab.Root(), "docs", "tap.md"))
	must(tb, err)
	row := regexp.MustCompile("(?m)^\\| `" + path.String() + "` .*$").Find(manual)
	return regexp.MustCompile(`CAP_\w+`).FindAllString(string(row), -1)
}

// A nobody runs ackd as a user who is not root.
type nobody struct {
	dir    string // which that user may write in
	binary string
}

func newNobody(tb testing.TB) nobody {
	tb.Helper()
	lab.NeedRoot(tb)
	lab.NeedTools(tb, "setpriv")
	dir, err := os.MkdirTemp("", "nobody")
	must(tb, err)
	tb.Cleanup(func() { must(tb, os.RemoveAll(dir)) })
	must(tb, os.Chown(dir, 65534, 65534))
	binary, err := os.ReadFile(lab.Ackd(tb))
	must(tb, err)
	n := nobody{dir, filepath.Join(dir, "ackd")}
	// A process that is forked while the file is open would keep it from being run.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	must(tb, os.WriteFile(n.binary, binary, 0o755))
	return n
}

// with returns the arguments for setpriv to run ackd with just these capabilities.
func (n nobody) with(capabilities []string, args ...string) []string {
	list := "-all"
	for _, c := range capabilities {
		list += ",+" + strings.ToLower(strings.TrimPrefix(c, "CAP_"))
	}
	return append([]string{
		"--reuid=65534", "--regid=65534", "--clear-groups", "--pdeathsig=KILL",
		"--inh-caps=" + list, "--ambient-caps=" + list, n.binary,
	}, args...)
}

// A watcher is a running "ackd watch --json --write".
type watcher struct {
	*lab.Process
	file string
}

func (n nobody) watch(tb testing.TB, host *lab.Host, path ebpf.Path, args ...string) watcher {
	tb.Helper()
	dir, err := os.MkdirTemp(n.dir, "")
	must(tb, err)
	must(tb, os.Chmod(dir, 0o777))
	file := filepath.Join(dir, "watch.pcapng")
	args = append([]string{"watch", "--interface", "eth0", "--json", "--tap", path.String(), "--write", file}, args...)
	p := host.Start("setpriv", n.with(documentedCapabilities(tb, path), args...)...)
	p.AwaitOutput("watching by " + path.String())
	return watcher{p, file}
}

// An outcome is the JSON and the exit status of watch or replay.
type outcome struct {
	lab.Report
	Tap struct {
		Path, Reason string
		Dropped      int
		Interfaces   []struct {
			Interface, Direction string
			counts
		}
		Writers []struct {
			GUID lab.GUID
			counts
		}
	} `json:"tap"`
	status int
}

type counts struct {
	Packets, Bytes int
	Submessages    map[string]int
}

func outcomeOf(tb testing.TB, result lab.Result) (o outcome) {
	tb.Helper()
	if err := json.Unmarshal([]byte(result.Stdout), &o); err != nil {
		tb.Fatalf("%v in %s", err, result)
	}
	o.status = result.Status
	return o
}

func (w watcher) stop(tb testing.TB) outcome {
	tb.Helper()
	status := w.Stop()
	return outcomeOf(tb, lab.Result{Stdout: w.Stdout(), Stderr: w.Stderr(), Status: status})
}

// verdict is who has what, one line for each reader and role.
func (o outcome) verdict() []string {
	lines := []string{fmt.Sprint("exit status ", o.status)}
	for _, w := range o.Writers {
		for _, r := range w.Readers {
			lines = append(lines, fmt.Sprintf("%s to %d on %s: %s %v %s, received %v, uncertain %v, missing %v",
				w.GUID, w.Last, w.Topic, r.GUID, r.Roles, r.State, r.Received, r.Uncertain, r.Missing))
		}
		for _, r := range w.Required {
			lines = append(lines, fmt.Sprintf("%s: role %s, satisfied %v, uncertain %v, held %v", w.GUID, r.Role, r.Satisfied, r.Uncertain, r.Held))
		}
	}
	slices.Sort(lines)
	return lines
}

func onVendors(t *testing.T, test func(*testing.T, lab.Vendor)) {
	t.Parallel()
	for _, vendor := range []lab.Vendor{lab.Cyclone, lab.FastDDS} {
		t.Run(string(vendor), func(t *testing.T) {
			t.Parallel()
			test(t, vendor)
		})
	}
}
