//go:build linux

package packaging

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

// A machine is a container on a host of the lab, in which systemd runs. What is
// installed in it is gone after the test.
type machine struct {
	t    *testing.T
	host *lab.Host
	init string // the process id of systemd
}

func boot(t *testing.T, l *lab.Lab, host *lab.Host, deb string) *machine {
	t.Helper()
	lab.NeedTools(t, "systemctl", "journalctl", "adduser")
	const enter = `echo $$ >"$0"/cgroup.procs; exec unshare --pid --mount --cgroup --ipc --uts --kill-child "$@"`
	cgroup := fmt.Sprintf("/proc/%d/root%s", os.Getpid(), newCgroup(t)) // the host has a /sys of its own
	container := host.Start("sh", "-ec", enter, cgroup, filepath.Join(lab.Root(), "test/package/boot.sh"), l.TempDir(), deb)
	t.Cleanup(container.Kill)
	m := &machine{t: t, host: host}
	l.Await("systemd to boot", func() bool {
		if container.Exited() {
			t.Fatalf("cannot boot systemd in a container: %s", container.Stderr())
		}
		children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", container.PID()))
		m.init = strings.TrimSpace(string(children))
		name, _ := os.ReadFile("/proc/" + m.init + "/comm")
		return string(name) == "systemd\n" && m.run("systemctl is-active multi-user.target").Status == 0
	})
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(m.run("journalctl --no-pager --lines=80"))
		}
	})
	return m
}

// newCgroup returns a control group for systemd to have to itself.
func newCgroup(t *testing.T) string {
	t.Helper()
	top := "/sys/fs/cgroup"
	if _, err := os.Stat(top + "/unified"); err == nil {
		top += "/unified"
	}
	if _, err := os.Stat(top + "/cgroup.controllers"); err != nil {
		lab.Unavailable(t, "needs cgroup v2")
	}
	dir, err := os.MkdirTemp(top, "ackd-test")
	if err != nil {
		lab.Unavailable(t, "cannot make a control group: %v", err)
	}
	t.Cleanup(func() {
		// A group can be removed only once its processes have died.
		for start := time.Now(); removeCgroup(dir) != nil; time.Sleep(50 * time.Millisecond) {
			if time.Since(start) > time.Minute {
				t.Fatalf("processes remain in %s", dir)
			}
		}
	})
	return dir
}

func removeCgroup(top string) error {
	var dirs []string
	err := filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			dirs = append(dirs, path)
		}
		return err
	})
	for _, dir := range slices.Backward(dirs) {
		err = os.Remove(dir)
	}
	return err
}

func (m *machine) run(script string) lab.Result {
	m.t.Helper()
	return m.host.Run("nsenter", "--target", m.init, "--all", "--root", "--wd",
		"env", "-i", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "bash", "-ec", script)
}

// must runs a script that has to succeed, and to print each of some texts.
func (m *machine) must(script string, texts ...string) string {
	m.t.Helper()
	result := m.run(script)
	if result.Status != 0 {
		m.t.Fatalf("%s: %s", script, result)
	}
	for _, text := range texts {
		if !strings.Contains(result.Stdout, text) {
			m.t.Errorf("%s did not print %q:\n%s", script, text, result.Stdout)
		}
	}
	return strings.TrimSpace(result.Stdout)
}

func (m *machine) service(property string) string {
	m.t.Helper()
	return m.must("systemctl show ackd --value --property " + property)
}
