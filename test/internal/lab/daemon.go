//go:build linux

package lab

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"
)

// Daemon is "ackd run" on a host, through all its restarts. Changes to its
// fields take effect at the next Start.
type Daemon struct {
	Data         string   // the data directory, which need not exist
	Args         []string // the flags besides --data and --config
	Unprivileged bool     // run with no capabilities, and so with no tap

	host    *Host
	config  string
	process *Process
	wanted  bool // the process should be running
}

// Daemon starts a daemon with a new data directory.
func (h *Host) Daemon(args ...string) *Daemon {
	h.lab.tb.Helper()
	return h.NewDaemon(args...).Start()
}

// NewDaemon returns a daemon that has not been started.
func (h *Host) NewDaemon(args ...string) *Daemon {
	h.lab.tb.Helper()
	d := &Daemon{Data: filepath.Join(h.lab.TempDir(), "data"), Args: args, host: h}
	h.lab.mu.Lock()
	defer h.lab.mu.Unlock()
	h.lab.daemons = append(h.lab.daemons, d)
	return d
}

// Configure writes the daemon's YAML file, which it reads at Start and on SIGHUP.
func (d *Daemon) Configure(format string, args ...any) *Daemon {
	l := d.host.lab
	l.tb.Helper()
	if d.config == "" {
		d.config = filepath.Join(l.TempDir(), "ackd.yaml")
	}
	l.check(os.WriteFile(d.config, fmt.Appendf(nil, format, args...), 0o644))
	return d
}

// Start starts the daemon, and waits until "ackd status" gets an answer.
func (d *Daemon) Start() *Daemon {
	l := d.host.lab
	l.tb.Helper()
	args := slices.Concat([]string{Ackd(l.tb), "run", "--data", d.Data}, d.Args)
	if d.config != "" {
		args = append(args, "--config", d.config)
	}
	if l.keep != "" {
		args = append(args, "--log-level", "debug")
	}
	if d.Unprivileged {
		args = append([]string{"setpriv", "--bounding-set=-all", "--inh-caps=-all", "--pdeathsig=KILL"}, args...)
	}
	d.process, d.wanted = l.start("ackd@"+d.host.Name, d.host.Command(args[0], args[1:]...)), true
	l.await(statusInterval/4, func() (bool, string) { return d.Run("status").Status == 0, d.process.name + " to answer" })
	return d
}

// statusInterval is long, because each look at the status starts a process.
const statusInterval = 300 * time.Millisecond

// Process is the daemon's latest process.
func (d *Daemon) Process() *Process { return d.process }

// Log is what the latest process has logged.
func (d *Daemon) Log() string { return d.process.Stderr() }

// Stop ends the daemon with SIGTERM, on which it says goodbye.
func (d *Daemon) Stop() {
	d.host.lab.tb.Helper()
	d.StopWith(syscall.SIGTERM)
}

// StopWith sends a signal, on which the daemon must exit with status 0.
func (d *Daemon) StopWith(signal syscall.Signal) {
	d.host.lab.tb.Helper()
	d.wanted = false
	d.process.Signal(signal)
	if d.process.Wait() != 0 {
		d.host.lab.tb.Fatalf("after %q, %s ended with %s", signal, d.process.name, d.process.cmd.ProcessState)
	}
}

// Kill ends the daemon with SIGKILL.
func (d *Daemon) Kill() {
	d.host.lab.tb.Helper()
	if d.died() {
		d.host.lab.tb.Fatalf("%s had died already (%s)", d.process.name, d.process.cmd.ProcessState)
	}
	d.wanted = false
	d.process.Kill()
}

// Restart is Stop and then Start.
func (d *Daemon) Restart() {
	d.host.lab.tb.Helper()
	d.Stop()
	d.Start()
}

// Run runs an ackd command with this daemon's --data, as in Run("require", "list").
func (d *Daemon) Run(args ...string) Result {
	d.host.lab.tb.Helper()
	// Tests poll with this, and the race detector would make each start many times dearer.
	return d.host.Run(ackdBinary(d.host.lab.tb, false), slices.Concat(args, []string{"--data", d.Data})...)
}

// Must is Run for a command that must succeed. It returns the output.
func (d *Daemon) Must(args ...string) string {
	d.host.lab.tb.Helper()
	result := d.Run(args...)
	if result.Status != 0 {
		d.host.lab.tb.Fatalf("ackd %v: %s", args, result)
	}
	return result.Stdout
}

// Status is the daemon's report.
func (d *Daemon) Status() Report {
	d.host.lab.tb.Helper()
	var report Report
	d.host.lab.check(json.Unmarshal([]byte(d.Must("status", "--json")), &report))
	return report
}

// Topics is that part of Status, which stays small however many samples there are.
func (d *Daemon) Topics() []Topic {
	d.host.lab.tb.Helper()
	var report struct {
		Topics []Topic `json:"topics"`
	}
	d.host.lab.check(json.Unmarshal([]byte(d.Must("status", "--json")), &report))
	return report.Topics
}

// Await waits for a report that meets the condition, and returns it.
func (d *Daemon) Await(what string, condition func(Report) bool) Report {
	d.host.lab.tb.Helper()
	var report Report
	d.host.lab.await(statusInterval, func() (bool, string) {
		d.host.lab.tb.Helper()
		report = d.Status()
		return condition(report), what + " at " + d.process.name
	})
	return report
}

// AwaitTopic waits until the daemon's report of a topic meets the condition, and returns it.
func (d *Daemon) AwaitTopic(topic, what string, condition func(Topic) bool) Topic {
	d.host.lab.tb.Helper()
	var state Topic
	d.host.lab.await(statusInterval, func() (bool, string) {
		d.host.lab.tb.Helper()
		state = Report{Topics: d.Topics()}.Topic(topic)
		return state.Name != "" && condition(state), fmt.Sprintf("%s on %s at %s, which has %+v", what, topic, d.process.name, state)
	})
	return state
}

// AwaitLost waits until exactly count samples of a topic have been given up for a reason.
func (d *Daemon) AwaitLost(topic, reason string, count int) Topic {
	d.host.lab.tb.Helper()
	return d.AwaitTopic(topic, fmt.Sprint(count, " ", reason), func(t Topic) bool { return t.Lost[reason] == count })
}

// AwaitHeld waits until exactly count samples of a topic are owed to a role.
func (d *Daemon) AwaitHeld(topic string, count int) Topic {
	d.host.lab.tb.Helper()
	return d.AwaitTopic(topic, fmt.Sprint(count, " held"), func(t Topic) bool { return t.Held == count })
}

// AwaitEmpty waits until the store has no sample of a topic that it has accepted samples of.
func (d *Daemon) AwaitEmpty(topic string) Topic {
	d.host.lab.tb.Helper()
	return d.AwaitTopic(topic, "an empty store", func(t Topic) bool { return t.Accepted > 0 && t.Stored == 0 && t.Held == 0 })
}

func (d *Daemon) died() bool { return d.wanted && d.process.Exited() }

// postMortem checks that the daemon lasted, and shows its view of a test that failed.
func (d *Daemon) postMortem() {
	tb := d.host.lab.tb
	switch {
	case d.died():
		tb.Errorf("%s died (%s)", d.process.name, d.process.cmd.ProcessState)
	case d.wanted && tb.Failed():
		status, _ := d.host.Command("timeout", "10", Ackd(tb), "status", "--data", d.Data).CombinedOutput()
		tb.Logf("status of %s\n%.8000s", d.process.name, status)
	}
}
