package transport

import (
	"cmp"
	"slices"
	"time"

	"ackd/rtps"
)

const (
	// keepWithdrawn is how long a goodbye stays in a history. A peer that has heard
	// nothing for so long has forgotten this participant anyway.
	keepWithdrawn = 10 * time.Minute
	// idleOffer is the period of HEARTBEATs to a reader that has acknowledged all.
	idleOffer = 30 * time.Second
)

// builtinWriter is a reliable, transient-local writer (8.4.9.2) that keeps the latest
// change of each instance: one of SEDP's two (8.5.4), or that of participant
// messages (8.4.13). Unlike a [Writer], it has one history for all readers, and sends GAPs.
type builtinWriter struct {
	p            *Participant
	id, readerID rtps.EntityID
	readerBit    rtps.BuiltinEndpoints
	history      []builtinChange
	last         rtps.SequenceNumber
	readers      []*builtinReaderProxy
}

// builtinChange is the latest that a builtinWriter has said of one entity.
type builtinChange struct {
	entity    rtps.GUID
	data      rtps.Data
	endpoint  *rtps.EndpointData // makes the payload for each peer, if set
	audience  *process           // the others get a GAP, if set
	withdrawn time.Time
}

// builtinReaderProxy is what a builtinWriter knows of one peer's reader (8.4.7.5).
// It sends HEARTBEATs until the reader has answered and has acknowledged all.
type builtinReaderProxy struct {
	timer
	writer *builtinWriter
	peer   *Peer

	acked     rtps.SequenceNumber // it falls when the reader has forgotten us
	everAcked rtps.SequenceNumber
	sent      rtps.SequenceNumber // the highest
	answered  bool                // its last ACKNACK was not pre-emptive
	since     time.Time           // when it was matched, last answered, fell behind, or was told to forget us
	asked     bool                // it wants a HEARTBEAT
	counts    countFilter

	retry    backoff
	count    rtps.Count
	lastSent time.Time
}

func (p *Participant) newBuiltinWriter(writer, reader rtps.EntityID, readerBit rtps.BuiltinEndpoints) *builtinWriter {
	w := &builtinWriter{p: p, id: writer, readerID: reader, readerBit: readerBit}
	if saved, resumed := p.identity.Numbers[writer]; resumed {
		w.last = saved + numberMargin
	}
	return w
}

func (p *Participant) builtinWriters() [3]*builtinWriter {
	return [...]*builtinWriter{p.subscriptions, p.publications, p.liveliness}
}

func (w *builtinWriter) publish(now time.Time, next builtinChange) {
	for _, rp := range w.readers {
		if rp.done() {
			rp.since = now
		}
	}
	w.last++
	if id := &w.p.identity; w.last-id.Numbers[w.id] > numberMargin/2 {
		id.dirty = true
	}
	next.data.Reader, next.data.Writer, next.data.Sequence = w.readerID, w.id, w.last
	w.history = append(slices.DeleteFunc(w.history, func(old builtinChange) bool {
		return old.entity == next.entity || !old.withdrawn.IsZero() && now.Sub(old.withdrawn) > keepWithdrawn
	}), next)
	for _, rp := range w.readers {
		rp.send(now, &next)
		rp.retry.reset()
		w.p.timers.set(&rp.timer, now)
	}
}

func (w *builtinWriter) match(now time.Time, peer *Peer) {
	if peer.Data.Builtin&w.readerBit == 0 {
		return
	}
	rp := &builtinReaderProxy{writer: w, peer: peer, since: now, count: w.p.nextCount()}
	rp.run = rp.heartbeat
	w.readers, peer.builtinReaders = append(w.readers, rp), append(peer.builtinReaders, rp)
	w.p.timers.set(&rp.timer, now)
}

// hasReached reports whether a peer has acknowledged what was published of an entity.
func (w *builtinWriter) hasReached(peer *Peer, entity rtps.GUID) bool {
	i := slices.IndexFunc(w.history, func(c builtinChange) bool { return c.entity == entity })
	return i >= 0 && !slices.ContainsFunc(w.readers, func(rp *builtinReaderProxy) bool {
		return rp.peer == peer && rp.acked < w.history[i].data.Sequence
	})
}

func (rp *builtinReaderProxy) close() {
	rp.peer.p.timers.stop(&rp.timer)
	rp.writer.readers = without(rp.writer.readers, rp)
}

func (rp *builtinReaderProxy) send(now time.Time, c *builtinChange) {
	data := c.data
	rp.sent = max(rp.sent, data.Sequence)
	if !rp.peer.isIn(c.audience) && rp.peer.link == nil {
		gap := rtps.Gap{Reader: data.Reader, Writer: data.Writer, Start: data.Sequence, Set: rtps.SequenceNumberSet{Base: data.Sequence + 1}}
		sendControl(&rp.peer.p.out, rp.peer.metatraffic, gap)
		return
	}
	if c.endpoint != nil {
		data.Payload = rp.peer.sedpPayload(*c.endpoint)
	}
	if rp.peer.link != nil { // a Discovery Server relays it under this identity
		data.InlineQoS.RelatedSample = rtps.SampleIdentity{Writer: rtps.GUID{Prefix: rp.peer.p.Prefix(), Entity: data.Writer}, Sequence: data.Sequence}
	}
	rp.peer.p.out.sendData(rp.peer.metatraffic, rtps.TimeOf(now), &data)
}

func (rp *builtinReaderProxy) done() bool { return rp.answered && rp.acked >= rp.writer.last }

func (rp *builtinReaderProxy) heartbeat(now time.Time) time.Time {
	w, p := rp.writer, rp.peer.p
	// A late ACKNACK from before the reader forgot us can make it seem done. So it is
	// still offered the history now and then, and answers only if it lacks something.
	idle := rp.done() && !rp.asked
	if again := rp.lastSent.Add(idleOffer); idle && now.Before(again) {
		return again
	}
	if !rp.done() && w == p.subscriptions && rp.retry.delay > 0 && rp.peer.link == nil {
		// One that is heard, and has not answered in a whole lease, may know this
		// participant by an address that is gone. If it cannot hear, it has forgotten anyway.
		if lease := p.config.Self.Lease; now.Sub(rp.since) > lease && now.Sub(rp.peer.heard) < lease {
			p.sendGoodbye(now, []route{rp.peer.spdpRoute()})
			rp.since, rp.answered = now, false
		}
		if !rp.answered {
			p.sendSPDP(now, rp.peer.spdpRoute()) // it may not know this participant yet
		}
	}
	first := w.last + 1
	if len(w.history) > 0 {
		first = w.history[0].data.Sequence
	}
	rp.count++
	p.identity.used(rp.count)
	sendControl(&p.out, rp.peer.metatraffic, rtps.Heartbeat{Reader: w.readerID, Writer: w.id, First: first, Last: w.last, Count: rp.count, Final: idle})
	rp.asked, rp.lastSent = false, now
	return now.Add(rp.retry.next(25*time.Millisecond, time.Second))
}

func (rp *builtinReaderProxy) onAckNack(now time.Time, m *rtps.AckNack) {
	const replyDelay = 2 * time.Millisecond // keeps two stacks from provoking each other
	if !m.Preemptive() && !rp.counts.accepts(now, m.Count) {
		return
	}
	if s := rp.peer.link; s != nil && rp.answered && (m.Preemptive() || m.Set.Base <= rp.acked) {
		s.noteForgotten(now)
	}
	// A reader that sends a pre-emptive ACKNACK again has forgotten all.
	rp.answered, rp.acked, rp.since = !m.Preemptive(), m.Set.Base-1, now
	if rp.everAcked = max(rp.everAcked, rp.acked); m.Set.Len() > 0 {
		rp.repair(now, m.Set)
	}
	if !m.Final || m.Preemptive() || m.Set.Len() > 0 {
		rp.asked = true
		rp.retry.reset()
		rp.peer.p.timers.set(&rp.timer, rp.lastSent.Add(replyDelay))
	}
}

// repair sends what was asked for, and a GAP for what a later change has replaced.
func (rp *builtinReaderProxy) repair(now time.Time, wanted rtps.SequenceNumberSet) {
	w, p := rp.writer, rp.peer.p
	gap := rtps.Gap{Reader: w.readerID, Writer: w.id}
	for number := range wanted.All() {
		i, found := slices.BinarySearchFunc(w.history, number, func(c builtinChange, n rtps.SequenceNumber) int {
			return cmp.Compare(c.data.Sequence, n)
		})
		switch {
		case found:
			if announced := p.writers[w.history[i].entity.Entity]; announced != nil {
				announced.forgottenBy(now, rp.peer, number <= rp.everAcked || number > rp.sent)
			}
			rp.send(now, &w.history[i])
		case i == 0 || number > w.last: // the heartbeat tells of these
		case gap.Start == 0:
			gap.Start, gap.Set.Base = number, number+1
		default:
			gap.Set.Add(number)
		}
	}
	if gap.Start != 0 {
		sendControl(&p.out, rp.peer.metatraffic, gap)
	}
}
