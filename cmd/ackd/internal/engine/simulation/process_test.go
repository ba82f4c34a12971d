package simulation

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"ackd/rtps"
)

const (
	processTick = 100 * time.Millisecond
	// applicationPort leaves the daemon its own port when it restarts.
	applicationPort = 7412
	// socketBuffer is how many datagrams wait for a process that is paused.
	socketBuffer = 100
)

// process is an application with one participant.
type process struct {
	*world
	self       rtps.ParticipantData
	socket     *socket
	firstCount rtps.Count
	dead       bool
	ticks      int
	version    rtps.SequenceNumber // of its SPDP data
	// rooted is set if it goes on announcing its first address, as real stacks do.
	rooted  bool
	paused  bool
	waiting [][]byte // what came while it was paused

	peers                       []*peer
	writers                     []*writer
	readers                     []*reader
	publications, subscriptions *writer
	matches                     []*writerProxy
	decoder                     rtps.Decoder
}

type peer struct {
	rtps.ParticipantData
	version   rtps.SequenceNumber
	heard     time.Duration
	endpoints []rtps.EndpointData
}

func (w *world) newPrefix(vendor rtps.VendorID) (prefix rtps.GUIDPrefix) {
	binary.BigEndian.PutUint16(prefix[:], uint16(vendor))
	w.posted++
	binary.LittleEndian.PutUint64(prefix[2:], uint64(w.posted))
	return prefix
}

// launch starts a process. One that does not hear multicast meets only those who answer its own.
func (w *world) launch(h *host, self rtps.ParticipantData, firstCount rtps.Count, multicast bool) *process {
	p := &process{world: w, self: self, firstCount: firstCount}
	p.self.HasDomain = true
	p.self.Builtin = rtps.HasSPDPWriter | rtps.HasSPDPReader | rtps.HasPublicationsWriter | rtps.HasPublicationsReader |
		rtps.HasSubscriptionsWriter | rtps.HasSubscriptionsReader
	p.socket = w.listen(h, applicationPort, multicast, p.receive)
	p.publications = p.addDiscovery(rtps.EntityPublicationsWriter, rtps.EntityPublicationsReader)
	p.subscriptions = p.addDiscovery(rtps.EntitySubscriptionsWriter, rtps.EntitySubscriptionsReader)
	w.after(0, p.tick)
	return p
}

func (p *process) cyclone() bool { return p.self.Vendor == rtps.VendorCyclone }

func (p *process) builtin(entity rtps.EntityID) rtps.EndpointData {
	return rtps.EndpointData{GUID: rtps.GUID{Prefix: p.self.Prefix, Entity: entity}, QoS: rtps.QoS{Durability: rtps.TransientLocal}}
}

func (p *process) addDiscovery(writerID, readerID rtps.EntityID) *writer {
	w := &writer{process: p, data: p.builtin(writerID), count: p.firstCount}
	p.writers = append(p.writers, w)
	p.readers = append(p.readers, &reader{data: p.builtin(readerID), count: p.firstCount, take: p.discover})
	return w
}

// endpoint returns a reliable KEEP_ALL one, which is yet to be added.
func (p *process) endpoint(id func(uint32, bool) rtps.EntityID, topic string) rtps.EndpointData {
	e := rtps.EndpointData{
		GUID:   rtps.GUID{Prefix: p.self.Prefix, Entity: id(uint32(len(p.writers)+len(p.readers)), true)},
		Vendor: p.self.Vendor, Topic: topic, Type: "Reading", QoS: rtps.DefaultWriterQoS(),
	}
	e.QoS.History = rtps.History{Kind: rtps.KeepAll}
	return e
}

func (p *process) addWriter(w *writer) {
	w.process, w.count = p, p.firstCount
	p.writers = append(p.writers, w)
	p.announce(p.publications, w.data)
}

func (p *process) addReader(r *reader) {
	r.count = p.firstCount
	p.readers = append(p.readers, r)
	p.announce(p.subscriptions, r.data)
}

func (p *process) announce(by *writer, e rtps.EndpointData) {
	by.write(0, e.Append(nil))
	for _, peer := range p.peers {
		p.match(peer, peer.endpoints...)
	}
}

// exit ends the process, with or without a goodbye.
func (p *process) exit(goodbye bool) {
	if goodbye {
		m := rtps.Goodbye(rtps.GUID{Prefix: p.self.Prefix, Entity: rtps.EntityParticipant})
		m.Writer, m.Sequence = rtps.EntitySPDPWriter, p.version+1
		p.send(p.socket, discoveryGroup, m.Append(p.header()))
	}
	p.dead = true
	p.close(p.socket)
}

func (p *process) tick() {
	if p.dead {
		return
	}
	if p.after(processTick, p.tick); p.paused {
		return
	}
	if p.ticks < 5 || p.ticks%int(p.announcementPeriod()/processTick) == 0 {
		p.introduce(discoveryGroup)
	}
	p.ticks++
	p.expire()
	for _, w := range p.writers {
		w.tick()
	}
	for _, m := range p.matches {
		m.tick()
	}
}

// announcementPeriod follows a few quick ones at the start. It decides how long two
// who have forgotten each other stay apart.
func (p *process) announcementPeriod() time.Duration {
	if p.cyclone() {
		return p.self.Lease * 8 / 10
	}
	return min(3*time.Second, p.self.Lease/3)
}

// resume undoes a pause. Its timers may run before it reads its socket, or after.
func (p *process) resume() {
	p.paused = false
	waiting := p.waiting
	p.waiting = nil
	if p.chance(0.5) {
		p.expire()
	}
	for _, payload := range waiting {
		p.receive(netip.AddrPort{}, payload)
	}
}

func (p *process) expire() {
	for _, peer := range slices.Backward(p.peers) {
		if p.elapsed-peer.heard > peer.Lease {
			p.forget(peer)
		}
	}
}

// misaddressed reports whether it announces an address that is no longer its own.
func (p *process) misaddressed() bool {
	return len(p.self.DefaultUnicast) > 0 && p.self.DefaultUnicast[0] != rtps.LocatorOf(p.socket.address())
}

func (p *process) header() []byte {
	b := rtps.AppendHeader(make([]byte, 0, 160), p.self.Prefix)
	binary.BigEndian.PutUint16(b[6:], uint16(p.self.Vendor))
	return b
}

func (p *process) tell(to *peer, submessages func([]byte) []byte) {
	at, _ := to.MetatrafficUnicast[0].AddrPort()
	p.send(p.socket, at, submessages(rtps.AppendInfoDestination(p.header(), to.Prefix)))
}

func (p *process) introduce(to netip.AddrPort) {
	if p.version == 0 || p.misaddressed() && !p.rooted {
		here := []rtps.Locator{rtps.LocatorOf(p.socket.address())}
		p.self.DefaultUnicast, p.self.MetatrafficUnicast = here, here
		p.version++
	}
	p.send(p.socket, to, rtps.Data{Writer: rtps.EntitySPDPWriter, Sequence: p.version, Payload: p.self.Append(nil)}.Append(p.header()))
}

func (p *process) peer(prefix rtps.GUIDPrefix) *peer {
	return find(p.peers, func(peer *peer) bool { return peer.Prefix == prefix })
}

func (p *process) receive(_ netip.AddrPort, payload []byte) {
	if p.paused {
		if len(p.waiting) < socketBuffer {
			p.waiting = append(p.waiting, payload)
		}
		return
	}
	d := &p.decoder
	if d.Reset(payload) != nil || d.Source() == p.self.Prefix {
		return
	}
	from := p.peer(d.Source())
	for d.Next() {
		if to := d.Destination(); to != p.self.Prefix && to != (rtps.GUIDPrefix{}) {
			continue
		}
		if d.Kind() == rtps.KindData {
			if m, _ := d.Data(); m.Writer == rtps.EntitySPDPWriter {
				from = p.meet(from, m)
			}
		}
		if from != nil {
			from.heard = p.elapsed
			p.dispatch(from)
		}
	}
}

func (p *process) meet(known *peer, m rtps.Data) *peer {
	if _, gone := rtps.ParseGoodbye(m); gone {
		p.forget(known)
		return nil
	}
	if known != nil && (m.Sequence <= known.version || known.Vendor == rtps.VendorUnknown) {
		return known // real stacks keep the address at which they first met the daemon
	}
	data, err := rtps.ParseParticipantData(m.Payload, p.decoder.Vendor())
	if err != nil {
		panic(err)
	}
	if known != nil {
		known.ParticipantData, known.version = data, m.Sequence
		return known
	}
	met := &peer{ParticipantData: data, version: m.Sequence}
	p.peers = append(p.peers, met)
	at, _ := data.MetatrafficUnicast[0].AddrPort()
	p.introduce(at)
	for i, w := range [...]*writer{p.publications, p.subscriptions} {
		r, theirs := p.readers[i], w.data
		theirs.GUID = rtps.GUID{Prefix: met.Prefix, Entity: r.data.GUID.Entity}
		w.match(met, theirs)
		p.subscribe(r, met, w.data.GUID.Entity)
	}
	return met
}

func (p *process) forget(gone *peer) {
	if gone != nil {
		p.logf("%v forgets %v", p.socket.address(), gone.Prefix)
	}
	p.peers = without(p.peers, gone)
	p.unmatch(func(of *peer, _ rtps.EntityID) bool { return of == gone })
}

func (p *process) unmatch(gone func(*peer, rtps.EntityID) bool) {
	p.matches = slices.DeleteFunc(p.matches, func(m *writerProxy) bool { return gone(m.peer, m.writer) })
	for _, w := range p.writers {
		w.readers = slices.DeleteFunc(w.readers, func(r *readerProxy) bool { return gone(r.peer, r.reader) })
		w.purge()
	}
}

// discover takes a sample of SEDP.
func (p *process) discover(from *peer, m rtps.Data) {
	if gone, ok := rtps.ParseGoodbye(m); ok {
		from.endpoints = slices.DeleteFunc(from.endpoints, func(e rtps.EndpointData) bool { return e.GUID == gone })
		p.unmatch(func(of *peer, entity rtps.EntityID) bool { return of == from && entity == gone.Entity })
		return
	}
	data, err := rtps.ParseEndpointData(bytes.Clone(m.Payload), from.Vendor)
	if err != nil {
		panic(err)
	}
	from.endpoints = append(from.endpoints, data)
	p.match(from, data)
}

func (p *process) match(with *peer, endpoints ...rtps.EndpointData) {
	const builtins = 2
	for _, e := range endpoints {
		for _, w := range p.writers[builtins:] {
			if e.GUID.Entity.IsReader() && e.Topic == w.data.Topic && rtps.Match(w.data, e) == nil {
				w.match(with, e)
			}
		}
		for _, r := range p.readers[builtins:] {
			if e.GUID.Entity.IsWriter() && e.Topic == r.data.Topic && rtps.Match(e, r.data) == nil {
				p.subscribe(r, with, e.GUID.Entity)
			}
		}
	}
}

func (p *process) dispatch(from *peer) {
	d := &p.decoder
	switch d.Kind() {
	case rtps.KindData:
		m := must(d.Data())
		p.toReaders(from, m.Writer, m.Reader, func(w *writerProxy) { w.onData(m) })
	case rtps.KindDataFrag:
		m := must(d.DataFrag())
		p.toReaders(from, m.Writer, m.Reader, func(w *writerProxy) { w.onFragment(m) })
	case rtps.KindHeartbeat:
		m := must(d.Heartbeat())
		p.toReaders(from, m.Writer, m.Reader, func(w *writerProxy) { w.onHeartbeat(m) })
	case rtps.KindGap:
		m := must(d.Gap())
		p.toReaders(from, m.Writer, m.Reader, func(w *writerProxy) { w.onGap(m) })
	case rtps.KindAckNack:
		m := must(d.AckNack())
		p.toWriter(from, m.Writer, m.Reader, func(w *writer, r *readerProxy) { w.onAckNack(r, m) })
	case rtps.KindNackFrag:
		m := must(d.NackFrag())
		p.toWriter(from, m.Writer, m.Reader, func(w *writer, r *readerProxy) { w.onNackFrag(r, m) })
	case rtps.KindVirtualHeartbeat:
		p.violate(courtesy, "%v was sent one", p.self.Prefix)
	default:
	}
}

// toReaders ignores the reader id in Cyclone DDS, where a process has one position.
func (p *process) toReaders(from *peer, writer, reader rtps.EntityID, handle func(*writerProxy)) {
	var addressed []*writerProxy
	for _, m := range p.matches {
		if m.peer == from && m.writer == writer && (p.cyclone() || reader == rtps.EntityUnknown || reader == m.readers[0].data.GUID.Entity) {
			addressed = append(addressed, m)
		}
	}
	for _, m := range addressed {
		handle(m)
	}
}

func (p *process) toWriter(from *peer, writerID, readerID rtps.EntityID, handle func(*writer, *readerProxy)) {
	if w := find(p.writers, func(w *writer) bool { return w.data.GUID.Entity == writerID }); w != nil {
		if r := w.proxy(from, readerID); r != nil {
			handle(w, r)
		}
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func find[T any](list []*T, is func(*T) bool) *T {
	if i := slices.IndexFunc(list, is); i >= 0 {
		return list[i]
	}
	return nil
}

func without[T comparable](list []T, item T) []T {
	return slices.DeleteFunc(list, func(other T) bool { return other == item })
}

// counts tells a new heartbeat or ACKNACK from an old one. Cyclone DDS takes an old
// count too after half a second, and Fast DDS never does.
type counts struct {
	seen bool
	last rtps.Count
	at   time.Duration
}

func (c *counts) accept(p *process, count rtps.Count) bool {
	if c.seen && !count.After(c.last) && (!p.cyclone() || p.elapsed-c.at < 500*time.Millisecond) {
		return false
	}
	*c = counts{true, count, p.elapsed}
	return true
}
