package transport

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// Sample is what a writer sent under one sequence number.
type Sample struct {
	Number    rtps.SequenceNumber
	Timestamp rtps.Time
	QoS       rtps.InlineQoS
	Payload   []byte
	KeyOnly   bool
	// History is set for what a durable writer wrote before it was matched.
	History bool
}

// Sink takes one writer's samples, each offered or skipped in order.
type Sink interface {
	// Offer presents the next sample, which it must not keep. If it reports false,
	// the sample is offered again after [Participant.Retry].
	Offer(now time.Time, sample *Sample) bool
	// Skip tells that the samples up to last will never come.
	Skip(now time.Time, last rtps.SequenceNumber)
	// Announce tells the highest number that the writer has written.
	Announce(now time.Time, last rtps.SequenceNumber)
	// AnnounceSource passes on a virtual heartbeat.
	AnnounceSource(now time.Time, source rtps.GUID, mayHave ack.Range)
	// Restart tells that the writer has begun its numbers again.
	Restart(now time.Time)
	// Position returns the number up to which samples were taken or skipped.
	Position() rtps.SequenceNumber
	// Durable returns the number up to which they may be acknowledged.
	Durable() rtps.SequenceNumber
}

// relapse is how long heartbeats must end below what was received, before their
// writer is taken to have restarted.
const relapse = 1500 * time.Millisecond

// inflow is one remote writer's samples on their way in. All local readers that
// match the writer share it, so that a sample is taken once.
type inflow struct {
	timer
	peer    *Peer
	writer  rtps.EntityID
	route   *route
	readers []rtps.EntityID
	primary rtps.EntityID // zero while samples are thrown away
	sink    Sink

	reliable, hasHistory bool

	position  rtps.SequenceNumber // all up to here is with the sink
	known     rtps.SequenceNumber // all up to here has been sent in full
	historyTo rtps.SequenceNumber
	gaps      ack.Set
	waiting   []*waitingSample // by number
	bytes     int              // of waiting
	scratch   Sample

	heard     bool // a heartbeat has come
	flowing   bool // the sink has taken a sample
	blocked   bool // the sink has refused the next sample
	isStalled bool
	newest    rtps.Time
	highest   rtps.SequenceNumber // of the samples that newest covers
	lowSince  time.Time           // since when heartbeats have ended too low
	beats     countFilter

	acks acks
}

func (peer *Peer) newInflow(writer rtps.EntityID, r *route) *inflow {
	in := &inflow{peer: peer, writer: writer, route: r, acks: acks{count: peer.p.nextCount()}}
	in.run = in.respond
	peer.inflows[writer] = in
	return in
}

func (in *inflow) wake(now time.Time) { in.peer.p.timers.set(&in.timer, now) }

func (in *inflow) discards() bool { return in.primary == rtps.EntityUnknown }

func (in *inflow) take(now time.Time, primary rtps.EntityID, sink Sink) {
	if in.discards() {
		in.gaps.Add(ack.Range{First: 1, Last: in.position}) // acknowledged, and so out of reach
	}
	if in.primary != primary {
		in.heard = false
		in.acks.retry.reset()
	}
	in.primary, in.sink = primary, sink
	if sink != nil {
		if in.position = sink.Position(); in.heard && in.known < in.position {
			in.lowSince = now
		}
		in.drain(now)
	}
	in.wake(now)
}

func (in *inflow) release(now time.Time) {
	if n := len(in.waiting); n > 0 {
		in.gaps.Add(ack.Range{First: 1, Last: in.waiting[n-1].Number})
		in.drain(now)
	}
	in.dropWaiting(len(in.waiting))
	in.primary, in.sink, in.blocked = rtps.EntityUnknown, nil, false
	in.wake(now)
}

func (in *inflow) close() {
	in.dropWaiting(len(in.waiting))
	in.sink = nil
	in.peer.p.timers.stop(&in.timer)
}

// isNew reports whether a sample is still wanted. An old number with a timestamp
// newer than that of a later one is no repeat: the writer has restarted under its GUID.
func (in *inflow) isNew(now time.Time, number rtps.SequenceNumber, timestamp rtps.Time) bool {
	if in.discards() {
		in.position = max(in.position, number)
		return false
	}
	if number <= in.position {
		if number > in.highest || !timestamp.Valid() || timestamp <= in.newest || in.writer.IsBuiltin() || in.peer.Data.Vendor == rtps.VendorUnknown {
			return false
		}
		in.restart(now)
	}
	if timestamp.Valid() {
		in.newest, in.highest = max(in.newest, timestamp), max(in.highest, number)
	}
	in.lowSince = time.Time{}
	return true
}

func (in *inflow) restart(now time.Time) {
	in.dropWaiting(len(in.waiting))
	in.position, in.known, in.highest, in.historyTo, in.gaps = 0, 0, 0, 0, ack.Set{}
	in.heard, in.flowing, in.blocked, in.lowSince = false, false, false, time.Time{}
	in.acks = acks{count: in.acks.count}
	if in.sink != nil {
		in.sink.Restart(now)
	}
}

func (in *inflow) onData(now time.Time, timestamp rtps.Time, m *rtps.Data) {
	if !in.isNew(now, m.Sequence, timestamp) {
		return
	}
	in.known = max(in.known, m.Sequence)
	in.acks.received(m.Sequence, len(m.Payload))
	in.scratch = Sample{Number: m.Sequence, Timestamp: timestamp, QoS: m.InlineQoS, Payload: m.Payload, KeyOnly: m.Key}
	if m.Sequence != in.position+1 || in.blocked || !in.offer(now, &in.scratch) {
		in.keep(now, &in.scratch)
	}
	in.arrived(now, m.Sequence)
}

// arrived follows up on a whole sample.
func (in *inflow) arrived(now time.Time, number rtps.SequenceNumber) {
	if !in.reliable {
		in.gaps.Add(ack.Range{First: in.position + 1, Last: number - 1})
	}
	if !in.blocked && (len(in.waiting) > 0 || !in.gaps.Empty()) {
		in.drain(now)
	}
	in.wake(now)
}

func (in *inflow) offer(now time.Time, s *Sample) bool {
	if in.sink == nil {
		return false
	}
	s.History = in.hasHistory && (!in.heard || s.Number <= in.historyTo)
	if in.blocked = !in.sink.Offer(now, s); !in.blocked {
		in.position, in.flowing = s.Number, true
	}
	return !in.blocked
}

// drain gives the sink what is next in order, for as long as it takes it.
func (in *inflow) drain(now time.Time) {
	in.blocked = false
	for in.sink != nil {
		next := in.position + 1
		in.dropWaiting(in.place(next))
		in.gaps.Remove(ack.Range{First: 1, Last: in.position})
		switch {
		case len(in.waiting) > 0 && in.waiting[0].Number == next && in.waiting[0].whole():
			if !in.offer(now, &in.waiting[0].Sample) {
				return
			}
		case in.gaps.Contains(next):
			in.position = in.gaps.Ranges()[0].Last
			if i := slices.IndexFunc(in.waiting, (*waitingSample).whole); i >= 0 {
				in.position = min(in.position, in.waiting[i].Number-1)
			}
			in.sink.Skip(now, in.position)
		default:
			return
		}
	}
}

// addressed reports whether a heartbeat or a GAP is meant for the primary reader.
// What a writer withholds from another, such as its history, may still come.
func (in *inflow) addressed(reader rtps.EntityID) bool {
	return reader == rtps.EntityUnknown || reader == in.primary || in.discards()
}

func (in *inflow) onHeartbeat(now time.Time, m rtps.Heartbeat) {
	in.acks.asked = in.acks.asked || !m.Final
	in.wake(now)
	if !in.addressed(m.Reader) || !in.reliable {
		return
	}
	switch fresh := in.beats.accepts(now, m.Count); {
	case m.Last >= in.position:
		in.lowSince = time.Time{}
	case !fresh:
	case in.lowSince.IsZero():
		in.lowSince = now
	case now.Sub(in.lowSince) > relapse && now.Sub(in.acks.advanced) > relapse:
		in.restart(now)
	}
	if !in.heard {
		in.heard, in.historyTo = true, m.Last
		in.acks.retry.reset()
		in.acks.nackAt = now
	}
	in.known = max(in.known, m.Last)
	if in.discards() {
		in.position = max(in.position, m.Last)
		return
	}
	if m.First > in.position+1 {
		in.gaps.Add(ack.Range{First: in.position + 1, Last: m.First - 1})
		in.drain(now)
	}
	if in.sink != nil {
		in.sink.Announce(now, m.Last)
	}
}

func (in *inflow) onGap(now time.Time, m *rtps.Gap) {
	if !in.addressed(m.Reader) || in.discards() {
		return
	}
	if len(in.gaps.Ranges()) > maxGapRanges && m.Start > in.position+1 {
		in.peer.p.refuse(LimitReassembly)
		return
	}
	in.gaps.Add(ack.Range{First: m.Start, Last: m.Set.Base - 1})
	for number := range m.Set.All() {
		in.gaps.Add(ack.Range{First: number, Last: number})
	}
	in.acks.received(m.Start, 0)
	in.drain(now)
	in.wake(now)
}

func (in *inflow) onVirtualHeartbeat(now time.Time, m rtps.VirtualHeartbeat) {
	for _, r := range m.Ranges {
		if target := in.peer.inflow(r.Writer); target != nil && target.sink != nil {
			target.sink.AnnounceSource(now, r.Source, ack.Range{First: r.FirstVirtual, Last: r.LastVirtual})
		}
	}
}

// onBatch takes a Connext batch, which has one sequence number, as samples that
// carry their own. One that comes out of turn is asked for again.
func (in *inflow) onBatch(now time.Time, timestamp rtps.Time, m *rtps.DataBatch) {
	if !in.isNew(now, m.Batch, timestamp) {
		return
	}
	in.known = max(in.known, m.Batch)
	in.arrived(now, m.Batch)
	if m.Batch != in.position+1 || in.sink == nil {
		return
	}
	for b := range m.Samples() {
		s := Sample{Number: in.position, Timestamp: timestamp, QoS: b.InlineQoS, KeyOnly: b.Key}
		s.Payload = slices.Concat(m.Encapsulation[:], b.Body)
		if b.Timestamp.Valid() {
			s.Timestamp = b.Timestamp
		}
		if s.QoS.OriginalWriter.IsZero() {
			s.QoS.OriginalWriter = rtps.SampleIdentity{Writer: rtps.GUID{Prefix: in.peer.Data.Prefix, Entity: in.writer}, Sequence: b.Sequence}
		}
		if !b.Invalid && !in.sink.Offer(now, &s) {
			return
		}
	}
	in.position = m.Batch
	in.sink.Skip(now, in.position)
}
