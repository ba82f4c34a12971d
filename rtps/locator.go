package rtps

import (
	"fmt"
	"math"
	"net/netip"
)

// A LocatorKind names a transport. Above the UDP kinds, its meaning depends on
// the vendor.
type LocatorKind uint32

// The standard transports.
const (
	LocatorUDPv4 LocatorKind = 1
	LocatorUDPv6 LocatorKind = 2
)

const (
	locatorSharedMemory        LocatorKind = 16 // Fast DDS 3 adds its major version
	locatorConnextSharedMemory LocatorKind = 0x01000000
)

// A Locator is an address at which an entity listens.
type Locator struct {
	Kind    LocatorKind
	Port    uint32
	Address [16]byte
}

// LocatorOf returns the UDP locator of an address. A zone is dropped.
func LocatorOf(ap netip.AddrPort) Locator {
	l := Locator{Kind: LocatorUDPv6, Port: uint32(ap.Port()), Address: ap.Addr().As16()}
	if ap.Addr().Unmap().Is4() {
		l.Kind = LocatorUDPv4
		clear(l.Address[:12])
	}
	return l
}

// AddrPort returns the address of a UDP locator. It reports false for another
// transport, or an impossible port.
func (l Locator) AddrPort() (netip.AddrPort, bool) {
	switch {
	case l.Port == 0 || l.Port > math.MaxUint16:
		return netip.AddrPort{}, false
	case l.Kind == LocatorUDPv4:
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(l.Address[12:])), uint16(l.Port)), true
	case l.Kind == LocatorUDPv6:
		return netip.AddrPortFrom(netip.AddrFrom16(l.Address).Unmap(), uint16(l.Port)), true
	}
	return netip.AddrPort{}, false
}

// IsSharedMemory reports whether l, announced by vendor, is one of that
// vendor's shared-memory transports.
func (l Locator) IsSharedMemory(vendor VendorID) bool {
	switch vendor {
	case VendorFastDDS:
		return l.Kind >= locatorSharedMemory && l.Kind < 2*locatorSharedMemory
	case VendorCyclone:
		return l.Kind == locatorSharedMemory
	default:
		return vendor.isRTI() && l.Kind == locatorConnextSharedMemory
	}
}

// SharesMemory reports whether l and m, both announced by vendor, are shared memory on
// one host. Traffic between their owners then stays off the network. Fast DDS 2.9 names
// the host in two bytes of the address, and Cyclone DDS 0.10 in all of them. See
// TestBypassOf in package ack.
func (l Locator) SharesMemory(m Locator, vendor VendorID) bool {
	if !l.IsSharedMemory(vendor) || l.Kind != m.Kind {
		return false
	}
	if vendor == VendorFastDDS {
		return [2]byte(l.Address[1:]) == [2]byte(m.Address[1:])
	}
	return l.Address == m.Address
}

// String returns host:port for UDP, and the raw fields otherwise.
func (l Locator) String() string {
	if ap, ok := l.AddrPort(); ok {
		return ap.String()
	}
	return fmt.Sprintf("kind %d %x:%d", l.Kind, l.Address, l.Port)
}

func (c *cursor) locator() Locator {
	return Locator{LocatorKind(c.u32()), c.u32(), c.array16()}
}

func appendLocator(b []byte, l Locator) []byte {
	return append(le.AppendUint32(le.AppendUint32(b, uint32(l.Kind)), l.Port), l.Address[:]...)
}
