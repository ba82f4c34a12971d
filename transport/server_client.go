package transport

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"ackd/rtps"
)

// relayedWithin is how long a server is given to relay a client's endpoints, after
// the client itself.
const relayedWithin = 30 * time.Second

// client is the state of a peer that is known through Discovery Servers. It sends us
// no SPDP, so it is alive while a server vouches for it, and otherwise while it speaks.
//
// Clients have no leases on each other. One that was cut off, or has lost its server,
// is still matched with us and goes on where it was. So it is forgotten only after its
// goodbye, or for want of room. See TestLoggerCutOffFromADiscoveryServerLacksNothing.
type client struct {
	vouchers  []*serverLink
	vouchedAt time.Time // when it last got a first voucher; zero once its readers are checked
	spoke     bool      // it has sent us something since it became alive, and so knows us
	dormant   []*Remote // its endpoints while it is not alive, since nobody would tell them again
}

// relaySink is the sink of one of a server's three builtin writers.
type relaySink struct {
	builtinSink
	link   *serverLink
	writer rtps.EntityID
}

func (k *relaySink) Restart(now time.Time) {
	k.position = 0
	k.link.noteForgotten(now)
}

func (k *relaySink) Offer(now time.Time, s *Sample) bool {
	k.position = s.Number
	var err error
	switch gone, ok := rtps.ParseGoodbye(rtps.Data{InlineQoS: s.QoS, Payload: s.Payload, Key: s.KeyOnly}); {
	case ok:
		k.link.onGoodbye(now, gone, s.QoS.RelatedSample.Writer.Prefix)
	case k.writer == rtps.EntitySPDPWriter:
		err = k.link.onParticipant(now, s.Payload)
	default:
		err = k.link.onEndpoint(now, s.Payload)
	}
	if err != nil {
		k.link.p.stats.Malformed++
	}
	return true
}

// onParticipant takes relayed SPDP data. Its domain does not matter, as it does not
// to the other clients.
func (s *serverLink) onParticipant(now time.Time, payload []byte) error {
	p := s.p
	data, err := rtps.ParseParticipantData(payload, rtps.VendorFastDDS)
	if err != nil {
		return err
	}
	at, reachable := s.addressOf(data)
	peer := p.peers[data.Prefix]
	switch {
	case !reachable || data.Prefix == p.Prefix() || at.Port() == p.config.Port && p.links.own(at.Addr()):
		return nil
	case data.Vendor != rtps.VendorFastDDS: // another daemon, with which simple discovery works
		if r := (route{to: at, dest: data.Prefix}); len(s.daemons) < maxPeers && !slices.Contains(s.daemons, r) {
			s.daemons = append(s.daemons, r)
			p.sendSPDP(now, r)
		}
		return nil
	case peer == nil:
		if peer = p.addPeer(now, data.Prefix, at.Addr()); peer == nil {
			return nil
		}
		peer.client = &client{}
	case peer.client == nil || peer.leaving:
		return nil
	}
	c := peer.client
	if !c.spoke {
		peer.source, peer.sourceHeard = at.Addr(), time.Time{} // a guess, which its first message corrects
	}
	if len(c.vouchers) == 0 {
		c.vouchedAt = now
		p.timers.set(&peer.lease, now.Add(relayedWithin))
	}
	c.vouchers = append(without(c.vouchers, s), s)
	if !peer.alive || !bytes.Equal(peer.announcement, payload) {
		peer.update(now, data, payload)
	}
	return nil
}

// addressOf picks the locator at which a client is most likely to be. Hosts can have
// an address in common, such as Docker's, so it is of this host only if all of them are.
func (s *serverLink) addressOf(data rtps.ParticipantData) (best netip.AddrPort, ok bool) {
	p, highest := s.p, 0
	for _, l := range data.MetatrafficUnicast {
		at, _ := l.AddrPort()
		near, rank := p.links.toward(at.Addr()), 2
		switch {
		case !isUDP(l) || !p.allows(at.Addr()) || len(near) == 0:
			continue
		case p.links.own(at.Addr()):
			rank = 1
		case near[0].Address.Contains(at.Addr()) && near[0].Address.Contains(s.address.Addr()):
			rank = 4
		case near[0].Address.Contains(at.Addr()):
			rank = 3
		}
		if rank > highest {
			best, highest = at, rank
		}
	}
	return best, highest > 0
}

func (s *serverLink) onEndpoint(now time.Time, payload []byte) error {
	data, err := rtps.ParseEndpointData(payload, rtps.VendorFastDDS)
	if peer := s.p.peers[data.GUID.Prefix]; err == nil && peer != nil && peer.client != nil && peer.alive && !data.GUID.Entity.IsBuiltin() {
		peer.addRemote(now, data, payload)
		if r := peer.remotes[data.GUID.Entity]; r != nil {
			r.relayedAt = now
		}
	}
	return err
}

// onGoodbye takes a relayed goodbye. Its author is the client, or a server at which the
// client's lease has ended.
func (s *serverLink) onGoodbye(now time.Time, gone rtps.GUID, author rtps.GUIDPrefix) {
	switch peer := s.p.peers[gone.Prefix]; {
	case peer == nil || peer.client == nil:
		s.daemons = slices.DeleteFunc(s.daemons, func(r route) bool { return r.dest == gone.Prefix && gone.Entity == rtps.EntityParticipant })
	case gone.Entity != rtps.EntityParticipant:
		if r := peer.remotes[gone.Entity]; r != nil {
			r.remove(now)
		}
	case author == gone.Prefix:
		peer.leave(now)
	default:
		peer.unvouch(now, s)
	}
}

// unvouch reports whether the server had vouched for the peer.
func (peer *Peer) unvouch(now time.Time, s *serverLink) bool {
	c := peer.client
	if c == nil || !slices.Contains(c.vouchers, s) {
		return false
	}
	if c.vouchers = without(c.vouchers, s); !peer.leaving {
		peer.p.timers.set(&peer.lease, now)
	}
	return true
}

// checkClient is checkLease for a client.
func (peer *Peer) checkClient(now time.Time) time.Time {
	c := peer.client
	switch end := peer.heard.Add(peer.leaseLength()); {
	case len(c.vouchers) > 0:
		return peer.dropUnrelayedReaders(now)
	case now.Before(end):
		return end
	case now.Sub(peer.heard) >= forgetAfter && !peer.alive:
		peer.takeDormant()
		return time.Time{}
	case peer.alive:
		c.dormant, c.spoke = peer.sortedRemotes(), false
		for _, r := range c.dormant {
			peer.p.discoveryBytes += len(r.announcement)
		}
		peer.deactivate(now)
	}
	return peer.heard.Add(forgetAfter)
}

// dropUnrelayedReaders removes the readers that were deleted while no server could tell
// us. Writers stay: a stale one costs nothing, and a live one would lose samples.
func (peer *Peer) dropUnrelayedReaders(now time.Time) time.Time {
	c := peer.client
	if due := c.vouchedAt.Add(relayedWithin); now.Before(due) {
		return due
	}
	for _, r := range peer.sortedRemotes() {
		if r.proxy == nil && r.relayedAt.Before(c.vouchedAt) {
			r.remove(now)
		}
	}
	c.vouchedAt = time.Time{}
	return time.Time{}
}

func (peer *Peer) takeDormant() (dormant []*Remote) {
	if c := peer.client; c != nil {
		dormant, c.dormant = c.dormant, nil
	}
	for _, r := range dormant {
		peer.p.discoveryBytes -= len(r.announcement)
	}
	return dormant
}
