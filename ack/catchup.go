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
// one that was filled before it came, or that a GAP or a HEARTBEAT closes.
type catchUp struct {
	active bool
	// history is the last number of the heartbeat that it first answered.
	history rtps.SequenceNumber
	// shared is where an older reader of its process stood when it came, or 0.
	shared rtps.SequenceNumber
}

// siblingAt returns where the process of a new pair's reader stands with the writer.
func (p *Pair) siblingAt() (at rtps.SequenceNumber) {
	host, pairs := p.Reader.Participant, p.Writer.Pairs
	if host.Vendor != rtps.VendorCyclone {
		return 0
	}
	for _, other := range pairs[max(len(pairs)-maxSiblingSearch, 0):] {
		theirs := other.Reader.Participant
		if other.Traffic.Heartbeats+other.Traffic.AckNacks > 0 && (theirs == host || sameProcess(&host.ParticipantData, &theirs.ParticipantData)) {
			at = max(at, other.next, 1)
		}
	}
	return at
}

func (p *Pair) beginCatchUp() {
	r := p.Reader
	p.catchUp.history = p.offeredTo
	p.catchUp.active = r.Participant.Vendor == rtps.VendorCyclone &&
		(!r.Discovered || r.QoS.Durability == rtps.TransientLocal || p.Writer.Participant.Vendor == rtps.VendorCyclone)
}

// safeThrough returns the highest number that catching up cannot have cost the reader.
func (p *Pair) safeThrough() rtps.SequenceNumber {
	c, safe := &p.catchUp, rtps.MaxSequenceNumber
	if !c.active {
		return safe
	}
	if c.shared > 0 {
		safe = c.shared - 1
	}
	if p.offeredFrom-1 > c.history {
		return min(safe, c.history)
	}
	if live := p.gaps.overlapping(Range{c.history + 1, safe}); len(live) > 0 {
		return max(live[0].First-1, c.history)
	}
	return safe
}

// continueCatchUp takes an ACKNACK that has been settled. The heartbeat that a
// reader answers after it has passed its history puts it in step. A request may
// come from a timer, and so shows no heartbeat.
func (p *Pair) continueCatchUp(requests bool) {
	if p.next > p.joinedAt && (!requests || p.catchUp.shared == 0) {
		p.catchUp = catchUp{}
	}
}
