package daemon

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// maxAskedBits bounds the subnets whose every address is asked: a /29 in IPv4. What
// is sent to an absent host waits for ARP in the socket's buffer, which samples need.
const maxAskedBits = 3

// A Peer is a place to look for participants by unicast: an address, a subnet, or a
// host's name.
type Peer struct {
	Addr   netip.Addr
	Subnet netip.Prefix
	Name   string
	// Port is zero for the well-known ones.
	Port uint16
}

// ParsePeer reads a subnet, or an address or a host's name with or without a port.
func ParsePeer(text string) (Peer, error) {
	if strings.Contains(text, "/") {
		subnet, err := netip.ParsePrefix(text)
		if err != nil {
			return Peer{}, fmt.Errorf("peer %q is no subnet: write it as 10.0.0.0/29", text)
		}
		return Peer{Subnet: subnet.Masked()}, nil
	}
	host, port := strings.Trim(text, "[]"), uint64(0)
	if h, p, err := net.SplitHostPort(text); err == nil {
		if port, err = strconv.ParseUint(p, 10, 16); err != nil {
			return Peer{}, fmt.Errorf("peer %q has a bad port: write ADDRESS or ADDRESS:PORT", text)
		}
		host = h
	}
	if host == "" {
		return Peer{}, fmt.Errorf("peer %q names no host", text)
	}
	if address, err := netip.ParseAddr(host); err == nil {
		return Peer{Addr: address.Unmap(), Port: uint16(port)}, nil
	}
	return Peer{Name: host, Port: uint16(port)}, nil
}

// onLoopback reports whether the peer is sure to be on this host, for good.
func (p Peer) onLoopback() bool {
	return p.Addr.IsLoopback() || p.Subnet.Addr().IsLoopback() || p.Name == "localhost"
}

// hostsOf lists the addresses in a subnet that a host can have, if they are few enough to ask.
func hostsOf(subnet netip.Prefix) []netip.Addr {
	if subnet.Addr().BitLen()-subnet.Bits() > maxAskedBits {
		return nil
	}
	var hosts []netip.Addr
	for a := subnet.Addr(); subnet.Contains(a); a = a.Next() {
		hosts = append(hosts, a)
	}
	if subnet.Addr().Is4() && len(hosts) > 2 { // all but the network's own address, and broadcast
		return hosts[1 : len(hosts)-1]
	}
	return hosts
}
