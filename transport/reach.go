package transport

import (
	"net/netip"
	"slices"
)

// Addresses returns those that the endpoint, or else its participant, announces for its data.
func (r *Remote) Addresses() (addresses []netip.Addr) {
	locators := r.Data.Unicast
	if len(locators) == 0 {
		locators = r.Peer.Data.DefaultUnicast
	}
	for _, l := range locators {
		if at, ok := l.AddrPort(); ok && !slices.Contains(addresses, at.Addr()) {
			addresses = append(addresses, at.Addr())
		}
	}
	return addresses
}

// Moved reports whether its packets come from an address that it does not announce.
// Other stacks go by what is announced, and so may not reach it.
func (r *Remote) Moved() bool {
	source := r.Peer.source
	return !r.Peer.Local() && !slices.Contains(r.Addresses(), source.WithZone(""))
}

// SharesNetwork reports whether the two announce addresses that can reach each other, as
// far as this host can tell. Each of its own networks is taken to be closed to the others,
// and all beyond them to be routed.
func (r *Remote) SharesNetwork(other *Remote) bool {
	all := r.Peer.p.links
	network := func(a netip.Addr) int {
		return slices.IndexFunc(all, func(l Link) bool { return l.Address.Contains(a) })
	}
	for _, mine := range r.usable(other) {
		for _, theirs := range other.usable(r) {
			a, b := network(mine), network(theirs)
			if mine.Is4() == theirs.Is4() && mine.IsLoopback() == theirs.IsLoopback() && (a == b || a < 0 || b < 0) {
				return true
			}
		}
	}
	return false
}

// usable returns its addresses that another endpoint could use. One on another host is known
// to be up only at the address of its packets: the rest may be such as Docker's bridge.
func (r *Remote) usable(by *Remote) []netip.Addr {
	sameHost := r.Peer.source == by.Peer.source || r.Peer.Local() && by.Peer.Local()
	return slices.DeleteFunc(r.Addresses(), func(a netip.Addr) bool {
		switch {
		case r.Peer.Local() && !a.IsLoopback(): // the host may have lost the address since
			return !r.Peer.p.links.own(a)
		case sameHost:
			return false
		case r.Peer.Local():
			return true
		}
		return a != r.Peer.source.WithZone("")
	})
}
