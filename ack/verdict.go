package ack

import (
	"time"

	"ackd/rtps"
)

// A Verdict is what one reader has of some of a writer's samples. What is in
// neither Received nor Uncertain is missing, or above Passed may yet come.
type Verdict struct {
	// Received is proven to have reached the reader's DDS stack.
	Received Set
	// Uncertain may have. It includes samples that were sent and that the writer
	// has left behind, which the reader has not acknowledged yet.
	Uncertain Set
	// Suspect is the part of Uncertain that dates from the reader's join, that is
	// Delayed, or that was on its way when packets went unseen.
	Suspect Set
	// Sent was seen going to the reader, outside a join and with no packet unseen.
	// If the reader has a content filter, what a GAP let it skip counts too.
	Sent Set
	// Delayed is what the reader asked for after its join, and what waited behind that.
	Delayed Set
	// Outage is the latest, and is not cut to the window.
	Outage Outage
	// Passed is the number up to which the writer will send the reader nothing
	// more: all is acknowledged, in a GAP, or left behind by a HEARTBEAT.
	Passed rtps.SequenceNumber
	// Reached says that some sample was seen going to the reader, or a part of one, even in a join.
	Reached bool
	// Acking says that an ACKNACK that was not pre-emptive has been seen.
	Acking bool
	// Solicited says that a pre-emptive one has.
	Solicited bool
	// Unicast says that a sample went to the reader's own address, so the writer has matched it.
	Unicast bool
	// Acknowledged is the highest sample that an ACKNACK has passed.
	Acknowledged rtps.SequenceNumber
	// AnsweredAt is the time of the latest such ACKNACK. It is zero while the reader
	// seems to be matching anew. AskedAt is that of the first HEARTBEAT since then
	// that called for an answer, or zero if the answer may have gone unseen.
	AnsweredAt, AskedAt time.Time
	// Offered is the last sample of the latest HEARTBEAT for the reader, which was
	// seen at OfferedAt. Both are zero for a writer that sends batches.
	Offered   rtps.SequenceNumber
	OfferedAt time.Time
}

// An Outage is a sign that a reader heard nothing from its writer for a while. The
// wire shows only when that ended.
type Outage struct {
	// Samples reaches back to the reader's last ACKNACK before it.
	Samples Range
	Ended   time.Time
	// Rematched says that it outlasted a lease, so that the two matched anew.
	Rematched bool
}

// Verdict returns what the reader has of the samples in a window. The sets are
// the caller's own.
func (p *Pair) Verdict(window Range) Verdict {
	w := p.Writer
	window = window.clip(upTo(w.Last))
	passed := max(p.next-1, p.offeredFrom-1, 0)
	if ahead := p.gaps.overlapping(only(passed + 1)); len(ahead) > 0 {
		passed = ahead[0].Last
	}
	passed = min(passed, w.last)
	behind := Range{p.passed + 1, passed}
	if w.batches == nil {
		behind = behind.clip(window)
	}
	var pending Set
	p.plausible(&pending, behind)

	v := Verdict{
		Received: p.received.Within(window), Delayed: w.samplesIn(window, p.delayed), Outage: p.outage,
		Passed: w.span(upTo(passed)).Last, Acking: p.acking(), Solicited: p.Solicited, Unicast: p.unicast,
		Acknowledged: p.Acknowledged,
	}
	v.Reached = p.Traffic.Sent > 0 || len(p.partials) > 0
	if !p.answerUnseen {
		v.AskedAt = p.Waiting.Time
	}
	if !p.joining {
		v.AnsweredAt = p.Answered.Time
	}
	if w.batches == nil {
		v.Offered, v.OfferedAt = p.offeredTo, p.heartbeatTime
	}
	pending = w.samplesIn(window, pending)
	v.Uncertain = p.possible.Within(window).Union(pending).Minus(v.Received)
	suspect := w.samplesIn(window, p.suspect)
	if !w.blind {
		v.Sent = w.samplesIn(window, p.sentEarlier).Union(w.samplesIn(window, p.sent))
		if p.Reader.Filtered {
			v.Sent.AddSet(w.samplesIn(window, p.gaps))
		}
		v.Sent.RemoveSet(suspect)
		// The rest waits behind a hole that the writer has not closed, even one from before the join.
		if holes := p.asked.Within(Range{p.offeredFrom, w.last}).Minus(p.gaps); !holes.Empty() {
			v.Sent.Remove(w.span(Range{holes.Min(), w.last}))
		}
	}
	if p.joining || w.blind {
		suspect.AddSet(pending)
	}
	v.Suspect = v.Uncertain.Intersect(suspect.Union(v.Delayed))
	return v
}

// Unanswered returns the samples that were sent to the reader, and that it has
// neither acknowledged nor asked for again. For a best-effort reader that is all
// that was sent to it.
func (p *Pair) Unanswered() Set {
	return p.Writer.samplesIn(upTo(p.Writer.Last), p.sent.Minus(p.asked))
}
