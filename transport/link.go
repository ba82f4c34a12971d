package transport

import (
	"net/netip"
	"slices"

	"ackd/rtps"
)

const (
	ipv4Overhead = 28 // of the IP and UDP headers
	ipv6Overhead = 48
	// routedMTU is assumed for a path through a router.
	routedMTU = 1500
	// localDatagram is the size of a datagram within this host.
	localDatagram = 32 << 10
	// maxLocators is how many Fast DDS 2.9 keeps of a participant's.
	maxLocators = 4
)

// Link is one address of a network interface.
type Link struct {
	Interface int
	Address   netip.Prefix // with the length of its network
	MTU       int
	Multicast bool
}

type links []Link

// own reports whether an address is this host's.
func (all links) own(a netip.Addr) bool {
	return a.IsLoopback() || slices.ContainsFunc(all, func(l Link) bool { return l.Address.Addr() == a.WithZone("") })
}

// toward lists the links by which a peer at that address may reach this host.
func (all links) toward(a netip.Addr) links {
	var near, far links
	for _, l := range all {
		switch own := l.Address.Addr(); {
		case own.Is4() != a.Is4():
		case l.Address.Contains(a.WithZone("")):
			near = append(near, l)
		case !own.IsLoopback():
			far = append(far, l)
		}
	}
	// A stack on this host may be confined to another interface than loopback.
	if len(near) == 0 || a.IsLoopback() {
		near = append(near, far...)
	}
	return near[:min(len(near), maxLocators)]
}

// forClientsOf lists the links by which the clients of a Discovery Server may reach this
// host. They need not be on the server's network.
func (all links) forClientsOf(server netip.Addr) links {
	list := all.toward(server)
	for _, l := range all {
		if own := l.Address.Addr(); own.Is4() == server.Is4() && !own.IsLoopback() && !slices.Contains(list, l) {
			list = append(list, l)
		}
	}
	return list[:min(len(list), maxLocators)]
}

// datagramSize returns the largest payload that gets to an address in one piece.
func (all links) datagramSize(a netip.Addr) int {
	if all.own(a) {
		return localDatagram
	}
	mtu := routedMTU
	for _, l := range all.toward(a) {
		if l.Address.Contains(a.WithZone("")) {
			mtu = l.MTU
			break
		}
		mtu = min(mtu, l.MTU)
	}
	if a.Is4() {
		return min(mtu-ipv4Overhead, localDatagram)
	}
	return min(mtu-ipv6Overhead, localDatagram)
}

func (all links) locators(port uint16) []rtps.Locator {
	locators := make([]rtps.Locator, len(all))
	for i, l := range all {
		locators[i] = rtps.LocatorOf(netip.AddrPortFrom(l.Address.Addr(), port))
	}
	return locators
}

// discoveryGroups lists the multicast groups of SPDP for an address's family.
// For IPv6, Cyclone DDS 0.10 uses the first and Fast DDS 2.9 the second. See TestIPv6.
func discoveryGroups(a netip.Addr) []netip.Addr {
	if a.Is4() {
		return []netip.Addr{rtps.DiscoveryGroup()}
	}
	return []netip.Addr{netip.MustParseAddr("ff02::ffff:239.255.0.1"), netip.MustParseAddr("ff1e::ffff:239.255.0.1")}
}
