package ack

import (
	"cmp"
	"hash/maphash"
	"maps"
	"net/netip"
	"slices"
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
	// Unread has the first 16 kinds of submessage that were passed over, and may carry samples.
	Unread []Unread
}

// Unread counts the submessages of one unknown kind.
type Unread struct {
	Vendor rtps.VendorID
	ID     uint8
	Count  int64
	First  Moment
}

func (c *Counts) noteUnread(vendor rtps.VendorID, id uint8, now Moment) {
	const maxKinds = 16
	if i := slices.IndexFunc(c.Unread, func(u Unread) bool { return u.Vendor == vendor && u.ID == id }); i >= 0 {
		c.Unread[i].Count++
	} else if len(c.Unread) < maxKinds {
		c.Unread = append(c.Unread, Unread{vendor, id, 1, now})
	}
}

// A Tracker follows RTPS traffic, and knows which reader has which sample. It is
// for one goroutine at a time. What it hands out is its own state: it must not
// be changed, and it changes with the next packet.
type Tracker struct {
	// Notify, if set, is told of each event. It must not call the Tracker's
	// methods that take packets or discovery data, nor keep the Event.
	Notify func(*Event)

	dir      *directory
	receiver receiver
}

// NewTracker returns a Tracker that has seen nothing.
func NewTracker() *Tracker {
	t := &Tracker{}
	t.dir = newDirectory(newEnv(&t.Notify))
	t.receiver = receiver{dir: t.dir, discovery: discovery{dir: t.dir, seed: maphash.MakeSeed()}, counts: Counts{Refused: t.dir.refused}}
	return t
}

// Observe takes the next packet, and does not retain it. One that is not RTPS is passed
// over.
func (t *Tracker) Observe(p *Packet) { t.receiver.packet(p) }

// AddParticipant adds or updates a participant that the caller has discovered by
// itself. It then stays, whatever its lease, until its goodbye or Remove.
func (t *Tracker) AddParticipant(now time.Time, data rtps.ParticipantData) {
	t.dir.begin(Moment{Time: now})
	if p := t.dir.describeParticipant(data, len(data.Append(nil))); p != nil {
		p.leaseless, p.left = true, Moment{}
	}
}

// AddEndpoint adds or updates a writer or a reader that the caller has discovered
// by itself.
func (t *Tracker) AddEndpoint(now time.Time, data rtps.EndpointData) {
	t.dir.begin(Moment{Time: now})
	if e, _ := t.dir.describeEndpoint(data, len(data.Append(nil))); e != nil {
		e.left = Moment{}
	}
}

// Remove says that an endpoint has left, or with [rtps.EntityParticipant] a
// participant. What is known of it stays until Forget.
func (t *Tracker) Remove(now time.Time, entity rtps.GUID) {
	t.dir.now = Moment{Time: now}
	t.dir.leave(entity)
}

// Forget drops the participants and endpoints that had left by a time, or whose
// lease had run out. A caller that runs for long calls it now and then.
func (t *Tracker) Forget(before time.Time) { t.dir.forget(before) }

// Dropped says that packets were lost on their way to the Tracker. A lost GAP or
// HEARTBEAT may have let a reader skip anything written so far, so whatever is
// not yet acknowledged becomes uncertain. Call it before the packet that follows
// the loss.
func (t *Tracker) Dropped(now time.Time) {
	for _, w := range t.dir.writers {
		w.blind = true
		for _, p := range w.Pairs { // the time is still that of the packet before the loss
			p.answerUnseen = p.answerUnseen || t.dir.since(p.Waiting.Time) < reordering
		}
	}
	t.dir.now = Moment{Time: now}
}

// Ignore leaves a participant out: it gets no endpoints, and its packets are only
// counted.
func (t *Tracker) Ignore(prefix rtps.GUIDPrefix) {
	if p := t.dir.findParticipant(prefix); p != nil {
		p.ignored, p.leaseless = true, true
	}
}

// Verdict returns what a reader has of a writer's samples in a window. Its cost
// follows the window. For a pair that is not known it is the zero Verdict.
func (t *Tracker) Verdict(writer, reader rtps.GUID, window Range) Verdict {
	if p := t.dir.pairs[pairKey{writer, reader}]; p != nil {
		return p.Verdict(window)
	}
	return Verdict{}
}

// Participants returns the participants, in order of appearance.
func (t *Tracker) Participants() []*Participant {
	return slices.SortedFunc(maps.Values(t.dir.participants), func(a, b *Participant) int {
		return cmp.Or(a.First.Time.Compare(b.First.Time), a.Prefix.Compare(b.Prefix))
	})
}

// Writers returns the applications' writers, in order of appearance. One that
// began its numbers anew under the same GUID is there once for each run.
func (t *Tracker) Writers() []*Writer { return t.dir.allWriters }

// Readers returns the applications' readers, in order of appearance.
func (t *Tracker) Readers() []*Reader { return t.dir.allReaders }

// Nodes returns the ROS 2 nodes, which the Tracker learns from the traffic.
func (t *Tracker) Nodes() *Nodes { return &t.dir.nodes }

// Counts returns the counts so far.
func (t *Tracker) Counts() *Counts { return &t.receiver.counts }
