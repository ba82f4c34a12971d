package transport

import (
	"net/netip"
	"slices"
	"time"

	"ackd/rtps"
)

// Config describes a participant.
type Config struct {
	// Self is what it announces. Its locators and builtin endpoints are filled in,
	// and its prefix is used unless Notes bring an earlier one.
	Self rtps.ParticipantData
	// Port is where it listens on each of its links.
	Port  uint16
	Links []Link
	// Peers are asked by unicast. With no port, the well-known ones are tried.
	Peers []netip.AddrPort
	// Servers are Discovery Servers of Fast DDS, which it joins beside simple discovery.
	Servers []netip.AddrPort
	// Allow lists the networks that it talks to. An empty list allows any.
	Allow []netip.Prefix
	// Notes are what it saved in an earlier life.
	Notes []Note
}

// Handler hears of discovery. Its methods may call back into the participant.
type Handler interface {
	// Met is called for a new participant, and when its data or address has changed.
	Met(now time.Time, peer *Peer)
	// Found is called for a new endpoint, and when it or its participant has changed.
	Found(now time.Time, remote *Remote)
	// Lost is called when an endpoint has left, or its participant's lease has ended.
	Lost(now time.Time, remote *Remote)
	// Parted is called for a participant after Lost for each of its endpoints.
	Parted(now time.Time, peer *Peer)
}

// Participant is one member of a DDS domain.
type Participant struct {
	config  Config
	links   links
	handler Handler

	peers      map[rtps.GUIDPrefix]*Peer
	peersByAge []*Peer // the same peers, oldest first
	topics     map[string]*topic
	readers    map[rtps.EntityID]*Reader
	writers    map[rtps.EntityID]*Writer

	publications, subscriptions, liveliness *builtinWriter

	servers   []*serverLink
	marker    *Reader // see SetServers
	observers uint32  // how many it has had: see serverLink

	identity        identity
	spdp            spdpWriter
	livelinessTimer timer
	renewalTimer    timer
	timers          timers
	out             outbox
	decoder         rtps.Decoder
	stalled         []*writerProxy // waiting for their sinks
	spare           bufferPool
	stats           Stats

	endpoints, discoveryBytes, waitingBytes int
}

// topic is the endpoints of one name.
type topic struct {
	readers []*Reader
	writers []*Remote
}

// NewParticipant returns a participant, which stays silent until its first notes
// are saved: see [Participant.Unsaved].
func NewParticipant(now time.Time, config Config, handler Handler) *Participant {
	p := &Participant{
		config: config, links: config.Links, handler: handler,
		peers:   map[rtps.GUIDPrefix]*Peer{},
		topics:  map[string]*topic{},
		readers: map[rtps.EntityID]*Reader{},
		writers: map[rtps.EntityID]*Writer{},
		stats:   Stats{Refused: map[Limit]int64{}},
	}
	self := &p.config.Self
	self.HasDomain = true
	self.Builtin = rtps.HasSPDPWriter | rtps.HasSPDPReader | rtps.HasPublicationsWriter | rtps.HasPublicationsReader |
		rtps.HasSubscriptionsWriter | rtps.HasSubscriptionsReader | rtps.HasParticipantMessageWriter | rtps.HasParticipantMessageReader |
		p.typeLookupEndpoints()
	p.restore(now)
	p.out.source = self.Prefix
	p.publications = p.newBuiltinWriter(rtps.EntityPublicationsWriter, rtps.EntityPublicationsReader, rtps.HasPublicationsReader)
	p.subscriptions = p.newBuiltinWriter(rtps.EntitySubscriptionsWriter, rtps.EntitySubscriptionsReader, rtps.HasSubscriptionsReader)
	p.liveliness = p.newBuiltinWriter(rtps.EntityParticipantMessageWriter, rtps.EntityParticipantMessageReader, rtps.HasParticipantMessageReader)
	p.spdp.sequence = rtps.SequenceNumber(p.nextCount())
	p.spdp.run, p.livelinessTimer.run, p.renewalTimer.run = p.announcePeriodically, p.assertLiveliness, p.renewEndpoints
	p.SetServers(now, config.Servers)
	return p
}

// Prefix returns the participant's GUID prefix.
func (p *Participant) Prefix() rtps.GUIDPrefix { return p.config.Self.Prefix }

// SetLinks tells that the host's addresses may have changed.
func (p *Participant) SetLinks(now time.Time, current []Link) {
	if slices.Equal(p.links, current) {
		return
	}
	before := p.links
	p.links = current
	for _, peer := range p.peersByAge {
		isNew := func(l Link) bool { return !slices.Contains(before, l) }
		if peer.alive && peer.knowsStaleAddress() && slices.ContainsFunc(p.links.toward(peer.source), isNew) {
			peer.deactivate(now)
			peer.activate(now)
		}
	}
	p.spdp.sequence = rtps.SequenceNumber(p.nextCount())
	p.announceNow(now)
	p.identity.advanceClientSequence(1)
	for _, s := range p.servers {
		s.schedule(now)
	}
}

// SetPeers replaces the addresses that are asked by unicast.
func (p *Participant) SetPeers(now time.Time, peers []netip.AddrPort) {
	if !slices.Equal(p.config.Peers, peers) {
		p.config.Peers = peers
		p.announceNow(now)
	}
}

// announceNow begins the quick rounds of SPDP again.
func (p *Participant) announceNow(now time.Time) {
	if p.identity.started {
		p.spdp.rounds = 0
		p.timers.set(&p.spdp.timer, now)
	}
}

// SetAllow replaces the list of allowed networks, and parts from peers outside it.
func (p *Participant) SetAllow(now time.Time, networks []netip.Prefix) {
	p.config.Allow = networks
	for _, peer := range slices.Clone(p.peersByAge) {
		if !p.allows(peer.source) {
			peer.forget(now)
		}
	}
}

// allows takes all of this host's addresses for one, as stacks send from any of them.
func (p *Participant) allows(a netip.Addr) bool {
	listed := func(a netip.Addr) bool {
		return slices.ContainsFunc(p.config.Allow, func(n netip.Prefix) bool { return n.Contains(a.WithZone("")) })
	}
	return len(p.config.Allow) == 0 || listed(a) ||
		p.links.own(a) && slices.ContainsFunc(p.links, func(l Link) bool { return listed(l.Address.Addr()) })
}

// Flush does what is due, and returns what to send and when to call it again at
// the latest. The datagrams are valid until the next call of any method.
func (p *Participant) Flush(now time.Time) ([]Datagram, time.Time) {
	if p.identity.left {
		return nil, time.Time{}
	}
	next := p.timers.runDue(now)
	return p.out.take(), next
}

// Retry tells that sinks may have made more samples durable, or found room.
func (p *Participant) Retry(now time.Time) {
	stalled := p.stalled
	p.stalled = nil
	for _, wp := range stalled {
		wp.isStalled = false
		p.timers.set(&wp.timer, now)
	}
}

// Leave says goodbye, after a last acknowledgment to each writer. The notes are
// void from then on: [Participant.Unsaved] deletes them.
func (p *Participant) Leave(now time.Time) []Datagram {
	for _, peer := range p.peersByAge {
		for _, wp := range peer.sortedWriterProxies() {
			if wp.reliable && wp.gotHeartbeat {
				wp.acknowledge(wp.durable(), rtps.SequenceNumberSet{}, true)
			}
		}
	}
	p.sendGoodbye(now, p.spdpRoutes(false))
	for _, s := range p.servers {
		s.leave(now)
	}
	p.eraseNotes()
	return p.out.take()
}

func (p *Participant) topic(name string) *topic {
	if p.topics[name] == nil {
		p.topics[name] = &topic{}
	}
	return p.topics[name]
}

func (p *Participant) dropTopicIfEmpty(name string) {
	if t := p.topics[name]; t != nil && len(t.readers)+len(t.writers) == 0 {
		delete(p.topics, name)
	}
}

func without[T comparable](list []T, item T) []T {
	return slices.DeleteFunc(list, func(other T) bool { return other == item })
}
