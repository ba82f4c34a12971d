package transport

import (
	"slices"
	"time"

	"ackd/rtps"
)

// The count in a HEARTBEAT or an ACKNACK must rise for as long as two endpoints are
// matched (8.4.15.7). It is a signed 32-bit number, and Fast DDS (2.9 to 3.6) ignores
// an endpoint for good once its count has wrapped. So an endpoint that has used many
// takes a new entity id, and counts from 1 again. Its owner notices nothing.
const (
	renewAt rtps.Count = 1 << 30
	// renewBy is when a reader no longer waits for the writers that it has matched.
	renewBy = renewAt + renewAt/2
	// overlap is time for any writer to announce what it has written: Fast DDS sends a
	// HEARTBEAT every 3 s.
	overlap = 15 * time.Second
	// drainPatience is how long a writer waits for what is on its way.
	drainPatience = 2 * time.Second
)

// renewEndpoints takes each renewal as far as it can go, and returns when to look again.
func (p *Participant) renewEndpoints(now time.Time) time.Time {
	var due []rtps.EntityID
	for entity, r := range p.readers {
		if r.renewal != nil || r.count >= renewAt && !r.isTwin {
			due = append(due, entity)
		}
	}
	for entity, w := range p.writers {
		if w.count >= renewAt {
			due = append(due, entity)
		}
	}
	slices.Sort(due) // so that a simulation repeats exactly
	next := now.Add(2 * time.Second)
	for _, entity := range due {
		if entity.IsReader() {
			p.readers[entity].renew(now)
		} else if !p.writers[entity].renew(now) {
			next = now.Add(10 * time.Millisecond)
		}
	}
	return next
}

// readerRenewal replaces a reader without a moment in which its writers have none.
// A volatile writer owes a new reader nothing from before they met, so the old one
// stays until it has all of that.
type readerRenewal struct {
	twin  *Reader // the new reader, and after the swap the old one
	stage renewalStage
	since time.Time // of stage
}

type renewalStage int

const (
	announcing  renewalStage = iota // until each writer's participant has the twin
	overlapping                     // until each writer has told what it wrote before that
	catchingUp                      // until all of that is durable; then the two swap their ids
	retiring                        // until the swap is saved, or the next life would use the old id
)

func (r *Reader) renew(now time.Time) {
	p := r.p
	if r.renewal == nil {
		r.renewal = &readerRenewal{twin: p.NewReader(now, "", r.data, r.entity().Keyed())}
		r.renewal.twin.isTwin = true
		p.identity.add(&r.localEndpoint) // announced again, so that new peers meet the twin first
	}
	state, writers := r.renewal, p.topic(r.data.Topic).writers
	all := func(holds func(*Remote) bool) bool {
		return r.count >= renewBy || !slices.ContainsFunc(writers, func(w *Remote) bool { return !holds(w) })
	}
	switch twin := state.twin; {
	case state.stage == announcing && p.identity.isSaved() && all(func(w *Remote) bool { return p.subscriptions.hasReached(w.Peer, twin.data.GUID) }):
	case state.stage == overlapping && now.Sub(state.since) >= overlap:
		for _, w := range writers {
			w.proxy.beforeRenewal = w.proxy.known
		}
	case state.stage == catchingUp && all(func(w *Remote) bool { return w.proxy.durable() >= w.proxy.beforeRenewal || !w.proxy.reliable }):
		r.swap(now, twin)
	case state.stage == retiring && p.identity.isSaved():
		twin.Close(now)
		r.renewal = nil
	default:
		return
	}
	state.stage, state.since = state.stage+1, now
}

// swap exchanges what the two readers are on the wire.
func (r *Reader) swap(now time.Time, twin *Reader) {
	p := r.p
	r.data, twin.data = twin.data, r.data
	r.count, twin.count = twin.count, r.count
	p.readers[r.entity()], p.readers[twin.entity()] = r, twin
	p.identity.dirty = true
	for _, w := range p.topic(r.data.Topic).writers {
		if w.proxy.primary == twin.entity() {
			w.proxy.primary = r.entity()
		}
		w.match(now)
	}
}

// renew gives the writer a new entity id once nothing is on its way, so that nothing
// is sent twice, and reports whether it has. Meanwhile its sessions have no room.
func (w *Writer) renew(now time.Time) bool {
	if w.drainingSince.IsZero() {
		w.drainingSince = now
	}
	if slices.ContainsFunc(w.sessions, (*Session).Awaits) && now.Sub(w.drainingSince) < drainPatience {
		return false
	}
	p := w.p
	delete(p.writers, w.entity())
	p.withdraw(now, w.entity())
	w.register(w.entity().Keyed())
	w.count, w.highest, w.suspended, w.drainingSince = 0, 0, nil, time.Time{}
	for _, peer := range p.peersByAge {
		if highest := peer.highestSent[w]; highest != nil {
			*highest = 0
		}
	}
	for _, s := range w.sessions {
		s.restart(now)
	}
	return true
}
