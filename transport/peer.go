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
	forgetAfter        = time.Hour
	// linger lets a peer's last samples in, which its goodbye may have overtaken.
	linger = 100 * time.Millisecond
	// moveAfter is how long a peer's address must be silent before another replaces it.
	moveAfter = 3 * time.Second
	// maxSavedSPDP is the largest SPDP data that is stored for a restart.
	maxSavedSPDP = 16 << 10
)

// Peer is another participant. It is in one of these states:
//
//   - Alive: its lease runs, and its endpoints are known.
//   - Leaving: it has said goodbye, and is forgotten once its last samples are in.
//   - Expired: its lease has ended (8.5.5.2), or it is known from the last life. Only its
//     SPDP data is kept. It may still know this participant, and then would not
//     announce itself again soon, so any message from it makes it alive.
type Peer struct {
	Data rtps.ParticipantData

	p            *Participant
	announcement []byte // Data as it came
	// source is where its packets come from. Nothing is sent to any other address,
	// so a peer cannot aim this participant at a third party by its locators.
	source      netip.Addr
	sourceHeard time.Time
	heard       time.Time  // from any address
	knowsUsAt   netip.Addr // the address at which it first met this participant
	metatraffic route
	spdpPort    uint16 // see spdpRoute
	lease       timer

	client *client     // set if it is known through Discovery Servers
	link   *serverLink // set if it stands for a Discovery Server's builtin endpoints

	alive, leaving bool
	remotes        map[rtps.EntityID]*Remote
	writerProxies  map[rtps.EntityID]*writerProxy // of its remotes and its SEDP writers
	builtinReaders []*builtinReaderProxy
	highestSent    map[*Writer]*rtps.SequenceNumber      // see Writer.highestAt; it outlasts a lease
	unannounced    map[rtps.EntityID]rtps.SequenceNumber // see noteUnannounced
	waitingBytes   int                                   // of its writer proxies

	lastTypeRequest rtps.SequenceNumber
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
		i := slices.IndexFunc(p.peersByAge, func(old *Peer) bool { return !old.alive })
		if i < 0 {
			p.refuse(LimitParticipants)
			return nil
		}
		p.peersByAge[i].forget(now)
	}
	peer := &Peer{Data: rtps.ParticipantData{Prefix: prefix}, p: p, source: source, sourceHeard: now, heard: now}
	peer.highestSent = map[*Writer]*rtps.SequenceNumber{}
	peer.lease.run = peer.checkLease
	p.peers[prefix], p.peersByAge = peer, append(p.peersByAge, peer)
	p.timers.set(&peer.lease, now.Add(minLease))
	return peer
}

// renewLease returns a message's sender, or nil if it is unknown or cannot be at that
// address. Any message renews a lease, as in the stacks themselves.
func (p *Participant) renewLease(now time.Time, prefix rtps.GUIDPrefix, source netip.Addr) *Peer {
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
	case !peer.ownsAddress(source):
		return nil
	}
	if !peer.leaving {
		peer.heard = now
	}
	if !peer.alive {
		peer.activate(now)
	}
	if c := peer.client; c != nil && !c.spoke {
		c.spoke = true
		peer.matchServices(now)
	}
	return peer
}

func (peer *Peer) ownsAddress(source netip.Addr) bool {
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
		peer.activate(now)
	}
}

func (peer *Peer) describe(data rtps.ParticipantData, announcement []byte) {
	peer.p.discoveryBytes += len(announcement) - len(peer.announcement)
	peer.Data, peer.announcement = data, bytes.Clone(announcement)
	peer.metatraffic = peer.routeTo(data.MetatrafficUnicast)
}

// changed follows up on new SPDP data, or a new address.
func (peer *Peer) changed(now time.Time) {
	metatraffic := peer.routeTo(peer.Data.MetatrafficUnicast)
	if metatraffic != peer.metatraffic || !peer.alive {
		peer.p.identity.notePeer(peer)
	}
	peer.metatraffic = metatraffic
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

func (peer *Peer) sortedWriterProxies() []*writerProxy {
	return slices.SortedFunc(maps.Values(peer.writerProxies), func(a, b *writerProxy) int { return cmp.Compare(a.writer, b.writer) })
}

// knowsStaleAddress reports whether the peer knows this participant by an address that
// is gone. Cyclone DDS 0.10 and Fast DDS 2.9 keep the first address, so they must be told
// to forget us and meet us anew. See TestDaemonServesFromItsHostsNewAddress.
func (peer *Peer) knowsStaleAddress() bool {
	return peer.knowsUsAt.IsValid() && !peer.p.links.own(peer.knowsUsAt)
}

// activate matches the builtin endpoints (8.5.5.1) from the start, whatever the peer
// remembers of us.
func (peer *Peer) activate(now time.Time) {
	p := peer.p
	peer.alive, peer.heard = true, now
	peer.remotes, peer.writerProxies = map[rtps.EntityID]*Remote{}, map[rtps.EntityID]*writerProxy{}
	p.stats.Peers++
	p.timers.set(&peer.lease, now.Add(minLease))
	if peer.client != nil {
		p.handler.Met(now, peer)
		for _, r := range peer.takeDormant() {
			peer.addRemote(now, r.Data, r.announcement)
		}
		return
	}
	if peer.knowsStaleAddress() {
		p.sendGoodbye(now, []route{peer.spdpRoute()})
	}
	if near := p.links.toward(peer.source); len(near) > 0 && peer.knowsUsAt != near[0].Address.Addr() {
		peer.knowsUsAt, p.identity.peers[peer.Data.Prefix] = near[0].Address.Addr(), true
	}
	p.sendSPDP(now, peer.spdpRoute())
	p.handler.Met(now, peer)
	peer.matchSEDP(now)
	peer.matchServices(now)
}

// matchServices matches the builtin endpoints that no Discovery Server stands between.
func (peer *Peer) matchServices(now time.Time) {
	peer.matchLiveliness(now)
	peer.matchTypeLookup(now)
}

func (peer *Peer) leave(now time.Time) {
	if !peer.leaving {
		peer.leaving, peer.heard = true, now
		peer.p.timers.set(&peer.lease, now.Add(linger))
	}
}

func (peer *Peer) leaseLength() time.Duration { return min(max(peer.Data.Lease, minLease), maxLease) }

func (peer *Peer) checkLease(now time.Time) time.Time {
	end := peer.heard.Add(peer.leaseLength())
	switch {
	case peer.client != nil && !peer.leaving:
		return peer.checkClient(now)
	case peer.leaving || now.Sub(peer.heard) >= forgetAfter:
		peer.forget(now)
		return time.Time{}
	case now.Before(end):
		return end
	}
	peer.deactivate(now)
	return peer.heard.Add(forgetAfter)
}

// deactivate drops all but the peer's SPDP data (8.5.5.2).
func (peer *Peer) deactivate(now time.Time) {
	if !peer.alive {
		return
	}
	p := peer.p
	for _, remote := range peer.sortedRemotes() {
		remote.remove(now)
	}
	peer.unmatchBuiltin()
	peer.alive, peer.remotes = false, nil
	p.stats.Peers--
	p.handler.Parted(now, peer)
}

func (peer *Peer) unmatchBuiltin() {
	for _, wp := range peer.sortedWriterProxies() {
		wp.close()
	}
	for _, rp := range peer.builtinReaders {
		rp.close()
	}
	peer.writerProxies, peer.builtinReaders = nil, nil
}

func (peer *Peer) forget(now time.Time) {
	p := peer.p
	peer.deactivate(now)
	p.timers.stop(&peer.lease)
	p.discoveryBytes -= len(peer.announcement)
	delete(p.peers, peer.Data.Prefix)
	p.peersByAge = without(p.peersByAge, peer)
	peer.takeDormant()
	p.identity.notePeer(peer)
}

func (peer *Peer) writerProxy(writer rtps.EntityID) *writerProxy { return peer.writerProxies[writer] }

// process names the readers that keep one position for each remote writer.
type process struct {
	participant rtps.GUIDPrefix
	cyclone     rtps.ProcessID
}

// process is the participant, except in Cyclone DDS (0.10 and 11), where all participants
// of a process share their positions and the first four bytes of their prefixes.
// See TestReadersThatShareAProcessLoseNothing.
func (peer *Peer) process() process {
	if peer.Data.Vendor == rtps.VendorCyclone {
		return process{cyclone: peer.Data.ProcessID()}
	}
	return process{participant: peer.Data.Prefix}
}

// isIn reports whether the peer is of that process, or for nil, true.
func (peer *Peer) isIn(audience *process) bool { return audience == nil || *audience == peer.process() }
