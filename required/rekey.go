package required

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// A topic's key may become known, or change, after samples are stored. The store
// keeps the instance under which each was taken, so the caller reads those samples
// again, after each start too, and tells the ledger where they belong.

// A KeyFinder returns the instance of a sample of a keyed class, if it can tell.
type KeyFinder func(class Class, sample *Arrival) (rtps.KeyHash, bool)

// SetKeyFinder has instances found by find, in place of [Policy.Key]. Where it
// cannot tell, the sample's key hash counts.
func (t *Topic) SetKeyFinder(find KeyFinder) { t.history.find = find }

// BeginRekey tells that the instances of a class's samples may be wrong, for those
// received up to a stamp. It returns the stamp of the last of them that has come.
func (t *Topic) BeginRekey(class Class, until store.Stamp) (last store.Stamp) {
	h := &t.history
	for _, s := range t.streams.all {
		if s.Class != class {
			continue
		}
		last = max(last, min(s.Latest, until))
		if numbers := s.stored.Within(s.index.receivedBy(until)); !numbers.Empty() && t.history.tracksInstances() {
			h.rekeys = append(h.rekeys, rekey{s, numbers})
		}
	}
	// The next sample with no instance sets these again.
	t.history.keptWhole = false
	t.history.deadlines.stop(&t.history.deadlines.whole)
	return last
}

// A rekey is the samples of a stream that are still to be read again.
type rekey struct {
	stream  *stream
	numbers ack.Set
}

// Rekeying reports whether any samples wait for [Topic.Rekey].
func (t *Topic) Rekeying() bool { return len(t.history.rekeys) > 0 }

// NextRekey returns the next of those samples that the store can give, up to a
// number of them, and until they have a size.
func (t *Topic) NextRekey(samples int, bytes int64) (spans []store.Span) {
	h := &t.history
	for len(h.rekeys) > 0 {
		next := &h.rekeys[0]
		s := next.stream
		if next.numbers = next.numbers.Intersect(s.stored); next.numbers.Empty() {
			h.rekeys = h.rekeys[1:]
			continue
		}
		for _, r := range next.numbers.Minus(s.unsynced).Ranges() {
			span := store.Span{Stream: s.id, Range: ack.Range{First: r.First}}
			for e := range s.index.within(r) {
				if span.Last, samples, bytes = e.number, samples-1, bytes-e.size; samples <= 0 || bytes <= 0 {
					return append(spans, span)
				}
			}
			spans = append(spans, span)
		}
		break
	}
	return spans
}

// Rekey takes what the store has returned for the spans of [Topic.NextRekey], and
// moves each sample to the instance that it is now found to have.
func (t *Topic) Rekey(now time.Time, spans []store.Span, samples []store.Sample) {
	if !t.Rekeying() {
		return
	}
	next := &t.history.rekeys[0]
	for _, span := range spans {
		next.numbers.Remove(span.Range)
	}
	s := next.stream
	for _, sample := range samples {
		if sample.Stream != s.id || !s.stored.Contains(sample.Number) {
			continue
		}
		qos, _ := rtps.ParseInlineQoS(sample.InlineQoS, rtps.VendorUnknown) // the ledger wrote it, or there is none
		sample.Instance, sample.HasInstance = t.history.findInstance(s.Class, &Arrival{QoS: qos, Payload: sample.Payload, KeyOnly: sample.KeyOnly})
		if sample.HasInstance {
			t.history.relist(s, sample.Entry)
			t.history.resumeDeadline(now, s, sample.Entry, t.writers)
		}
	}
}

// relist moves a stored sample to the list of its instance.
func (h *history) relist(s *stream, e store.Entry) {
	listed := s.index.at(e.Number)
	old := h.byID[listed.instance]
	if !h.listsSamples() || old != nil && old.hash == e.Instance {
		return
	}
	if h.untrack(s, only(e.Number)); old != nil && len(old.samples) == 0 {
		h.free(old)
	}
	in := h.instance(e.Instance)
	if e.Status == 0 && in.neverWritten {
		in.disposed, in.neverWritten = 0, false
	}
	listed.instance = in.id
	s.index.remove(only(e.Number))
	s.index.add(listed)
	s.latched.Remove(only(e.Number))
	s.change()
	h.append(in, s, e)
}

// resumeDeadline watches an instance that a present writer wrote before its key was known.
func (h *history) resumeDeadline(now time.Time, s *stream, e store.Entry, writers []*Writer) {
	i := slices.IndexFunc(writers, func(w *Writer) bool { return w.source() == s.Source })
	if i < 0 || h.deadlines.period == 0 {
		return
	}
	in := h.instance(e.Instance)
	if in.last != (place{}) { // a later sample has told of it
		return
	}
	if !slices.Contains(in.writers, writers[i]) {
		in.register(writers[i])
	}
	if e.Status == 0 {
		h.deadlines.restart(now, in)
	} else {
		h.deadlines.stop(in)
	}
}
