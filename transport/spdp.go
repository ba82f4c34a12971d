package transport

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"ackd/rtps"
)

const (
	// announcementsPerLease is enough for a link that loses 40% of its packets.
	announcementsPerLease = 8
	// The first rounds come quickly. Later, only some of them probe.
	quickRounds = 4
	quickPeriod = 100 * time.Millisecond
	probeEvery  = 3
	// goodbyeCopies are sent, as nothing acknowledges a goodbye.
	goodbyeCopies = 3
)

// spdpWriter announces this participant, periodically and best effort (8.5.3).
type spdpWriter struct {
	timer
	sequence rtps.SequenceNumber
	rounds   int
}

func (p *Participant) announcePeriodically(now time.Time) time.Time {
	b := &p.spdp
	for _, r := range p.spdpRoutes(b.rounds < quickRounds || b.rounds%probeEvery == 0) {
		p.sendSPDP(now, r)
	}
	if b.rounds++; b.rounds < quickRounds {
		return now.Add(quickPeriod)
	}
	return now.Add(p.announcementPeriod())
}

func (p *Participant) announcementPeriod() time.Duration {
	return min(p.config.Self.Lease/announcementsPerLease, 2*time.Second)
}

// spdpRoutes lists the routes of an SPDP message. Known peers get one of their
// own, as multicast may not reach them.
func (p *Participant) spdpRoutes(probe bool) []route {
	var routes []route
	ports, _ := rtps.PortsOf(p.config.Self.Domain, 0)
	for _, l := range p.links {
		for _, group := range discoveryGroups(l.Address.Addr()) {
			r := route{to: netip.AddrPortFrom(group, ports.DiscoveryMulticast), index: l.Interface, limit: l.MTU}
			if l.Multicast && !slices.Contains(routes, r) {
				routes = append(routes, r)
			}
		}
	}
	for _, peer := range p.peersByAge {
		if peer.client == nil && (peer.alive || probe) {
			routes = append(routes, route{to: peer.spdpRoute().to, limit: peer.metatraffic.limit})
		}
	}
	if probe {
		routes = append(routes, p.probes()...)
	}
	return routes
}

// spdpRoute is the way to the peer's SPDP reader. OpenDDS 3 listens for SPDP on the port
// from which it sends its own, and announces only that of SEDP.
// See TestOpenDDSIsSentSPDPAtThePortThatItsOwnCameFrom.
func (peer *Peer) spdpRoute() route {
	r := peer.metatraffic
	if peer.spdpPort != 0 {
		r.to = netip.AddrPortFrom(r.to.Addr(), peer.spdpPort)
	}
	return r
}

func (p *Participant) probes() []route {
	var routes []route
	for _, s := range p.servers {
		routes = append(routes, s.daemons...)
	}
	for _, at := range p.config.Peers {
		if at.Port() != 0 {
			routes = append(routes, route{to: at})
			continue
		}
		for _, port := range unicastPorts(p.config.Self.Domain, 0, probedIndexes-1) {
			routes = append(routes, route{to: netip.AddrPortFrom(at.Addr(), port)})
		}
	}
	return routes
}

// sendSPDP sends SPDP data with the addresses that are of use at the other end.
// It names no destination, or Cyclone DDS 0.10 would take it for an answer and not
// send its own. See TestANewPeerIsSentSPDPAtOnceWithNoDestination.
func (p *Participant) sendSPDP(now time.Time, r route) {
	near := r.to.Addr()
	if i := slices.IndexFunc(p.links, func(l Link) bool {
		return l.Interface == r.index && l.Address.Addr().Is4() == near.Is4()
	}); i >= 0 {
		near = p.links[i].Address.Addr()
	}
	self := p.config.Self
	self.DefaultUnicast = p.links.toward(near).locators(p.config.Port)
	self.MetatrafficUnicast = self.DefaultUnicast
	if len(self.DefaultUnicast) == 0 {
		return
	}
	r.dest = rtps.GUIDPrefix{}
	p.out.sendData(r, rtps.TimeOf(now), &rtps.Data{
		Reader: rtps.EntitySPDPReader, Writer: rtps.EntitySPDPWriter, Sequence: p.spdp.sequence,
		InlineQoS: keyOf(rtps.GUID{Prefix: self.Prefix, Entity: rtps.EntityParticipant}), Payload: self.Append(nil),
	})
}

func (p *Participant) sendGoodbye(now time.Time, routes []route) {
	goodbye := rtps.Goodbye(rtps.GUID{Prefix: p.Prefix(), Entity: rtps.EntityParticipant})
	goodbye.Reader, goodbye.Writer = rtps.EntitySPDPReader, rtps.EntitySPDPWriter
	goodbye.Sequence, p.spdp.sequence = rtps.SequenceNumber(p.nextCount()), rtps.SequenceNumber(p.nextCount())
	for range goodbyeCopies {
		for _, r := range routes {
			p.out.route = route{}
			p.out.sendData(r, rtps.TimeOf(now), &goodbye)
		}
	}
}

func keyOf(entity rtps.GUID) rtps.InlineQoS {
	return rtps.InlineQoS{KeyHash: entity.Bytes(), HasKeyHash: true}
}

// onSPDP takes a participant's announcement or goodbye (8.5.3).
func (p *Participant) onSPDP(now time.Time, from netip.AddrPort, m *rtps.Data) error {
	sender, source := p.decoder.Source(), from.Addr()
	peer := p.peers[sender]
	if peer != nil && !peer.ownsAddress(source) {
		return nil
	}
	if gone, ok := rtps.ParseGoodbye(*m); ok {
		if peer != nil && gone.Prefix == sender {
			peer.leave(now)
		}
		return nil
	}
	if peer != nil && (peer.leaving || peer.client != nil || bytes.Equal(peer.announcement, m.Payload)) {
		return nil
	}
	data, err := rtps.ParseParticipantData(m.Payload, p.decoder.Vendor())
	if err != nil || data.Prefix != sender || data.Discovery != rtps.SimpleDiscovery || !p.inDomain(data) {
		return err
	}
	if h, ok := p.handler.(UnreachableHandler); ok && !slices.ContainsFunc(data.MetatrafficUnicast, isUDP) {
		h.Unreachable(now, data)
	}
	if !p.admits(data) {
		return nil
	}
	if peer == nil {
		if peer = p.addPeer(now, sender, source); peer == nil {
			return nil
		}
	}
	if data.Vendor == rtps.VendorOpenDDS {
		peer.spdpPort = from.Port()
	}
	peer.update(now, data, m.Payload)
	return nil
}

// UnreachableHandler is a [Handler] that hears of participants that cannot be peers.
type UnreachableHandler interface {
	// Unreachable is called for each announcement of a participant of this domain that
	// has no UDP unicast locator, as with Fast DDS's LARGE_DATA.
	Unreachable(now time.Time, data rtps.ParticipantData)
}

func isUDP(l rtps.Locator) bool {
	_, ok := l.AddrPort()
	return ok
}

func (p *Participant) inDomain(data rtps.ParticipantData) bool {
	return (!data.HasDomain || data.Domain == p.config.Self.Domain) && data.DomainTag == p.config.Self.DomainTag
}

// admits reports whether a participant is of this domain, and can be answered.
func (p *Participant) admits(data rtps.ParticipantData) bool {
	if !p.inDomain(data) || !slices.ContainsFunc(data.MetatrafficUnicast, isUDP) {
		return false
	}
	allowed := slices.ContainsFunc(data.MetatrafficUnicast, func(l rtps.Locator) bool {
		at, ok := l.AddrPort()
		return ok && p.allows(at.Addr())
	})
	if !allowed {
		p.refuse(LimitAllow)
	}
	return allowed
}
