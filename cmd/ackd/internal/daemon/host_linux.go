package daemon

import (
	"context"
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

func (thisHost) watch(ctx context.Context, changed func()) error {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return err
	}
	netlink := os.NewFile(uintptr(fd), "netlink")
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		return errors.Join(err, netlink.Close())
	}
	context.AfterFunc(ctx, func() { _ = netlink.Close() }) // it was only read
	go func() {
		// What a message says does not matter, as the host is listed afresh. Nor does
		// ENOBUFS, which says that some were missed.
		for start := make([]byte, unix.SizeofNlMsghdr); ; changed() {
			if _, err := netlink.Read(start); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
		}
	}()
	return nil
}
