//go:build linux

package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"
)

// Option changes the network that New makes.
type Option int

const (
	// NoMulticast makes a network that drops multicast, as many Wi-Fi and cloud
	// networks do. Its peers listen on the well-known unicast ports.
	NoMulticast Option = iota
	// Offloads leaves checksum and segmentation offloads on, as benchmarks need.
	// Otherwise every frame looks as it would on a wire.
	Offloads
)

// Lab is a switch with hosts on it, and no route to anything else.
type Lab struct {
	// Patience bounds every wait. It is generous, since only a failing test uses it up.
	Patience time.Duration

	tb      T
	options []Option
	dir     string // short, as the path of a Unix socket must be
	keep    string // where to leave logs and captures, if anywhere
	bridge  *Host
	hosts   int

	mu        sync.Mutex
	processes []*Process
	daemons   []*Daemon
}

// New makes a lab that lasts until the end of the test. It calls Unavailable if
// the machine cannot have one.
func New(tb T, options ...Option) *Lab {
	tb.Helper()
	NeedRoot(tb)
	NeedTools(tb, "ip", "nft", "ethtool", "unshare", "nsenter")
	if err := canUnshare(); err != nil {
		Unavailable(tb, "cannot make network namespaces: %v", err)
	}
	dir, err := os.MkdirTemp("", "lab")
	if err != nil {
		tb.Fatalf("%v", err)
	}
	l := &Lab{Patience: time.Minute, tb: tb, options: options, dir: dir}
	tb.Cleanup(l.close)
	if keep := os.Getenv("ACKD_LAB_KEEP"); keep != "" {
		l.keep = filepath.Join(keep, strings.ReplaceAll(tb.Name(), "/", "."))
		l.check(os.RemoveAll(l.keep))
		l.check(os.MkdirAll(l.keep, 0o755))
	}
	l.bridge = l.newHost("switch")
	l.bridge.Shell("ip link add br0 up type bridge mcast_snooping 0")
	return l
}

var canUnshare = sync.OnceValue(func() error { return runBuild("unshare", "--net", "--mount", "true") })

// TempDir returns a new folder with a short path, which every host can see.
func (l *Lab) TempDir() string {
	l.tb.Helper()
	dir, err := os.MkdirTemp(l.dir, "")
	l.check(err)
	return dir
}

// Await polls until the condition holds, and fails the test after l.Patience,
// or as soon as a daemon has died unasked.
func (l *Lab) Await(what string, condition func() bool) {
	l.tb.Helper()
	l.await(20*time.Millisecond, func() (bool, string) { return condition(), what })
}

// await is Await for a condition that costs more to poll, or that can say what
// is still lacking.
func (l *Lab) await(interval time.Duration, condition func() (holds bool, what string)) {
	l.tb.Helper()
	for deadline := time.Now().Add(l.Patience); ; time.Sleep(interval) {
		holds, what := condition()
		if holds {
			return
		}
		for _, d := range l.allDaemons() {
			if d.died() {
				l.tb.Fatalf("%s died (%s) during the wait for %s", d.process.name, d.process.cmd.ProcessState, what)
			}
		}
		if time.Now().After(deadline) {
			l.tb.Fatalf("waited %v for %s", l.Patience, what)
		}
	}
}

func (l *Lab) allDaemons() []*Daemon {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.daemons)
}

func (l *Lab) has(option Option) bool { return slices.Contains(l.options, option) }

func (l *Lab) check(err error) {
	l.tb.Helper()
	if err != nil {
		l.tb.Fatalf("%v", err)
	}
}

func (l *Lab) close() {
	for _, d := range l.daemons {
		d.postMortem()
	}
	for _, p := range slices.Backward(l.processes) {
		p.Kill()
	}
	for _, p := range l.processes {
		if report := p.raceReport(); report != "" {
			l.tb.Errorf("%s has a data race:\n%s", p.name, report)
		}
	}
	for i, p := range l.processes {
		if l.tb.Failed() && !p.plumbing {
			l.tb.Logf("%s\n%s", p.title(), p.digest())
		}
		if l.keep != "" && !p.plumbing {
			name := filepath.Join(l.keep, fmt.Sprintf("%02d-%s.log", i, p.name))
			if err := os.WriteFile(name, []byte(p.title()+"\n"+p.Stdout()+p.Stderr()), 0o644); err != nil {
				l.tb.Errorf("%v", err)
			}
		}
	}
	if err := os.RemoveAll(l.dir); err != nil {
		l.tb.Errorf("%v", err)
	}
}
