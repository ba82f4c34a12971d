package simulation

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"ackd/ack"
	"ackd/required"
	"ackd/rtps"
)

// This file judges the main job by what the readers got. A counted loss is still a
// loss, so a role may lack a stored sample for two reasons only: its topic was told to
// drop samples, or nothing that the daemon can see tells that loss from a receipt.

const (
	// healsWithin is how long a pair may take to be trusted again after a fault. One that
	// no tap sees is given 13.5 s, from when its reader is back with ackd, which may take 10 s.
	healsWithin = 25 * time.Second
	// never is later than any moment of a run.
	never = time.Duration(math.MaxInt64 / 2)
)

// readerLife is one reader of a member, from its start to its end.
type readerLife struct {
	member  *member
	process *process
	guid    rtps.GUID
	shares  bool           // it has one position with another reader
	greeted time.Duration  // when the daemon first sent it a HEARTBEAT
	history *readerHistory // nil if the application takes samples as they come

	got     map[*sample]bool
	highest map[*run]rtps.SequenceNumber
	pairs   map[*run]*pair
}

// pair is what passed between a writer and a reader on the direct path.
type pair struct {
	arrivals []directArrival
	// reachable is what was written while the reader could answer the daemon.
	reachable ack.Set

	// The rest is what the tap was shown.
	acknowledged bool            // the reader has sent a real ACKNACK
	rejoined     bool            // and one since the faults, while samples flowed
	sent         ack.Set         // to the reader, after that
	complaints   []time.Duration // when the reader asked for a sample, or showed that it had lost the writer
}

type directArrival struct {
	number rtps.SequenceNumber
	at     time.Duration
}

func (s *scenario) newReaderLife(of *member, p *process, guid rtps.GUID, shares bool) *readerLife {
	r := &readerLife{
		member: of, process: p, guid: guid, shares: shares, greeted: never,
		got: map[*sample]bool{}, highest: map[*run]rtps.SequenceNumber{}, pairs: map[*run]*pair{},
	}
	of.lives, s.audit.readers[guid.Prefix] = append(of.lives, r), append(s.audit.readers[guid.Prefix], r)
	return r
}

func (a *audit) reader(guid rtps.GUID) *readerLife {
	return find(a.readers[guid.Prefix], func(r *readerLife) bool { return r.guid == guid })
}

func (r *readerLife) pairWith(writer *run) *pair {
	if r.pairs[writer] == nil {
		r.pairs[writer] = &pair{}
	}
	return r.pairs[writer]
}

func (p *pair) arrived(m *sample, at time.Duration) {
	p.arrivals = append(p.arrivals, directArrival{m.number, at})
}

// passed returns when the reader first took a sample from a number on.
func (p *pair) passed(number rtps.SequenceNumber) time.Duration {
	if i := slices.IndexFunc(p.arrivals, func(a directArrival) bool { return a.number >= number }); i >= 0 {
		return p.arrivals[i].at
	}
	return never
}

func only(number rtps.SequenceNumber) ack.Range { return ack.Range{First: number, Last: number} }

// noteReachable is called as a sample is written.
func (s *scenario) noteReachable(m *sample) {
	for _, role := range m.run.topic.roles {
		for _, member := range role.members {
			if member.brokered || len(member.lives) == 0 {
				continue
			}
			r := member.lives[len(member.lives)-1]
			p, h := r.process, r.process.socket.host
			if !p.dead && !p.paused && !p.misaddressed() && (h == s.daemon.host || h.deaf+h.mute == 0) {
				r.pairWith(m.run).reachable.Add(only(m.number))
			}
		}
	}
}

// auditTapped notes what a datagram that the tap saw tells of the direct pairs.
func (s *scenario) auditTapped(datagram []byte) {
	d := &s.audit.decoder
	if d.Reset(datagram) != nil || d.Vendor() == rtps.VendorUnknown {
		return
	}
	for d.Next() {
		switch d.Kind() {
		case rtps.KindData:
			m := must(d.Data())
			s.noteSent(d, m.Writer, m.Reader, m.Sequence)
		case rtps.KindDataFrag:
			m := must(d.DataFrag())
			s.noteSent(d, m.Writer, m.Reader, m.Sequence)
		case rtps.KindAckNack:
			m := must(d.AckNack())
			s.noteAnswer(d, m.Writer, m.Reader, m.Preemptive(), m.Set.Len() > 0)
		case rtps.KindNackFrag:
			m := must(d.NackFrag())
			s.noteAnswer(d, m.Writer, m.Reader, false, true)
		default:
		}
	}
}

func (s *scenario) noteSent(d *rtps.Decoder, writerID, readerID rtps.EntityID, number rtps.SequenceNumber) {
	writer := s.audit.latestRun(rtps.GUID{Prefix: d.Source(), Entity: writerID})
	for _, r := range s.audit.readers[d.Destination()] {
		if p := r.pairs[writer]; p != nil && p.acknowledged && (readerID == rtps.EntityUnknown || readerID == r.guid.Entity) {
			p.sent.Add(only(number))
		}
	}
}

func (s *scenario) noteAnswer(d *rtps.Decoder, writerID, readerID rtps.EntityID, preemptive, asks bool) {
	writer, r := s.audit.latestRun(rtps.GUID{Prefix: d.Destination(), Entity: writerID}), s.audit.reader(rtps.GUID{Prefix: d.Source(), Entity: readerID})
	if writer == nil || r == nil {
		return
	}
	p := r.pairWith(writer)
	p.rejoined = p.rejoined || s.writing && s.audit.calmSince > 0
	if p.acknowledged = p.acknowledged || !preemptive; preemptive || asks {
		p.complaints = append(p.complaints, s.elapsed)
	}
}

// unknowable reports whether a reader's loss of a sample looked just like its receipt.
// The reader must have been answering the daemon. Then either no tap can see the pair,
// or the tap saw the sample go out, and no complaint before the reader had moved on.
func (s *scenario) unknowable(r *readerLife, m *sample) bool {
	p := r.pairs[m.run]
	if p == nil || !p.reachable.Contains(m.number) {
		return false
	}
	if !s.tapSees(r, m.run) {
		return true
	}
	movedOn := p.passed(m.number) + calmDelay
	return p.sent.Contains(m.number) && !slices.ContainsFunc(p.complaints, func(at time.Duration) bool { return at >= m.written && at <= movedOn })
}

func (s *scenario) tapSees(r *readerLife, writer *run) bool {
	return s.tapped && (writer.socket.host == s.daemon.host || r.process.socket.host == s.daemon.host)
}

// excused reports whether a role would have its quorum, but for losses that could not be known.
func (s *scenario) excused(r *role, m *sample) bool {
	return r.unverifiable() && r.reaches(func(of *member) bool {
		return of.got[m] || slices.ContainsFunc(of.lives, func(life *readerLife) bool { return s.unknowable(life, m) })
	})
}

// neglected reports whether a role lacks a sample with no excuse.
func (s *scenario) neglected(m *sample) bool {
	return slices.ContainsFunc(m.run.topic.roles, func(r *role) bool { return r.lacks(m) && !s.excused(r, m) })
}

// undelivered tells of the stored samples that a role lacks with no excuse.
func (s *scenario) undelivered() (promise, string) {
	lacks := map[*heldTopic][]*sample{}
	s.audit.unknowable = 0
	for _, m := range s.audit.samples {
		switch t := m.run.topic; {
		case !m.wasStored() || lacking(m) == nil:
		case s.neglected(m):
			lacks[t] = append(lacks[t], m)
		default:
			s.audit.unknowable++
		}
	}
	rep := s.daemon.report()
	for _, t := range s.topics {
		missing := lacks[t]
		if t.drops() && int64(len(missing)) <= lost(rep, t, required.OverBudget, required.Unstored) {
			continue
		}
		// Evidence that comes after a kept sample had to make room comes too late.
		if missing = slices.DeleteFunc(missing, func(m *sample) bool { return s.cramped(t) && m.removedUnknowing }); len(missing) > 0 {
			m := missing[0]
			return delivery, fmt.Sprintf("role %s lacks %v of %s, written at %v, and %d more", lacking(m).Role, m, t.name, m.written, len(missing)-1)
		}
	}
	return delivery, ""
}

// unrecovered tells of a sample that a role lacks after a resend, though it is on disk. The
// audit of each commit has made sure that only a lack of room removed any other.
func (s *scenario) unrecovered() (promise, string) {
	if m := find(s.audit.samples, func(m *sample) bool { return m.wasStored() && !m.removed && lacking(m) != nil }); m != nil {
		return recovery, fmt.Sprintf("role %s still lacks %v of %s", lacking(m).Role, m, m.run.topic.name)
	}
	stray := int64(s.daemon.store.Len())
	for _, t := range s.daemon.report().Topics {
		stray -= t.Kept
	}
	if stray != 0 {
		return progress, fmt.Sprintf("%d samples are stored, and neither owed nor kept", stray)
	}
	return recovery, ""
}

// healthy reports whether a sample was written long after the last fault, and long
// after its reader had begun to get samples from its writer. It must also be from the midst
// of the stream: as Cyclone DDS pauses, a tap may see the pair's first ACKNACK, which is a join.
func (s *scenario) healthy(r *readerLife, m *sample) bool {
	calm, p := s.audit.calmSince, r.pairs[m.run]
	if calm == 0 || s.audit.resent || p == nil || r.shares || m.run.topic.settings.Strict || m.run.follows != nil ||
		r.process.misaddressed() || m.run.misaddressed() {
		return false
	}
	if m.stored-m.written > time.Second {
		return false // a full topic has refused it, so the daemon cannot tell when the reader was sent it
	}
	if r.process.version > 1 && !p.rejoined {
		return false // only a tapped ACKNACK can show that a writer has followed its reader to a new address
	}
	if !s.writing && !p.rejoined && s.tapSees(r, m.run) {
		return false // only the answer that ends the stream shows what the faults did
	}
	i := slices.IndexFunc(p.arrivals, func(a directArrival) bool { return a.at > calm })
	return i >= 0 && m.written > p.arrivals[i].at+healsWithin && (s.writing || m.written < m.run.wroteAt-2*time.Second)
}

// logLacks traces what is known of each sample that a role lacks.
func (s *scenario) logLacks() {
	for _, m := range s.audit.samples {
		if r := lacking(m); r != nil && m.wasStored() {
			s.logf("role %s lacks %v, written at %v: removed=%v excused=%v", r.Role, m, m.written, m.removed, !s.neglected(m))
		}
	}
	for _, t := range s.daemon.report().Topics {
		maps.DeleteFunc(t.Lost, func(_ string, n int64) bool { return n == 0 })
		s.logf("%s has lost %v", t.Name, t.Lost)
	}
}
