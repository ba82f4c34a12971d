package ack

import (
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
	// MultiChannel says that it is a Connext writer with several sessions. Nothing on the
	// wire ties an ACKNACK to one of them, so none is followed, and nothing is proven. See
	// TestConnextSessions in package observe.
	MultiChannel bool
	// Pairs has the readers that were on its topic with it, matched or not, and
	// those with which it exchanged submessages.
	Pairs []*Pair

	env         *env
	last        rtps.SequenceNumber
	lastSent    rtps.SequenceNumber
	offeredFrom rtps.SequenceNumber // the highest first number of its HEARTBEATs with no INFO_DST
	// blind is set when a packet of its participant was lost or unreadable. Its next
	// HEARTBEAT clears it, as that bounds the numbers which the packet can have had.
	blind      bool
	namesNodes bool
	batches    *batches
	relayed    []Relay
}

// lease returns how long w's readers wait for it. If that was not announced, it is the
// shortest that a stack takes by default, that of Cyclone DDS 0.10.
func (w *Writer) lease() time.Duration {
	if w.Participant.Discovered {
		return w.Participant.Lease
	}
	return 10 * time.Second
}

// advance notes that w has written a number.
func (w *Writer) advance(sn rtps.SequenceNumber) {
	if sn <= w.last {
		return
	}
	w.last = sn
	if w.batches == nil {
		w.advanceSamples(sn)
	}
}

func (w *Writer) advanceSamples(sn rtps.SequenceNumber) {
	if fresh := (Range{w.Last + 1, sn}); !fresh.empty() {
		w.Last = sn
		w.env.emit(Written, w, nil, fresh)
	}
}

// sending notes that w sends a sample, and reports whether it is the newest so far.
func (w *Writer) sending(m *rtps.Data, timestamp rtps.Time) bool {
	if m.Sequence > w.lastSent {
		w.lastSent = m.Sequence
		w.advance(m.Sequence)
		w.relay(m.Sequence, &m.InlineQoS.OriginalWriter)
		w.emitSample(m, timestamp)
	}
	return m.Sequence == w.lastSent
}

func (w *Writer) emitSample(m *rtps.Data, timestamp rtps.Time) {
	w.env.event.Data, w.env.event.Timestamp = m, timestamp
	w.env.emit(Sampled, w, nil, only(m.Sequence))
	w.env.event.Data = nil
}
