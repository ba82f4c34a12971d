package transport

import (
	"bytes"
	"time"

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
	relayedAt    time.Time    // when a Discovery Server last told of it
	proxy        *writerProxy // for a writer
}

// Take passes a writer's samples to a sink, in order. reader is the one whose view
// of the writer's history counts. With a nil sink, samples wait unacknowledged.
func (r *Remote) Take(now time.Time, reader *Reader, sink Sink) {
	r.proxy.take(now, reader.entity(), sink)
}

// Release ends Take. First the sink is offered all that is waiting, past any holes.
func (r *Remote) Release(now time.Time) { r.proxy.release(now) }

// Relapsing reports whether a writer's heartbeats end below what it had sent, so that
// it may have restarted. If they go on so, its sink is told: see [Sink.Restart].
func (r *Remote) Relapsing() bool { return !r.proxy.regressedSince.IsZero() }

// SentAlone reports whether a Fast DDS writer is known to have sent this sample, or a
// later one, with no other participant to send it to.
func (r *Remote) SentAlone(number rtps.SequenceNumber) bool { return number <= r.proxy.aloneTo }

func (r *Remote) changed(now time.Time) {
	p := r.Peer.p
	r.route = r.Peer.routeTo(r.Data.Unicast, r.Peer.Data.DefaultUnicast, r.Peer.Data.MetatrafficUnicast)
	if r.proxy != nil {
		r.proxy.reliable = r.Data.QoS.Reliability == rtps.Reliable
		r.proxy.hasHistory = r.Data.QoS.Durability > rtps.Volatile
		r.match(now)
	}
	p.handler.Found(now, r)
}

// match finds the local readers for whose acknowledgments a writer will wait.
func (r *Remote) match(now time.Time) {
	r.proxy.readers = r.proxy.readers[:0]
	for _, reader := range r.Peer.p.topic(r.Data.Topic).readers {
		if reader.data.QoS.Reliability == rtps.Reliable && rtps.Match(r.Data, reader.data) == nil {
			r.proxy.readers = append(r.proxy.readers, reader.entity())
		}
	}
	r.proxy.schedule(now)
}

func (r *Remote) remove(now time.Time) {
	peer, p := r.Peer, r.Peer.p
	p.handler.Lost(now, r)
	if r.proxy != nil {
		r.proxy.close()
		delete(peer.writerProxies, r.Data.GUID.Entity)
		t := p.topic(r.Data.Topic)
		t.writers = without(t.writers, r)
		p.dropTopicIfEmpty(r.Data.Topic)
	}
	delete(peer.remotes, r.Data.GUID.Entity)
	p.endpoints--
	p.discoveryBytes -= len(r.announcement)
}

// noteUnannounced is writerProxy.noteAddressing for a sample that has overtaken its writer's
// announcement. The sample comes again as a repair, which no longer shows who else got it.
func (peer *Peer) noteUnannounced(writer rtps.EntityID, number rtps.SequenceNumber) {
	const maxUnannounced = 16
	if p := peer.p; peer.Data.Vendor != rtps.VendorFastDDS || writer.IsBuiltin() || p.decoder.Destination() != p.Prefix() {
		return
	}
	if peer.unannounced == nil || len(peer.unannounced) >= maxUnannounced {
		peer.unannounced = map[rtps.EntityID]rtps.SequenceNumber{}
	}
	peer.unannounced[writer] = number
}

func (peer *Peer) addRemote(now time.Time, data rtps.EndpointData, announcement []byte) {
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
			r.proxy = peer.newWriterProxy(entity, &r.route)
			r.proxy.aloneTo = peer.unannounced[entity]
			delete(peer.unannounced, entity)
			t := p.topic(data.Topic)
			t.writers = append(t.writers, r)
		}
	}
	p.discoveryBytes += len(announcement) - len(r.announcement)
	r.Data, r.announcement = data, bytes.Clone(announcement)
	r.changed(now)
}
