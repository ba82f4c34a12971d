package transport

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// A stream is dense after denseWaits waits in a row that were each shorter than nap.
	denseWaits = 8
	nap        = 100 * time.Microsecond
)

// unpolled is a UDP socket that Go's poller does not watch. The poller is woken by
// each datagram, and on the sender's host it is the publisher that pays for that.
// While datagrams come densely, this socket is not waited on at all: its reader
// naps, and then takes them in a batch, as a NIC does with its interrupts.
type unpolled struct {
	*net.UDPConn // closed; x/net wants its methods, and calls only SyscallConn

	inUse  sync.RWMutex
	fd     int
	closed atomic.Bool
	short  int // waits in a row
}

func unpoll(conn net.PacketConn) (net.PacketConn, error) {
	defer conn.Close()
	u := &unpolled{}
	u.UDPConn, _ = conn.(*net.UDPConn)
	raw, err := u.UDPConn.SyscallConn()
	if err != nil {
		return nil, err
	}
	controlErr := raw.Control(func(fd uintptr) { u.fd, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	return u, errors.Join(controlErr, err)
}

func (u *unpolled) SyscallConn() (syscall.RawConn, error) { return rawUnpolled{u}, nil }

func (u *unpolled) Close() error {
	if u.closed.Swap(true) {
		return net.ErrClosed
	}
	_ = unix.Shutdown(u.fd, unix.SHUT_RD) // it wakes the reader, and reports that UDP has no connection
	u.inUse.Lock()
	defer u.inUse.Unlock()
	return unix.Close(u.fd)
}

type rawUnpolled struct{ u *unpolled }

func (r rawUnpolled) Control(use func(fd uintptr)) error {
	return r.Write(func(fd uintptr) bool { use(fd); return true })
}

// Write never waits.
func (r rawUnpolled) Write(try func(fd uintptr) bool) error {
	r.u.inUse.RLock()
	defer r.u.inUse.RUnlock()
	if r.u.closed.Load() {
		return net.ErrClosed
	}
	try(uintptr(r.u.fd))
	return nil
}

func (r rawUnpolled) Read(try func(fd uintptr) bool) error {
	u := r.u
	u.inUse.RLock()
	defer u.inUse.RUnlock()
	// A wait that is interrupted only leads to one more try, so errors do not matter.
	for napped := false; !u.closed.Load(); napped = true {
		switch {
		case try(uintptr(u.fd)):
			return nil
		case u.short >= denseWaits && !napped:
			length := unix.NsecToTimespec(int64(nap))
			_ = unix.Nanosleep(&length, nil)
		default:
			start := time.Now()
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(u.fd), Events: unix.POLLIN}}, -1)
			if time.Since(start) < nap {
				u.short = min(u.short+1, denseWaits)
			} else {
				u.short /= 2
			}
		}
	}
	return net.ErrClosed
}

// receiveBuffer returns the size of a socket's buffer, or zero if it does not tell.
func receiveBuffer(conn net.PacketConn) (size int) {
	if raw, err := conn.(*net.UDPConn).SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { size, _ = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF) })
	}
	return size
}
