package doctor

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"ackd/ebpf"
	"ackd/transport"
)

func checkTap() []Check {
	checks := []Check{checkKernel(kernelRelease()), checkCapabilities()}
	loopback, err := net.InterfaceByIndex(1)
	if err != nil {
		return append(checks, lacking("tap", "", "there is no loopback interface to try: %v", err))
	}
	for _, path := range []ebpf.Path{ebpf.TCX, ebpf.SocketFilter, ebpf.PacketSocket} {
		tap, err := ebpf.Open(ebpf.Options{Interfaces: []string{loopback.Name}, Path: path, RingSize: 1})
		if err == nil {
			err = tap.Close()
		}
		switch {
		case err == nil:
			// ebpf.Auto takes the first path that works, so the later ones do not matter.
			return append(checks, fine("tap", "%s works", path))
		case len(path.Lacks()) > 0, errors.Is(err, errors.ErrUnsupported): // the kernel or capabilities check has reported it
		default:
			checks = append(checks, lacking("tap", "", "%v", errors.Unwrap(err)))
		}
	}
	return append(checks, lacking("tap", "", "no path works, so ackd cannot see what readers tell other writers"))
}

func kernelRelease() string {
	var system unix.Utsname
	_ = unix.Uname(&system) // fails only on a bad pointer
	return unix.ByteSliceToString(system.Release[:])
}

func checkKernel(release string) Check {
	const name = "kernel"
	var major, minor int
	_, _ = fmt.Sscanf(release, "%d.%d", &major, &minor) // what cannot be read counts as old
	switch version := major*1000 + minor; {
	case version >= 6006:
		return fine(name, "Linux %s has TCX", release)
	case version >= 5015:
		return fine(name, "Linux %s has no TCX, which came with 6.6, so the tap is a socket filter", release)
	default:
		return lacking(name, "sudo apt install linux-generic-hwe-$(lsb_release -rs)  # on Ubuntu",
			"Linux %s is older than 5.15, so the tap may have to copy every payload", release)
	}
}

func checkCapabilities() Check {
	const name = "capabilities"
	missing := ebpf.Auto.Lacks()
	if len(missing) == 0 {
		return fine(name, "the process has all that a tap needs")
	}
	binary, err := os.Executable()
	if err != nil {
		binary = os.Args[0]
	}
	// setcap replaces what a file has, so it gets them all.
	return lacking(name, "sudo setcap cap_bpf,cap_perfmon,cap_net_admin,cap_net_raw+ep "+quote(binary),
		"the process lacks %s, which only the tap needs", strings.Join(missing, ", "))
}

func checkBuffers() []Check {
	return []Check{
		checkBuffer("receive buffer", unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, "net.core.rmem_max"),
		checkBuffer("send buffer", unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, "net.core.wmem_max"),
	}
}

// checkBuffer asks a socket, since a container may not see the setting that binds it.
func checkBuffer(name string, privileged, option int, setting string) Check {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return lacking(name, "", "cannot open a UDP socket: %v", err)
	}
	defer unix.Close(fd)
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, privileged, transport.SocketBuffer) != nil {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, option, transport.SocketBuffer) // what was granted is read next
	}
	granted, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, option)
	if err != nil {
		return lacking(name, "", "cannot read its size: %v", err)
	}
	if granted /= 2; granted < transport.SocketBuffer { // the kernel doubles it for its own records
		return lacking(name, fmt.Sprintf("echo %s=%d | sudo tee -a /etc/sysctl.d/60-ackd.conf | sudo sysctl -p -", setting, transport.SocketBuffer),
			"a socket gets %d KiB of the %d asked, so bursts are lost and must be repaired", granted>>10, transport.SocketBuffer>>10)
	}
	return fine(name, "a socket gets the %d KiB asked", transport.SocketBuffer>>10)
}

func isMemory(dir string) bool {
	var system unix.Statfs_t
	return unix.Statfs(dir, &system) == nil && (uint32(system.Type) == unix.TMPFS_MAGIC || uint32(system.Type) == unix.RAMFS_MAGIC)
}
