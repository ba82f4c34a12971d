package ack

import (
	"slices"
	"time"

	"ackd/rtps"
)

// This file takes the submessages that readers send, and holds the proof.

const (
	// reordering is how late a copy or an overtaken submessage may come. One that
	// looks old after longer than this shows that its sender has begun anew.
	reordering = 500 * time.Millisecond
	// lossMargin is how far before and after a loss other samples are suspect.
	lossMargin = time.Second
	// shortestLease stands in for a writer's lease that was not seen.
	shortestLease = 10 * time.Second
)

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
	p := t.answering(m.Reader, m.Writer)
	if p == nil {
		return nil
	}
	requests := m.Set.NumBits > 0 && m.Set.Len() > 0
	if m.Preemptive() || !m.Final && !requests && m.Set.Base <= 1 {
		t.preempt(p, m.Count)
	} else if t.fresh(p, &m) {
		t.acknowledge(p, m.Set.Base)
		if requests {
			t.request(p, &m.Set)
		}
	}
	return nil
}

// preempt takes an ACKNACK from a reader that has yet to hear a heartbeat.
func (t *Tracker) preempt(p *Pair, count rtps.Count) {
	if p.Solicited = true; !p.acking() {
		p.witnessed = true
		return
	}
	overtaken := !count.After(p.ackCount) && t.now.Time.Sub(p.Answered.Time) < reordering
	if !overtaken && p.Answered.Time.After(p.rejoinedAt) {
		p.rejoinedAt = t.now.Time
		t.emit(Rejoined, p.Writer, p, Range{})
	}
	p.joining = true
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

// skipsAtJoin reports whether the first ACKNACK of a match may pass samples with
// no GAP or HEARTBEAT to show for it. A Cyclone DDS reader that is not
// transient-local starts after the first heartbeat's last number, or where its
// process has got to. Fast DDS starts where it is told to, unless the writer has
// a persistence GUID. Other stacks are not known well enough.
func (p *Pair) skipsAtJoin() bool {
	r, w := p.Reader, p.Writer
	switch {
	case !p.witnessed:
		return true
	case r.Participant.Vendor == rtps.VendorFastDDS:
		return !w.Discovered || !w.VirtualGUID.IsZero() && w.VirtualGUID != w.GUID
	case r.Participant.Vendor == rtps.VendorCyclone:
		return r.QoS.Durability != rtps.TransientLocal
	default:
		return true
	}
}

// outlasted reports whether the reader kept its writer waiting for so long that
// it may have given the writer up meanwhile.
func (p *Pair) outlasted(now time.Time) bool {
	lease := shortestLease
	if host := p.Writer.Participant; host.Discovered {
		lease = host.Lease
	}
	return !p.Waiting.IsZero() && now.Sub(p.Waiting.Time) > lease
}

func (t *Tracker) acknowledge(p *Pair, base rtps.SequenceNumber) {
	w := p.Writer
	if !w.Spoke || w.blind {
		t.advance(w, base-1)
		t.doubt(p)
	}
	if p.joining || base < p.next || p.outlasted(t.now.Time) {
		t.join(p, base)
	}
	if !p.Waiting.IsZero() && t.now.Time.Sub(p.Waiting.Time) > time.Second {
		t.emit(Resumed, w, p, Range{})
	}
	p.Traffic.AckNacks++
	p.Answered, p.Waiting = t.now, Moment{}
	// What it acknowledges ahead of the writer it cannot have, and will not take.
	if r := (Range{max(p.next, 1), min(base-1, w.last)}); !r.empty() {
		t.settle(p, r)
	}
	p.next = base
}

func (t *Tracker) join(p *Pair, base rtps.SequenceNumber) {
	last := p.Writer.last
	if p.skipsAtJoin() {
		p.joinedFrom = max(p.joinedFrom, min(base, last+1))
	}
	if !p.witnessed && !p.acking() {
		p.unwatched = max(p.unwatched, last)
	}
	p.joining, p.joinedAt = false, last
	t.suspect(p, Range{p.passed + 1, last})
}

// provable adds to a set the numbers in r that an acknowledgment would prove.
func (p *Pair) provable(to *Set, r Range) {
	r.First = max(r.First, p.offeredFrom, p.joinedFrom, p.doubted+1)
	for _, sent := range p.sent.overlapping(r) {
		to.addWithout(sent.clip(r), p.gaps)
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
func (t *Tracker) settle(p *Pair, r Range) {
	w, fresh := p.Writer, Range{max(r.First, p.passed+1), r.Last}
	proven, possible := t.scratch(0), t.scratch(1)
	if p.provable(proven, r); proven.covers(r) {
		possible = proven
	} else {
		p.plausible(possible, r)
		// What it passed with no leave to skip it must have, even if the capture
		// does not show it on its way.
		possible.addWithout(Range{max(fresh.First, p.offeredFrom, p.joinedFrom), r.Last}, p.gaps)
		for _, r := range proven.ranges {
			possible.Add(r)
		}
		t.tellSkipped(p, fresh, *possible)
	}
	w.addSamples(&p.received, *proven)
	w.addSamples(&p.possible, *possible)
	t.boundVerdict(p)
	p.release(r.Last)
	if samples := w.span(fresh); !samples.empty() {
		samples.First, p.Acknowledged = p.Acknowledged+1, samples.Last
		t.emit(Acknowledged, w, p, samples)
	}
}

func (t *Tracker) boundVerdict(p *Pair) {
	t.bound(&p.received)
	if t.bound(&p.possible) {
		p.received.dropThrough(p.possible.Min() - 1)
	}
}

func (t *Tracker) tellSkipped(p *Pair, passed Range, possible Set) {
	if p.firstSent == 0 {
		return
	}
	passed.First = max(passed.First, p.firstSent)
	skipped := t.scratch(2)
	skipped.Add(passed.clip(upTo(p.offeredFrom - 1)))
	skipped.addWithin(p.gaps, passed)
	for _, r := range skipped.ranges {
		t.emit(Skipped, p.Writer, p, p.Writer.span(r))
		lost := t.scratch(3)
		lost.addWithout(r, possible)
		for _, r := range lost.ranges {
			t.emit(Lost, p.Writer, p, p.Writer.span(r))
		}
	}
}

// release drops what was kept about the numbers up to last.
func (p *Pair) release(last rtps.SequenceNumber) {
	p.passed = max(p.passed, last)
	p.sent.dropThrough(last)
	p.asked.dropThrough(last)
	p.gaps.dropThrough(min(last, p.offeredFrom-1))
	if len(p.partials) > 0 {
		p.partials = slices.DeleteFunc(p.partials, func(s partial) bool { return s.sn <= last })
	}
}

func (t *Tracker) request(p *Pair, numbers *rtps.SequenceNumberSet) {
	p.Traffic.Nacks++
	var highest rtps.SequenceNumber
	for sn := range numbers.All() {
		p.asked.Add(only(sn))
		highest = sn
	}
	t.lacks(p, highest)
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
	p.asked.Add(only(m.Sequence))
	t.lacks(p, m.Sequence)
	return nil
}

// lacks notes a request. One for a sample from after the join shows a loss, and
// where one sample is lost, others may be that the writer no longer offers.
func (t *Tracker) lacks(p *Pair, sn rtps.SequenceNumber) {
	t.bound(&p.asked)
	if w := p.Writer; sn > p.joinedAt {
		p.lossAt = t.now
		t.suspect(p, Range{w.marks[0].last + 1, w.last})
	}
}

func (t *Tracker) suspectAfterLoss(p *Pair, sn rtps.SequenceNumber) {
	if t.now.Time.Sub(p.lossAt.Time) > lossMargin {
		p.lossAt = Moment{}
		return
	}
	t.suspect(p, only(sn))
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
