package ack

import (
	"net/netip"
	"slices"
	"time"

	"ackd/rtps"
)

// An Endpoint is what writers and readers have in common.
type Endpoint struct {
	// EndpointData has only the GUID unless Discovered is set, and for a writer
	// the topic and type of a discovered reader with which it has traffic.
	rtps.EndpointData
	Discovered  bool
	Participant *Participant
	// First is when it was first seen.
	First Moment

	left      Moment
	digest    uint64 // of its announcement
	size      int
	forgotten bool
}

// Departure returns when it or its participant left. It is zero if neither had
// by now.
func (e *Endpoint) Departure(now time.Time) Moment {
	if !e.left.IsZero() && !e.left.Time.After(now) {
		return e.left
	}
	return e.Participant.Departure(now)
}

func (e *Endpoint) saidGoodbye() bool { return !e.left.IsZero() || !e.Participant.left.IsZero() }

// A Reader is an application's reader.
type Reader struct {
	Endpoint

	pairs     []*Pair
	listening []netip.AddrPort // its unicast locators, or its participant's
}

// locate works out where r listens.
func (r *Reader) locate() {
	if r.listening = udpAddresses(r.Unicast); len(r.listening) == 0 {
		r.listening = udpAddresses(r.Participant.DefaultUnicast)
	}
}

// listensAt reports whether a unicast datagram to an address reaches r. Stacks
// use loopback for a peer on their own host, and NAT changes the address.
func (r *Reader) listensAt(to netip.AddrPort) bool {
	if len(r.listening) == 0 {
		return slices.Contains(r.Participant.sources, to.Addr())
	}
	for _, at := range r.listening {
		if at.Port() == to.Port() &&
			(at.Addr() == to.Addr() || to.Addr().IsLoopback() || slices.Contains(r.Participant.sources, to.Addr())) {
			return true
		}
	}
	return false
}

type topic struct {
	writers []*Writer
	readers []*Reader
}

// newEndpoint returns false for an endpoint that is not to be tracked.
func (t *Tracker) newEndpoint(guid rtps.GUID) (Endpoint, bool) {
	p := t.participant(guid.Prefix)
	if p == nil || p.ignored || guid.Entity.IsBuiltin() || !t.admit(LimitEndpoints, t.endpointCount() < maxEndpoints) {
		return Endpoint{}, false
	}
	return Endpoint{EndpointData: rtps.EndpointData{GUID: guid}, Participant: p, First: t.now}, true
}

// findWriter finds or adds a writer. It returns nil for one that is not tracked.
func (t *Tracker) findWriter(guid rtps.GUID) *Writer {
	if t.writer != nil && t.writer.GUID == guid {
		return t.writer
	}
	w := t.writers[guid]
	if w == nil && guid.Entity.IsWriter() {
		w = t.addWriter(guid)
	}
	t.writer = w
	return w
}

func (t *Tracker) addWriter(guid rtps.GUID) *Writer {
	e, ok := t.newEndpoint(guid)
	if !ok {
		return nil
	}
	w := &Writer{Endpoint: e}
	t.writers[guid], t.allWriters = w, append(t.allWriters, w)
	e.Participant.writers = append(e.Participant.writers, w)
	return w
}

// findReader is like findWriter.
func (t *Tracker) findReader(guid rtps.GUID) *Reader {
	if r := t.readers[guid]; r != nil || !guid.Entity.IsReader() {
		return r
	}
	e, ok := t.newEndpoint(guid)
	if !ok {
		return nil
	}
	r := &Reader{Endpoint: e}
	r.locate()
	t.readers[guid], t.allReaders = r, append(t.allReaders, r)
	e.Participant.readers = append(e.Participant.readers, r)
	return r
}

// findPair finds or adds a pair. It returns nil for one that is not tracked.
func (t *Tracker) findPair(writer, reader rtps.GUID) *Pair {
	if p := t.pairs[pairKey{writer, reader}]; p != nil {
		return p
	}
	r := t.findReader(reader)
	if r == nil {
		return nil
	}
	w := t.findWriter(writer)
	if w == nil || !t.admit(LimitPairs, t.pairCount < maxPairs) {
		return nil
	}
	p := &Pair{Writer: w, Reader: r, First: t.now, offeredFrom: w.offeredFrom, joining: true}
	p.catchUp.shared = p.siblingAt()
	t.pairs[p.key()], w.Pairs, r.pairs = p, append(w.Pairs, p), append(r.pairs, p)
	t.pairCount++
	p.match()
	return p
}
