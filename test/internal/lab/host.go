//go:build linux

package lab

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// Host is a machine of the lab. It has lo, an eth0 on the switch, and its own
// name and /dev/shm. Other files are the test's.
type Host struct {
	Name  string
	Addr  netip.Addr // 10.77.0.N, N counting from 1
	Addr6 netip.Addr // fd77::N
	// Env is added to the environment of the processes started from now on.
	Env []string

	lab    *Lab
	holder *Process
}

// Host adds a host. Its name is at most 12 letters and digits.
func (l *Lab) Host(name string) *Host {
	l.tb.Helper()
	h := l.newHost(name)
	l.hosts++
	h.Addr = netip.AddrFrom4([4]byte{10, 77, 0, byte(l.hosts)})
	h.Addr6 = netip.AddrFrom16([16]byte{0: 0xfd, 1: 0x77, 15: byte(l.hosts)})

	l.bridge.Shell("ip link add %s up master br0 type veth peer name eth0 netns %d", h.port(), h.holder.PID())
	if !l.has(Offloads) {
		const off = "ethtool -K %s tx off tso off gso off gro off tx-udp-segmentation off"
		l.bridge.Shell(off, h.port())
		h.Shell(off, "eth0")
	}
	if l.has(NoMulticast) {
		l.bridge.Shell("ip link set %s type bridge_slave mcast_flood off", h.port())
	}
	h.Shell("ip link set lo up; ip address add %s/24 dev eth0; echo 0 >/proc/sys/net/ipv6/conf/eth0/accept_dad", h.Addr)
	h.LinkUp()
	if l.keep != "" {
		h.capture("any", filepath.Join(l.keep, name+".pcap"))
	}
	return h
}

func (l *Lab) newHost(name string) *Host {
	l.tb.Helper()
	const hold = `echo "$0" >/proc/sys/kernel/hostname
		mount -t sysfs sysfs /sys
		mount -t tmpfs shm /dev/shm
		echo ready
		exec cat`
	cmd := exec.Command("unshare", "--net", "--mount", "--uts", "sh", "-ec", hold, name)
	holder := l.start(name, cmd)
	l.Await("the namespaces of "+name, func() bool { return holder.Stdout() != "" || holder.Exited() })
	if holder.Exited() {
		l.tb.Fatalf("cannot make host %s: %s", name, holder.Stderr())
	}
	holder.plumbing = true
	return &Host{Name: name, lab: l, holder: holder}
}

// port is the switch's end of the host's link.
func (h *Host) port() string { return "to-" + h.Name }

// Command returns a command that will run on the host, and die with the test.
// It sees none of the test's DDS and ROS settings.
func (h *Host) Command(name string, args ...string) *exec.Cmd {
	enter := []string{"--target", strconv.Itoa(h.holder.PID()), "--net", "--mount", "--uts", "--wd", name}
	cmd := exec.Command("nsenter", append(enter, args...)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, "ROS_") && !strings.HasPrefix(variable, "CYCLONEDDS_") &&
			!strings.HasPrefix(variable, "FASTRTPS_") && !strings.HasPrefix(variable, "FASTDDS_") {
			cmd.Env = append(cmd.Env, variable)
		}
	}
	// Under the race detector a program otherwise sleeps for a second as it exits.
	cmd.Env = append(append(cmd.Env, "GORACE=atexit_sleep_ms=0"), h.Env...)
	return cmd
}

// Start starts a program on the host.
func (h *Host) Start(name string, args ...string) *Process {
	h.lab.tb.Helper()
	return h.lab.start(filepath.Base(name)+"@"+h.Name, h.Command(name, args...))
}

// Result is what a finished command left.
type Result struct {
	Stdout, Stderr string
	Status         int
}

func (r Result) String() string { return fmt.Sprintf("status %d\n%s%s", r.Status, r.Stdout, r.Stderr) }

// Run runs a program on the host to its end, or for the lab's Patience.
func (h *Host) Run(name string, args ...string) Result {
	h.lab.tb.Helper()
	p, err := startProcess(h.lab, filepath.Base(name)+"@"+h.Name, h.Command(name, args...))
	h.lab.check(err)
	defer p.Kill()
	_ = p.stdin.Close() // fails only if the program has ended already
	status := p.Wait()
	if report := p.raceReport(); report != "" {
		h.lab.tb.Errorf("%s has a data race:\n%s", p.title(), report)
	}
	return Result{p.Stdout(), p.Stderr(), status}
}

// Ackd runs an ackd command on the host to its end.
func (h *Host) Ackd(args ...string) Result {
	h.lab.tb.Helper()
	return h.Run(Ackd(h.lab.tb), args...)
}

// Shell runs a script on the host, which must succeed, and returns its output.
func (h *Host) Shell(format string, args ...any) string {
	h.lab.tb.Helper()
	script := fmt.Sprintf(format, args...)
	result := h.Run("sh", "-ec", script)
	if result.Status != 0 {
		h.lab.tb.Fatalf("%s on %s: %s", script, h.Name, result)
	}
	return result.Stdout
}

// Disk mounts a file system of a size such as "64m", and returns its path. Only
// this host's processes see it.
func (h *Host) Disk(size string) string {
	h.lab.tb.Helper()
	dir := h.lab.TempDir()
	h.Shell("mount -t tmpfs -o size=%s disk %s", size, dir)
	return dir
}

// Capture records an interface's frames. The function that it returns ends the
// recording, and gives the path of the file.
func (h *Host) Capture(iface string) (stop func() string) {
	h.lab.tb.Helper()
	path := filepath.Join(h.lab.TempDir(), h.Name+".pcap")
	tcpdump := h.capture(iface, path)
	return func() string {
		tcpdump.Stop()
		return path
	}
}

func (h *Host) capture(iface, path string) *Process {
	h.lab.tb.Helper()
	NeedTools(h.lab.tb, "tcpdump")
	tcpdump := h.Start("tcpdump", "-i", iface, "-w", path, "-Z", "root", "-B", "16384", "-U", "--immediate-mode")
	tcpdump.plumbing = true
	tcpdump.AwaitOutput("listening on")
	return tcpdump
}

// DialContext connects from the host to a numeric address. It suits http.Transport.
func (h *Host) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return nil, err
	}
	defer home.Close()
	away, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", h.holder.PID()))
	if err != nil {
		return nil, err
	}
	defer away.Close()
	if err := unix.Setns(int(away.Fd()), unix.CLONE_NEWNET); err != nil {
		return nil, fmt.Errorf("enter %s: %w", h.Name, err)
	}
	defer func() {
		// Letting the thread die instead would kill each process that it started.
		if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
			panic(err)
		}
	}()
	return new(net.Dialer).DialContext(ctx, network, address)
}
