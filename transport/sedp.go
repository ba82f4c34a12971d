package transport

import (
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// announce publishes a local endpoint by SEDP (8.5.4).
func (l *localEndpoint) announce(now time.Time) {
	if !l.closed {
		change := builtinChange{entity: l.data.GUID, endpoint: new(l.data), audience: l.audience, data: rtps.Data{InlineQoS: keyOf(l.data.GUID)}}
		l.p.sedpWriterOf(l.entity()).publish(now, change)
	}
}

// sedpPayload returns the announcement of a local endpoint as this peer needs it.
func (peer *Peer) sedpPayload(e rtps.EndpointData) []byte {
	// Fast DDS 2.9 sends key hashes only if asked, and Cyclone DDS (0.10 and 11) drops a
	// reader that asks. See TestOnlyFastDDSIsAskedForKeyHashes.
	if entity := e.GUID.Entity; entity.IsReader() && entity.Keyed() && peer.Data.Vendor == rtps.VendorFastDDS {
		e.ExpectsInlineQoS = true
	}
	return peer.Data.AppendEndpoint(nil, e)
}

func (p *Participant) withdraw(now time.Time, entity rtps.EntityID) {
	guid := rtps.GUID{Prefix: p.Prefix(), Entity: entity}
	p.sedpWriterOf(entity).publish(now, builtinChange{entity: guid, data: rtps.Goodbye(guid), withdrawn: now})
	p.identity.dirty = true
}

func (p *Participant) sedpWriterOf(entity rtps.EntityID) *builtinWriter {
	if entity.IsWriter() {
		return p.publications
	}
	return p.subscriptions
}

// matchSEDP matches the builtin endpoints of SEDP that the peer has (8.5.5.1).
func (peer *Peer) matchSEDP(now time.Time) {
	if peer.Data.Builtin&rtps.HasPublicationsWriter != 0 {
		peer.matchBuiltinWriter(now, rtps.EntityPublicationsWriter, rtps.EntityPublicationsReader, &sedpSink{peer: peer, writers: true})
	}
	if peer.Data.Builtin&rtps.HasSubscriptionsWriter != 0 {
		peer.matchBuiltinWriter(now, rtps.EntitySubscriptionsWriter, rtps.EntitySubscriptionsReader, &sedpSink{peer: peer})
	}
	peer.p.subscriptions.match(now, peer)
	peer.p.publications.match(now, peer)
}

// matchBuiltinWriter reads one of the peer's builtin writers into a sink, or for nil
// discards its samples.
func (peer *Peer) matchBuiltinWriter(now time.Time, writer, reader rtps.EntityID, sink Sink) {
	wp := peer.newWriterProxy(writer, &peer.metatraffic)
	wp.reliable, wp.hasHistory, wp.readers = true, true, []rtps.EntityID{reader}
	if wp.schedule(now); sink != nil {
		wp.take(now, reader, sink)
	}
}

// builtinSink is what the sinks of builtin writers have in common. They store nothing,
// so a sample is durable as soon as it is read.
type builtinSink struct{ position rtps.SequenceNumber }

func (k *builtinSink) Position() rtps.SequenceNumber                  { return k.position }
func (k *builtinSink) Durable() rtps.SequenceNumber                   { return k.position }
func (k *builtinSink) Skip(_ time.Time, last rtps.SequenceNumber)     { k.position = last }
func (k *builtinSink) Announce(time.Time, rtps.SequenceNumber)        {}
func (k *builtinSink) AnnounceSource(time.Time, rtps.GUID, ack.Range) {}
func (k *builtinSink) Restart(time.Time)                              { k.position = 0 }

// sedpSink is the sink of a peer's SEDP writer.
type sedpSink struct {
	builtinSink
	peer    *Peer
	writers bool // it announces writers, and not readers
}

func (d *sedpSink) Restart(now time.Time) {
	d.position = 0
	for _, remote := range d.peer.sortedRemotes() {
		if remote.Data.GUID.Entity.IsWriter() == d.writers {
			remote.remove(now)
		}
	}
}

func (d *sedpSink) Offer(now time.Time, s *Sample) bool {
	peer := d.peer
	d.position = s.Number
	if gone, ok := rtps.ParseGoodbye(rtps.Data{InlineQoS: s.QoS, Payload: s.Payload, Key: s.KeyOnly}); ok {
		if remote := peer.remotes[gone.Entity]; remote != nil && gone.Prefix == peer.Data.Prefix {
			remote.remove(now)
		}
		return true
	}
	data, err := peer.Data.ParseEndpoint(s.Payload)
	switch entity := data.GUID.Entity; {
	case err != nil:
		peer.p.stats.Malformed++
	case data.GUID.Prefix == peer.Data.Prefix && entity.IsWriter() == d.writers && !entity.IsBuiltin():
		peer.addRemote(now, data, s.Payload)
	}
	return true
}
