package transport

import (
	"time"

	"ackd/rtps"
)

// localEndpoint is what this participant's readers and writers have in common.
type localEndpoint struct {
	p        *Participant
	data     rtps.EndpointData
	closed   bool
	audience *process // the only one to which it is announced, if set
}

// Data returns what the endpoint announces.
func (l *localEndpoint) Data() rtps.EndpointData { return l.data }

func (l *localEndpoint) entity() rtps.EntityID { return l.data.GUID.Entity }

func (l *localEndpoint) close(now time.Time) {
	l.closed = true
	l.p.withdraw(now, l.entity())
}

// Reader is a reader of this participant.
type Reader struct {
	localEndpoint
	name        string
	count, mark rtps.Count // of its last ACKNACK or NACK_FRAG, and what was last saved of that
	renewal     *readerRenewal
	isTwin      bool // of another reader's renewal
}

// NewReader adds a reader, which keeps its GUID across restarts under that name.
// The GUID in data is ignored.
func (p *Participant) NewReader(now time.Time, name string, data rtps.EndpointData, keyed bool) *Reader {
	saved, known := p.identity.reclaim(name)
	if !known {
		saved.Entity = rtps.ReaderID(p.nextKey(), keyed)
	}
	data.GUID = rtps.GUID{Prefix: p.Prefix(), Entity: saved.Entity}
	r := &Reader{localEndpoint: localEndpoint{p: p, data: data}, name: name, count: saved.Count}
	p.identity.add(&r.localEndpoint)
	t := p.topic(data.Topic)
	p.readers[r.entity()], t.readers = r, append(t.readers, r)
	for _, remote := range t.writers {
		remote.match(now)
	}
	return r
}

// Close removes the reader.
func (r *Reader) Close(now time.Time) {
	if r.renewal != nil {
		r.renewal.twin.Close(now)
	}
	r.close(now)
	delete(r.p.readers, r.entity())
	t := r.p.topic(r.data.Topic)
	t.readers = without(t.readers, r)
	for _, remote := range t.writers {
		remote.match(now)
	}
	r.p.dropTopicIfEmpty(r.data.Topic)
}

func (r *Reader) nextCount() rtps.Count {
	if r.count++; r.count-r.mark > countMargin/2 {
		r.p.identity.dirty = true
	}
	return r.count
}
