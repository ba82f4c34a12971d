package transport

import (
	"cmp"
	"slices"
	"time"

	"ackd/rtps"
)

// keepWithdrawn is how long a goodbye stays in a history. A peer that has heard
// nothing for so long has forgotten this participant anyway.
const keepWithdrawn = 10 * time.Minute

// announcer is a builtin writer: reliable, with the latest sample of each entity.
type announcer struct {
	p              *Participant
	writer, reader rtps.EntityID
	readerBit      rtps.BuiltinEndpoints
	history        []announcement
	last           rtps.SequenceNumber
	listeners      []*listener
}

type announcement struct {
	entity     rtps.GUID
	data       rtps.Data
	forFastDDS []byte // another payload for that vendor, if set
	withdrawn  time.Time
}

// listener is one peer's builtin reader.
type listener struct {
	timer
	announcer *announcer
	peer      *Peer
	acked     rtps.SequenceNumber
	had, sent rtps.SequenceNumber // the highest that it ever acknowledged, and was sent
	answered  bool
	since     time.Time // when it was admitted, last heard from, or told to forget
	asked     bool      // it wants a heartbeat
	counts    countFilter
	retry     backoff
	count     rtps.Count
	lastSent  time.Time
}

func (p *Participant) newAnnouncer(writer, reader rtps.EntityID, readerBit rtps.BuiltinEndpoints) *announcer {
	a := &announcer{p: p, writer: writer, reader: reader, readerBit: readerBit}
	if saved, resumed := p.memory.Numbers[writer]; resumed {
		a.last = saved + numberMargin
	}
	return a
}

func (p *Participant) announcers() [3]*announcer {
	return [...]*announcer{p.subscriptions, p.publications, p.liveliness}
}

func (a *announcer) publish(now time.Time, next announcement) {
	a.last++
	if m := &a.p.memory; a.last-m.Numbers[a.writer] > numberMargin/2 {
		m.dirty = true
	}
	next.data.Reader, next.data.Writer, next.data.Sequence = a.reader, a.writer, a.last
	a.history = append(slices.DeleteFunc(a.history, func(old announcement) bool {
		return old.entity == next.entity || !old.withdrawn.IsZero() && now.Sub(old.withdrawn) > keepWithdrawn
	}), next)
	for _, l := range a.listeners {
		l.send(now, &next)
		l.retry.reset()
		a.p.timers.set(&l.timer, now)
	}
}

func (a *announcer) admit(now time.Time, peer *Peer) {
	if peer.Data.Builtin&a.readerBit == 0 {
		return
	}
	l := &listener{announcer: a, peer: peer, since: now, count: a.p.nextCount()}
	l.run = l.heartbeat
	a.listeners, peer.listeners = append(a.listeners, l), append(peer.listeners, l)
	a.p.timers.set(&l.timer, now)
}

func (l *listener) close() {
	l.peer.p.timers.stop(&l.timer)
	l.announcer.listeners = without(l.announcer.listeners, l)
}

func (l *listener) send(now time.Time, a *announcement) {
	data := a.data
	l.sent = max(l.sent, data.Sequence)
	if a.forFastDDS != nil && l.peer.Data.Vendor == rtps.VendorFastDDS {
		data.Payload = a.forFastDDS
	}
	l.peer.p.out.sendData(l.peer.meta, rtps.TimeOf(now), &data)
}

func (l *listener) heartbeat(now time.Time) time.Time {
	a, p := l.announcer, l.peer.p
	done := l.answered && l.acked >= a.last
	if done && !l.asked {
		return time.Time{}
	}
	if !l.answered && a == p.subscriptions && l.retry.delay > 0 {
		// One that is heard, and has not answered in a whole lease, may know this
		// participant by an address that is gone. If it cannot hear, it has forgotten anyway.
		if lease := p.config.Self.Lease; now.Sub(l.since) > lease && now.Sub(l.peer.heard) < lease {
			p.sayGoodbye(now, []route{l.peer.meta})
			l.since = now
		}
		p.introduce(now, l.peer.meta) // it may not know this participant yet
	}
	first := a.last + 1
	if len(a.history) > 0 {
		first = a.history[0].data.Sequence
	}
	l.count++
	p.memory.used(l.count)
	sendControl(&p.out, l.peer.meta, rtps.Heartbeat{Reader: a.reader, Writer: a.writer, First: first, Last: a.last, Count: l.count})
	l.asked, l.lastSent = false, now
	return now.Add(l.retry.next(25*time.Millisecond, time.Second))
}

func (l *listener) onAckNack(now time.Time, m *rtps.AckNack) {
	const replyDelay = 2 * time.Millisecond // keeps two stacks from provoking each other
	if !m.Preemptive() && !l.counts.accepts(now, m.Count) {
		return
	}
	// A peer that greets again has forgotten all, and is asked until it has it again.
	l.answered, l.acked, l.since = !m.Preemptive(), m.Set.Base-1, now
	if l.had = max(l.had, l.acked); m.Set.Len() > 0 {
		l.repair(now, m.Set)
	}
	if !m.Final || m.Preemptive() || m.Set.Len() > 0 {
		l.asked = true
		l.retry.reset()
		l.peer.p.timers.set(&l.timer, l.lastSent.Add(replyDelay))
	}
}

func (l *listener) repair(now time.Time, wanted rtps.SequenceNumberSet) {
	a, p := l.announcer, l.peer.p
	gap := rtps.Gap{Reader: a.reader, Writer: a.writer}
	for number := range wanted.All() {
		i, found := slices.BinarySearchFunc(a.history, number, func(a announcement, n rtps.SequenceNumber) int {
			return cmp.Compare(a.data.Sequence, n)
		})
		switch {
		case found:
			if w := p.writers[a.history[i].entity.Entity]; w != nil {
				w.forgottenBy(now, l.peer, number <= l.had || number > l.sent)
			}
			l.send(now, &a.history[i])
		case i == 0 || number > a.last: // the heartbeat tells of these
		case gap.Start == 0:
			gap.Start, gap.Set.Base = number, number+1
		default:
			gap.Set.Add(number)
		}
	}
	if gap.Start != 0 {
		sendControl(&p.out, l.peer.meta, gap)
	}
}
