package required

import (
	"slices"
	"time"

	"ackd/required/store"
	"ackd/rtps"
)

// version says which sample is an instance's value, on a topic ordered by source.
type version struct {
	Timestamp rtps.Time `json:"timestamp"`
	Writer    rtps.GUID `json:"writer"`
	Strength  int32     `json:"strength,omitempty"`
}

// checkOrder returns why ordering by source drops a sample, if it does. It raises
// a timestamp that has gone back by no more than the writer tolerance.
func (t *Topic) checkOrder(now time.Time, w *Writer, sample *store.Sample, history bool) Reason {
	order := t.policy.Order
	if !order.BySource || !sample.Timestamp.Valid() {
		return ""
	}
	// What a relay sends may be old, and from several clocks.
	if offset := sample.Timestamp.Time().Sub(now); !history && !w.info.Relay && !w.timely(now, offset, order.ReaderTolerance) {
		t.clockOffset = offset
		return ReaderClock
	}
	if sample.Timestamp < w.previous && !w.info.Relay {
		if back := w.previous.Time().Sub(sample.Timestamp.Time()); back > order.WriterTolerance {
			t.clockOffset = -back
			return WriterClock
		}
		sample.Timestamp = w.previous
	}
	w.previous = sample.Timestamp
	if in := t.instances.byHash[sample.Instance]; sample.HasInstance && in != nil && !in.overtaken(sample.Entry) && !in.yieldsTo(w, sample.Timestamp) {
		t.clockOffset = sample.Timestamp.Time().Sub(in.newest.Timestamp.Time())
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
	newest := in.newest
	if w.info.Exclusive && w.info.Strength != newest.Strength {
		ownerLives := slices.ContainsFunc(in.writers, func(owner *Writer) bool { return owner.info.GUID == newest.Writer })
		if w.info.Strength > newest.Strength || ownerLives {
			return w.info.Strength > newest.Strength
		}
	}
	if timestamp != newest.Timestamp {
		return timestamp > newest.Timestamp
	}
	return w.info.GUID.Compare(newest.Writer) <= 0
}

// setNewest records an instance's value. It is stored, as it outlasts the sample.
func (t *Topic) setNewest(in *instance, w *Writer, sample *store.Sample) {
	if !t.policy.Order.BySource || !sample.Timestamp.Valid() {
		return
	}
	in.newest = version{sample.Timestamp, w.info.GUID, w.info.Strength}
	if !in.inBatch {
		in.inBatch = true
		t.ledger.open.versions = append(t.ledger.open.versions, versionOf{t, in})
	}
}

// versionOf is an instance whose value is to be written with a batch.
type versionOf struct {
	topic    *Topic
	instance *instance
}

func (v versionOf) cut() {
	t, in := v.topic, v.instance
	in.inBatch = false
	if t.instances.byID[in.id] == in {
		t.ledger.Put(record(t.versionKey(in), &versionRecord{t.name, in.hash, in.newest}))
	}
}
