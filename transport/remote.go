package transport

import (
	"bytes"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// Remote is a writer or a reader of another participant.
//
// What a remote writer sends to this participant's readers is acknowledged and
// thrown away, unless it is taken: see [Remote.Take].
type Remote struct {
	Data rtps.EndpointData
	Peer *Peer

	announcement []byte
	route        route
	in           *inflow // for a writer
}

// Take passes a writer's samples to a sink, in order. reader is the one whose view
// of the writer's history counts. With a nil sink, samples wait unacknowledged.
func (r *Remote) Take(now time.Time, reader *Reader, sink Sink) {
	r.in.take(now, reader.entity(), sink)
}

// Release ends Take. First the sink is offered all that is waiting, past any holes.
func (r *Remote) Release(now time.Time) { r.in.release(now) }

// Relapsing reports whether a writer's heartbeats end below what it had sent, so that
// it may have restarted. If they go on so, its sink is told: see [Sink.Restart].
func (r *Remote) Relapsing() bool { return !r.in.lowSince.IsZero() }

func (r *Remote) changed(now time.Time) {
	p := r.Peer.p
	r.route = r.Peer.routeTo(r.Data.Unicast, r.Peer.Data.DefaultUnicast, r.Peer.Data.MetatrafficUnicast)
	if r.in != nil {
		r.in.reliable = r.Data.QoS.Reliability == rtps.Reliable
		r.in.hasHistory = r.Data.QoS.Durability > rtps.Volatile
		r.match(now)
	}
	p.handler.Found(now, r)
}

// match finds the local readers for whose acknowledgments a writer will wait.
func (r *Remote) match(now time.Time) {
	r.in.readers = r.in.readers[:0]
	for _, reader := range r.Peer.p.topic(r.Data.Topic).readers {
		if reader.data.QoS.Reliability == rtps.Reliable && rtps.Match(r.Data, reader.data) == nil {
			r.in.readers = append(r.in.readers, reader.entity())
		}
	}
	r.in.wake(now)
}

func (r *Remote) remove(now time.Time) {
	peer, p := r.Peer, r.Peer.p
	p.handler.Lost(now, r)
	if r.in != nil {
		r.in.close()
		delete(peer.inflows, r.Data.GUID.Entity)
		t := p.topic(r.Data.Topic)
		t.writers = without(t.writers, r)
		p.dropTopicIfEmpty(r.Data.Topic)
	}
	delete(peer.remotes, r.Data.GUID.Entity)
	p.endpoints--
	p.discoveryBytes -= len(r.announcement)
}

func (peer *Peer) readDiscovery(now time.Time, writer, reader rtps.EntityID) {
	in := peer.newInflow(writer, &peer.meta)
	in.reliable, in.hasHistory, in.readers = true, true, []rtps.EntityID{reader}
	in.take(now, reader, &discovery{peer: peer, writers: writer == rtps.EntityPublicationsWriter})
}

// discovery is the sink of a peer's SEDP writer.
type discovery struct {
	peer     *Peer
	writers  bool // it announces writers, and not readers
	position rtps.SequenceNumber
}

func (d *discovery) Position() rtps.SequenceNumber                  { return d.position }
func (d *discovery) Durable() rtps.SequenceNumber                   { return d.position }
func (d *discovery) Skip(_ time.Time, last rtps.SequenceNumber)     { d.position = last }
func (d *discovery) Announce(time.Time, rtps.SequenceNumber)        {}
func (d *discovery) AnnounceSource(time.Time, rtps.GUID, ack.Range) {}

func (d *discovery) Restart(now time.Time) {
	d.position = 0
	for _, remote := range d.peer.sortedRemotes() {
		if remote.Data.GUID.Entity.IsWriter() == d.writers {
			remote.remove(now)
		}
	}
}

func (d *discovery) Offer(now time.Time, s *Sample) bool {
	peer := d.peer
	d.position = s.Number
	if gone, ok := rtps.ParseGoodbye(rtps.Data{InlineQoS: s.QoS, Payload: s.Payload, Key: s.KeyOnly}); ok {
		if remote := peer.remotes[gone.Entity]; remote != nil && gone.Prefix == peer.Data.Prefix {
			remote.remove(now)
		}
		return true
	}
	data, err := rtps.ParseEndpointData(s.Payload, peer.Data.Vendor)
	switch entity := data.GUID.Entity; {
	case err != nil:
		peer.p.stats.Malformed++
	case data.GUID.Prefix == peer.Data.Prefix && entity.IsWriter() == d.writers && !entity.IsBuiltin():
		peer.learn(now, data, s.Payload)
	}
	return true
}

func (peer *Peer) learn(now time.Time, data rtps.EndpointData, announcement []byte) {
	p, entity := peer.p, data.GUID.Entity
	r := peer.remotes[entity]
	if r != nil && bytes.Equal(r.announcement, announcement) {
		return
	}
	if r != nil && r.Data.Topic != data.Topic {
		r.remove(now)
		r = nil
	}
	full := r == nil && (p.endpoints >= maxEndpoints || len(peer.remotes) >= maxPeerEndpoints)
	if full || len(announcement) > maxAnnouncement || p.discoveryBytes+len(announcement) > maxDiscoveryBytes {
		p.refuse(LimitEndpoints)
		return
	}
	if r == nil {
		r = &Remote{Peer: peer}
		peer.remotes[entity] = r
		p.endpoints++
		if entity.IsWriter() {
			r.in = peer.newInflow(entity, &r.route)
			t := p.topic(data.Topic)
			t.writers = append(t.writers, r)
		}
	}
	p.discoveryBytes += len(announcement) - len(r.announcement)
	r.Data, r.announcement = data, bytes.Clone(announcement)
	r.changed(now)
}
