package simulation

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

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
	readers map[rtps.GUID]map[*sample]bool
	decoder rtps.Decoder

	faults       []string
	ruptured     bool // the network may have parted the daemon from a reader
	crashed      bool
	diskTroubled bool
	// abandoned is the samples that left the store before their quorum had them.
	abandoned []*sample
}

// run is one life of a writer.
type run struct {
	*writer
	first, limit rtps.SequenceNumber
	follows      *run // the one whose GUID it has, if any
	samples      []*sample
	stored       ack.Set             // has been durable at some time
	writtenOff   ack.Set             // see excuse
	acknowledged rtps.SequenceNumber // by the daemon
}

type sample struct {
	run     *run
	number  rtps.SequenceNumber
	payload []byte
}

func (m *sample) String() string {
	return fmt.Sprintf("s%d (%d of %v)", serialOf(m.payload), m.number, m.run.data.GUID)
}

// payloadOf returns a payload that bears its serial number all along.
func payloadOf(serial, size int) []byte {
	word := binary.LittleEndian.AppendUint32(nil, uint32(serial))
	return append([]byte{0, 1, 0, 0}, bytes.Repeat(word, size/4-1)...)
}

func serialOf(payload []byte) int { return int(binary.LittleEndian.Uint32(payload[4:])) }

func (a *audit) newSample(r *run, size int) []byte {
	m := &sample{r, r.last + 1, payloadOf(len(a.samples), size)}
	a.samples, r.samples = append(a.samples, m), append(r.samples, m)
	return m.payload
}

func (s *scenario) sampleOf(payload []byte) *sample {
	m := s.audit.samples[serialOf(payload)]
	if !bytes.Equal(m.payload, payload) {
		s.violate(integrity, "%v has changed", m)
	}
	return m
}

func (s *scenario) drops() bool { return s.settings.Limits.WhenFull == required.DropOldest }

// mayAcknowledgeUnsynced is for a topic that would rather lose samples than stall their writer.
func (s *scenario) mayAcknowledgeUnsynced() bool { return s.drops() && s.audit.diskTroubled }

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

// auditSent checks each ACKNACK as it leaves the daemon.
func (s *scenario) auditSent(datagram []byte) {
	d := &s.audit.decoder
	for _ = d.Reset(datagram); d.Next(); {
		if d.Kind() != rtps.KindAckNack {
			continue
		}
		m := must(d.AckNack())
		r := s.audit.latestRun(rtps.GUID{Prefix: d.Destination(), Entity: m.Writer})
		if r == nil || m.Set.Base-1 <= r.acknowledged || r.follows != nil && m.Set.Base-1 > r.limit {
			continue // it is of discovery, old, or for the run before
		}
		if s.mayAcknowledgeUnsynced() {
			continue
		}
		unsafe := ack.SetOf(ack.Range{First: r.acknowledged + 1, Last: m.Set.Base - 1}).Minus(r.stored).Minus(r.waived).Minus(r.writtenOff)
		if r.acknowledged = m.Set.Base - 1; !unsafe.Empty() && !r.dead {
			s.violate(durability, "%v of %v were acknowledged, and are not on the disk", unsafe, r.data.GUID)
		}
	}
}

// lacking returns a role whose quorum does not have a sample, or nil.
func (s *scenario) lacking(m *sample) *role {
	return find(s.roles, func(r *role) bool { return r.lacks(m) })
}

func (r *role) lacks(m *sample) bool {
	have := 0
	for _, member := range r.members {
		if member.got[m] {
			have++
		}
	}
	return have < r.Quorum
}

// auditCommit checks each batch as it becomes durable.
func (s *scenario) auditCommit(batch *store.Batch) {
	for _, stored := range batch.Samples {
		m := s.sampleOf(stored.Payload)
		m.run.stored.Add(ack.Range{First: m.number, Last: m.number})
	}
	for _, removed := range must(s.daemon.store.Read(batch.Removed)) {
		m := s.sampleOf(removed.Payload)
		r := s.lacking(m)
		if r == nil {
			continue
		}
		s.audit.abandoned = append(s.audit.abandoned, m)
		mayBeUnverified := !s.settings.Strict && slices.ContainsFunc(r.members, func(m *member) bool { return !m.brokered })
		if !mayBeUnverified && !s.drops() {
			s.violate(quorum, "%v was released, and role %s lacks it", m, r.Role)
		}
	}
}

// auditReader returns what takes a reader's samples. One that shares its position
// also gets its siblings' backlogs.
func (s *scenario) auditReader(of *member, guid rtps.GUID, shares bool) func(*peer, rtps.Data) {
	got, highest := map[*sample]bool{}, map[*run]rtps.SequenceNumber{}
	if s.audit.readers == nil {
		s.audit.readers = map[rtps.GUID]map[*sample]bool{}
	}
	s.audit.readers[guid] = got
	return func(_ *peer, data rtps.Data) {
		m := s.sampleOf(data.Payload)
		switch {
		case !of.brokered || shares:
		case s.audit.forgetful() && !of.role.lacks(m): // the daemon may have lost its note of that
		case !of.got[m] && m.number < highest[m.run]:
			s.violate(ordering, "reader %v got %v after %d", guid, m, highest[m.run])
		case got[m] && !s.audit.ruptured && !s.audit.forgetful():
			s.violate(ordering, "reader %v got %v twice", guid, m)
		}
		got[m], of.got[m], highest[m.run] = true, true, max(highest[m.run], m.number)
	}
}

// unsettled says what is still to happen, if anything.
func (s *scenario) unsettled() string {
	for _, pub := range s.publishers {
		r := pub.run
		waits := func(p *readerProxy) bool { return p.isDaemon() && (!p.answered || p.acked < r.last) }
		lags := r.acknowledged < r.last && !s.mayAcknowledgeUnsynced()
		if lags || !slices.ContainsFunc(r.readers, (*readerProxy).isDaemon) || slices.ContainsFunc(r.readers, waits) {
			return fmt.Sprintf("writer %v is at %d, and the daemon at %d", r.data.GUID, r.last, r.acknowledged)
		}
	}
	if n := s.daemon.store.Len(); n > 0 || s.daemon.underWay != nil {
		return fmt.Sprintf("%d samples are stored", n)
	}
	return ""
}

// auditReport checks the daemon's account of the whole run.
func (s *scenario) auditReport() {
	s.run(processTick)
	rep := s.daemon.report()
	status := rep.Topics[0]
	lost := func(reasons ...required.Reason) (n int64) {
		for _, reason := range reasons {
			n += status.Lost[string(reason)]
		}
		return n
	}
	if given := lost(required.Unverified, required.OverBudget, required.Unstored); int64(len(s.audit.abandoned)) > given {
		s.violate(accounting, "%v were released short of a quorum, and the losses are %v", s.audit.abandoned, status.Lost)
	}
	// The daemon need not know of a dead writer's last samples.
	var least, most int64
	for _, r := range s.audit.runs {
		known := r.acknowledged
		if !r.dead && !s.audit.diskTroubled {
			known = r.last
		}
		least += ack.SetOf(ack.Range{First: 1, Last: known}).Minus(r.stored).Len()
		most += int64(r.last) - r.stored.Minus(r.writtenOff).Len()
	}
	if lost(required.NeverSeen, required.Unstored, required.OverBudget) < least || lost(required.NeverSeen) > most {
		s.violate(accounting, "%d to %d samples were never stored, and the losses are %v", least, most, status.Lost)
	}
	for i := range rep.Writers {
		s.auditClaims(&rep.Writers[i])
	}
}

func (s *scenario) auditClaims(w *report.Writer) {
	r := s.audit.latestRun(w.GUID)
	if r == nil || r.follows != nil {
		return // the report has one entry for both runs
	}
	for _, m := range r.samples {
		for _, reader := range w.Readers {
			if reader.Received.Contains(m.number) && !s.audit.readers[reader.GUID][m] {
				s.violate(proof, "reader %v is said to have %v", reader.GUID, m)
			}
		}
	}
}
