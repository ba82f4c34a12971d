package transport

import (
	"math"
	"time"

	"ackd/rtps"
	"ackd/rtps/xtypes"
)

// TypeHandler is a [Handler] that asks peers for their types. Only with one is the
// participant a client of the TypeLookup service (DDS-XTypes 7.6.3.3).
type TypeHandler interface {
	// TypeReply passes on the payload of a reply, which it must not keep. Cyclone
	// DDS sends each reply to all clients, so it may answer another's request.
	TypeReply(now time.Time, peer *Peer, payload []byte)
}

// maxTypesPerRequest is how many IDs are sure to fit in one datagram.
const maxTypesPerRequest = 24

// typeLookupEndpoints returns the endpoints of the client, if there is one. It
// serves no types, since it announces none.
func (p *Participant) typeLookupEndpoints() rtps.BuiltinEndpoints {
	if _, ok := p.handler.(TypeHandler); ok {
		return rtps.HasTypeRequestWriter | rtps.HasTypeReplyReader
	}
	return 0
}

// matchTypeLookup acknowledges the peer's replies from the start, since its writer
// waits for that. They are discarded until it has been asked something.
func (peer *Peer) matchTypeLookup(now time.Time) {
	if peer.p.typeLookupEndpoints() != 0 && peer.Data.Builtin&rtps.HasTypeReplyWriter != 0 {
		peer.matchBuiltinWriter(now, rtps.EntityTypeReplyWriter, rtps.EntityTypeReplyReader, nil)
	}
}

// RequestTypes asks the peer once for the TypeObjects of the first
// 24 IDs, if it has the service. A request that is lost is not
// repaired. The caller repeats it, as it must for a peer that was not yet listening.
func (peer *Peer) RequestTypes(now time.Time, ids []xtypes.ID) {
	p, wp := peer.p, peer.writerProxy(rtps.EntityTypeReplyWriter)
	if wp == nil || peer.Data.Builtin&rtps.HasTypeRequestReader == 0 {
		return
	}
	if wp.discards() {
		wp.take(now, rtps.EntityTypeReplyReader, &replySink{peer: peer})
	}
	p.out.route = route{} // a datagram of its own, so that the two are not parted
	peer.skipRequests(false)
	peer.lastTypeRequest++
	number := peer.lastTypeRequest
	request := xtypes.Request{
		Writer: rtps.GUID{Prefix: p.Prefix(), Entity: rtps.EntityTypeRequestWriter}.Bytes(), Sequence: int64(number),
		Server: rtps.GUID{Prefix: peer.Data.Prefix, Entity: rtps.EntityParticipant}.Bytes(),
		IDs:    ids[:min(len(ids), maxTypesPerRequest)],
	}
	p.out.sendData(peer.metatraffic, rtps.TimeOf(now), &rtps.Data{
		Reader: rtps.EntityTypeRequestReader, Writer: rtps.EntityTypeRequestWriter, Sequence: number, Payload: request.Payload(),
	})
}

// skipRequests tells the peer's reader of requests to wait for none that was sent.
func (peer *Peer) skipRequests(final bool) {
	sendControl(&peer.p.out, peer.metatraffic, rtps.Heartbeat{
		Reader: rtps.EntityTypeRequestReader, Writer: rtps.EntityTypeRequestWriter,
		First: peer.lastTypeRequest + 1, Last: peer.lastTypeRequest, Count: peer.p.nextCount(), Final: final,
	})
}

// onRequestAckNack answers a reader of requests that would otherwise go on asking.
// The numbers are not stored: after a restart, they go on from the reader's base.
func (peer *Peer) onRequestAckNack(m *rtps.AckNack) {
	if m.Writer != rtps.EntityTypeRequestWriter {
		return
	}
	peer.lastTypeRequest = max(peer.lastTypeRequest, min(m.Set.Base-1, math.MaxInt32))
	if m.Preemptive() || m.Set.Len() > 0 {
		peer.skipRequests(true)
	}
}

// replySink is the sink of a peer's writer of TypeLookup replies.
type replySink struct {
	builtinSink
	peer *Peer
}

func (k *replySink) Offer(now time.Time, s *Sample) bool {
	k.position = s.Number
	if handler, ok := k.peer.p.handler.(TypeHandler); ok {
		handler.TypeReply(now, k.peer, s.Payload)
	}
	return true
}
