package transport

import (
	"time"

	"ackd/rtps"
)

// local is what this participant's readers and writers have in common.
type local struct {
	p      *Participant
	data   rtps.EndpointData
	closed bool
}

// Data returns what the endpoint announces.
func (l *local) Data() rtps.EndpointData { return l.data }

func (l *local) entity() rtps.EntityID { return l.data.GUID.Entity }

func (l *local) announce(now time.Time) {
	if l.closed {
		return
	}
	a := announcement{entity: l.data.GUID, data: rtps.Data{InlineQoS: keyOf(l.data.GUID), Payload: l.data.Append(nil)}}
	if l.entity().IsReader() && l.entity().Keyed() {
		// Fast DDS sends key hashes only if asked, and Cyclone DDS drops a reader that asks.
		asking := l.data
		asking.ExpectsInlineQoS = true
		a.forFastDDS = asking.Append(nil)
	}
	l.p.announcerOf(l.entity()).publish(now, a)
}

func (l *local) close(now time.Time) {
	l.closed = true
	l.p.withdraw(now, l.entity())
}

func (p *Participant) withdraw(now time.Time, entity rtps.EntityID) {
	guid := rtps.GUID{Prefix: p.Prefix(), Entity: entity}
	p.announcerOf(entity).publish(now, announcement{entity: guid, data: rtps.Goodbye(guid), withdrawn: now})
	p.memory.release(entity)
}

func (p *Participant) announcerOf(entity rtps.EntityID) *announcer {
	if entity.IsWriter() {
		return p.publications
	}
	return p.subscriptions
}

// Reader is a reader of this participant.
type Reader struct{ local }

// NewReader adds a reader, which keeps its GUID across restarts under that name.
// The GUID in data is ignored.
func (p *Participant) NewReader(now time.Time, name string, data rtps.EndpointData, keyed bool) *Reader {
	entity, known := p.memory.reclaim(name)
	if !known {
		entity = rtps.ReaderID(p.memory.nextKey(), keyed)
	}
	data.GUID = rtps.GUID{Prefix: p.Prefix(), Entity: entity}
	r := &Reader{local{p: p, data: data}}
	p.memory.add(name, &r.local)
	t := p.topic(data.Topic)
	t.readers = append(t.readers, r)
	for _, remote := range t.writers {
		remote.match(now)
	}
	return r
}

// Close removes the reader.
func (r *Reader) Close(now time.Time) {
	r.close(now)
	t := r.p.topic(r.data.Topic)
	t.readers = without(t.readers, r)
	for _, remote := range t.writers {
		remote.match(now)
	}
	r.p.dropTopicIfEmpty(r.data.Topic)
}

// assertLiveliness vouches for the writers that have a finite lease.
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
			p.liveliness.publish(now, announcement{entity: key, data: rtps.Data{InlineQoS: keyOf(key), Payload: m.Append(nil)}})
		}
	}
	if lease == rtps.Infinite {
		return time.Time{}
	}
	return now.Add(assertionPeriod(lease))
}

// assertionPeriod has a floor, since the lease is copied from a peer's.
func assertionPeriod(lease time.Duration) time.Duration { return max(lease/4, 10*time.Millisecond) }
