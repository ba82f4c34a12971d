package rtps

import (
	"math"
	"net/netip"
)

// MaxDomain is the highest domain id whose ports fit 16 bits.
const MaxDomain = 232

// The default port mapping (9.6.2.3).
const (
	portBase        = 7400
	domainGain      = 250
	participantGain = 2
	unicastOffset   = 10
)

// Ports are the well-known UDP ports of one participant.
type Ports struct {
	DiscoveryMulticast, DiscoveryUnicast uint16
	DataMulticast, DataUnicast           uint16
}

// PortsOf returns the ports of the index'th participant of a domain on a host.
// It reports false if they do not fit 16 bits.
func PortsOf(domain, index uint32) (Ports, bool) {
	multicast := portBase + domainGain*uint64(domain)
	unicast := multicast + unicastOffset + participantGain*uint64(index)
	if unicast >= math.MaxUint16 {
		return Ports{}, false
	}
	return Ports{uint16(multicast), uint16(unicast), uint16(multicast + 1), uint16(unicast + 1)}, true
}

// DomainOfPort returns the domain to whose block of well-known ports a port
// belongs. Only a multicast port is good evidence, as unicast ports are often
// ephemeral.
func DomainOfPort(port uint16) (uint32, bool) {
	if port < portBase {
		return 0, false
	}
	return uint32(port-portBase) / domainGain, true
}

// DiscoveryGroup returns the default IPv4 multicast group, 239.255.0.1.
func DiscoveryGroup() netip.Addr { return netip.AddrFrom4([4]byte{239, 255, 0, 1}) }
