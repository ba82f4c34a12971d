package report

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"ackd/rtps"
)

// Unreachable returns the finding for a participant that announces itself, from some
// addresses, and that ackd can neither serve nor watch. It reports false for any other.
func Unreachable(p *rtps.ParticipantData, addresses []netip.Addr) (Finding, bool) {
	who := "participant " + p.Prefix.String()
	if p.Process != "" {
		who += " (" + p.Process + ")"
	}
	if len(addresses) > 0 {
		who += " on " + addresses[0].String()
	} else if p.Host != "" {
		who += " on " + p.Host
	}
	const unseen = "so its topics are neither seen nor held"
	if transports := otherTransports(p); transports != "" {
		return Finding{
			Kind: NoUDP, Severity: Warning, Advice: cmp.Or(udpAdvice[p.Vendor], "turn on its UDP transport"),
			Message: fmt.Sprintf("%s, of %v, offers only %s, and ackd speaks UDP, %s", who, p.Vendor, transports, unseen),
		}, true
	}
	return Finding{
		Kind: SecureParticipant, Severity: Warning,
		Message: fmt.Sprintf("%s, of %v, uses DDS Security, and ackd has no identity, %s", who, p.Vendor, unseen),
		Advice: "in the governance file, set allow_unauthenticated_participants to true, rtps_protection_kind to NONE, " +
			"and leave the topic unprotected; or turn security off (ROS 2: ROS_SECURITY_ENABLE=false)",
	}, p.Secure
}

var udpAdvice = map[rtps.VendorID]string{
	rtps.VendorFastDDS: "start it with FASTDDS_BUILTIN_TRANSPORTS=DEFAULT or UDPv4 in place of LARGE_DATA, or add a UDPv4 transport to its XML profile",
	rtps.VendorCyclone: "set General/Transport to udp in its CYCLONEDDS_URI",
	rtps.VendorConnext: "add UDPv4 to the transport_builtin mask of its participant",
}

// otherTransports names the transports of a participant's discovery or of its data,
// if UDP is not among them.
func otherTransports(p *rtps.ParticipantData) string {
	// Fast DDS and Cyclone DDS both number TCP over IPv4 and IPv6 so.
	const tcpV4, tcpV6 = 4, 8
	isUDP := func(l rtps.Locator) bool { return l.Kind == rtps.LocatorUDPv4 || l.Kind == rtps.LocatorUDPv6 }
	var names []string
	for _, locators := range [][]rtps.Locator{p.MetatrafficUnicast, slices.Concat(p.DefaultUnicast, p.DefaultMulticast)} {
		if slices.ContainsFunc(locators, isUDP) {
			continue
		}
		for _, l := range locators {
			switch {
			case l.IsSharedMemory(p.Vendor):
				names = append(names, "shared memory")
			case (l.Kind == tcpV4 || l.Kind == tcpV6) && (p.Vendor == rtps.VendorFastDDS || p.Vendor == rtps.VendorCyclone):
				names = append(names, "TCP")
			default:
				names = append(names, "a transport of its own")
			}
		}
	}
	slices.Sort(names)
	return strings.Join(slices.Compact(names), " and ")
}

func (f Finding) isUnreachable() bool { return f.Kind == NoUDP || f.Kind == SecureParticipant }
