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
	// Suspect is the part of Uncertain that dates from the reader's join, or from
	// within a second or two of a loss: a NACK, or packets that went unseen.
	Suspect Set
	// Passed is the number up to which the writer will send the reader nothing
	// more: all is acknowledged, in a GAP, or left behind by a HEARTBEAT.
	Passed rtps.SequenceNumber
	// Acking says that an ACKNACK that was not pre-emptive has been seen.
	Acking bool
	// Offered is the last sample of the latest HEARTBEAT for the reader, which was
	// seen at OfferedAt. Both are zero for a writer that sends batches.
	Offered   rtps.SequenceNumber
	OfferedAt time.Time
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

	v := Verdict{Received: p.received.Within(window), Passed: w.span(upTo(passed)).Last, Acking: p.acking()}
	if w.batches == nil {
		v.Offered, v.OfferedAt = p.offeredTo, p.heartbeatTime
	}
	pending = w.samplesIn(window, pending)
	v.Uncertain = p.possible.Within(window).Union(pending).Minus(v.Received)
	suspect := w.samplesIn(window, p.suspect)
	if p.joining || w.blind {
		suspect.AddSet(pending)
	}
	v.Suspect = v.Uncertain.Intersect(suspect)
	return v
}

// Unanswered returns the samples that were sent to the reader, and that it has
// neither acknowledged nor asked for again. For a best-effort reader that is all
// that was sent to it.
func (p *Pair) Unanswered() Set {
	return p.Writer.samplesIn(upTo(p.Writer.Last), p.sent.Minus(p.asked))
}
