package transport

import (
	"time"

	"ackd/rtps"
)

// assertLiveliness vouches for the writers that have a finite lease, by the Writer
// Liveliness Protocol (8.4.13).
func (p *Participant) assertLiveliness(now time.Time) time.Time {
	lease := rtps.Infinite
	var needed [rtps.ManualByTopic + 1]bool
	for _, w := range p.writers {
		if l := w.data.QoS.Liveliness; l.Lease != rtps.Infinite {
			lease, needed[l.Kind] = min(lease, l.Lease), true
		}
	}
	for _, kind := range [...]rtps.LivelinessKind{rtps.Automatic, rtps.ManualByParticipant} {
		if m := (rtps.ParticipantMessage{Prefix: p.Prefix(), Kind: kind}); needed[kind] {
			key := rtps.GUIDFromBytes(m.KeyHash())
			p.liveliness.publish(now, builtinChange{entity: key, data: rtps.Data{InlineQoS: keyOf(key), Payload: m.Append(nil)}})
		}
	}
	if lease == rtps.Infinite {
		return time.Time{}
	}
	return now.Add(assertionPeriod(lease))
}

// assertionPeriod has a floor, since the lease is copied from a peer's.
func assertionPeriod(lease time.Duration) time.Duration { return max(lease/4, 10*time.Millisecond) }

// matchLiveliness matches the endpoints of participant messages. What a peer's say does
// not matter, as any message renews its lease, so they are acknowledged and discarded.
// But an idle Cyclone DDS 0.10 may send nothing else, and sends them only to their
// readers. See TestIdlePublisherStaysKnownByItsParticipantMessages.
func (peer *Peer) matchLiveliness(now time.Time) {
	peer.p.liveliness.match(now, peer)
	if peer.Data.Builtin&rtps.HasParticipantMessageWriter != 0 {
		peer.matchBuiltinWriter(now, rtps.EntityParticipantMessageWriter, rtps.EntityParticipantMessageReader, nil)
	}
}
