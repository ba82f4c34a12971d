package cluster

import (
	"errors"
	"math"
	"net"

	"golang.org/x/sys/unix"
)

// unansweredPings leaves it to [linkState.watch] to end a connection.
const unansweredPings = math.MaxInt32

func trafficOf(conn *net.TCPConn) (t traffic, err error) {
	if conn == nil {
		return t, net.ErrClosed
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return t, err
	}
	var info *unix.TCPInfo
	errControl := raw.Control(func(fd uintptr) { info, err = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO) })
	if err = errors.Join(errControl, err); err != nil {
		return t, err
	}
	return traffic{info.Bytes_acked, info.Bytes_received, info.Unacked > 0 || info.Notsent_bytes > 0}, nil
}
