package ack

import (
	"time"

	"ackd/rtps"
)

// This file finds the moments at which a reader matches its writer, for the first
// time or again. Some readers then acknowledge what they never got.

// longestJoin is more than the 3 s between the heartbeats, or the announcements, of Fast DDS.
const longestJoin = 4500 * time.Millisecond

// skipsAtJoin reports whether the first ACKNACK of a match may pass samples with
// no GAP or HEARTBEAT to show for it. A Cyclone DDS reader that is not
// transient-local starts after the first heartbeat's last number, or where its
// process has got to. Fast DDS starts where it is told to, unless the writer has
// a persistence GUID. Other stacks are not known well enough.
func (p *Pair) skipsAtJoin() bool {
	r, w := p.Reader, p.Writer
	switch {
	case !p.witnessed:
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
func (t *Tracker) join(p *Pair, base rtps.SequenceNumber) {
	last := p.Writer.last
	if p.skipsAtJoin() {
		p.joinedFrom = max(p.joinedFrom, min(base, last+1))
	}
	if !p.witnessed && !p.acking() {
		p.unwatched = max(p.unwatched, last)
	}
	if p.acking() {
		p.noteOutage(t.now.Time, last, true)
	}
	p.beginCatchUp()
	// A KEEP_LAST writer may ask for nothing until it pauses. A reader that skips
	// nothing has then long been in step.
	if p.acking() || p.skipsAtJoin() || t.now.Time.Sub(p.First.Time) < longestJoin {
		t.suspect(p, Range{p.passed + 1, last})
	}
	p.rejoining = false
	p.joining, p.joinedAt, p.joinTime = false, last, t.now.Time
}

// mayHaveExpired reports whether the match is old enough for the reader to have
// given its writer up.
func (p *Pair) mayHaveExpired(now time.Time) bool { return now.Sub(p.joinTime) > p.Writer.lease()/2 }

// outlasted reports whether the reader has left heartbeats unanswered for longer
// than it would wait for its writer.
func (p *Pair) outlasted(now time.Time) bool {
	return !p.Waiting.IsZero() && now.Sub(p.Waiting.Time) > p.Writer.lease()
}

// preempt takes an ACKNACK from a reader that has yet to hear a heartbeat. Fast
// DDS may send one more just after it has.
func (t *Tracker) preempt(p *Pair) {
	p.Solicited = true
	switch {
	case !p.acking():
		p.witnessed = true
	case p.mayHaveExpired(t.now.Time):
		if p.joining = true; !p.rejoining {
			p.rejoining = true
			t.emit(Rejoined, p.Writer, p, Range{})
		}
	case p.skipsAtJoin():
		p.joining = true
	}
}

// introduce notes that the reader's participant is being told of the writer. If
// that is for the second time, the reader has lost the writer, and need not show
// it by a pre-emptive ACKNACK.
func (p *Pair) introduce(now time.Time) {
	if !p.acking() {
		p.witnessed = true
	} else if p.mayHaveExpired(now) {
		p.joining = true
	}
}

// announce notes that the current submessage announces one end of a pair.
func (t *Tracker) announce(p *Pair, writer bool) {
	switch to := t.decoder.Destination(); {
	case writer && to == p.Reader.GUID.Prefix:
		p.introduce(t.now.Time)
	case !p.acking() && (to == rtps.GUIDPrefix{} || !writer && to == p.Writer.GUID.Prefix):
		p.witnessed = true
	}
}

// rediscover takes an ACKNACK by which the sender says that it knows none of
// another participant's writers.
func (t *Tracker) rediscover() {
	for _, r := range t.sender.readers {
		for _, p := range r.pairs {
			if p.Writer.GUID.Prefix == t.decoder.Destination() {
				p.introduce(t.now.Time)
			}
		}
	}
}
