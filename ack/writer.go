package ack

import (
	"slices"
	"time"

	"ackd/rtps"
)

// A Writer is an application's writer.
//
// Its exported numbers are those of samples. The unexported ones are as in its
// submessages, which for a writer that batches are those of batches.
type Writer struct {
	Endpoint
	// Last is the highest number that it has sent or announced.
	Last rtps.SequenceNumber
	// Spoke says that a sample, a HEARTBEAT or a GAP of its own was seen.
	Spoke bool
	// Asked is its first HEARTBEAT that offered samples and called for an answer.
	Asked Moment
	// Pairs has the readers that were on its topic with it, matched or not, and
	// those with which it exchanged submessages.
	Pairs []*Pair

	last        rtps.SequenceNumber
	lastSent    rtps.SequenceNumber
	offeredFrom rtps.SequenceNumber // by its heartbeats to all
	// blind is set from a packet that could not be read until the next heartbeat,
	// which tells how far that packet can have reached.
	blind      bool
	namesNodes bool
	batches    *batches
	relayed    []Relay
}

// lease returns how long w's readers wait for it. If that was not announced, it is
// the shortest that a stack takes by default.
func (w *Writer) lease() time.Duration {
	if w.Participant.Discovered {
		return w.Participant.Lease
	}
	return 10 * time.Second
}

// advance notes that w has written a number.
func (t *Tracker) advance(w *Writer, sn rtps.SequenceNumber) {
	if sn <= w.last {
		return
	}
	w.last = sn
	if w.batches == nil {
		t.advanceSamples(w, sn)
	}
}

func (t *Tracker) advanceSamples(w *Writer, sn rtps.SequenceNumber) {
	if fresh := (Range{w.Last + 1, sn}); !fresh.empty() {
		w.Last = sn
		t.emit(Written, w, nil, fresh)
	}
}

// restarted reports whether a heartbeat shows that w has begun anew under its old
// GUID: for one of its readers, its numbers and its count are both back, too late
// for reordering.
func (t *Tracker) restarted(w *Writer, m *rtps.Heartbeat) bool {
	return m.Last < w.last && slices.ContainsFunc(w.Pairs, func(p *Pair) bool {
		return m.Last < p.offeredTo && !m.Count.After(p.heartbeatCount) &&
			t.now.Time.Sub(p.heartbeatTime) > reordering && t.reaches(p, m.Reader)
	})
}

// restart retires w, so that what its readers had is not credited to the samples
// that now take the same numbers. It returns the new run, or nil past the limit.
func (t *Tracker) restart(w *Writer) *Writer {
	w.left = t.now
	delete(t.writers, w.GUID)
	for _, p := range w.Pairs {
		delete(t.pairs, p.key())
	}
	t.writer = nil
	next := t.findWriter(w.GUID)
	if next != nil && w.Discovered {
		t.describeEndpoint(w.EndpointData, w.size)
	}
	return next
}
