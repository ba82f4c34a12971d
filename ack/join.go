package ack

import (
	"time"

	"ackd/rtps"
)

// This file finds the moments at which a reader matches its writer, for the first
// time or again. Some readers then acknowledge what they never got.

// longestJoin is more than the 3 s between the heartbeats, or the announcements, of Fast
// DDS 2.9.
const longestJoin = 4500 * time.Millisecond

// skipsAtJoin reports whether the first ACKNACK of a match may pass samples with
// no GAP or HEARTBEAT to show for it. A Cyclone DDS reader that is not
// transient-local starts after the first heartbeat's last number, or where its
// process has got to. Fast DDS starts where it is told to, unless the writer has
// a persistence GUID. Other stacks are not known well enough. Seen in Cyclone DDS
// 0.10 to 11 and Fast DDS 2.9 to 3.6: see TestTheFirstAckNackProvesOnlyWhereTheReaderCannotSkip.
func (p *Pair) skipsAtJoin() bool {
	r, w := p.Reader, p.Writer
	switch {
	case !p.matchSeen:
		return true
	case r.Participant.Vendor == rtps.VendorFastDDS:
		return !w.Discovered || !w.VirtualGUID.IsZero() && w.VirtualGUID != w.GUID
	case r.Participant.Vendor == rtps.VendorCyclone:
		return r.QoS.Durability != rtps.TransientLocal
	default:
		return true
	}
}

// join takes the first ACKNACK of a match.
func (p *Pair) join(base rtps.SequenceNumber) {
	last := p.Writer.last
	if p.skipsAtJoin() {
		p.joinedFrom = max(p.joinedFrom, min(base, last+1))
	}
	if !p.matchSeen && !p.acking() {
		p.unwatched = max(p.unwatched, last)
	}
	if p.acking() {
		p.history = last
	}
	// A reader that seems new may have had an earlier match, before the traffic was seen.
	if p.acking() || p.env.since(p.metAt) < longestJoin {
		p.noteOutage(last, true)
	}
	p.catchUp.begin(p.Writer, p.Reader, p.offeredTo)
	// What is written around a join is suspect. But a KEEP_LAST writer may ask for no
	// ACKNACK until it pauses, so a late first one from a reader that skips nothing does not
	// mark a join.
	if p.acking() || p.skipsAtJoin() || p.env.since(p.First.Time) < longestJoin {
		p.addSuspect(Range{p.passed + 1, last})
	}
	p.rejoining = false
	p.joining, p.joinedAt, p.joinTime = false, last, p.env.now.Time
}

// mayHaveExpired reports whether the match is old enough for the writer's lease to have
// run out at the reader.
func (p *Pair) mayHaveExpired() bool { return p.env.since(p.joinTime) > p.Writer.lease()/2 }

// silentPastLease reports whether the reader has left heartbeats unanswered for longer
// than it would wait for its writer.
func (p *Pair) silentPastLease() bool {
	return !p.Waiting.IsZero() && p.env.since(p.Waiting.Time) > p.Writer.lease()
}

// preempt takes an ACKNACK from a reader that has yet to hear a heartbeat. Fast
// DDS 2.9 may send one more just after it has: see TestFastDDSsLatePreemptiveAckNackIsNoJoin.
func (p *Pair) preempt() {
	if !p.Solicited && !p.acking() {
		p.Waiting = Moment{} // it did not know the writer when that asked
	}
	p.Solicited, p.metAt = true, p.env.now.Time
	switch {
	case !p.acking():
		p.matchSeen = true
	case p.mayHaveExpired():
		if p.joining = true; !p.rejoining {
			p.rejoining = true
			p.env.emit(Rejoined, p.Writer, p, Range{})
		}
	case p.skipsAtJoin():
		p.joining = true
	}
}

// introduce notes that the reader's participant is being told of the writer. If
// that is for the second time, the reader has lost the writer, and need not show
// it by a pre-emptive ACKNACK.
func (p *Pair) introduce() {
	if !p.acking() {
		p.matchSeen, p.metAt = true, p.env.now.Time
	} else if p.mayHaveExpired() {
		p.joining = true
	}
}

// announce notes that one end of the pair is announced to a participant, or for the
// zero prefix to all.
func (p *Pair) announce(to rtps.GUIDPrefix, writer bool) {
	switch {
	case writer && to == p.Reader.GUID.Prefix:
		p.introduce()
	case !p.acking() && (to == rtps.GUIDPrefix{} || !writer && to == p.Writer.GUID.Prefix):
		p.matchSeen = true
	}
}

// rediscover takes an ACKNACK by which p says that it knows none of another
// participant's writers.
func (p *Participant) rediscover(other rtps.GUIDPrefix) {
	for _, r := range p.readers {
		for _, pair := range r.pairs {
			if pair.Writer.GUID.Prefix == other {
				pair.introduce()
			}
		}
	}
}
