package ack

import (
	"time"

	"ackd/rtps"
)

// This file follows what the reader of a pair answers.

// reordering is how late a copy or an overtaken submessage may come. One that
// looks old after longer than this shows that its sender has begun anew.
const reordering = 500 * time.Millisecond

// ackNack takes an ACKNACK (8.3.8.1): the reader wants nothing below its base, and
// lacks the numbers in its set.
func (p *Pair) ackNack(m *rtps.AckNack) {
	requests := m.Set.NumBits > 0 && m.Set.Len() > 0
	if m.Preemptive() || !m.Final && !requests && m.Set.Base <= 1 {
		p.preempt()
		return
	}
	if !p.fresh(m) {
		return
	}
	p.acknowledge(m.Set.Base, requests)
	if p.next > p.joinedAt {
		p.catchUp.passHistory(requests)
	}
	if requests {
		p.Traffic.Nacks++
		for sn := range m.Set.All() {
			p.lacks(sn)
		}
	}
}

// fresh reports whether m is neither a copy nor overtaken.
func (p *Pair) fresh(m *rtps.AckNack) bool {
	switch {
	case !p.acking(), m.Count.After(p.ackCount):
	case m.Count == p.ackCount && m.Set.Base == p.next:
		return false
	case m.Count == p.ackCount: // a stack that does not count
	case p.env.since(p.Answered.Time) < reordering && !p.joining:
		return false
	default:
		p.joining = true
	}
	p.ackCount = m.Count
	return true
}

func (p *Pair) acknowledge(base rtps.SequenceNumber, requests bool) {
	w := p.Writer
	if !w.Spoke || w.blind {
		w.advance(base - 1)
		p.doubtAll()
	}
	late := !p.Waiting.IsZero() && p.env.since(p.Waiting.Time) > time.Second
	// A reader that asks for the oldest sample on offer may have missed any before it.
	cutOff := requests && base > p.next && base <= p.offeredFrom && base > p.joinedAt
	joins := p.joining || base < p.next || p.silentPastLease()
	if joins {
		p.join(base)
	}
	if cutOff || late && !joins {
		p.noteOutage(base-1, false)
	}
	if p.lately = base; p.env.since(p.Answered.Time) < longestJoin {
		p.lately = p.next
	}
	if late {
		p.env.emit(Resumed, w, p, Range{})
	}
	p.Traffic.AckNacks++
	p.Answered, p.Waiting = p.env.now, Moment{}
	// Numbers above the writer's last are not settled: the reader cannot have them, and will
	// ignore them when they come.
	if r := (Range{max(p.next, 1), min(base-1, w.last)}); !r.empty() {
		p.settle(r)
	}
	if p.next = base; base > p.due {
		p.Due = Moment{}
	}
}

func (p *Pair) nackFrag(m *rtps.NackFrag) {
	if m.Sequence >= p.next && m.Count != p.nackFragCount {
		p.nackFragCount = m.Count
		p.Traffic.Nacks++
		p.lacks(m.Sequence)
	}
}

// lacks notes a request, by ACKNACK or NACK_FRAG. The link has been losing samples, and
// those that the writer has overwritten meanwhile could not be asked for.
func (p *Pair) lacks(sn rtps.SequenceNumber) {
	p.addSuspect(Range{max(p.lately, 1), min(sn, p.offeredFrom) - 1})
	p.addSuspect(only(sn))
	p.asked.Add(only(sn))
	p.env.bound(&p.asked)
	p.delay(sn)
}

// delay notes that all written so far waits behind a sample that is asked for or
// repaired. One from before the join is history, and shows no loss.
func (p *Pair) delay(sn rtps.SequenceNumber) {
	if sn > p.joinedAt {
		p.delayed.Add(Range{sn, p.Writer.last})
		p.delayed.Trim(p.env.share())
	}
}

// noteOutage records an outage that ends now, and reaches up to the number last. It
// absorbs one that ended less than a second ago, so that a caller who polls misses
// neither.
func (p *Pair) noteOutage(last rtps.SequenceNumber, rematched bool) {
	now := p.env.now.Time
	outage := Outage{Range{p.Acknowledged + 1, p.Writer.span(upTo(last)).Last}, now, rematched}
	if now.Sub(p.outage.Ended) < time.Second {
		outage.Samples = Range{p.outage.Samples.First, max(p.outage.Samples.Last, outage.Samples.Last)}
		outage.Rematched = rematched || p.outage.Rematched
	}
	p.outage = outage
}

// addSuspect makes numbers suspect: see [Verdict].
func (p *Pair) addSuspect(r Range) {
	p.suspect.Add(r)
	p.suspect.Trim(p.env.share())
}

// appAck takes a Connext application's own acknowledgment. That may span samples which
// it never got, so it proves only what an ACKNACK would, but it does so from the join
// on. See TestAnApplicationAcknowledgmentProvesWhatWasSentAndNotGivenUp.
func (p *Pair) appAck(m *rtps.AppAck) {
	var provable Set
	p.provable(&provable, upTo(p.Writer.last))
	for _, interval := range m.Intervals {
		for _, r := range p.Writer.numbersOf(interval.Source, Range{interval.First, interval.Last}).ranges {
			proven := p.Writer.samplesIn(r, provable)
			p.received.AddSet(proven)
			p.possible.AddSet(proven)
		}
	}
	p.boundVerdict()
}
