package transport

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

const (
	// An idle reader is asked so often whether it lives.
	watchfulProbe, idleProbe = 250 * time.Millisecond, 2 * time.Second
	// linkProbe replaces watchfulProbe for a reader on another host, so that a cut of its
	// link for 0.3 s shows.
	linkProbe = 100 * time.Millisecond
	// patience is how long heartbeats may go unanswered before that is reported.
	patience = time.Second
	// siblingPatience is how long a reader may hold up the others of its session.
	siblingPatience = 3 * time.Second
)

// Session is a stream of samples with sequence numbers of its own, for readers
// that keep one position: one reader of Fast DDS, or all of one process of Cyclone
// DDS. It is a reliable stateful writer (8.4.9.2) that never sends a GAP, and whose
// HEARTBEATs never pass a sample that is not acknowledged. So an ACKNACK proves every
// sample numbered after the handshake. It is in one of these states:
//
//   - Shaking hands: it sends empty HEARTBEATs and has no room. A volatile Cyclone DDS
//     reader (0.10 and 11) acknowledges, unseen, all that its first HEARTBEAT lists.
//   - Open: a reader has answered one, so samples are numbered and sent.
//   - Resuming: its readers were lost with samples on their way, and are back. It repairs
//     those samples, which proves nothing, and then shakes hands anew.
type Session struct {
	timer
	writer  *Writer
	key     sessionKey
	highest *rtps.SequenceNumber // that its readers can have seen, in any session
	readers []*readerProxy

	history []cacheChange       // numbered, and not yet acknowledged by all
	first   rtps.SequenceNumber // of history[0]
	unsent  int                 // the index in history of the first that is not wholly sent
	queued  int                 // the cost of history
	pending int                 // the cost of what is sent, and not known to have arrived
	window  window

	burstLeft int
	burstEnds time.Time
	resuming  bool // history is from before its readers were lost, and proves nothing

	route, probed route // that has answered, and that was last asked
	asking        bool  // a heartbeat is to be sent
	askedAt       time.Time
	offeredFrom   rtps.SequenceNumber // the first number in the last heartbeat
	retry         backoff
	request       request
}

// readerProxy is what a session knows of one remote reader (8.4.7.5).
type readerProxy struct {
	session    *Session
	remote     *Remote
	subscriber Subscriber
	joined     time.Time
	ready      bool                // it has shaken hands
	acked      rtps.SequenceNumber // all up to here is proven, or from before the handshake
	unanswered time.Time           // since when a heartbeat has waited
	counts     countFilter
}

func (r *readerProxy) isReady() bool { return r.ready }

func (w *Writer) newSession(key sessionKey, peer *Peer) *Session {
	s := &Session{writer: w, key: key, highest: w.highestAt(peer)}
	s.run = s.advance
	s.renumber()
	return s
}

// renumber begins above any number that the reader can have seen. One is left out,
// so that no ACKNACK from before can pass for the handshake.
func (s *Session) renumber() {
	if *s.highest > 0 {
		*s.highest++
	}
	s.first, s.history, s.unsent, s.queued, s.pending = *s.highest+1, nil, 0, 0, 0
	s.window, s.resuming = newWindow(), false
}

func (s *Session) restart(now time.Time) {
	s.renumber()
	for _, r := range s.readers {
		r.interrupt(now)
	}
	s.Ask(now)
}

func (r *readerProxy) interrupt(now time.Time) {
	r.ready, r.joined = false, now
	r.subscriber.Interrupted()
}

// Ask sends a heartbeat now, and not only when the next is due.
func (s *Session) Ask(now time.Time) {
	s.asking = true
	s.retry.reset()
	s.writer.p.timers.set(&s.timer, now)
}

// next returns the number that the next sample gets.
func (s *Session) next() rtps.SequenceNumber { return s.first + rtps.SequenceNumber(len(s.history)) }

// Ready reports whether a reader has shaken hands, so that what is sent from now on
// can be proven for it.
func (s *Session) Ready(reader *Remote) bool {
	r := s.writer.served[reader.Data.GUID]
	return r != nil && r.ready
}

// Room returns how many more bytes may be sent now. While it is positive, a sample
// of any size may be. It is zero until a reader has shaken hands, and for a moment
// when one joins, which would get the samples too and could not prove it.
func (s *Session) Room(now time.Time) int {
	joining := func(r *readerProxy) bool { return !r.ready && now.Sub(r.joined) < patience }
	if s.firstReady() == nil || slices.ContainsFunc(s.readers, joining) || !s.writer.drainingSince.IsZero() {
		return 0
	}
	return max(0, s.window.size-s.queued)
}

// Unacknowledged counts the samples that are sent, and that some reader may still lack.
func (s *Session) Unacknowledged() int { return len(s.history) }

// Awaits reports whether any sample is not yet acknowledged.
func (s *Session) Awaits() bool { return len(s.history) > 0 }

// firstReady returns a reader that has shaken hands.
func (s *Session) firstReady() *readerProxy {
	if i := slices.IndexFunc(s.readers, (*readerProxy).isReady); i >= 0 {
		return s.readers[i]
	}
	return nil
}

func (s *Session) onAckNack(now time.Time, r *readerProxy, m *rtps.AckNack) {
	base := m.Set.Base
	if m.Preemptive() || !r.ready && base < s.first {
		s.asking = true // it has not heard this session's heartbeat
		s.writer.p.timers.set(&s.timer, s.askedAt.Add(minTimeout))
		return
	}
	if base > s.first+rtps.SequenceNumber(s.unsent) || !r.counts.accepts(now, m.Count) {
		return
	}
	if s.resuming {
		s.repairResumed(now, r, m.Set)
		return
	}
	if !r.ready && !s.shakeHands(now, r, m.Set) {
		return
	}
	r.unanswered, s.route = time.Time{}, s.probed
	s.request.note(m.Set)
	if base-1 > r.acked {
		s.reportProven(r, base-1)
		s.window.acknowledged(now, base-1, s.retire())
		s.retry.reset()
	}
	if m.Set.Len() > 0 && s.repairSamples(now, m.Set) {
		r.subscriber.Missed(now)
	}
	r.subscriber.Answered(now)
	s.writer.p.timers.set(&s.timer, now)
}

// shakeHands lets a reader in once nothing is on its way, and a HEARTBEAT has said so.
// A transient-local Cyclone DDS 0.10 reader that joins others in mid-stream acknowledges
// from their position, and loses what waits behind a hole in a buffer of its own.
// See TestAReaderThatJoinsASessionGetsNoCreditForWhatWasOnItsWay.
func (s *Session) shakeHands(now time.Time, r *readerProxy, missing rtps.SequenceNumberSet) bool {
	if r.ready = len(s.history) == 0 && s.offeredFrom == s.first; r.ready {
		r.acked = s.first - 1
		return true
	}
	r.joined, r.unanswered = now, time.Time{} // which keeps new samples back
	if !s.repairSamples(now, missing) {
		s.asking = true
		s.writer.p.timers.set(&s.timer, s.askedAt.Add(minTimeout))
	}
	return false
}

// repairResumed repairs what was on its way when the readers were lost, and then shakes hands anew.
func (s *Session) repairResumed(now time.Time, r *readerProxy, missing rtps.SequenceNumberSet) {
	r.unanswered, s.route = time.Time{}, r.remote.route
	if missing.Base == s.next() {
		s.restart(now)
	} else {
		s.repairSamples(now, missing)
	}
}

// reportProven tells the subscriber what is proven, in runs.
func (s *Session) reportProven(r *readerProxy, last rtps.SequenceNumber) {
	proven := s.history[r.acked+1-s.first : last+1-s.first]
	r.acked = last
	for len(proven) > 0 {
		stream, run := proven[0].Stream, ack.Range{First: proven[0].Number, Last: proven[0].Number}
		for proven = proven[1:]; len(proven) > 0 && proven[0].Stream == stream && proven[0].Number == run.Last+1; proven = proven[1:] {
			run.Last++
		}
		r.subscriber.Received(stream, run)
	}
}

// retire drops the samples that no reader can still ask for, and returns their cost.
func (s *Session) retire() (cost int) {
	done := len(s.history)
	for _, r := range s.readers {
		if r.ready {
			done = min(done, int(r.acked+1-s.first))
		}
	}
	for i := range s.history[:done] {
		c := &s.history[i]
		cost += c.cost()
		s.pending -= c.sent - c.arrived
	}
	if len(s.history) <= 8*done { // moving the rest down costs less than a new array
		s.history = slices.Delete(s.history, 0, done)
	} else {
		clear(s.history[:done])
		s.history = s.history[done:]
	}
	s.first += rtps.SequenceNumber(done)
	s.unsent, s.queued = max(0, s.unsent-done), s.queued-cost
	return cost
}

// advance sends what is due, and returns when more may be.
func (s *Session) advance(now time.Time) time.Time {
	s.noteSilence(now)
	s.transmit(now)
	if s.asking || !now.Before(s.nextHeartbeat()) {
		if !s.asking && !s.repairAgain(now) {
			s.retry.next(s.window.timeout(), watchfulProbe)
			s.window.timedOut()
		}
		s.heartbeat(now)
	}
	if s.maySend() {
		return s.burstEnds
	}
	return s.nextHeartbeat()
}

// noteSilence reports readers that do not answer. One that holds up the others of its
// session must shake hands again.
func (s *Session) noteSilence(now time.Time) {
	answering := slices.ContainsFunc(s.readers, func(r *readerProxy) bool { return r.ready && r.unanswered.IsZero() })
	for _, r := range s.readers {
		if r.unanswered.IsZero() || now.Sub(r.unanswered) < patience {
			continue
		}
		r.subscriber.Missed(now)
		if r.ready && answering && now.Sub(r.unanswered) > siblingPatience {
			r.interrupt(now.Add(-patience))
			s.retire()
		}
	}
}

func (s *Session) nextHeartbeat() time.Time {
	interval, waiting := idleProbe, len(s.history) > 0
	for _, r := range s.readers {
		waiting = waiting || !r.unanswered.IsZero()
		if r.subscriber.Watchful() {
			interval = min(interval, watchfulProbe)
			if !r.remote.Peer.Local() {
				interval = linkProbe
			}
		}
	}
	if waiting {
		interval = min(interval, max(2*s.retry.delay, s.window.timeout()), watchfulProbe)
	}
	if s.request.tries > 0 {
		interval = min(interval, s.window.repairTimeout()<<(maxBlindRepairs-s.request.tries))
	}
	if l := s.writer.data.QoS.Liveliness; l.Kind == rtps.ManualByTopic {
		interval = min(interval, assertionPeriod(l.Lease))
	}
	return s.askedAt.Add(interval)
}

// heartbeat asks each reader by name.
func (s *Session) heartbeat(now time.Time) {
	w, out := s.writer, &s.writer.p.out
	last := s.first + rtps.SequenceNumber(s.unsent) - 1
	if s.unsent < len(s.history) && s.history[s.unsent].sent > 0 {
		last++ // its NACK_FRAG will tell how much has arrived
	}
	s.offeredFrom = s.first
	s.asking, s.askedAt, s.probed = false, now, s.readers[0].remote.route
	if firstReady := s.firstReady(); firstReady != nil {
		s.probed = firstReady.remote.route
	}
	for _, r := range s.readers {
		reader, to := r.remote.Data.GUID.Entity, r.remote.route
		const virtualPerDatagram, virtualRangeSize = 16, 56
		for ranges := range slices.Chunk(r.subscriber.Outstanding(), virtualPerDatagram) {
			w.count++
			out.reserve(to, controlSize+len(ranges)*virtualRangeSize)
			out.buf = rtps.VirtualHeartbeat{Reader: reader, Writer: w.entity(), Ranges: ranges, Count: w.count}.Append(out.buf)
		}
		w.count++
		sendControl(out, to, rtps.Heartbeat{
			Reader: reader, Writer: w.entity(), First: s.first, Last: last, Count: w.count,
			Liveliness: w.data.QoS.Liveliness.Kind == rtps.ManualByTopic,
		})
		if r.unanswered.IsZero() {
			r.unanswered = now
		}
	}
	s.window.asked(now, last)
}
