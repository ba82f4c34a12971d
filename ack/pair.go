package ack

import (
	"time"

	"ackd/rtps"
)

// A Pair is a writer and one reader of its topic. It rebuilds from the traffic what
// the writer keeps in its ReaderProxy (8.4.7.5), and how far the reader's WriterProxy
// (8.4.10.4) may have moved.
type Pair struct {
	Writer *Writer
	Reader *Reader
	// Mismatches says why the two cannot communicate, going by their discovery
	// data. If the reader acknowledges all the same, they can.
	Mismatches []rtps.Mismatch
	Bypass     Bypass
	// Addressed says that a submessage of the writer named the reader in full.
	Addressed bool
	// Solicited says that the reader sent a pre-emptive ACKNACK.
	Solicited bool
	// First is when both were known, and Answered the latest ACKNACK that was not
	// pre-emptive. Waiting is the first HEARTBEAT since then that called for one.
	First, Answered, Waiting Moment
	// Due is the first such HEARTBEAT whose samples are not yet all acknowledged.
	Due Moment
	// Acknowledged is the highest sample that the reader has passed.
	Acknowledged rtps.SequenceNumber
	Traffic      Traffic

	env *env
	// The samples that the reader is proven to have, and those that it may have, which
	// include them.
	received, possible Set

	// What the writer sent. From here on, numbers are as in its submessages: see [Writer].
	sent           Set // whole, from next on
	sentEarlier    Set // whole or filtered out, below next
	partials       partials
	unicast        bool // some sample went to the reader alone
	firstSent      rtps.SequenceNumber
	gaps           Set
	offeredFrom    rtps.SequenceNumber // heartbeats let the reader skip all below
	offeredTo      rtps.SequenceNumber // the latest one's last number
	heartbeatCount rtps.Count
	heartbeatTime  time.Time
	due            rtps.SequenceNumber // the last number of the heartbeat at Due

	// What the reader answered.
	next                    rtps.SequenceNumber // the base of the latest ACKNACK
	lately                  rtps.SequenceNumber // that of the one before, unless that is long ago
	passed                  rtps.SequenceNumber // the highest that any ACKNACK passed
	asked                   Set                 // NACKed, and not sent since
	ackCount, nackFragCount rtps.Count

	// How the two matched: see join.go.
	matchSeen  bool // so nothing can have passed between them unseen before it
	joining    bool // the next ACKNACK may be the first of a match
	rejoining  bool // Rejoined was emitted for this join
	joinTime   time.Time
	joinedAt   rtps.SequenceNumber // the writer's last number at the time
	joinedFrom rtps.SequenceNumber // the reader may have skipped all below by itself
	history    rtps.SequenceNumber // the last number that was written before the match
	catchUp    catchUp

	// What casts doubt.
	doubted   rtps.SequenceNumber // up to here, it may have skipped unseen
	unwatched rtps.SequenceNumber // up to here, samples may have been sent unseen
	suspect   Set
	delayed   Set
	outage    Outage
	// answerUnseen is set if packets were lost just after Waiting, and no HEARTBEAT has
	// asked again. On a steady stream, Cyclone DDS sends none.
	answerUnseen bool
	// metAt is when the reader was last told of the writer, or sent a pre-emptive ACKNACK.
	metAt time.Time

	// What was acknowledged and is not in the reader: see discarded.go.
	filtered, undecodable Set
}

// Traffic counts what passed between a writer and a reader. A packet that was
// seen twice counts once.
type Traffic struct {
	// Sent counts samples, and Repairs those that were sent again on request.
	Sent, Repairs int64
	// Nacks counts the ACKNACKs that asked for something, and the NACK_FRAGs.
	Heartbeats, AckNacks, Nacks int64
}

func only(sn rtps.SequenceNumber) Range { return Range{sn, sn} }

func upTo(sn rtps.SequenceNumber) Range { return Range{1, sn} }

func newPair(w *Writer, r *Reader) *Pair {
	p := &Pair{Writer: w, Reader: r, First: w.env.now, env: w.env, offeredFrom: w.offeredFrom, history: rtps.MaxSequenceNumber, joining: true}
	p.catchUp.shared = processPosition(w, r)
	p.match()
	return p
}

func (p *Pair) forgotten() bool { return p.Writer.forgotten || p.Reader.forgotten }

func (p *Pair) key() pairKey { return pairKey{p.Writer.GUID, p.Reader.GUID} }

func (p *Pair) acking() bool { return p.next != 0 }

// open reports whether the reader takes what the writer sends its way.
func (p *Pair) open() bool {
	return (p.Mismatches == nil || p.Addressed || p.acking()) && !p.Reader.SaidGoodbye()
}

func (p *Pair) match() {
	switch w, r := p.Writer, p.Reader; {
	case !r.Discovered:
	case !w.Discovered: // only traffic makes such a pair
		w.Topic, w.Type = r.Topic, r.Type
	default:
		p.Mismatches = rtps.Match(w.EndpointData, r.EndpointData)
		p.Bypass = BypassOf(&w.Participant.ParticipantData, &w.EndpointData, &r.Participant.ParticipantData, &r.EndpointData)
	}
}

// send notes that a whole sample went to the reader.
func (p *Pair) send(sn rtps.SequenceNumber) {
	repeat := p.repair(sn)
	if sn < p.next || repeat || sn <= p.sent.Max() && p.sent.Contains(sn) {
		return
	}
	if p.Traffic.Sent++; p.firstSent == 0 {
		p.firstSent = sn
		if p.Traffic.Heartbeats == 0 {
			p.history = sn - 1
		}
	}
	p.sent.Add(only(sn))
	p.env.bound(&p.sent)
}

// repair notes that a sample, or a part of one, goes to the reader, and reports
// whether it was sent whole before and has been asked for since.
func (p *Pair) repair(sn rtps.SequenceNumber) bool {
	if p.asked.Empty() || !p.asked.Contains(sn) {
		return false
	}
	p.asked.Remove(only(sn))
	p.delay(sn)
	if !p.sent.Contains(sn) {
		return false
	}
	p.Traffic.Sent++
	p.Traffic.Repairs++
	p.env.emit(Repaired, p.Writer, p, p.Writer.span(only(sn)))
	return true
}

func (p *Pair) sendFragments(m *rtps.DataFrag) {
	if p.repair(m.Sequence) || m.Sequence < p.next || p.sent.Contains(m.Sequence) {
		return
	}
	if m.First == 1 {
		p.checkPadding(m)
	}
	if p.partials.add(m, &p.env.limits) {
		p.send(m.Sequence)
	}
}

func (p *Pair) heartbeat(m *rtps.Heartbeat) {
	now := p.env.now
	if p.Traffic.Heartbeats+p.Traffic.Sent == 0 {
		p.history = m.Last
	}
	if m.Count != p.heartbeatCount || p.Traffic.Heartbeats == 0 {
		p.heartbeatCount = m.Count
		p.Traffic.Heartbeats++
	}
	p.offeredTo, p.heartbeatTime = m.Last, now.Time
	if m.Final || m.Last < max(p.next, 1) {
		return
	}
	if p.answerUnseen = false; p.Waiting.IsZero() {
		p.Waiting = now
	}
	if p.Due.IsZero() {
		p.Due, p.due = now, m.Last
	}
}

// gap notes numbers that the reader may skip. Past the limit it is taken to be
// free to skip all up to the ranges that are dropped.
func (p *Pair) gap(numbers Set) {
	for _, r := range numbers.ranges {
		p.gaps.Add(r)
	}
	if p.env.bound(&p.gaps) {
		p.doubted = max(p.doubted, p.gaps.Min()-1)
	}
}

// doubtAll notes that anything written so far may have been sent or skipped unseen.
func (p *Pair) doubtAll() {
	last := p.Writer.last
	p.doubted, p.unwatched = max(p.doubted, last), max(p.unwatched, last)
	p.addSuspect(Range{p.passed + 1, last})
}
