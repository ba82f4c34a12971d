package observe

import (
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/when"
	"ackd/rtps"
)

// This file tells the samples that a reader lacks from those that a capture merely
// cannot speak for.

// sendingTime is how long a writer may take to send a sample to all its readers,
// and how long a reader that is about to stop may leave a HEARTBEAT unanswered.
const sendingTime = time.Second

// explain finds the causes of what a reader is not proven to have. What is no fault
// of the reader's becomes uncertain, and so is not held against its role.
func (b *builder) explain(v *view) {
	if v.state == report.Incompatible {
		return
	}
	// Each sample gets the first cause that fits it.
	open := everything(v.writer).Minus(v.own.received)
	give := func(cause report.Cause, samples ack.Set) ack.Set {
		if samples = samples.Intersect(open); !samples.Empty() {
			if v.causes == nil {
				v.causes = report.Causes{}
			}
			v.causes[cause], open = samples, open.Minus(samples)
		}
		return samples
	}
	give(report.Undecodable, v.pair.Undecodable())
	v.own.possible.AddSet(give(report.Filtered, v.pair.Filtered()))
	v.own.possible.AddSet(give(report.BeforeCapture, b.beforeCapture(v)))
	if v.state == report.BestEffort || v.state == report.Unobservable {
		return
	}
	if b.stopped(v) {
		give(report.Unacknowledged, b.sentInTime(v).Minus(v.own.possible))
	} else if !v.overdue {
		v.own.possible.AddSet(give(report.InFlight, b.inFlight(v).Minus(v.own.possible)))
	}
	switch {
	case v.troubled() || b.unplaced > 0:
		give(report.Suspect, v.own.possible)
	case b.joinedInCapture(v) || b.dropped > 0:
		give(report.Suspect, v.verdict.Suspect.Intersect(v.own.possible))
	}
}

// troubled reports whether the wire shows loss between the two, or a stall.
func (v *view) troubled() bool {
	return !v.verdict.Delayed.Empty() || v.log.lost.count > 0 || v.log.stalled || v.log.rejoined.count > 0 || v.silent
}

// stopped reports whether the reader has ended, or been cut off, with no goodbye.
func (b *builder) stopped(v *view) bool {
	return v.silent || !v.left.IsZero() && !v.reader.SaidGoodbye()
}

// unacknowledged returns what went to the reader and has had no answer.
func (v *view) unacknowledged() ack.Set { return v.pair.Unanswered().Union(v.verdict.Uncertain) }

// inFlight returns the unacknowledged samples and the newest ones, which the writer may
// be about to send.
func (b *builder) inFlight(v *view) ack.Set {
	samples := v.unacknowledged()
	if v.left.IsZero() && v.writer.Departure(b.now).IsZero() {
		due := max(v.verdict.Offered, v.verdict.Passed, b.writerLog(v.writer).writtenBy(b.now.Add(-sendingTime)))
		samples.Add(ack.Range{First: max(due, b.writerLog(v.writer).writtenBy(v.pair.First.Time)) + 1, Last: v.writer.Last})
	}
	return samples
}

// sentInTime returns what went to a stopped reader while it may still have run.
func (b *builder) sentInTime(v *view) ack.Set {
	until := b.now
	if next := v.reader.successor; next != nil {
		until = next.First.Time
	}
	if waiting := v.pair.Waiting; !waiting.IsZero() {
		until = when.Earlier(until, waiting.Time.Add(sendingTime))
	}
	return v.unacknowledged().Within(ack.Range{First: 1, Last: b.writerLog(v.writer).writtenBy(until)})
}

// predatesCapture reports whether an endpoint was there when the capture began.
func (b *builder) predatesCapture(e *ack.Endpoint) bool {
	if e.Created.IsZero() {
		return !e.Discovered
	}
	return e.Created.Before(b.start)
}

func (b *builder) joinedInCapture(v *view) bool {
	return v.pair.Solicited || !b.predatesCapture(&v.reader.Endpoint) || !b.predatesCapture(&v.writer.Endpoint)
}

// beforeCapture returns the samples that were written before the capture began. Those
// are the ones that the writer had when it was first seen. But a writer with no reader
// is silent, so if its reader came late, the writer's rate tells how many of them fall
// within the capture after all.
func (b *builder) beforeCapture(v *view) ack.Set {
	log := b.writerLog(v.writer)
	if len(log.marks) == 0 || !b.predatesCapture(&v.writer.Endpoint) {
		return ack.Set{}
	}
	last := log.unseen
	if silence := log.marks[0].moment().Time.Sub(b.start) - matchTime; silence > 0 && b.joinedInCapture(v) {
		last -= rtps.SequenceNumber(min(log.rate()*silence.Seconds(), float64(last)))
	}
	return ack.SetOf(ack.Range{First: 1, Last: last})
}
