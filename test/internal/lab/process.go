//go:build linux

package lab

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Process is a program that runs on a host.
type Process struct {
	lab            *Lab
	name           string
	cmd            *exec.Cmd
	started        time.Time
	stdin          io.WriteCloser
	stdout, stderr output
	exited         chan struct{}
	plumbing       bool          // part of the lab, so of no interest when a test fails
	summary        func() string // stands in for stdout when a test fails
}

func startProcess(l *Lab, name string, cmd *exec.Cmd) (*Process, error) {
	p := &Process{lab: l, name: name, cmd: cmd, started: time.Now(), exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	cmd.WaitDelay = time.Second // a child may have inherited the pipes
	var err error
	if p.stdin, err = cmd.StdinPipe(); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = cmd.Wait() // ProcessState has the outcome
		close(p.exited)
	}()
	return p, nil
}

// start starts a process that the lab will end and report on.
func (l *Lab) start(name string, cmd *exec.Cmd) *Process {
	l.tb.Helper()
	p, err := startProcess(l, name, cmd)
	l.check(err)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.processes = append(l.processes, p)
	return p
}

// PID is the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Stdout is what the process has written there so far.
func (p *Process) Stdout() string { return p.stdout.from(0) }

// Stderr is what the process has written there so far.
func (p *Process) Stderr() string { return p.stderr.from(0) }

// AwaitOutput waits until the process has written the text to either stream.
func (p *Process) AwaitOutput(text string) {
	p.lab.tb.Helper()
	p.lab.Await(fmt.Sprintf("%s to print %q", p.name, text), func() bool {
		return strings.Contains(p.Stderr(), text) || strings.Contains(p.Stdout(), text)
	})
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal syscall.Signal) { _ = p.cmd.Process.Signal(signal) }

// Prioritize puts the process ahead of the other tests' in the queue for a processor.
func (p *Process) Prioritize() {
	p.lab.tb.Helper()
	threads, err := os.ReadDir(fmt.Sprintf("/proc/%d/task", p.PID()))
	p.lab.check(err)
	for _, thread := range threads {
		id, err := strconv.Atoi(thread.Name())
		p.lab.check(err)
		_ = syscall.Setpriority(syscall.PRIO_PROCESS, id, -15) // the thread may have ended
	}
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Wait waits for the process to end. It returns the exit status, or -1 after a fatal signal.
func (p *Process) Wait() int {
	p.lab.tb.Helper()
	select {
	case <-p.exited:
	case <-time.After(p.lab.Patience):
		p.Signal(syscall.SIGQUIT) // a Go program then says where it is stuck
		time.Sleep(time.Second)
		p.lab.tb.Fatalf("waited %v for the end of %s\n%s", p.lab.Patience, p.title(), p.Stderr())
	}
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM, and returns what Wait does.
func (p *Process) Stop() int {
	p.lab.tb.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Kill sends SIGKILL, and waits until the process is gone.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Usage is what a process has consumed.
type Usage struct {
	CPU          time.Duration
	PeakResident int64 // bytes
}

// Usage reads the process's consumption so far. Once it has ended, the kernel
// gives a peak that is never below the test's own at the time of the start.
func (p *Process) Usage() Usage {
	p.lab.tb.Helper()
	if p.Exited() {
		state := p.cmd.ProcessState
		return Usage{state.UserTime() + state.SystemTime(), state.SysUsage().(*syscall.Rusage).Maxrss << 10}
	}
	// The clock of another process's processor time, as clock_getcpuclockid makes it.
	var cpu unix.Timespec
	p.lab.check(unix.ClockGettime(int32(^p.PID()<<3|2), &cpu))
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	p.lab.check(err)
	var kibibytes int64
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(peak, &kibibytes)
	p.lab.check(err)
	return Usage{time.Duration(cpu.Nano()), kibibytes << 10}
}

func (p *Process) raceReport() string {
	_, report, _ := strings.Cut(p.Stderr(), "WARNING: DATA RACE")
	report, _, _ = strings.Cut(report, "==================")
	return report
}

func (p *Process) title() string {
	args := p.cmd.Args[slices.Index(p.cmd.Args, "--wd")+2:]
	return fmt.Sprintf("%s %s (from %s)", p.name, strings.Join(args, " "), p.started.Format(clockFormat))
}

const clockFormat = "15:04:05.000"

// digest is as much of the output as helps to understand a failure.
func (p *Process) digest() string {
	if p.summary != nil {
		return tail(p.summary() + p.Stderr())
	}
	return tail(p.Stdout() + p.Stderr())
}

func tail(text string) string {
	const keep = 60
	lines := strings.Split(strings.TrimRight(text, "\n"), "\n")
	if len(lines) > keep && !strings.Contains(text, "\ngoroutine ") { // a stack trace starts with its cause
		lines = append([]string{fmt.Sprintf("(%d lines left out)", len(lines)-keep)}, lines[len(lines)-keep:]...)
	}
	return strings.Join(lines, "\n")
}

// output collects a stream while the test reads it.
type output struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.Write(b)
}

func (o *output) from(offset int) string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return string(o.buffer.Bytes()[offset:])
}
