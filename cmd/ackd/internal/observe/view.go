package observe

import (
	"slices"
	"strings"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/when"
	"ackd/rtps"
)

// matchTime is how long a reader may take to send its first ACKNACK, once it and
// its writer have been announced.
const matchTime = 2 * time.Second

// A view is how one reader stands with one writer.
type view struct {
	writer *ack.Writer
	reader *reader
	// pair is nil if one had left before the other came. log is then empty.
	pair    *ack.Pair
	log     *pairLog
	verdict ack.Verdict

	mismatches     []rtps.Mismatch
	state          report.State
	reason, remedy string
	left           ack.Moment // when the reader left
	// silent is set if it has stopped answering heartbeats, and overdue if it has been too
	// slow to acknowledge what it was asked about.
	silent, overdue bool
	lag             lag
	// role is the first of the reader's roles that the topic requires.
	role string
	// own is what the reader has from this writer, and all is with what it has
	// from other writers of the same samples.
	own, all receipts
	causes   report.Causes
}

// receipts is what a reader is proven to have, and what it may have.
type receipts struct {
	received ack.Set
	possible ack.Set // includes received
}

// maxUnmatched bounds the entries for a writer and a reader that never met, whose
// number would otherwise grow with the square of the restarts.
const maxUnmatched = 1 << 16

// views returns a view for each reader that the writer met, and then for the other
// readers of its topic in its domain.
func (b *builder) views(t *topic, w *ack.Writer) []*view {
	views, met := make([]*view, len(w.Pairs)), make(map[*ack.Reader]bool, len(w.Pairs))
	for i, p := range w.Pairs {
		views[i], met[p.Reader] = b.view(t, w, b.identify(p.Reader), p), true
	}
	for _, r := range t.readers {
		if met[r.Reader] {
			continue
		}
		if b.unmatched++; b.unmatched > maxUnmatched {
			b.refused[limitUnmatched]++
			break
		}
		if w.Participant.SameDomain(r.Participant) {
			views = append(views, b.view(t, w, r, nil))
		}
	}
	return views
}

func (b *builder) view(t *topic, w *ack.Writer, r *reader, p *ack.Pair) *view {
	v := &view{writer: w, reader: r, pair: p, log: &noLog, left: r.Departure(b.now)}
	if v.left.IsZero() && r.successor != nil {
		v.left = r.Participant.Heard
	}
	for _, requirement := range slices.Backward(t.policy.Required) {
		if slices.Contains(r.roles, requirement.Role) {
			v.role = requirement.Role
		}
	}
	if p == nil && w.Discovered {
		v.mismatches = rtps.Match(w.EndpointData, r.EndpointData)
	} else if p != nil {
		if log := b.pairs[p]; log != nil {
			v.log = log
		}
		if v.verdict = p.Verdict(ack.Range{First: 1, Last: w.Last}); !v.verdict.Acking && !p.Addressed {
			v.mismatches = p.Mismatches
		}
	}
	b.classify(v)
	if p != nil {
		v.own = b.receipts(v)
		if b.options.Mode != Daemon { // its ledger says what is owed
			b.explain(v)
		}
		v.all = v.own
	}
	return v
}

// noLog is that of a pair to which nothing has happened.
var noLog pairLog

func (v *view) matched() bool { return v.pair != nil && v.state != report.Incompatible }

func (v *view) subject() report.Finding {
	return report.Finding{Topic: v.writer.Topic, Role: v.role, Writer: v.writer.GUID, Reader: v.reader.GUID}
}

// absentSince returns when the reader fell silent for good or left, or never.
func (v *view) absentSince() ack.Moment {
	if v.silent {
		return v.pair.Waiting
	}
	return v.left
}

// classify sets the view's state. What rules out any proof comes before whether the
// reader is still there.
func (b *builder) classify(v *view) {
	switch r := v.reader; {
	case len(v.mismatches) > 0:
		reasons := make([]string, len(v.mismatches))
		for i, m := range v.mismatches {
			reasons[i] = m.String()
		}
		v.state, v.reason = report.Incompatible, strings.Join(reasons, "; ")
		return
	case r.NoDirectCommunication && !v.writer.PersistenceService && !isDaemon(v.writer.Participant) && !v.verdict.Acking:
		v.state, v.reason = report.Incompatible, "direct_communication is false, so it listens to a durability service only"
		return
	case r.Discovered && r.QoS.Reliability == rtps.BestEffort:
		v.state, v.reason = report.BestEffort, "it is best-effort, and acknowledges nothing"
		return
	}
	if v.pair != nil {
		if v.reason, v.remedy = b.whyUnobservable(v); v.reason != "" {
			v.state = report.Unobservable
			return
		}
		b.measureLag(v)
	}
	switch {
	case !v.left.IsZero():
		v.state = report.Gone
	case v.silent:
		v.state = report.Silent
	default:
		v.state = report.Live
	}
}

// whyUnobservable returns empty strings if the pair's ACKNACKs are seen, or may still
// come.
func (b *builder) whyUnobservable(v *view) (reason, remedy string) {
	p, host := v.pair, v.reader.Participant
	answers := v.verdict.Acking
	switch {
	case v.writer.MultiChannel:
		return "the writer has several channels, whose acknowledgments cannot be told apart", "give the writer a single channel"
	case p.Bypass == ack.NoPositiveAcks:
		return "it has " + p.Bypass.String(), p.Bypass.Remedy()
	case p.Bypass != ack.NoBypass && (!answers || p.Traffic.Sent == 0 && p.Bypass == ack.DataSharing):
		return "the two use " + p.Bypass.String() + ", which bypasses the network", p.Bypass.Remedy()
	case answers:
		return "", ""
	case host.Encrypted || v.writer.Participant.Encrypted:
		return "DDS Security hides their acknowledgments", securityAdvice
	case p.Solicited:
		return "", ""
	case !host.Spoke || when.Earlier(b.lastAlive(&v.reader.Endpoint), b.lastAlive(&v.writer.Endpoint)).Sub(p.First.Time) > matchTime:
		return "no ACKNACK of its own to this writer was seen", "look at the traffic on the writer's host, on all interfaces and in both directions"
	default:
		return "", ""
	}
}

// measureLag judges the reader only for the time in which its writer could have
// asked it, and would have waited for it.
func (b *builder) measureLag(v *view) {
	p, log := v.pair, b.writerLog(v.writer)
	until := b.lastAlive(&v.writer.Endpoint)
	if left := v.reader.Departure(b.now); !left.IsZero() {
		until = when.Earlier(until, left.Time)
	}
	v.silent = !p.Waiting.IsZero() && until.Sub(p.Waiting.Time) > answerTime
	v.overdue = overdue(p, until)
	oldest := p.Acknowledged + 1
	if !v.verdict.Acking && v.reader.QoS.Durability == rtps.Volatile {
		oldest = log.writtenBy(p.First.Time) + 1
	}
	v.lag = log.lagOf(p, oldest, log.writtenBy(until), until)
}

func (b *builder) receipts(v *view) receipts {
	switch v.state {
	case report.Incompatible:
		return receipts{}
	case report.BestEffort:
		return receipts{possible: v.pair.Unanswered().Union(v.verdict.Received).Union(v.verdict.Uncertain)}
	case report.Unobservable:
		return receipts{v.verdict.Received, b.whilePresent(v).Union(v.verdict.Received)}
	default:
	}
	// What the reader has not acknowledged is held for it, unless explain finds a cause.
	h := receipts{v.verdict.Received, v.verdict.Uncertain.Within(ack.Range{First: 1, Last: v.pair.Acknowledged})}
	h.possible.AddSet(h.received)
	if qos := v.writer.QoS; b.unplaced > 0 && (qos.History.Kind != rtps.KeepAll || qos.Lifespan != rtps.Infinite) {
		h.received = ack.Set{} // any acknowledgment may have followed a GAP that was dropped
	}
	return h
}

// whilePresent returns the samples that a reader could have got unseen.
func (b *builder) whilePresent(v *view) ack.Set {
	log, r := b.writerLog(v.writer), ack.Range{First: 1, Last: v.writer.Last}
	if v.reader.Discovered && v.reader.QoS.Durability == rtps.Volatile {
		r.First = log.writtenBy(v.pair.First.Time) + 1
	}
	if !v.left.IsZero() {
		r.Last = log.writtenBy(v.left.Time)
	}
	return ack.SetOf(r)
}

func (b *builder) reader(v *view) report.Reader {
	out := report.Reader{
		Endpoint: b.endpoint(&v.reader.Endpoint), Roles: append([]string{}, v.reader.roles...), State: v.state, Reason: v.reason,
		Received: v.all.received, Uncertain: v.all.possible.Minus(v.all.received), Missing: everything(v.writer).Minus(v.all.possible),
		Lag:     report.Lag{Samples: v.lag.samples, Seconds: v.lag.wait.Seconds()},
		Latency: report.Latency{Median: v.log.latency.quantile(0.5), P99: v.log.latency.quantile(0.99)},
	}
	if v.pair != nil {
		out.Traffic = b.traffic(v)
	}
	for cause, samples := range v.causes { // another writer of the source may have brought them
		if samples = samples.Minus(v.all.received); cause == report.Unacknowledged {
			samples = samples.Intersect(out.Missing)
		}
		if v.causes[cause] = samples; samples.Empty() {
			delete(v.causes, cause)
		}
	}
	out.Causes = v.causes
	return out
}

func (b *builder) traffic(v *view) report.Traffic {
	t := v.pair.Traffic
	together := when.Earlier(b.lastAlive(&v.writer.Endpoint), b.lastAlive(&v.reader.Endpoint)).Sub(v.pair.First.Time)
	return report.Traffic{
		Sent: t.Sent, Repairs: t.Repairs, RepairShare: float64(t.Repairs) / float64(max(t.Sent, 1)),
		Heartbeats: t.Heartbeats, AckNacks: t.AckNacks, Nacks: t.Nacks,
		HeartbeatRate: perSecond(t.Heartbeats, together), AckNackRate: perSecond(t.AckNacks, together),
	}
}
