package ebpf

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

func open(options Options) (*Tap, error) {
	if err := checkInterfaces(options.Interfaces); err != nil && !options.AwaitInterfaces {
		return nil, err
	}
	paths := []Path{options.Path}
	if options.Path == Auto {
		paths = []Path{TCX, SocketFilter, PacketSocket}
	}
	var refused refusals
	for _, path := range paths {
		tap, err := openPath(path, options)
		if err != nil {
			refused = append(refused, explain(path, err))
			continue
		}
		if len(refused) > 0 {
			tap.fallback = refused
		}
		return tap, nil
	}
	return nil, fmt.Errorf("cannot tap the network: %w", refused)
}

func checkInterfaces(names []string) error {
	devices, err := listDevices()
	if err != nil {
		return err
	}
	var known []string
	for _, d := range devices {
		known = append(known, d.name)
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return fmt.Errorf("there is no interface %q that carries IP: this host has %s", name, strings.Join(known, ", "))
		}
	}
	return nil
}

func openPath(path Path, options Options) (*Tap, error) {
	var (
		from source
		err  error
	)
	if path == PacketSocket {
		from, err = openPacketRing(options)
	} else {
		from, err = loadProgram(path, options)
	}
	if err != nil {
		return nil, err
	}
	interfaces := newInterfaceTable(from, options)
	follower, err := follow(interfaces)
	if err != nil {
		interfaces.detachAll()
		return nil, errors.Join(err, from.Close())
	}
	return &Tap{path: path, source: from, interfaces: interfaces, follower: follower}, nil
}

// explain says why a path failed, in the terms of what would mend it.
func explain(path Path, err error) error {
	switch lacking := lacks(path); {
	case len(lacking) > 0:
		return fmt.Errorf("%s needs %s: %w", path, strings.Join(lacking, ", "), os.ErrPermission)
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("%s is refused despite the capabilities, as in a user namespace or under seccomp: %w", path, os.ErrPermission)
	case errors.Is(err, ebpf.ErrNotSupported):
		return fmt.Errorf("%s: %w: %w", path, errors.ErrUnsupported, err)
	}
	return fmt.Errorf("%s: %w", path, err)
}

func lacks(path Path) (names []string) {
	var sets [2]unix.CapUserData
	_ = unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0]) // if it is refused, none is known
	has := func(capability int) bool { return sets[capability/32].Effective>>(capability%32)&1 != 0 }
	program := path != PacketSocket && !has(unix.CAP_SYS_ADMIN) // which includes the two below
	for _, c := range []struct {
		name   string
		number int
		needed bool
	}{
		{"CAP_BPF", unix.CAP_BPF, program},
		{"CAP_PERFMON", unix.CAP_PERFMON, program},
		{"CAP_NET_ADMIN", unix.CAP_NET_ADMIN, path == Auto || path == TCX},
		{"CAP_NET_RAW", unix.CAP_NET_RAW, path != TCX},
	} {
		if c.needed && !has(c.number) {
			names = append(names, c.name)
		}
	}
	return names
}

// refusals is the errors of several paths, on one line.
type refusals []error

func (r refusals) Unwrap() []error { return r }

func (r refusals) Error() string {
	lines := make([]string, len(r))
	for i, err := range r {
		lines[i] = err.Error()
	}
	return strings.Join(lines, "; ")
}
