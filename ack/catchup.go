package ack

import "ackd/rtps"

// maxSiblingSearch is how many of a writer's latest readers are searched for one
// in a newcomer's process.
const maxSiblingSearch = 1 << 10

// A catchUp follows a new Cyclone DDS reader until it is in step with its process.
//
// A reader that is transient-local, or whose writer is of Cyclone DDS too, starts
// with a reorder buffer of its own. In the last stage of catching up, it is fed from
// that buffer and acknowledges from its process's (PRMSS_TLCATCHUP in q_receive.c).
// It loses the samples that wait in its own behind a hole which the other lacks:
// one that was filled before it came, or that a GAP or a HEARTBEAT closes. Seen in
// 0.10.2: see TestACycloneReaderThatJoinsItsSiblingAtAHoleMayLoseWhatItAcknowledges.
type catchUp struct {
	active bool
	// history is the last number of the heartbeat that it first answered.
	history rtps.SequenceNumber
	// shared is the [processPosition] when the reader came.
	shared rtps.SequenceNumber
}

// processPosition returns the number that a new Cyclone DDS reader's process expects
// next from w, going by its older readers. It is 0 if there is none.
func processPosition(w *Writer, r *Reader) (at rtps.SequenceNumber) {
	if r.Participant.Vendor != rtps.VendorCyclone {
		return 0
	}
	for _, other := range w.Pairs[max(len(w.Pairs)-maxSiblingSearch, 0):] {
		ours, theirs := &r.Participant.ParticipantData, &other.Reader.Participant.ParticipantData
		if other.Traffic.Heartbeats+other.Traffic.AckNacks > 0 && (theirs == ours || ours.SameProcess(theirs)) {
			at = max(at, other.next, 1)
		}
	}
	return at
}

// begin takes the first ACKNACK of a match, which answers a heartbeat up to some number.
func (c *catchUp) begin(w *Writer, r *Reader, offeredTo rtps.SequenceNumber) {
	c.history = offeredTo
	c.active = r.Participant.Vendor == rtps.VendorCyclone &&
		(!r.Discovered || r.QoS.Durability == rtps.TransientLocal || w.Participant.Vendor == rtps.VendorCyclone)
}

// safeThrough returns the highest number that catching up cannot have cost the
// reader, given what heartbeats and GAPs have let it skip.
func (c *catchUp) safeThrough(offeredFrom rtps.SequenceNumber, gaps Set) rtps.SequenceNumber {
	safe := rtps.MaxSequenceNumber
	if !c.active {
		return safe
	}
	if c.shared > 0 {
		safe = c.shared - 1
	}
	if offeredFrom-1 > c.history {
		return min(safe, c.history)
	}
	if live := gaps.overlapping(Range{c.history + 1, safe}); len(live) > 0 {
		return max(live[0].First-1, c.history)
	}
	return safe
}

// passHistory takes an ACKNACK that is past the reader's history. The heartbeat which
// that answers puts it in step. A request may come from a timer, and so shows no heartbeat.
func (c *catchUp) passHistory(requests bool) {
	if !requests || c.shared == 0 {
		*c = catchUp{}
	}
}
