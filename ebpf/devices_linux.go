package ebpf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// listDevices returns the interfaces whose packets start with an Ethernet or an
// IP header. The others, such as CAN buses, carry no IP that the tap could find.
func listDevices() ([]device, error) {
	dump, err := syscall.NetlinkRIB(unix.RTM_GETLINK, unix.AF_UNSPEC)
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	messages, err := syscall.ParseNetlinkMessage(dump)
	if err != nil {
		return nil, fmt.Errorf("list interfaces: %w", err)
	}
	var devices []device
	for _, m := range messages {
		info, ok := linkInfo(m, unix.RTM_NEWLINK)
		if !ok {
			continue
		}
		d := device{index: int(info.Index), loopback: info.Type == unix.ARPHRD_LOOPBACK}
		switch info.Type {
		case unix.ARPHRD_ETHER, unix.ARPHRD_LOOPBACK:
			d.ethernet = true
		case unix.ARPHRD_NONE, unix.ARPHRD_RAWIP, unix.ARPHRD_PPP, unix.ARPHRD_TUNNEL, unix.ARPHRD_TUNNEL6, unix.ARPHRD_SIT:
		default:
			continue
		}
		attributes, err := syscall.ParseNetlinkRouteAttr(&m)
		if err != nil {
			return nil, fmt.Errorf("list interfaces: %w", err)
		}
		for _, a := range attributes {
			if a.Attr.Type == unix.IFLA_IFNAME {
				d.name = unix.ByteSliceToString(a.Value)
			}
		}
		devices = append(devices, d)
	}
	return devices, nil
}

// linkInfo decodes a message of the given type about an interface as such, and
// not about its place in a bridge.
func linkInfo(m syscall.NetlinkMessage, messageType uint16) (info unix.IfInfomsg, ok bool) {
	if m.Header.Type != messageType {
		return info, false
	}
	_, err := binary.Decode(m.Data, binary.NativeEndian, &info)
	return info, err == nil && info.Family == unix.AF_UNSPEC
}

// A follower keeps a table up with the interfaces of the host.
type follower struct {
	changes *os.File
	done    chan struct{}
}

// follow attaches to the interfaces that exist, and to later ones as they come.
func follow(table *interfaceTable) (*follower, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("follow interfaces: %w", err)
	}
	f := &follower{changes: os.NewFile(uintptr(fd), "netlink"), done: make(chan struct{})}
	if err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK}); err == nil {
		err = refresh(table)
	}
	if err != nil {
		return nil, errors.Join(err, f.changes.Close())
	}
	go f.run(table)
	return f, nil
}

func refresh(table *interfaceTable) error {
	devices, err := listDevices()
	if err != nil {
		return err
	}
	return table.reconcile(devices)
}

func (f *follower) run(table *interfaceTable) {
	defer close(f.done)
	buffer := make([]byte, 64<<10)
	for {
		n, err := f.changes.Read(buffer)
		if err != nil && !errors.Is(err, unix.ENOBUFS) { // which says that changes were missed
			return
		}
		// An interface may leave and return under one index between two listings.
		messages, _ := syscall.ParseNetlinkMessage(buffer[:n])
		for _, m := range messages {
			if info, ok := linkInfo(m, unix.RTM_DELLINK); ok {
				table.depart(int(info.Index))
			}
		}
		_ = refresh(table) // a failure shows in the counters, and the next change retries
	}
}

func (f *follower) Close() error {
	err := f.changes.Close()
	<-f.done
	return err
}
