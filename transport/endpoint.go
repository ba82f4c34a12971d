package transport

import (
	"time"

	"ackd/rtps"
)

// localEndpoint is what this participant's readers and writers have in common.
type localEndpoint struct {
	p      *Participant
	data   rtps.EndpointData
	closed bool
}

// Data returns what the endpoint announces.
func (l *localEndpoint) Data() rtps.EndpointData { return l.data }

func (l *localEndpoint) entity() rtps.EntityID { return l.data.GUID.Entity }

func (l *localEndpoint) close(now time.Time) {
	l.closed = true
	l.p.withdraw(now, l.entity())
}

// Reader is a reader of this participant.
type Reader struct{ localEndpoint }

// NewReader adds a reader, which keeps its GUID across restarts under that name.
// The GUID in data is ignored.
func (p *Participant) NewReader(now time.Time, name string, data rtps.EndpointData, keyed bool) *Reader {
	entity, known := p.identity.reclaim(name)
	if !known {
		entity = rtps.ReaderID(p.identity.nextKey(), keyed)
	}
	data.GUID = rtps.GUID{Prefix: p.Prefix(), Entity: entity}
	r := &Reader{localEndpoint{p: p, data: data}}
	p.identity.add(name, &r.localEndpoint)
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
