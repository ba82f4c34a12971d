package transport

import (
	"bytes"
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"ackd/rtps"
)

const (
	// A peer's lease is taken to be within these bounds. One that has ended is
	// renewed by any message, for as long as the peer is remembered.
	minLease, maxLease = time.Second, 10 * time.Minute
	remembered         = time.Hour
	// linger lets a peer's last samples in, which its goodbye may have overtaken.
	linger = 100 * time.Millisecond
	// moveAfter is how long a peer's address must be silent before another replaces it.
	moveAfter = 3 * time.Second
	// maxIntroduction is the largest SPDP data that is stored for a restart.
	maxIntroduction = 16 << 10
)

// Peer is another participant.
type Peer struct {
	Data rtps.ParticipantData

	p            *Participant
	announcement []byte
	// source is where its packets come from. Nothing is sent to any other address,
	// so a peer cannot aim this participant at a third party by its locators.
	source      netip.Addr
	sourceHeard time.Time
	heard       time.Time
	told        netip.Addr // the address at which it first met this participant
	meta        route
	lease       timer

	alive, leaving bool
	remotes        map[rtps.EntityID]*Remote
	inflows        map[rtps.EntityID]*inflow
	listeners      []*listener
	numbered       map[*Writer]*rtps.SequenceNumber // it outlasts a lease
	waitingBytes   int
}

// Source returns the address from which its packets come, and to which all go.
func (peer *Peer) Source() netip.Addr { return peer.source }

// Via returns Source, or for a participant of this host, all of the host's addresses.
func (peer *Peer) Via() []netip.Addr {
	via := []netip.Addr{peer.source}
	for _, l := range peer.p.links {
		if peer.Local() {
			via = append(via, l.Address.Addr())
		}
	}
	return via
}

// Local reports whether it runs on this host.
func (peer *Peer) Local() bool { return peer.p.links.own(peer.source) }

func (p *Participant) addPeer(now time.Time, prefix rtps.GUIDPrefix, source netip.Addr) *Peer {
	if len(p.peers) >= maxPeers {
		i := slices.IndexFunc(p.roll, func(old *Peer) bool { return !old.alive })
		if i < 0 {
			p.refuse(LimitParticipants)
			return nil
		}
		p.roll[i].forget(now)
	}
	peer := &Peer{Data: rtps.ParticipantData{Prefix: prefix}, p: p, source: source, sourceHeard: now, heard: now}
	peer.numbered = map[*Writer]*rtps.SequenceNumber{}
	peer.lease.run = peer.checkLease
	p.peers[prefix], p.roll = peer, append(p.roll, peer)
	p.timers.set(&peer.lease, now.Add(minLease))
	return peer
}

// hear renews the lease of a message's sender. It returns nil for a stranger.
func (p *Participant) hear(now time.Time, prefix rtps.GUIDPrefix, source netip.Addr) *Peer {
	peer := p.peers[prefix]
	switch {
	case peer == nil:
		return nil
	case source == peer.source:
		peer.sourceHeard = now
	case p.links.own(source) && peer.Local():
	case now.Sub(peer.sourceHeard) > moveAfter || !peer.alive:
		peer.source, peer.sourceHeard = source, now
		peer.changed(now)
	case !peer.speaksFrom(source):
		return nil
	}
	if !peer.leaving {
		peer.heard = now
	}
	if !peer.alive {
		peer.wake(now)
	}
	return peer
}

func (peer *Peer) speaksFrom(source netip.Addr) bool {
	return source == peer.source || peer.p.links.own(source) && peer.Local() ||
		slices.ContainsFunc(peer.Data.MetatrafficUnicast, func(l rtps.Locator) bool {
			at, _ := l.AddrPort()
			return at.Addr() == source.WithZone("")
		})
}

// routeTo returns the way to the port that the first non-empty list names.
func (peer *Peer) routeTo(lists ...[]rtps.Locator) route {
	var port uint16
	for _, list := range lists {
		for _, l := range list {
			at, ok := l.AddrPort()
			if ok && at.Addr().Is4() == peer.source.Is4() && (port == 0 || at.Addr() == peer.source.WithZone("")) {
				port = at.Port()
			}
		}
		if port != 0 {
			break
		}
	}
	return route{to: netip.AddrPortFrom(peer.source, port), dest: peer.Data.Prefix, limit: peer.p.links.datagramSize(peer.source)}
}

func (peer *Peer) update(now time.Time, data rtps.ParticipantData, announcement []byte) {
	if peer.p.discoveryBytes+len(announcement)-len(peer.announcement) > maxDiscoveryBytes {
		peer.p.refuse(LimitParticipants)
		if peer.announcement == nil {
			peer.forget(now)
		}
		return
	}
	peer.describe(data, announcement)
	peer.changed(now)
	if !peer.alive {
		peer.wake(now)
	}
}

func (peer *Peer) describe(data rtps.ParticipantData, announcement []byte) {
	peer.p.discoveryBytes += len(announcement) - len(peer.announcement)
	peer.Data, peer.announcement = data, bytes.Clone(announcement)
	peer.meta = peer.routeTo(data.MetatrafficUnicast)
}

func (peer *Peer) changed(now time.Time) {
	meta := peer.routeTo(peer.Data.MetatrafficUnicast)
	if meta != peer.meta || !peer.alive {
		peer.p.memory.peers[peer.Data.Prefix] = true
	}
	peer.meta = meta
	if !peer.alive {
		return
	}
	peer.p.handler.Met(now, peer)
	for _, remote := range peer.sortedRemotes() {
		remote.changed(now)
	}
}

func (peer *Peer) sortedRemotes() []*Remote {
	return slices.SortedFunc(maps.Values(peer.remotes), func(a, b *Remote) int { return a.Data.GUID.Compare(b.Data.GUID) })
}

func (peer *Peer) sortedInflows() []*inflow {
	return slices.SortedFunc(maps.Values(peer.inflows), func(a, b *inflow) int { return cmp.Compare(a.writer, b.writer) })
}

// misled reports whether the peer knows this participant by an address that is gone.
// Stacks keep the first address, so it must be told to forget and meet us anew.
func (peer *Peer) misled() bool { return peer.told.IsValid() && !peer.p.links.own(peer.told) }

// wake begins discovery with the peer from the start, whatever it remembers of us.
func (peer *Peer) wake(now time.Time) {
	p := peer.p
	peer.alive, peer.heard = true, now
	peer.remotes, peer.inflows = map[rtps.EntityID]*Remote{}, map[rtps.EntityID]*inflow{}
	p.stats.Peers++
	p.timers.set(&peer.lease, now.Add(minLease))
	if peer.misled() {
		p.sayGoodbye(now, []route{peer.meta})
	}
	if near := p.links.toward(peer.source); len(near) > 0 && peer.told != near[0].Address.Addr() {
		peer.told, p.memory.peers[peer.Data.Prefix] = near[0].Address.Addr(), true
	}
	p.introduce(now, peer.meta)
	p.handler.Met(now, peer)
	if peer.Data.Builtin&rtps.HasPublicationsWriter != 0 {
		peer.readDiscovery(now, rtps.EntityPublicationsWriter, rtps.EntityPublicationsReader)
	}
	if peer.Data.Builtin&rtps.HasSubscriptionsWriter != 0 {
		peer.readDiscovery(now, rtps.EntitySubscriptionsWriter, rtps.EntitySubscriptionsReader)
	}
	for _, a := range p.announcers() {
		a.admit(now, peer)
	}
}

func (peer *Peer) leave(now time.Time) {
	if !peer.leaving {
		peer.leaving, peer.heard = true, now
		peer.p.timers.set(&peer.lease, now.Add(linger))
	}
}

func (peer *Peer) checkLease(now time.Time) time.Time {
	end := peer.heard.Add(min(max(peer.Data.Lease, minLease), maxLease))
	switch {
	case peer.leaving || now.Sub(peer.heard) >= remembered:
		peer.forget(now)
		return time.Time{}
	case now.Before(end):
		return end
	}
	peer.sleep(now)
	return peer.heard.Add(remembered)
}

// sleep drops all but the peer's own announcement.
func (peer *Peer) sleep(now time.Time) {
	if !peer.alive {
		return
	}
	p := peer.p
	for _, remote := range peer.sortedRemotes() {
		remote.remove(now)
	}
	for _, in := range peer.sortedInflows() {
		in.close()
	}
	for _, l := range peer.listeners {
		l.close()
	}
	peer.alive, peer.remotes, peer.inflows, peer.listeners = false, nil, nil, nil
	p.stats.Peers--
	p.handler.Parted(now, peer)
}

func (peer *Peer) forget(now time.Time) {
	p := peer.p
	peer.sleep(now)
	p.timers.stop(&peer.lease)
	p.discoveryBytes -= len(peer.announcement)
	delete(p.peers, peer.Data.Prefix)
	p.roll = without(p.roll, peer)
	p.memory.peers[peer.Data.Prefix] = true
}

func (peer *Peer) inflow(writer rtps.EntityID) *inflow { return peer.inflows[writer] }

// process names the readers that keep one position for each remote writer.
type process struct {
	prefix rtps.GUIDPrefix
	host   string
	pid    int
}

// process is the participant, except in Cyclone DDS, where all participants of a
// process share their positions and the first four bytes of their prefixes.
func (peer *Peer) process() process {
	id := process{prefix: peer.Data.Prefix}
	if peer.Data.Vendor == rtps.VendorCyclone {
		clear(id.prefix[4:])
		id.host, id.pid = peer.Data.Host, peer.Data.PID
	}
	return id
}
