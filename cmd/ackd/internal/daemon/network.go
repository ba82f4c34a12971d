package daemon

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"ackd/cmd/ackd/internal/report"
	"ackd/transport"
)

// Network says where a daemon looks for peers. Its interfaces and its peers need not
// be there yet.
type Network struct {
	// Interfaces are used beside loopback. With none named, all are.
	Interfaces []string
	// Local keeps discovery to this host and to Peers.
	Local bool
	IPv6  bool
	// Port is the unicast port, or zero for a well-known one.
	Port  uint16
	Peers []Peer
	Allow []netip.Prefix
	// Servers are Discovery Servers. BadServers says why others cannot be used.
	Servers    []Peer
	BadServers []error
}

// A hostState is what the host has at one moment.
type hostState struct {
	interfaces []net.Interface
	links      []transport.Link
	names      map[string]lookup // of the peers
}

// A lookup is the latest addresses of a name, and why the latest try failed, if it did.
type lookup struct {
	addresses []netip.Addr
	err       error
}

// A networkPlan is what a [Network] comes to in a [hostState].
type networkPlan struct {
	// loopbackOnly says that no other interface can ever be needed.
	loopbackOnly bool
	links        []transport.Link
	peers        []netip.AddrPort
	servers      []netip.AddrPort
	allow        []netip.Prefix
	findings     []report.Finding
}

func (n Network) plan(host hostState) networkPlan {
	p := networkPlan{loopbackOnly: n.loopbackOnly(host), allow: n.Allow}
	static := p.addServers(n, host)
	for _, peer := range n.Peers {
		static = append(static, p.addPeer(peer, host.names[peer.Name])...)
	}
	p.chooseLinks(n, host)
	for _, l := range p.links { // stacks that are kept to loopback do not multicast
		if at := netip.AddrPortFrom(l.Address.Addr(), 0); onLoopback(l) && !slices.Contains(p.peers, at) {
			p.peers = append(p.peers, at)
		}
	}
	if n.Local && len(n.Allow) == 0 {
		// An empty list would allow any, so loopback is in it even while it is down.
		p.allow = slices.Concat(static, []netip.Prefix{single(netip.AddrFrom4([4]byte{127, 0, 0, 1}))})
		for _, l := range host.links { // a stack on this host may announce any of its addresses
			p.allow = append(p.allow, single(l.Address.Addr()))
		}
	}
	return p
}

func (n Network) loopbackOnly(host hostState) bool {
	if n.Local {
		return !slices.ContainsFunc(slices.Concat(n.Peers, n.Servers), func(p Peer) bool { return !p.onLoopback() })
	}
	return len(n.Interfaces) > 0 && !slices.ContainsFunc(n.Interfaces, func(name string) bool {
		return host.named(name).Flags&net.FlagLoopback == 0
	})
}

// addPeer adds the addresses at which a peer is asked, and returns where it may be.
func (p *networkPlan) addPeer(peer Peer, found lookup) (where []netip.Prefix) {
	addresses := found.addresses
	switch {
	case peer.Addr.IsValid():
		addresses = []netip.Addr{peer.Addr}
	case peer.Subnet.IsValid():
		if addresses, where = hostsOf(peer.Subnet), []netip.Prefix{peer.Subnet}; addresses == nil {
			p.add(report.PeerSubnet, report.Warning, fmt.Sprintf("peer %s is a subnet too large to ask address by address", peer.Subnet),
				"name its hosts one by one, or name this host among their peers; those that multicast are found anyway")
		} else {
			p.add(report.PeerSubnet, report.Note, fmt.Sprintf("peer %s is a subnet, so each of its %d addresses is asked", peer.Subnet, len(addresses)),
				"name only the hosts that are there, to spare the network")
		}
	case len(addresses) == 0:
		p.add(report.PeerUnresolved, report.Warning, fmt.Sprintf("peer %q has no address: %v", peer.Name, found.err),
			"check the name, or give the address; ackd keeps trying")
	}
	for _, a := range addresses {
		p.peers, where = append(p.peers, netip.AddrPortFrom(a, peer.Port)), append(where, single(a))
	}
	return where
}

func (p *networkPlan) chooseLinks(n Network, host hostState) {
	links := slices.DeleteFunc(slices.Clone(host.links), func(l transport.Link) bool {
		named := slices.ContainsFunc(n.Interfaces, func(name string) bool { return host.named(name).Index == l.Interface })
		return !onLoopback(l) && (p.loopbackOnly || len(n.Interfaces) > 0 && !named)
	})
	external := func(is4 bool) bool {
		return slices.ContainsFunc(links, func(l transport.Link) bool { return !onLoopback(l) && l.Address.Addr().Is4() == is4 })
	}
	ipv6 := n.IPv6 || external(false) && !external(true) ||
		slices.ContainsFunc(slices.Concat(p.peers, p.servers), func(peer netip.AddrPort) bool { return peer.Addr().Is6() })
	for _, l := range links {
		if l.Multicast = l.Multicast && (!n.Local || onLoopback(l)); ipv6 || l.Address.Addr().Is4() {
			p.links = append(p.links, l)
		}
	}
	for _, name := range n.Interfaces {
		if lack := host.lack(name); lack != "" {
			p.add(report.InterfaceMissing, report.Warning, lack, "check --interface, or bring it up; ackd uses it as soon as it has an address")
		}
	}
}

func (p *networkPlan) add(kind report.Kind, severity report.Severity, message, advice string) {
	p.findings = append(p.findings, report.Finding{Kind: kind, Severity: severity, Message: message, Advice: advice})
}

// named returns the zero interface if there is none of that name.
func (h hostState) named(name string) net.Interface {
	if i := slices.IndexFunc(h.interfaces, func(i net.Interface) bool { return i.Name == name }); i >= 0 {
		return h.interfaces[i]
	}
	return net.Interface{}
}

// lack says why an interface cannot be used, if it cannot.
func (h hostState) lack(name string) string {
	switch named := h.named(name); {
	case named.Index == 0:
		var names []string
		for _, i := range h.interfaces {
			names = append(names, i.Name)
		}
		return fmt.Sprintf("there is no interface %q: this host has %s", name, strings.Join(names, ", "))
	case named.Flags&net.FlagUp == 0:
		return fmt.Sprintf("interface %q is down", name)
	case !slices.ContainsFunc(h.links, func(l transport.Link) bool { return l.Interface == named.Index }):
		return fmt.Sprintf("interface %q has no address", name)
	}
	return ""
}

func onLoopback(l transport.Link) bool { return l.Address.Addr().IsLoopback() }

func single(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, a.BitLen()) }
