package transport

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"ackd/rtps"
)

// serverLink is this participant's membership of one Discovery Server of Fast DDS
// (2.9 to 3.6). Clients send their SPDP and SEDP samples to the server, which relays
// them from its own builtin writers. Samples and participant messages go directly.
//
// A server relays each announcement to a client once, and cannot be asked again. So
// the participant joins twice. Under its own GUID it is a plain client that announces
// its endpoints, and stays matched with their peers through a crash. Under a passing
// GUID, the observer's, it is a super client with no endpoints, which is told
// everything. Whenever it may have missed something, it takes a new observer.
//
// A link is calling (the server's GUID is unknown) or joined.
// See TestDaemonComesBackAsItselfThroughADiscoveryServer.
type serverLink struct {
	timer
	p          *Participant
	address    netip.AddrPort
	observer   rtps.GUIDPrefix
	observerAt netip.Addr // the address under which the observer was first announced
	retry      backoff

	// The server as each of the two sees it. They are not among Participant.peers,
	// and are nil while calling.
	asSelf, asObserver *Peer
	since, heard       time.Time // since is when it began calling, or joined
	forgotten          bool      // the server has lost what it knew of us
	daemons            []route   // to the other daemons among its clients
}

// Server is how a Discovery Server is doing.
type Server struct {
	Address netip.AddrPort
	// Answering has been as it is since Since.
	Answering bool
	Since     time.Time
}

// Servers returns the state of each Discovery Server.
func (p *Participant) Servers() []Server {
	var list []Server
	for _, s := range p.servers {
		list = append(list, Server{Address: s.address, Answering: s.joined(), Since: s.since})
	}
	return list
}

// SetServers replaces the Discovery Servers.
func (p *Participant) SetServers(now time.Time, addresses []netip.AddrPort) {
	for _, s := range slices.Clone(p.servers) {
		if !slices.Contains(addresses, s.address) {
			s.leave(now)
			p.timers.stop(&s.timer)
			p.servers = without(p.servers, s)
			delete(p.identity.KnownAt, s.address)
		}
	}
	for _, address := range addresses {
		if !slices.ContainsFunc(p.servers, func(s *serverLink) bool { return s.address == address }) {
			s := &serverLink{p: p, address: address, observer: p.nextObserver(), since: now}
			s.run, p.servers = s.maintain, append(p.servers, s)
			s.schedule(now)
		}
	}
	if len(p.servers) > 0 && p.marker == nil {
		// A server relays no client that has no endpoint, and daemons must meet before
		// they choose which of them takes a writer.
		data := rtps.EndpointData{Topic: "ackd_daemon", Type: "ackd::Daemon", QoS: rtps.DefaultReaderQoS()}
		p.marker = p.NewReader(now, "discovery-server", data, false)
		p.marker.audience = &process{} // of no peer
	}
}

// nextObserver derives a new prefix from the one that was drawn for this life.
func (p *Participant) nextObserver() rtps.GUIDPrefix {
	prefix := p.identity.drawn
	p.observers++
	binary.BigEndian.PutUint32(prefix[8:], binary.BigEndian.Uint32(prefix[8:])^p.observers<<8)
	return prefix
}

func (s *serverLink) joined() bool { return s.asSelf != nil }

func (s *serverLink) schedule(now time.Time) {
	if s.p.identity.started {
		s.retry.reset()
		s.p.timers.set(&s.timer, now)
	}
}

// maintain announces both participants, which also renews their leases at the server.
func (s *serverLink) maintain(now time.Time) time.Time {
	p := s.p
	switch {
	case s.forgotten, s.observerAt.IsValid() && !p.links.own(s.observerAt):
		s.callAgain(now)
	case !s.joined():
	case now.Sub(s.heard) > s.asSelf.leaseLength():
		s.callAgain(now)
		s.since = s.heard
	case s.knowsStaleAddress(), !s.asSelf.hasAnswered() && now.Sub(s.since) > p.config.Self.Lease:
		// Its clients keep our first address, so they must forget us and meet us anew.
		s.send(now, p.Prefix(), true)
		delete(p.identity.KnownAt, s.address)
		s.callAgain(now)
		return now.Add(2 * quickPeriod) // the goodbye is relayed first
	}
	if near := p.links.toward(s.address.Addr()); len(near) > 0 {
		s.observerAt = cmp.Or(s.observerAt, near[0].Address.Addr())
		s.send(now, s.observer, false)
		if !p.identity.KnownAt[s.address].IsValid() {
			p.identity.KnownAt[s.address], p.identity.dirty = s.observerAt, true
		}
		if !s.knowsStaleAddress() { // or it waits until a goodbye is sure to get there
			s.send(now, p.Prefix(), false)
		}
	}
	return now.Add(s.retry.next(quickPeriod, p.announcementPeriod()))
}

func (s *serverLink) knowsStaleAddress() bool {
	at := s.p.identity.KnownAt[s.address]
	return at.IsValid() && !s.p.links.own(at)
}

// callAgain takes a new observer. The clients that the server vouched for have a lease
// of their own in which to be vouched for again.
func (s *serverLink) callAgain(now time.Time) {
	p := s.p
	s.send(now, s.observer, true)
	if s.joined() {
		s.asSelf.unmatchBuiltin()
		s.asObserver.unmatchBuiltin()
		s.asSelf, s.asObserver, s.since = nil, nil, now
	}
	for _, peer := range p.peersByAge {
		if peer.unvouch(now, s) {
			peer.heard = now
		}
	}
	s.observer, s.observerAt, s.forgotten, s.daemons = p.nextObserver(), netip.Addr{}, false, nil
	s.retry.reset()
}

func (s *serverLink) leave(now time.Time) {
	s.send(now, s.p.Prefix(), true)
	s.callAgain(now)
}

// send sends the SPDP data or the goodbye of the participant or of the observer. SPDP
// is reliable toward a server, so a HEARTBEAT says that no earlier sample will come.
func (s *serverLink) send(now time.Time, prefix rtps.GUIDPrefix, goodbye bool) {
	p, guid := s.p, rtps.GUID{Prefix: prefix, Entity: rtps.EntityParticipant}
	self := p.config.Self
	self.Prefix, self.Discovery = prefix, rtps.DiscoveryClient
	self.DefaultUnicast = p.links.forClientsOf(s.address.Addr()).locators(p.config.Port)
	self.MetatrafficUnicast = self.DefaultUnicast
	if len(self.DefaultUnicast) == 0 || !p.allows(s.address.Addr()) || !p.identity.started {
		return
	}
	if prefix == s.observer {
		self.Discovery = rtps.DiscoverySuperClient
		self.Builtin = rtps.HasSPDPWriter | rtps.HasSPDPReader | rtps.HasPublicationsReader | rtps.HasSubscriptionsReader
	}
	m, copies := rtps.Data{InlineQoS: keyOf(guid), Payload: self.Append(nil), Sequence: p.identity.clientSequence}, 1
	if goodbye {
		m, copies = rtps.Goodbye(guid), goodbyeCopies
		m.Sequence = p.identity.clientSequence + 1
	}
	if goodbye && prefix != s.observer {
		p.identity.advanceClientSequence(2)
	}
	m.Reader, m.Writer = rtps.EntitySPDPReader, rtps.EntitySPDPWriter
	// A server of 2.9 ignores a sample whose identity is numbered below the last that it has
	// of that participant. When a lease has ended, that is a number of the server's own.
	const aboveAnyServers = 1 << 40
	m.InlineQoS.RelatedSample = rtps.SampleIdentity{Writer: rtps.GUID{Prefix: prefix, Entity: m.Writer}, Sequence: aboveAnyServers + m.Sequence}
	// A server of 3.1 looks for the vendor in the header, and not in the data.
	r := route{to: s.address, source: prefix, vendor: rtps.VendorFastDDS, limit: p.links.datagramSize(s.address.Addr())}
	for range copies {
		p.out.route = route{} // each in a datagram of its own
		p.out.sendData(r, rtps.TimeOf(now), &m)
		sendControl(&p.out, r, rtps.Heartbeat{Reader: m.Reader, Writer: m.Writer, First: m.Sequence, Last: m.Sequence, Count: p.nextCount(), Final: true})
	}
}

// receive takes the submessage in the decoder, if it is from this server.
func (s *serverLink) receive(now time.Time, from netip.AddrPort) {
	p, d := s.p, &s.p.decoder
	if d.Kind() == rtps.KindAckNack && d.Destination() == s.observer {
		s.answerForObserver(from.Addr())
	}
	if !s.joined() || d.Source() != s.asSelf.Data.Prefix {
		s.recognise(now, from.Addr())
	}
	if !s.joined() || d.Source() != s.asSelf.Data.Prefix || !s.asSelf.ownsAddress(from.Addr()) {
		return
	}
	s.heard = now
	for _, view := range [...]*Peer{s.asSelf, s.asObserver} {
		if dest := d.Destination(); dest == (rtps.GUIDPrefix{}) || dest == view.metatraffic.source {
			_ = p.dispatch(now, from, view) // a malformed submessage is dropped either way
		}
	}
}

// answerForObserver sends an empty HEARTBEAT for the writer of participant messages
// that the observer does not have. Fast DDS 2.9 assumes one, and asks it every 70 ms
// until it answers. See TestAnIdleDiscoveryServerAndDaemonAreQuiet.
func (s *serverLink) answerForObserver(source netip.Addr) {
	p := s.p
	m, err := p.decoder.AckNack()
	peer := p.peers[p.decoder.Source()]
	if err == nil && m.Preemptive() && m.Writer == rtps.EntityParticipantMessageWriter && peer != nil && peer.ownsAddress(source) {
		r := peer.metatraffic
		r.source = s.observer
		sendControl(&p.out, r, rtps.Heartbeat{Reader: m.Reader, Writer: m.Writer, First: 1, Count: p.nextCount(), Final: true})
	}
}

// recognise joins if the decoder has this server's own SPDP data. A server sends from
// another port than it listens on, and from version 3 has a new GUID at each start.
func (s *serverLink) recognise(now time.Time, source netip.Addr) {
	p, d := s.p, &s.p.decoder
	if d.Kind() != rtps.KindData || s.joined() && !s.asSelf.ownsAddress(source) {
		return
	}
	m, err := d.Data()
	if err != nil || m.Writer != rtps.EntitySPDPWriter {
		return
	}
	data, err := rtps.ParseParticipantData(m.Payload, d.Vendor())
	onItsHost := source == s.address.Addr() || p.links.own(source) && p.links.own(s.address.Addr())
	listens := func(l rtps.Locator) bool {
		at, _ := l.AddrPort()
		return at == s.address || onItsHost && at.Port() == s.address.Port()
	}
	if err != nil || data.Prefix != d.Source() || data.Discovery != rtps.DiscoveryServer || !slices.ContainsFunc(data.MetatrafficUnicast, listens) {
		return
	}
	if s.joined() {
		s.callAgain(now) // the observer may have missed what the new server has said so far
		s.schedule(now)
		return
	}
	s.join(now, data, source)
}

func (s *serverLink) join(now time.Time, data rtps.ParticipantData, source netip.Addr) {
	p := s.p
	view := func(as rtps.GUIDPrefix) *Peer {
		return &Peer{Data: data, p: p, link: s, source: source, writerProxies: map[rtps.EntityID]*writerProxy{},
			metatraffic: route{to: s.address, source: as, dest: data.Prefix, limit: p.links.datagramSize(s.address.Addr())}}
	}
	s.asSelf, s.asObserver, s.since = view(p.Prefix()), view(s.observer), now
	for _, pair := range [...][2]rtps.EntityID{
		{rtps.EntitySPDPWriter, rtps.EntitySPDPReader},
		{rtps.EntityPublicationsWriter, rtps.EntityPublicationsReader},
		{rtps.EntitySubscriptionsWriter, rtps.EntitySubscriptionsReader},
	} {
		s.asSelf.matchBuiltinWriter(now, pair[0], pair[1], nil) // the server waits for its acknowledgments
		s.asObserver.matchBuiltinWriter(now, pair[0], pair[1], &relaySink{link: s, writer: pair[0]})
	}
	p.subscriptions.match(now, s.asSelf)
	p.publications.match(now, s.asSelf)
	p.timers.set(&s.timer, now)
}

// noteForgotten is told that the server has restarted, or has let our lease end.
func (s *serverLink) noteForgotten(now time.Time) {
	s.forgotten = true
	s.schedule(now)
}

func (peer *Peer) hasAnswered() bool {
	return slices.ContainsFunc(peer.builtinReaders, func(rp *builtinReaderProxy) bool { return rp.answered })
}
