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
	if err := checkInterfaces(options.Interfaces); err != nil {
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
	ledger := newLedger(from, options)
	follower, err := follow(ledger)
	if err != nil {
		ledger.detachAll()
		return nil, errors.Join(err, from.Close())
	}
	return &Tap{path: path, source: from, ledger: ledger, follower: follower}, nil
}

// explain says why a path failed, in the terms of what would mend it.
func explain(path Path, err error) error {
	switch {
	case errors.Is(err, unix.EPERM):
		return fmt.Errorf("%s needs %s: %w", path, strings.Join(path.Capabilities(), ", "), os.ErrPermission)
	case errors.Is(err, ebpf.ErrNotSupported):
		return fmt.Errorf("%s: %w: %w", path, errors.ErrUnsupported, err)
	}
	return fmt.Errorf("%s: %w", path, err)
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
