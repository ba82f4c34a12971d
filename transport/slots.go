package transport

import (
	"net/netip"
	"slices"
	"time"

	"ackd/rtps"
)

// Where there is no multicast, as on loopback, participants find each other by trying
// the well-known ports of the first few participant indexes (9.6.2.3). Those slots are
// scarce: Cyclone DDS 0.10 has 9, and ROS 2 raises that to 32, and a process that finds
// none free fails to start. See TestDaemonLeavesEveryLoopbackSlotToTheNodes.
const (
	// spareIndex is the first participant index that ROS 2 does not hand out.
	spareIndex = 33
	// probedIndexes is how many participants of a peer's host are asked by their
	// well-known ports: those of ROS 2, and a few daemons.
	probedIndexes = spareIndex + 3
	// maxIndex is the last participant index whose ports stay within its domain's.
	maxIndex = 119
)

// unicastPorts lists the discovery ports of a domain's participant indexes, from one on.
func unicastPorts(domain, from, to uint32) (list []uint16) {
	for index := from; index <= to; index++ {
		if ports, ok := rtps.PortsOf(domain, index); ok {
			list = append(list, ports.DiscoveryUnicast)
		}
	}
	return list
}

// ProbeNewcomers asks the loopback ports that the next participants of this host will
// take. It is for a participant that listens where they do not look, and is cheap enough
// to call several times a second.
func (p *Participant) ProbeNewcomers(now time.Time) {
	const ahead = 2
	slots := unicastPorts(p.config.Self.Domain, 0, spareIndex-1)
	if !p.identity.started || slices.Contains(slots, p.config.Port) {
		return
	}
	free := slices.DeleteFunc(slots, func(port uint16) bool {
		return slices.ContainsFunc(p.peersByAge, func(peer *Peer) bool {
			return peer.alive && !peer.leaving && peer.metatraffic.to.Port() == port && peer.Local()
		})
	})
	for _, at := range p.config.Peers {
		for _, port := range free[:min(ahead, len(free))] {
			if at.Addr().IsLoopback() && at.Port() == 0 {
				p.sendSPDP(now, route{to: netip.AddrPortFrom(at.Addr(), port)})
			}
		}
	}
}
