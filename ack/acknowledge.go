package ack

import (
	"slices"
	"time"

	"ackd/rtps"
)

// This file takes the submessages that readers send.

// reordering is how late a copy or an overtaken submessage may come. One that
// looks old after longer than this shows that its sender has begun anew.
const reordering = 500 * time.Millisecond

// answering returns the pair of one of the sender's readers, or nil.
func (t *Tracker) answering(reader, writer rtps.EntityID) *Pair {
	if writer.IsBuiltin() {
		return nil
	}
	guid := rtps.GUID{Prefix: t.sender.Prefix, Entity: reader}
	if to := t.decoder.Destination(); to != (rtps.GUIDPrefix{}) {
		return t.findPair(rtps.GUID{Prefix: to, Entity: writer}, guid)
	}
	// With no INFO_DST, only an address tells writers of one entity id apart.
	r := t.readers[guid]
	if r == nil {
		return nil
	}
	var found *Pair
	for _, p := range r.pairs {
		if w := p.Writer; w.GUID.Entity == writer && !w.saidGoodbye() && slices.Contains(w.Participant.sources, t.to.Addr()) {
			if found != nil {
				return nil
			}
			found = p
		}
	}
	return found
}

func (t *Tracker) onAckNack() error {
	m, err := t.decoder.AckNack()
	if err != nil {
		return err
	}
	if m.Writer == rtps.EntityPublicationsWriter && m.Set.Base <= 1 {
		t.rediscover()
	}
	p := t.answering(m.Reader, m.Writer)
	if p == nil {
		return nil
	}
	requests := m.Set.NumBits > 0 && m.Set.Len() > 0
	if m.Preemptive() || !m.Final && !requests && m.Set.Base <= 1 {
		t.preempt(p)
	} else if t.fresh(p, &m) {
		t.acknowledge(p, m.Set.Base, requests)
		p.continueCatchUp(requests)
		if requests {
			t.request(p, &m.Set)
		}
	}
	return nil
}

// fresh reports whether m is neither a copy nor overtaken.
func (t *Tracker) fresh(p *Pair, m *rtps.AckNack) bool {
	switch {
	case !p.acking(), m.Count.After(p.ackCount):
	case m.Count == p.ackCount && m.Set.Base == p.next:
		return false
	case m.Count == p.ackCount: // a stack that does not count
	case t.now.Time.Sub(p.Answered.Time) < reordering && !p.joining:
		return false
	default:
		p.joining = true
	}
	p.ackCount = m.Count
	return true
}

func (t *Tracker) acknowledge(p *Pair, base rtps.SequenceNumber, requests bool) {
	w := p.Writer
	if !w.Spoke || w.blind {
		t.advance(w, base-1)
		t.doubt(p)
	}
	late := !p.Waiting.IsZero() && t.now.Time.Sub(p.Waiting.Time) > time.Second
	switch {
	case p.joining || base < p.next || p.outlasted(t.now.Time):
		t.join(p, base)
	case late, requests && base > p.next && base <= p.offeredFrom && base > p.joinedAt:
		// One that lacks the oldest sample on offer may have lacked any number before it.
		p.noteOutage(t.now.Time, base-1, false)
	}
	if late {
		t.emit(Resumed, w, p, Range{})
	}
	p.Traffic.AckNacks++
	p.Answered, p.Waiting = t.now, Moment{}
	// What it acknowledges ahead of the writer it cannot have, and will not take.
	if r := (Range{max(p.next, 1), min(base-1, w.last)}); !r.empty() {
		t.settle(p, r)
	}
	if p.next = base; base > p.due {
		p.Due = Moment{}
	}
}

func (t *Tracker) request(p *Pair, numbers *rtps.SequenceNumberSet) {
	p.Traffic.Nacks++
	for sn := range numbers.All() {
		t.lacks(p, sn)
	}
}

func (t *Tracker) onNackFrag() error {
	m, err := t.decoder.NackFrag()
	if err != nil {
		return err
	}
	p := t.answering(m.Reader, m.Writer)
	if p == nil || m.Sequence < p.next || m.Count == p.nackFragCount {
		return nil
	}
	p.nackFragCount = m.Count
	p.Traffic.Nacks++
	t.lacks(p, m.Sequence)
	return nil
}

// lacks notes a request.
func (t *Tracker) lacks(p *Pair, sn rtps.SequenceNumber) {
	p.asked.Add(only(sn))
	t.bound(&p.asked)
	t.delay(p, sn)
}

// delay notes that all written so far waits behind a sample that is asked for or
// repaired. One from before the join is history, and shows no loss.
func (t *Tracker) delay(p *Pair, sn rtps.SequenceNumber) {
	if sn > p.joinedAt {
		p.delayed.Add(Range{sn, p.Writer.last})
		p.delayed.Trim(t.rangesPerPair())
	}
}

// noteOutage records one that ends now, with a number. One that ended a moment
// ago is part of it, so that a caller who looks now and then misses neither.
func (p *Pair) noteOutage(now time.Time, last rtps.SequenceNumber, rematched bool) {
	outage := Outage{Range{p.Acknowledged + 1, p.Writer.span(upTo(last)).Last}, now, rematched}
	if now.Sub(p.outage.Ended) < time.Second {
		outage.Samples.First, outage.Rematched = p.outage.Samples.First, rematched || p.outage.Rematched
	}
	p.outage = outage
}

func (t *Tracker) suspect(p *Pair, r Range) {
	p.suspect.Add(r)
	p.suspect.Trim(t.rangesPerPair())
}

// onAppAck takes a Connext application's own acknowledgment. That may span
// samples which it never got, so it proves only what an ACKNACK would, but it
// does so from the join on.
func (t *Tracker) onAppAck() error {
	m, err := t.decoder.AppAck(nil)
	if err != nil {
		return err
	}
	p := t.answering(m.Reader, m.Writer)
	if p == nil || p.Writer.blind {
		return nil
	}
	var provable Set
	p.provable(&provable, upTo(p.Writer.last))
	for _, interval := range m.Intervals {
		for _, r := range p.Writer.numbersOf(interval.Source, Range{interval.First, interval.Last}).ranges {
			proven := p.Writer.samplesIn(r, provable)
			p.received.AddSet(proven)
			p.possible.AddSet(proven)
		}
	}
	t.boundVerdict(p)
	return nil
}
