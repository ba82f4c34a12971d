package daemon

import (
	"net/netip"

	"ackd/ack"
	"ackd/rtps"
	"ackd/transport"
)

// afterTap opens the tap, and then listens. The order matters, as the port depends on
// the tap. Stacks probe only the well-known ports of the first few participant indexes,
// the slots, and applications may need them all. So the daemon takes a slot only where
// it must: when it has no tap, and other hosts may look for it without multicast. See
// TestDaemonLeavesEveryLoopbackSlotToTheNodes.
func (d *Daemon) afterTap(listen func(preferred uint16) (uint16, error)) func(uint16) (uint16, error) {
	return func(preferred uint16) (uint16, error) {
		if options := d.options.Tap; options != nil {
			if err := d.tap.open(*options, d.log); err != nil {
				return 0, err
			}
		}
		loopbackOnly := d.network.plan().loopbackOnly
		d.leavesSlots = d.tap.Watching() || d.options.Network.Local || loopbackOnly
		d.tap.overhear = func(packet *ack.Packet) { d.overhear(packet, loopbackOnly) }
		return listen(preferred)
	}
}

// overhear passes on an announcement that the tap saw going to the domain's first
// well-known port. A participant with no multicast always tries that one, so the daemon
// meets it at once without taking the port from the applications. See
// TestDaemonOverhearsANodeThatKeepsToLocalhost.
func (d *Daemon) overhear(packet *ack.Packet, loopbackOnly bool) {
	first, _ := rtps.PortsOf(d.options.Storage.Domain, 0)
	if packet.Destination.Port() != first.DiscoveryUnicast || packet.Length > len(packet.Payload) || !onlyAnnounces(packet.Payload) {
		return
	}
	from := packet.Source
	if loopbackOnly { // as a socket that is bound to loopback would have it
		if from = netip.AddrPortFrom(packet.Destination.Addr(), from.Port()); !from.Addr().IsLoopback() {
			return
		}
	}
	d.receiveFor(d.engine.Receive)([]transport.Received{{From: from, Payload: packet.Payload}})
}

// onlyAnnounces reports whether a message is SPDP data for anyone, and nothing else of note.
func onlyAnnounces(message []byte) (announces bool) {
	var d rtps.Decoder
	if d.Reset(message) != nil {
		return false
	}
	for d.Next() {
		switch d.Kind() {
		case rtps.KindData:
			if m, err := d.Data(); err != nil || m.Writer != rtps.EntitySPDPWriter || d.Destination() != (rtps.GUIDPrefix{}) {
				return false
			}
			announces = true
		case rtps.KindDataFrag, rtps.KindHeartbeat, rtps.KindGap, rtps.KindAckNack, rtps.KindNackFrag:
			return false
		default:
		}
	}
	return announces
}
