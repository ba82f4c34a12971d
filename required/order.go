package required

import (
	"slices"
	"time"

	"ackd/required/rule"
	"ackd/required/store"
	"ackd/rtps"
)

// version is an instance's value, on a topic ordered by source.
type version = rule.Version

// checkOrder returns why ordering by source (DDS 1.4, 2.2.3.17) drops a sample, if it
// does. It raises a timestamp that has gone back by no more than the writer tolerance.
func (h *history) checkOrder(now time.Time, w *Writer, sample *store.Sample, history bool) Reason {
	order := h.policy.Order
	if !order.BySource || !sample.Timestamp.Valid() {
		return ""
	}
	// What a relay sends may be old, and from several clocks.
	if offset := sample.Timestamp.Time().Sub(now); !history && !w.info.Relay && !w.timely(now, offset, order.ReaderTolerance) {
		h.clockOffset = offset
		return ReaderClock
	}
	if !w.info.Relay {
		raised, back, ok := rule.Monotonic(w.previous, sample.Timestamp, order.WriterTolerance)
		if !ok {
			h.clockOffset = -back
			return WriterClock
		}
		sample.Timestamp = raised
	}
	w.previous = sample.Timestamp
	if in := h.byHash[sample.Instance]; sample.HasInstance && in != nil && !in.overtaken(sample.Entry) && !in.yieldsTo(w, sample.Timestamp) {
		h.clockOffset = sample.Timestamp.Time().Sub(in.newest.Timestamp.Time())
		return Superseded
	}
	return ""
}

// timely reports whether a timestamp at that offset from now is within the
// tolerance. The time for which the topic has kept the writer waiting is excused.
func (w *Writer) timely(now time.Time, offset, tolerance time.Duration) bool {
	if offset.Abs() <= tolerance {
		w.heldUp = time.Time{}
		return true
	}
	return offset < 0 && !w.heldUp.IsZero() && w.heldUp.Sub(now.Add(offset)) <= tolerance
}

// yieldsTo reports whether a writer's sample becomes the instance's value.
func (in *instance) yieldsTo(w *Writer, timestamp rtps.Time) bool {
	ownerLives := slices.ContainsFunc(in.writers, func(owner *Writer) bool { return owner.info.GUID == in.newest.Writer })
	return w.version(timestamp).Supersedes(in.newest, w.info.Exclusive, ownerLives)
}

func (w *Writer) version(timestamp rtps.Time) version {
	return version{Timestamp: timestamp, Writer: w.info.GUID, Strength: w.info.Strength}
}

// setNewest records an instance's value. It is stored, as it outlasts the sample.
func (h *history) setNewest(in *instance, w *Writer, sample *store.Sample) {
	if !h.policy.Order.BySource || !sample.Timestamp.Valid() {
		return
	}
	in.newest = w.version(sample.Timestamp)
	if !in.inBatch {
		in.inBatch = true
		h.ledger.open.versions = append(h.ledger.open.versions, versionOf{h, in})
	}
}

// versionOf is an instance whose value is to be written with a batch.
type versionOf struct {
	history  *history
	instance *instance
}

func (v versionOf) cut() {
	h, in := v.history, v.instance
	in.inBatch = false
	if h.byID[in.id] == in {
		h.ledger.Put(record(h.versionKey(in), &versionRecord{h.topic, in.hash, in.newest}))
	}
}
