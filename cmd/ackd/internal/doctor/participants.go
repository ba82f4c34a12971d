package doctor

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/ipv4"

	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

// maxParticipants bounds those that are told apart, and maxListed the unreachable
// ones that get a line.
const (
	maxParticipants = 1 << 12
	maxListed       = 8
)

// checkEnvironment looks for settings that put this user's applications out of reach.
// One with shared memory alone sends nothing that could be heard.
func checkEnvironment() (checks []Check) {
	const name, transports = "environment", "FASTDDS_BUILTIN_TRANSPORTS"
	if mode := os.Getenv(transports); strings.HasPrefix(mode, "LARGE_DATA") || strings.HasPrefix(mode, "SHM") {
		checks = append(checks, lacking(name, "export "+transports+"=DEFAULT",
			"%s is %s, so Fast DDS applications started from here offer no UDP, and ackd cannot reach them", transports, mode))
	}
	if os.Getenv("ROS_SECURITY_ENABLE") == "true" {
		checks = append(checks, lacking(name, "",
			"ROS_SECURITY_ENABLE is true, so nodes started from here demand DDS Security, which ackd does not speak"))
	}
	return checks
}

// checkParticipants listens to the domain's SPDP announcements, and names those
// whose participants ackd cannot reach.
func checkParticipants(options Options) []Check {
	const name = "participants"
	if options.Listen <= 0 {
		return nil
	}
	conn, err := joinDiscovery(options)
	if err != nil {
		return []Check{lacking(name, "", "cannot listen to domain %d: %v", options.Domain, err)}
	}
	defer conn.Close()
	var checks []Check
	heard, datagram := map[rtps.GUIDPrefix]bool{}, make([]byte, 1<<16)
	for len(heard) < maxParticipants && len(checks) < maxListed {
		n, from, err := conn.ReadFromUDPAddrPort(datagram)
		if err != nil {
			break // the time is up
		}
		if p, ok := announcement(datagram[:n]); ok && !heard[p.Prefix] {
			heard[p.Prefix] = true
			if f, unreachable := report.Unreachable(&p, []netip.Addr{from.Addr().Unmap()}); unreachable {
				checks = append(checks, lacking(name, "", "%s: %s", f.Message, f.Advice))
			}
		}
	}
	if len(checks) > 0 {
		return checks
	}
	return []Check{fine(name, "heard %s of domain %d in %v, and none that ackd cannot reach",
		report.Count(int64(len(heard)), "participant"), options.Domain, options.Listen)}
}

// joinDiscovery opens the domain's multicast port, beside any participants on this
// host, until the time for listening is up.
func joinDiscovery(options Options) (*net.UDPConn, error) {
	ports, _ := rtps.PortsOf(options.Domain, 0)
	group := net.UDPAddrFromAddrPort(netip.AddrPortFrom(rtps.DiscoveryGroup(), ports.DiscoveryMulticast))
	interfaces, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	// For a group's address, the net package shares the port and joins nothing.
	conn, err := net.ListenUDP("udp4", group)
	if err != nil {
		return nil, err
	}
	for _, i := range interfaces {
		if len(options.Interfaces) == 0 || slices.Contains(options.Interfaces, i.Name) || i.Flags&net.FlagLoopback != 0 {
			_ = ipv4.NewPacketConn(conn).JoinGroup(&i, group) // checkMulticast reports an interface that cannot join
		}
	}
	return conn, conn.SetReadDeadline(time.Now().Add(options.Listen))
}

// announcement returns the SPDP data in a datagram.
func announcement(datagram []byte) (rtps.ParticipantData, bool) {
	var d rtps.Decoder
	for _ = d.Reset(datagram); d.Next(); {
		if m, err := d.Data(); err == nil && m.Writer == rtps.EntitySPDPWriter && !m.Key {
			p, err := rtps.ParseParticipantData(m.Payload, d.Vendor())
			return p, err == nil
		}
	}
	return rtps.ParticipantData{}, false
}
