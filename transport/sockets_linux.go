package transport

import (
	"encoding/binary"
	"errors"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	sendFlags          = unix.MSG_DONTWAIT
	canOffload         = true
	segmentControlSize = unix.SizeofCmsghdr + 8
)

func socketOptions(use portUse) func(string, string, syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) error {
		var err error
		controlErr := raw.Control(func(fd uintptr) {
			set := func(option, value int) error { return unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, option, value) }
			if use == sharedOnLoopback {
				err = unix.BindToDevice(int(fd), "lo")
			}
			if use != exclusive {
				err = errors.Join(err, set(unix.SO_REUSEADDR, 1))
				// Or it would hear the groups that other programs join, on any interface. One
				// of the two is for the other family, and fails.
				_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0)
				_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0)
				return
			}
			// Without CAP_NET_ADMIN, the system's limit on buffers applies.
			if set(unix.SO_RCVBUFFORCE, SocketBuffer) != nil || set(unix.SO_SNDBUFFORCE, SocketBuffer) != nil {
				err = errors.Join(set(unix.SO_RCVBUF, SocketBuffer), set(unix.SO_SNDBUF, SocketBuffer))
			}
		})
		return errors.Join(controlErr, err)
	}
}

// appendSegmentSize appends the control message UDP_SEGMENT.
func appendSegmentSize(b []byte, size int) []byte {
	header := unix.Cmsghdr{Level: unix.SOL_UDP, Type: unix.UDP_SEGMENT}
	header.SetLen(unix.CmsgLen(2))
	end := len(b) + unix.CmsgSpace(2)
	b, _ = binary.Append(b, binary.NativeEndian, &header) // it has a fixed size
	b = binary.NativeEndian.AppendUint16(b, uint16(size))
	return append(b, make([]byte, end-len(b))...)
}

// refusesOffload recognises a device without checksum offload, a path with a
// smaller MTU, and an old kernel.
func refusesOffload(err error) bool {
	return errors.Is(err, unix.EIO) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EMSGSIZE)
}

func isBusy(err error) bool { return errors.Is(err, unix.EADDRINUSE) }
