package simulation

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
)

// audit is the truth, against which the daemon's every claim is checked.
type audit struct {
	samples []*sample // by serial number
	runs    []*run
	readers map[rtps.GUIDPrefix][]*readerLife
	decoder rtps.Decoder

	faults       []string
	ruptured     bool // the network may have parted the daemon from a reader
	crashed      bool
	diskTroubled bool
	diskFilled   bool
	resent       bool
	// calmSince is when the last fault ended, and zero before.
	calmSince time.Duration
	// unknowable counts the samples that only resend could bring.
	unknowable int
}

func newAudit() audit { return audit{readers: map[rtps.GUIDPrefix][]*readerLife{}} }

// run is one life of a writer.
type run struct {
	*writer
	topic        *heldTopic
	first, limit rtps.SequenceNumber
	follows      *run // the one whose GUID it has, if any
	samples      []*sample
	stored       ack.Set             // has been durable at some time
	writtenOff   ack.Set             // see excuse
	awaited      ack.Set             // see restartDaemon
	acknowledged rtps.SequenceNumber // by the daemon
}

type sample struct {
	run     *run
	number  rtps.SequenceNumber
	payload []byte
	written time.Duration
	stored  time.Duration // when it last became durable
	// removed is set once it has left the store, and removedUnknowing if nothing
	// had shown by then that a role lacked it.
	removed, removedUnknowing bool
}

func (m *sample) wasStored() bool { return m.run.stored.Contains(m.number) }

func (m *sample) String() string {
	return fmt.Sprintf("s%d (%d of %v)", serialOf(m.payload), m.number, m.run.data.GUID)
}

// payloadOf returns a payload that bears its serial number all along.
func payloadOf(serial, size int) []byte {
	word := binary.LittleEndian.AppendUint32(nil, uint32(serial))
	return append([]byte{0, 1, 0, 0}, bytes.Repeat(word, size/4-1)...)
}

func serialOf(payload []byte) int { return int(binary.LittleEndian.Uint32(payload[4:])) }

func (s *scenario) newSample(r *run, size int) *sample {
	a := &s.audit
	m := &sample{run: r, number: r.last + 1, payload: payloadOf(len(a.samples), size), written: s.elapsed}
	a.samples, r.samples = append(a.samples, m), append(r.samples, m)
	s.noteReachable(m)
	return m
}

func (s *scenario) sampleOf(payload []byte) *sample {
	m := s.audit.samples[serialOf(payload)]
	if !bytes.Equal(m.payload, payload) {
		s.violate(integrity, "%v has changed", m)
	}
	return m
}

func (t *heldTopic) drops() bool { return t.settings.Limits.WhenFull == required.DropOldest }

// mayAcknowledgeUnsynced is for a topic that would rather lose samples than stall their writer.
func (s *scenario) mayAcknowledgeUnsynced(t *heldTopic) bool {
	return t.drops() && s.audit.diskTroubled
}

// cramped reports whether a topic's samples may have had to make room.
func (s *scenario) cramped(t *heldTopic) bool {
	return t.settings.Limits.MaxSamples > 0 || s.audit.diskFilled || s.mayAcknowledgeUnsynced(t)
}

// forgetful reports whether the daemon may have restarted without its latest acknowledgments.
func (a *audit) forgetful() bool { return a.crashed || a.diskTroubled }

// latestRun returns the latest run under a GUID.
func (a *audit) latestRun(guid rtps.GUID) *run {
	for _, r := range slices.Backward(a.runs) {
		if r.data.GUID == guid {
			return r
		}
	}
	return nil
}

// excuse lets the daemon give up what it lacks of a writer whose lease has ended.
// It must still count that, and the count stands if the samples come after all.
func (a *audit) excuse(writer rtps.GUID) {
	if r := a.latestRun(writer); r != nil {
		r.writtenOff.AddSet(ack.SetOf(ack.Range{First: 1, Last: r.last}).Minus(r.stored))
	}
}

// restartDaemon lets the daemon count what it lacks of a writer that it does not find
// again in time. That count too stands if the samples come after all.
func (s *scenario) restartDaemon() {
	for _, r := range s.audit.runs {
		r.awaited.AddSet(ack.SetOf(ack.Range{First: 1, Last: r.last}).Minus(r.stored))
	}
	s.daemon.start()
}

// auditSent checks each ACKNACK as it leaves the daemon, and notes whom it has found.
func (s *scenario) auditSent(datagram []byte) {
	d := &s.audit.decoder
	for _ = d.Reset(datagram); d.Next(); {
		if d.Kind() == rtps.KindHeartbeat {
			if r := s.audit.reader(rtps.GUID{Prefix: d.Destination(), Entity: must(d.Heartbeat()).Reader}); r != nil {
				r.greeted = min(r.greeted, s.elapsed)
			}
		}
		if d.Kind() != rtps.KindAckNack {
			continue
		}
		m := must(d.AckNack())
		r := s.audit.latestRun(rtps.GUID{Prefix: d.Destination(), Entity: m.Writer})
		if r == nil || m.Set.Base-1 <= r.acknowledged || r.follows != nil && m.Set.Base-1 > r.limit {
			continue // it is of discovery, old, or for the run before
		}
		if s.mayAcknowledgeUnsynced(r.topic) {
			continue
		}
		unsafe := ack.SetOf(ack.Range{First: r.acknowledged + 1, Last: m.Set.Base - 1}).Minus(r.stored).Minus(r.waived).Minus(r.writtenOff)
		if r.acknowledged = m.Set.Base - 1; !unsafe.Empty() && !r.dead {
			s.violate(durability, "%v of %v were acknowledged, and are not on the disk", unsafe, r.data.GUID)
		}
	}
}

// lacking returns a role whose quorum does not have a sample, or nil.
func lacking(m *sample) *role {
	return find(m.run.topic.roles, func(r *role) bool { return r.lacks(m) })
}

func (r *role) lacks(m *sample) bool {
	return !r.reaches(func(member *member) bool { return member.got[m] })
}

// reaches reports whether a quorum of the members passes a test.
func (r *role) reaches(test func(*member) bool) bool {
	n := 0
	for _, member := range r.members {
		if test(member) {
			n++
		}
	}
	return n >= r.Quorum
}

// unverifiable reports whether the daemon may ever stop owing the role a sample without proof.
func (r *role) unverifiable() bool {
	return !r.topic.settings.Strict && slices.ContainsFunc(r.members, func(m *member) bool { return !m.brokered })
}

// auditCommit checks each batch as it becomes durable.
func (s *scenario) auditCommit(batch *store.Batch) {
	for _, stored := range batch.Samples {
		m := s.sampleOf(stored.Payload)
		m.run.stored.Add(only(m.number))
		m.stored = s.elapsed
	}
	for _, removed := range must(s.daemon.store.Read(batch.Removed)) {
		m := s.sampleOf(removed.Payload)
		t := m.run.topic
		m.removed, m.removedUnknowing = true, !s.neglected(m)
		if r := lacking(m); r != nil && (!s.cramped(t) || !t.drops() && !r.unverifiable()) {
			s.violate(quorum, "%v was removed, and role %s lacks it", m, r.Role)
		}
	}
}

// auditArrival checks a sample as a reader's stack accepts it. A reader that shares
// its position also gets its siblings' backlogs.
func (s *scenario) auditArrival(r *readerLife, from *peer, m *sample) {
	of, direct := r.member, from.Vendor != rtps.VendorUnknown
	switch {
	case !of.brokered || r.shares:
	case s.audit.forgetful() && !of.role.lacks(m): // the daemon may have lost its note of that
	case of.role.unverifiable() && !r.got[m]: // another member's sample may be owed again
	case !of.got[m] && m.number < r.highest[m.run]:
		s.violate(ordering, "reader %v got %v after %d", r.guid, m, r.highest[m.run])
	case r.got[m] && !s.audit.ruptured && !s.audit.forgetful():
		s.violate(ordering, "reader %v got %v twice", r.guid, m)
	}
	if direct {
		r.pairWith(m.run).arrived(m, s.elapsed)
	} else if r.got[m] && s.healthy(r, m) {
		s.violate(economy, "reader %v had %v from its writer at %v, and ackd sent it too", r.guid, m, m.written)
	}
	// A sibling's backlog reaches a reader before the daemon can know of it.
	if r.history != nil && (!r.shares || s.elapsed > r.greeted+time.Second) {
		s.logf("history of %v: %d untaken, and gets s%d, direct=%v", r.guid, len(r.history.untaken), serialOf(m.payload), direct)
		if lost := r.history.add(s.elapsed, m, direct); lost != nil {
			s.violate(pace, "reader %v had not taken %v when %v overwrote it", r.guid, lost, m)
		}
	}
	r.got[m], of.got[m], r.highest[m.run] = true, true, max(r.highest[m.run], m.number)
}

// unsettled says what is still to happen, if anything.
func (s *scenario) unsettled() string {
	for _, pub := range s.publishers {
		r := pub.run
		waits := func(p *readerProxy) bool { return p.isDaemon() && (!p.answered || p.acked < r.last) }
		lags := r.acknowledged < r.last && !s.mayAcknowledgeUnsynced(r.topic)
		if lags || !slices.ContainsFunc(r.readers, (*readerProxy).isDaemon) || slices.ContainsFunc(r.readers, waits) {
			return fmt.Sprintf("writer %v is at %d, and the daemon at %d", r.data.GUID, r.last, r.acknowledged)
		}
	}
	for _, t := range s.daemon.report().Topics {
		if t.Held > 0 || s.daemon.underWay != nil {
			return fmt.Sprintf("%d samples of %s are held", t.Held, t.Name)
		}
	}
	return ""
}

// lost returns how many samples of a topic the daemon has given up for these reasons.
func lost(rep *report.Report, t *heldTopic, reasons ...required.Reason) (n int64) {
	for _, status := range rep.Topics {
		for _, reason := range reasons {
			if status.Name == t.name {
				n += status.Lost[string(reason)]
			}
		}
	}
	return n
}

// auditReport checks the daemon's account of the whole run.
func (s *scenario) auditReport() {
	if s.run(processTick); s.broken != nil {
		return
	}
	rep := s.daemon.report()
	for _, t := range s.topics {
		s.auditLosses(rep, t)
	}
	for i := range rep.Writers {
		s.auditClaims(&rep.Writers[i])
	}
}

func (s *scenario) auditLosses(rep *report.Report, t *heldTopic) {
	var short, least, most int64
	for _, r := range s.audit.runs {
		if r.topic != t {
			continue
		}
		for _, m := range r.samples {
			if m.wasStored() && lacking(m) != nil {
				short++
			}
		}
		known := r.acknowledged // the daemon need not know of a dead writer's last samples
		if !r.dead && !s.audit.diskTroubled {
			known = r.last
		}
		least += ack.SetOf(ack.Range{First: 1, Last: known}).Minus(r.stored).Len()
		most += int64(r.last) - r.stored.Minus(r.writtenOff).Minus(r.awaited).Len()
	}
	if given := lost(rep, t, required.Unverified, required.OverBudget, required.Unstored); short > given {
		s.violate(accounting, "%d samples of %s are short of a quorum, and %d are counted", short, t.name, given)
	}
	neverSeen, dropped := lost(rep, t, required.NeverSeen), lost(rep, t, required.Unstored, required.OverBudget)
	if neverSeen+dropped < least || neverSeen > most {
		s.violate(accounting, "%d to %d samples of %s were never stored; %d count as never seen, and %d as dropped", least, most, t.name, neverSeen, dropped)
	}
}

func (s *scenario) auditClaims(w *report.Writer) {
	r := s.audit.latestRun(w.GUID)
	if r == nil || r.follows != nil {
		return // the report has one entry for both runs
	}
	for _, m := range r.samples {
		for _, reader := range w.Readers {
			if reader.Received.Contains(m.number) && !s.audit.reader(reader.GUID).got[m] {
				s.violate(proof, "reader %v is said to have %v", reader.GUID, m)
			}
		}
	}
}
