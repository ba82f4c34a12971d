package ack

import "ackd/rtps"

// This file decides what an acknowledgment proves.

// provable adds to a set the numbers in r that an acknowledgment would prove.
func (p *Pair) provable(to *Set, r Range) {
	r.First = max(r.First, p.offeredFrom, p.joinedFrom, p.doubted+1)
	r.Last = min(r.Last, p.catchUp.safeThrough(p.offeredFrom, p.gaps))
	for _, sent := range p.sent.overlapping(r) {
		to.addWithout(sent.clip(r), p.gaps)
	}
	for _, malformed := range p.undecodable.overlapping(r) {
		to.Remove(malformed)
	}
}

// plausible adds to a set the numbers in r that may have reached the reader: those
// that were sent and not asked for since, and those that may have gone unseen.
func (p *Pair) plausible(to *Set, r Range) {
	for _, sent := range p.sent.overlapping(r) {
		to.addWithout(sent.clip(r), p.asked)
	}
	if r.First = max(r.First, p.passed+1); r.First <= p.unwatched {
		to.addWithout(Range{r.First, min(r.Last, p.unwatched)}, p.gaps)
	}
}

// settle decides the numbers that the reader has just passed.
func (p *Pair) settle(r Range) {
	w, fresh := p.Writer, Range{max(r.First, p.passed+1), r.Last}
	proven, possible := p.env.scratch(0), p.env.scratch(1)
	if p.provable(proven, r); proven.covers(r) {
		possible = proven
	} else {
		p.plausible(possible, r)
		// If nothing allowed the reader to skip a number, it must have that sample, even if the
		// capture does not show it being sent.
		possible.addWithout(Range{max(fresh.First, p.offeredFrom, p.joinedFrom), r.Last}, p.gaps)
		for _, r := range proven.ranges {
			possible.Add(r)
		}
		p.addSuspect(Range{p.catchUp.safeThrough(p.offeredFrom, p.gaps) + 1, r.Last})
		p.tellSkipped(fresh, *possible)
		p.addFiltered(&p.filtered, fresh)
	}
	w.addSamples(&p.received, *proven)
	w.addSamples(&p.possible, *possible)
	p.boundVerdict()
	p.sentEarlier.addWithin(p.sent, r)
	if p.Reader.Filtered {
		p.sentEarlier.addWithin(p.gaps, r)
	}
	p.sentEarlier.Trim(p.env.share())
	p.release(r.Last)
	if samples := w.span(fresh); !samples.empty() {
		samples.First, p.Acknowledged = p.Acknowledged+1, samples.Last
		p.env.emit(Acknowledged, w, p, samples)
	}
}

func (p *Pair) boundVerdict() {
	p.env.bound(&p.received)
	if p.env.bound(&p.possible) {
		p.received.dropThrough(p.possible.Min() - 1)
	}
}

// tellSkipped raises Skipped and Lost for numbers that the reader has just passed.
func (p *Pair) tellSkipped(passed Range, possible Set) {
	if p.firstSent == 0 {
		return
	}
	passed.First = max(passed.First, p.firstSent)
	skipped := p.env.scratch(2)
	skipped.Add(passed.clip(upTo(p.offeredFrom - 1)))
	skipped.addWithin(p.gaps, passed)
	for _, r := range skipped.ranges {
		p.env.emit(Skipped, p.Writer, p, p.Writer.span(r))
		lost := p.env.scratch(3)
		lost.addWithout(r, possible)
		for _, r := range lost.ranges {
			p.env.emit(Lost, p.Writer, p, p.Writer.span(r))
		}
	}
}

// release drops what was kept about the numbers up to last.
func (p *Pair) release(last rtps.SequenceNumber) {
	p.passed = max(p.passed, last)
	p.sent.dropThrough(last)
	p.asked.dropThrough(last)
	p.gaps.dropThrough(min(last, p.offeredFrom-1))
	p.partials.dropThrough(last)
}
