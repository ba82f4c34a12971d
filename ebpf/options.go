package ebpf

import (
	"fmt"
	"math/bits"
	"net/netip"
	"os"
	"slices"
	"strings"
)

// DefaultRingSize holds 65,536 ordinary packets.
const DefaultRingSize = 16 << 20

const (
	maxRingSize = 1 << 30
	// MaxOwn is how many of the caller's own endpoints a tap can leave out.
	MaxOwn = 64
)

// Options says what a [Tap] listens to. The zero value takes every interface by
// the best path that the host allows.
type Options struct {
	// Interfaces names the interfaces to follow. Each must exist at first, and
	// may then vanish and return. None means all, present and future.
	Interfaces []string
	// AwaitInterfaces lets Interfaces name some that do not exist yet.
	AwaitInterfaces bool
	// Loopback adds the loopback interface, which all traffic between the
	// processes of one host crosses, whatever its address.
	Loopback bool
	// Path forces one mechanism.
	Path Path
	// RingSize is the room for packets that wait to be read, in bytes, up to
	// 1 GiB. It is rounded up to what the path can use. Zero means
	// [DefaultRingSize].
	RingSize int
	// Own lists up to 64 of the caller's own UDP endpoints. Datagrams from or to
	// them are counted but not read, unless IP has fragmented them. An address
	// may not be a wildcard, since other hosts use the same ports. See
	// [Tap.SetOwn] for when the addresses change.
	Own []netip.AddrPort
}

// normalized checks the options, and returns them with the defaults filled in.
func (o Options) normalized() (_ Options, err error) {
	switch {
	case int(o.Path) >= len(pathNames):
		return o, fmt.Errorf("there is no tap path %d", o.Path)
	case o.RingSize < 0 || o.RingSize > maxRingSize:
		return o, fmt.Errorf("a ring of %d bytes is not between 0 and 1 GiB", o.RingSize)
	case o.RingSize == 0:
		o.RingSize = DefaultRingSize
	}
	o.RingSize = max(1<<bits.Len(uint(o.RingSize-1)), os.Getpagesize())
	o.Interfaces = slices.Clone(o.Interfaces)
	o.Own, err = normalizeOwn(o.Own)
	return o, err
}

// normalizeOwn returns a copy of the endpoints, as they appear in packets.
func normalizeOwn(own []netip.AddrPort) ([]netip.AddrPort, error) {
	if len(own) > MaxOwn {
		return nil, fmt.Errorf("%d own endpoints are more than the %d that a tap can leave out", len(own), MaxOwn)
	}
	normal := make([]netip.AddrPort, len(own))
	for i, endpoint := range own {
		address := endpoint.Addr().Unmap().WithZone("")
		if !address.IsValid() || address.IsUnspecified() {
			return nil, fmt.Errorf("own endpoint %s needs a concrete address", endpoint)
		}
		normal[i] = netip.AddrPortFrom(address, endpoint.Port())
	}
	return normal, nil
}

// A Path is a mechanism by which a [Tap] sees packets. A *Path serves as the
// value of a command-line flag.
type Path uint8

// The paths, best first.
const (
	// Auto takes the first of the others that works.
	Auto Path = iota
	// TCX runs the program at the traffic control hooks. It needs Linux 6.6.
	TCX
	// SocketFilter runs the same program as the filter of a packet socket.
	SocketFilter
	// PacketSocket needs no eBPF. It copies whole packets to user space.
	PacketSocket
)

var pathNames = [...]string{Auto: "auto", TCX: "tcx", SocketFilter: "socket-filter", PacketSocket: "packet-socket"}

// String returns "auto", "tcx", "socket-filter" or "packet-socket".
func (p Path) String() string {
	if int(p) >= len(pathNames) {
		return fmt.Sprintf("Path(%d)", p)
	}
	return pathNames[p]
}

// Set takes a name that String returns.
func (p *Path) Set(name string) error {
	i := slices.Index(pathNames[:], name)
	if i < 0 {
		return fmt.Errorf("want one of %s", strings.Join(pathNames[:], ", "))
	}
	*p = Path(i)
	return nil
}

// Type names the value in a flag's help.
func (*Path) Type() string { return "path" }

// Lacks returns the capabilities that the path needs and the process does not
// have, as in "CAP_NET_RAW". For Auto they are those that any path needs.
func (p Path) Lacks() []string { return lacks(p) }
