//go:build !linux

package transport

import (
	"errors"
	"net"
	"os"
	"syscall"
)

const (
	sendFlags          = 0
	canOffload         = false
	segmentControlSize = 0
)

func socketOptions(use portUse) func(string, string, syscall.RawConn) error {
	if use == sharedOnLoopback {
		return func(string, string, syscall.RawConn) error { return errors.ErrUnsupported }
	}
	return nil
}

func appendSegmentSize(b []byte, _ int) []byte { return b }

func refusesOffload(error) bool { return false }

func isBusy(err error) bool {
	var call *os.SyscallError
	return errors.As(err, &call) && call.Syscall == "bind"
}

func unpoll(conn net.PacketConn) (net.PacketConn, error) { return conn, nil }

func receiveBuffer(net.PacketConn) int { return 0 }
