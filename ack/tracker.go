package ack

import (
	"hash/maphash"
	"net/netip"
	"time"

	"ackd/rtps"
)

// A Packet is one UDP datagram, as a capture or a tap saw it.
type Packet struct {
	Time time.Time
	// Frame is the caller's number for it, which comes back in each [Moment].
	Frame               uint64
	Source, Destination netip.AddrPort
	Payload             []byte
	// Length is the size on the wire, if Payload is only its beginning.
	Length int
}

// A Moment is a place in the traffic. The zero value is "never".
type Moment struct {
	Time time.Time
	// Frame is 0 for something that no packet told.
	Frame uint64
}

// IsZero reports whether m is "never".
func (m Moment) IsZero() bool { return m.Frame == 0 && m.Time.IsZero() }

// Counts sums up a Tracker's input.
type Counts struct {
	// Packets counts the RTPS datagrams, and the next three count some of them.
	Packets, Malformed, Truncated, Encrypted int64
	FirstEncrypted                           Moment
	// Submessages is indexed by [rtps.Kind].
	Submessages [256]int64
	// Refused counts what went past each limit.
	Refused map[Limit]int64
}

// A Tracker follows RTPS traffic, and knows which reader has which sample. It is
// for one goroutine at a time. What it hands out is its own state: it must not
// be changed, and it changes with the next packet.
type Tracker struct {
	// Notify, if set, is told of each event. It must not call the Tracker's
	// methods that take packets or discovery data, nor keep the Event.
	Notify func(*Event)

	participants map[rtps.GUIDPrefix]*Participant
	writers      map[rtps.GUID]*Writer
	readers      map[rtps.GUID]*Reader
	pairs        map[pairKey]*Pair
	topics       map[string]*topic
	allWriters   []*Writer // in order of appearance, with earlier runs of a GUID
	allReaders   []*Reader
	nodes        Nodes
	assembler    assembler
	counts       Counts
	pairCount    int
	heldBytes    int       // of discovery data
	swept        time.Time // when room was last made
	seed         maphash.Seed

	// The packet in hand.
	now     Moment
	to      netip.AddrPort
	decoder rtps.Decoder
	sender  *Participant
	writer  *Writer // the last one looked up
	data    rtps.Data
	event   Event
	spare   [4]Set
}

type pairKey struct{ writer, reader rtps.GUID }

// NewTracker returns a Tracker that has seen nothing.
func NewTracker() *Tracker {
	return &Tracker{
		participants: map[rtps.GUIDPrefix]*Participant{},
		writers:      map[rtps.GUID]*Writer{},
		readers:      map[rtps.GUID]*Reader{},
		pairs:        map[pairKey]*Pair{},
		topics:       map[string]*topic{},
		counts:       Counts{Refused: map[Limit]int64{}},
		seed:         maphash.MakeSeed(),
	}
}

// scratch returns one of a few empty sets that keep their memory between packets.
func (t *Tracker) scratch(i int) *Set {
	t.spare[i].clear()
	return &t.spare[i]
}

// Dropped says that packets were lost on their way to the Tracker. A lost GAP or
// HEARTBEAT may have let a reader skip anything written so far, so whatever is
// not yet acknowledged becomes uncertain. Call it before the packet that follows
// the loss.
func (t *Tracker) Dropped(now time.Time) {
	t.now = Moment{Time: now}
	for _, w := range t.writers {
		w.blind = true
	}
}

// Ignore leaves a participant out: it gets no endpoints, and its packets are only
// counted.
func (t *Tracker) Ignore(prefix rtps.GUIDPrefix) {
	if p := t.participant(prefix); p != nil {
		p.ignored, p.vouched = true, true
	}
}

// Verdict returns what a reader has of a writer's samples in a window. Its cost
// follows the window. For a pair that is not known it is the zero Verdict.
func (t *Tracker) Verdict(writer, reader rtps.GUID, window Range) Verdict {
	if p := t.pairs[pairKey{writer, reader}]; p != nil {
		return p.Verdict(window)
	}
	return Verdict{}
}

// Writers returns the applications' writers, in order of appearance. One that
// began its numbers anew under the same GUID is there once for each run.
func (t *Tracker) Writers() []*Writer { return t.allWriters }

// Readers returns the applications' readers, in order of appearance.
func (t *Tracker) Readers() []*Reader { return t.allReaders }

// Nodes returns the ROS 2 nodes, which the Tracker learns from the traffic.
func (t *Tracker) Nodes() *Nodes { return &t.nodes }

// Counts returns the counts so far.
func (t *Tracker) Counts() *Counts { return &t.counts }
