package daemon

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"ackd/transport"
)

// Network says where a daemon looks for peers.
type Network struct {
	// Interfaces are used beside loopback. With none named, all are.
	Interfaces []string
	// Local keeps discovery to this host and to Peers.
	Local bool
	IPv6  bool
	// Port is the unicast port, or zero for a well-known one.
	Port uint16
	// Peers with no port are asked at the well-known ones.
	Peers []netip.AddrPort
	Allow []netip.Prefix
}

// confined reports whether nothing but loopback is needed.
func (n Network) confined() bool {
	remote := func(peer netip.AddrPort) bool { return !peer.Addr().IsLoopback() }
	if n.Local {
		return !slices.ContainsFunc(n.Peers, remote)
	}
	named, _ := transport.Links(n.Interfaces) // links has reported that
	return len(n.Interfaces) > 0 && len(named) > 0 &&
		!slices.ContainsFunc(named, func(l transport.Link) bool { return !l.Address.Addr().IsLoopback() })
}

func (n Network) links() ([]transport.Link, error) {
	links, err := transport.Links(n.Interfaces)
	if len(n.Interfaces) > 0 {
		all, _ := transport.Links(nil) // it fails as the first call did
		links = append(links, slices.DeleteFunc(all, func(l transport.Link) bool {
			return !l.Address.Addr().IsLoopback() || slices.Contains(links, l)
		})...)
	}
	external := func(is4 bool) bool {
		return slices.ContainsFunc(links, func(l transport.Link) bool { return !l.Address.Addr().IsLoopback() && l.Address.Addr().Is4() == is4 })
	}
	ipv6 := n.IPv6 || external(false) && !external(true) ||
		slices.ContainsFunc(n.Peers, func(peer netip.AddrPort) bool { return peer.Addr().Is6() })
	confined := n.Local && n.confined()
	links = slices.DeleteFunc(links, func(l transport.Link) bool {
		return l.Address.Addr().Is6() && !ipv6 || confined && !l.Address.Addr().IsLoopback()
	})
	for i := range links {
		links[i].Multicast = links[i].Multicast && (!n.Local || links[i].Address.Addr().IsLoopback())
	}
	return links, err
}

// probes adds this host, whose stacks do not multicast if they are kept to loopback.
func (n Network) probes(links []transport.Link) []netip.AddrPort {
	probes := slices.Clone(n.Peers)
	for _, l := range links {
		if at := netip.AddrPortFrom(l.Address.Addr(), 0); at.Addr().IsLoopback() && !slices.Contains(probes, at) {
			probes = append(probes, at)
		}
	}
	return probes
}

func (n Network) allowed(links []transport.Link) []netip.Prefix {
	if !n.Local || len(n.Allow) > 0 {
		return n.Allow
	}
	var allowed []netip.Prefix
	for _, at := range n.Peers {
		allowed = append(allowed, netip.PrefixFrom(at.Addr(), at.Addr().BitLen()))
	}
	all, _ := transport.Links(nil) // a stack on this host may announce any of its addresses
	for _, l := range slices.Concat(links, all) {
		allowed = append(allowed, netip.PrefixFrom(l.Address.Addr(), l.Address.Addr().BitLen()))
	}
	return allowed
}

// ResolvePeer reads an address or a host name, with or without a port.
func ResolvePeer(ctx context.Context, text string) ([]netip.AddrPort, error) {
	host, port := strings.Trim(text, "[]"), uint64(0)
	if h, p, err := net.SplitHostPort(text); err == nil {
		if port, err = strconv.ParseUint(p, 10, 16); err != nil {
			return nil, fmt.Errorf("peer %q has a bad port: write ADDRESS or ADDRESS:PORT", text)
		}
		host = h
	}
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, fmt.Errorf("cannot find peer %q: %w", text, err)
	}
	var peers []netip.AddrPort
	for _, a := range addresses {
		peers = append(peers, netip.AddrPortFrom(a.Unmap(), uint16(port)))
	}
	return peers, nil
}
