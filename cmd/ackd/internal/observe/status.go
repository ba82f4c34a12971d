package observe

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
)

// Status returns a daemon's report. The ledger, whose memory it takes over, says how
// the roles of held topics stand. The traffic tells the rest.
//
// It changes nothing in the Observer or its tracker. It calls yield after each small
// part of the work, and they may take more frames meanwhile.
func (o *Observer) Status(now time.Time, ledger report.Ledger, yield func()) report.Report {
	b := o.newBuilder(now)
	b.ledger, b.yield = &ledger, yield
	b.build()

	r := &b.report
	r.Start, r.Daemon, r.Topics = ledger.Start, ledger.Daemon, ledger.Topics
	r.Packets.Malformed += ledger.Packets.Malformed
	if len(ledger.Refused) > 0 {
		maps.Copy(ledger.Refused, r.Refused) // no limit is in both
		r.Refused = ledger.Refused
	}
	for i := range ledger.Writers {
		if w := &ledger.Writers[i]; !b.shown[w] { // it is known only from the store
			r.Writers = append(r.Writers, *w)
		}
		yield()
	}
	r.Findings = append(r.Findings, ledger.Findings...)
	report.SortFindings(r.Findings)
	return *r
}

// matchLedger finds the tracker's writer for each of the ledger's. Where a writer
// has begun its numbers anew, that is its latest run.
func (b *builder) matchLedger() {
	byGUID := make(map[rtps.GUID]*report.Writer, len(b.ledger.Writers))
	for i := range b.ledger.Writers {
		byGUID[b.ledger.Writers[i].GUID] = &b.ledger.Writers[i]
		b.yield()
	}
	b.inLedger, b.shown = map[*ack.Writer]*report.Writer{}, map[*report.Writer]bool{}
	for _, w := range slices.Backward(b.tracker.Writers()) {
		if known := byGUID[w.GUID]; known != nil && !b.hidden(w.Participant) {
			b.inLedger[w] = known
			delete(byGUID, w.GUID)
		}
	}
}

// hidden reports whether a participant's endpoints are left out. A daemon's status
// shows another daemon only where the ledger serves it, as a relay.
func (b *builder) hidden(p *ack.Participant) bool { return b.ledger != nil && isDaemon(p) }

// addLedger adds to what the traffic shows of a writer what the daemon has delivered.
func (b *builder) addLedger(w, known *report.Writer) {
	b.shown[known] = true
	w.Last, w.Required = max(w.Last, known.Last), known.Required
	for _, served := range known.Readers {
		i := slices.IndexFunc(w.Readers, func(r report.Reader) bool { return r.GUID == served.GUID })
		if i < 0 {
			w.Readers = append(w.Readers, served)
			continue
		}
		r := &w.Readers[i]
		r.Roles, r.Path, r.Domain = served.Roles, served.Path, served.Domain
		r.AddEvidence(served.Received, served.Uncertain)
		// Either may know why a direct reader cannot be observed.
		if r.State != report.Unobservable || served.Path == report.Brokered || served.State == report.Unobservable {
			r.State, r.Reason = served.State, served.Reason
		}
	}
	w.DeriveLacking()
}

// leftToLedger reports whether a finding is the daemon's to raise. The daemon also
// knows what it has delivered, and what it saw before its last start.
func (b *builder) leftToLedger(kind report.Kind, subject report.Finding) bool {
	if b.ledger == nil {
		return false
	}
	topic := b.ledger.ByTopic[subject.Topic]
	reader, present := b.ledger.ByReader[subject.Reader]
	switch kind {
	case report.TopicNeverSeen:
		return slices.ContainsFunc(b.ledger.Topics, func(t report.Topic) bool {
			return b.ledger.ByTopic[t.Name].Written && required.MatchTopic(subject.Topic, t.Name)
		})
	case report.RoleNeverSeen:
		hasMembers := func(r report.Role) bool { return r.Name == subject.Role && len(r.Members) > 0 }
		return topic.Held || slices.ContainsFunc(b.ledger.Topics, func(t report.Topic) bool { return slices.ContainsFunc(t.Roles, hasMembers) })
	case report.QuorumShort, report.ReaderLeft, report.UnnamedMembers, report.UnobservedRole:
		return topic.Held
	case report.DeadlineMissed:
		return topic.Held && topic.KnowsKeys && subject.Reader.IsZero()
	case report.BestEffortRole:
		return reader.Required
	case report.TypeMismatch:
		return reader.Followed
	case report.IncompatibleQoS: // it is served on the brokered path, or was while it was there
		return topic.Held && (reader.Served || !present)
	default:
		return false
	}
}

// writerLog hides [Observer.writerLog], which stores a log that is missing: building a
// report must change nothing.
func (b *builder) writerLog(w *ack.Writer) *writerLog {
	return cmp.Or(b.writers[w], &writerLog{writer: w})
}
