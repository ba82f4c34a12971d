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

// restartAfter is how long heartbeats must end below what was received, before their
// writer is taken to have restarted.
const restartAfter = 1500 * time.Millisecond

// writerProxy is what this participant knows of one remote writer (8.4.10.4), and
// the reliable reader's behaviour toward it (8.4.12.2). All local readers that match
// the writer share it, so that a sample is taken once. It is in one of these states:
//
//   - Discarding (no primary): nobody has called [Remote.Take]. Everything is
//     acknowledged at once, so that the writer never waits for this participant.
//   - Holding (no sink): samples wait, unacknowledged.
//   - Delivering: samples go to the sink in order, and are acknowledged once durable.
//   - Blocked: the sink has refused the next sample. Nothing more is requested until
//     [Participant.Retry] finds room, so the writer's own limits push back on it.
//
// Always: the last ACKNACK's base-1 <= the sink's Durable <= position.
type writerProxy struct {
	timer
	peer    *Peer
	writer  rtps.EntityID
	route   *route
	readers []rtps.EntityID // the local ones whose ACKNACKs the writer waits for
	primary rtps.EntityID   // the one that asks for samples; zero while discarding
	sink    Sink

	reliable, hasHistory bool

	position      rtps.SequenceNumber // all up to here is with the sink
	known         rtps.SequenceNumber // the writer has sent or announced all up to here
	historyTo     rtps.SequenceNumber // the last number in the first HEARTBEAT
	aloneTo       rtps.SequenceNumber // see Remote.SentAlone
	beforeRenewal rtps.SequenceNumber // see readerRenewal
	gaps          ack.Set             // numbers above position that will never come
	waiting       []*waitingSample    // in order of number
	bytes         int                 // of waiting
	scratch       Sample              // saves an allocation for each sample

	gotHeartbeat    bool
	established     bool // the sink has taken a sample
	blocked         bool
	isStalled       bool // it is in Participant.stalled
	heartbeatCounts countFilter

	// The signs of a writer that has restarted under its GUID: see isNew and onHeartbeat.
	newest         rtps.Time           // the latest source timestamp
	highest        rtps.SequenceNumber // of the samples whose timestamp was the latest
	regressedSince time.Time           // since when HEARTBEATs have ended below position

	acks ackNackState
}

func (peer *Peer) newWriterProxy(writer rtps.EntityID, r *route) *writerProxy {
	wp := &writerProxy{peer: peer, writer: writer, route: r, acks: ackNackState{count: peer.p.nextCount()}}
	wp.run = wp.respond
	peer.writerProxies[writer] = wp
	return wp
}

// schedule has respond run at the next flush.
func (wp *writerProxy) schedule(now time.Time) { wp.peer.p.timers.set(&wp.timer, now) }

func (wp *writerProxy) discards() bool { return wp.primary == rtps.EntityUnknown }

func (wp *writerProxy) take(now time.Time, primary rtps.EntityID, sink Sink) {
	if wp.discards() {
		wp.gaps.Add(ack.Range{First: 1, Last: wp.position}) // acknowledged, and so out of reach
	}
	if wp.primary != primary {
		wp.gotHeartbeat = false
		wp.acks.retry.reset()
	}
	wp.primary, wp.sink = primary, sink
	if sink != nil {
		if wp.position = sink.Position(); wp.gotHeartbeat && wp.known < wp.position {
			wp.regressedSince = now
		}
		wp.drain(now)
	}
	wp.schedule(now)
}

func (wp *writerProxy) release(now time.Time) {
	if n := len(wp.waiting); n > 0 {
		wp.gaps.Add(ack.Range{First: 1, Last: wp.waiting[n-1].Number})
		wp.drain(now)
	}
	wp.dropWaiting(len(wp.waiting))
	wp.primary, wp.sink, wp.blocked = rtps.EntityUnknown, nil, false
	wp.schedule(now)
}

func (wp *writerProxy) close() {
	wp.dropWaiting(len(wp.waiting))
	wp.sink = nil
	wp.peer.p.timers.stop(&wp.timer)
}

// isNew reports whether a sample is still wanted. An old number with a timestamp
// newer than that of a later one is no repeat: the writer has restarted under its GUID.
func (wp *writerProxy) isNew(now time.Time, number rtps.SequenceNumber, timestamp rtps.Time) bool {
	if wp.discards() {
		wp.position = max(wp.position, number)
		return false
	}
	if number <= wp.position {
		if number > wp.highest || !timestamp.Valid() || timestamp <= wp.newest || wp.writer.IsBuiltin() || wp.peer.Data.Vendor == rtps.VendorUnknown {
			return false
		}
		wp.restart(now)
	}
	if timestamp.Valid() && timestamp >= wp.newest { // after a step back of its clock, later numbers tell nothing
		wp.newest, wp.highest = timestamp, max(wp.highest, number)
	}
	wp.regressedSince = time.Time{}
	return true
}

func (wp *writerProxy) restart(now time.Time) {
	wp.dropWaiting(len(wp.waiting))
	wp.position, wp.known, wp.highest, wp.historyTo, wp.gaps = 0, 0, 0, 0, ack.Set{}
	wp.aloneTo, wp.beforeRenewal = 0, 0
	wp.gotHeartbeat, wp.established, wp.blocked, wp.regressedSince = false, false, false, time.Time{}
	wp.acks = ackNackState{count: wp.acks.count}
	if wp.sink != nil {
		wp.sink.Restart(now)
	}
}

// noteAddressing looks at how the sample in the decoder was addressed. Fast DDS names
// the destination of a first send only if all of its readers are in one participant.
func (wp *writerProxy) noteAddressing(number rtps.SequenceNumber) {
	if p := wp.peer.p; wp.peer.Data.Vendor == rtps.VendorFastDDS && number > wp.known && p.decoder.Destination() == p.Prefix() {
		wp.aloneTo = max(wp.aloneTo, number)
	}
}

func (wp *writerProxy) onData(now time.Time, timestamp rtps.Time, m *rtps.Data) {
	if !wp.isNew(now, m.Sequence, timestamp) {
		return
	}
	wp.known = max(wp.known, m.Sequence)
	wp.acks.received(m.Sequence, len(m.Payload))
	wp.scratch = Sample{Number: m.Sequence, Timestamp: timestamp, QoS: m.InlineQoS, Payload: m.Payload, KeyOnly: m.Key}
	if m.Sequence != wp.position+1 || wp.blocked || !wp.offer(now, &wp.scratch) {
		wp.keep(now, &wp.scratch)
	}
	wp.arrived(now, m.Sequence)
}

// arrived follows up on a whole sample. A best-effort writer repairs nothing, so all
// before it is given up (8.4.12.1).
func (wp *writerProxy) arrived(now time.Time, number rtps.SequenceNumber) {
	if !wp.reliable {
		wp.gaps.Add(ack.Range{First: wp.position + 1, Last: number - 1})
	}
	if !wp.blocked && (len(wp.waiting) > 0 || !wp.gaps.Empty()) {
		wp.drain(now)
	}
	wp.schedule(now)
}

func (wp *writerProxy) offer(now time.Time, s *Sample) bool {
	if wp.sink == nil {
		return false
	}
	s.History = wp.hasHistory && (!wp.gotHeartbeat || s.Number <= wp.historyTo)
	if wp.blocked = !wp.sink.Offer(now, s); !wp.blocked {
		wp.position, wp.established = s.Number, true
	}
	return !wp.blocked
}

// drain gives the sink what is next in order, for as long as it takes it.
func (wp *writerProxy) drain(now time.Time) {
	wp.blocked = false
	for wp.sink != nil {
		next := wp.position + 1
		wp.dropWaiting(wp.indexOf(next))
		wp.gaps.Remove(ack.Range{First: 1, Last: wp.position})
		switch {
		case len(wp.waiting) > 0 && wp.waiting[0].Number == next && wp.waiting[0].whole():
			if !wp.offer(now, &wp.waiting[0].Sample) {
				return
			}
		case wp.gaps.Contains(next):
			wp.position = wp.gaps.Ranges()[0].Last
			if i := slices.IndexFunc(wp.waiting, (*waitingSample).whole); i >= 0 {
				wp.position = min(wp.position, wp.waiting[i].Number-1)
			}
			wp.sink.Skip(now, wp.position)
		default:
			return
		}
	}
}

// addressed reports whether a heartbeat or a GAP is meant for the primary reader.
// What a writer withholds from another, such as its history, may still come.
func (wp *writerProxy) addressed(reader rtps.EntityID) bool {
	return reader == rtps.EntityUnknown || reader == wp.primary || wp.discards()
}

// onHeartbeat notes what is missing and what is gone (8.4.12.2.7). One with an old
// count is read too, since a writer that has restarted counts from 1 again.
func (wp *writerProxy) onHeartbeat(now time.Time, m rtps.Heartbeat) {
	wp.acks.asked = wp.acks.asked || !m.Final
	wp.schedule(now)
	if !wp.addressed(m.Reader) || !wp.reliable {
		return
	}
	switch fresh := wp.heartbeatCounts.accepts(now, m.Count); {
	case m.Last >= wp.position:
		wp.regressedSince = time.Time{}
	case !fresh:
	case wp.regressedSince.IsZero():
		wp.regressedSince = now
	case now.Sub(wp.regressedSince) > restartAfter && now.Sub(wp.acks.advanced) > restartAfter:
		wp.restart(now)
	}
	if !wp.gotHeartbeat {
		wp.gotHeartbeat, wp.historyTo = true, m.Last
		wp.acks.retry.reset()
		wp.acks.nackAt = now
	}
	wp.known = max(wp.known, m.Last)
	if wp.discards() {
		wp.position = max(wp.position, m.Last)
		return
	}
	if m.First > wp.position+1 {
		wp.gaps.Add(ack.Range{First: wp.position + 1, Last: m.First - 1})
		wp.drain(now)
	}
	if wp.sink != nil {
		wp.sink.Announce(now, m.Last)
	}
}

// onGap notes numbers that will never come (8.4.12.2.9).
func (wp *writerProxy) onGap(now time.Time, m *rtps.Gap) {
	if !wp.addressed(m.Reader) || wp.discards() {
		return
	}
	if len(wp.gaps.Ranges()) > maxGapRanges && m.Start > wp.position+1 {
		wp.peer.p.refuse(LimitReassembly)
		return
	}
	wp.gaps.Add(ack.Range{First: m.Start, Last: m.Set.Base - 1})
	for number := range m.Set.All() {
		wp.gaps.Add(ack.Range{First: number, Last: number})
	}
	wp.acks.received(m.Start, 0)
	wp.drain(now)
	wp.schedule(now)
}

func (wp *writerProxy) onVirtualHeartbeat(now time.Time, m rtps.VirtualHeartbeat) {
	for _, r := range m.Ranges {
		if target := wp.peer.writerProxy(r.Writer); target != nil && target.sink != nil {
			target.sink.AnnounceSource(now, r.Source, ack.Range{First: r.FirstVirtual, Last: r.LastVirtual})
		}
	}
}

// onBatch takes a Connext batch, which has one sequence number, as samples that
// carry their own. One that comes out of turn is asked for again.
func (wp *writerProxy) onBatch(now time.Time, timestamp rtps.Time, m *rtps.DataBatch) {
	if !wp.isNew(now, m.Batch, timestamp) {
		return
	}
	wp.known = max(wp.known, m.Batch)
	wp.arrived(now, m.Batch)
	if m.Batch != wp.position+1 || wp.sink == nil {
		return
	}
	for b := range m.Samples() {
		s := Sample{Number: wp.position, Timestamp: timestamp, QoS: b.InlineQoS, KeyOnly: b.Key}
		s.Payload = slices.Concat(m.Encapsulation[:], b.Body)
		if b.Timestamp.Valid() {
			s.Timestamp = b.Timestamp
		}
		if s.QoS.OriginalWriter.IsZero() {
			s.QoS.OriginalWriter = rtps.SampleIdentity{Writer: rtps.GUID{Prefix: wp.peer.Data.Prefix, Entity: wp.writer}, Sequence: b.Sequence}
		}
		if !b.Invalid && !wp.sink.Offer(now, &s) {
			return
		}
	}
	wp.position = m.Batch
	wp.sink.Skip(now, wp.position)
}
