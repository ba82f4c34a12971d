package daemon

import (
	"cmp"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
	"ackd/transport"
)

// withTransport is the long form of Fast DDS, such as UDPv4:[robot]:11811.
var withTransport = regexp.MustCompile(`^(UDP|TCP)v[46]:\[(.*)\](:.*)?$`)

// ParseServer reads the address of a Discovery Server, in the forms that Fast DDS does.
func ParseServer(text string) (Peer, error) {
	plain := text
	if m := withTransport.FindStringSubmatch(text); m != nil && m[1] == "TCP" {
		return Peer{}, fmt.Errorf("the Discovery Server %q is on TCP, and ackd speaks only UDP: have it listen on UDP too", text)
	} else if m != nil {
		plain = "[" + m[2] + "]" + m[3]
	}
	if strings.HasPrefix(plain, ":") && strings.Count(plain, ":") == 1 {
		plain = "0.0.0.0" + plain
	}
	server, err := ParsePeer(plain)
	if err != nil || server.Subnet.IsValid() {
		return Peer{}, fmt.Errorf("the Discovery Server %q is no address: write HOST or HOST:PORT", text)
	}
	switch server.Addr {
	case netip.IPv4Unspecified():
		server.Addr = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	case netip.IPv6Unspecified():
		server.Addr = netip.IPv6Loopback()
	}
	server.Port = cmp.Or(server.Port, rtps.DiscoveryServerPort)
	return server, nil
}

// ServerAddress picks the one address at which a server is joined, of those that its
// name has. It prefers IPv4, as servers do.
func (p Peer) ServerAddress(resolved []netip.Addr) (netip.AddrPort, bool) {
	if !p.Addr.IsValid() && len(resolved) > 0 {
		p.Addr = slices.MinFunc(resolved, func(a, b netip.Addr) int { return a.Unmap().Compare(b.Unmap()) }).Unmap()
	}
	return netip.AddrPortFrom(p.Addr, p.Port), p.Addr.IsValid()
}

// addServers adds the Discovery Servers, and returns where they are.
func (p *networkPlan) addServers(n Network, host hostState) (where []netip.Prefix) {
	for _, err := range n.BadServers {
		p.add(report.ServerSilent, report.Warning, err.Error(), "correct ROS_DISCOVERY_SERVER, or give --discovery-server")
	}
	for _, server := range n.Servers {
		found := host.names[server.Name]
		at, ok := server.ServerAddress(found.addresses)
		if !ok {
			p.add(report.ServerSilent, report.Warning, fmt.Sprintf("the Discovery Server %q has no address: %v", server.Name, found.err),
				"check the name, or give the address; ackd keeps trying")
			continue
		}
		p.servers, where = append(p.servers, at), append(where, single(at.Addr()))
	}
	return where
}

// noteServers keeps a finding for each Discovery Server that does not answer, and logs
// when that changes.
func (m *networkMonitor) noteServers(now time.Time, servers []transport.Server) {
	const timeout = 3 * time.Second
	m.mu.Lock()
	defer m.mu.Unlock()
	var silent []report.Finding
	for _, s := range servers {
		f := report.Finding{
			Kind: report.ServerSilent, Severity: report.Warning, Time: s.Since,
			Message: fmt.Sprintf("the Discovery Server at %s does not answer, so its new clients are not found, and their samples are not held", s.Address),
			Advice:  "start the server, or check its address, --allow and the firewalls; ackd keeps trying",
		}
		was := slices.ContainsFunc(m.silent, func(old report.Finding) bool { return old.Message == f.Message })
		switch is := !s.Answering && now.Sub(s.Since) > timeout; {
		case is && !was:
			m.log.Warn("a Discovery Server does not answer", "address", s.Address)
			fallthrough
		case is:
			silent = append(silent, f)
		case was:
			m.log.Info("a Discovery Server answers", "address", s.Address)
		}
	}
	m.silent = silent
}

func (m *networkMonitor) silentServers() []report.Finding {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.silent
}
