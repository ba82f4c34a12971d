package observe

import (
	"cmp"
	"fmt"
	"slices"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

// The thresholds of the findings repair-storm and control-storm.
const (
	stormRepairs = 10
	stormShare   = 0.1
	// stormControl is the heartbeats or ACKNACKs, beyond two for each sample sent,
	// and stormRate how many of those come in a second.
	stormControl = 200
	stormRate    = 50
)

func (b *builder) diagnoseWriter(t *topic, w *ack.Writer, views []*view) {
	b.diagnoseDeadline(w, views)
	b.diagnoseOrder(w)
	if w.Discovered && w.QoS.Reliability == rtps.BestEffort && len(t.policy.Required) > 0 {
		b.bestEffortWriter(w, t.policy.Required[0].Role)
	}
	for _, v := range views {
		if v.pair != nil {
			b.diagnosePair(v)
		}
	}
}

func (b *builder) bestEffortWriter(w *ack.Writer, role string) {
	subject := b.about(w)
	subject.Role = role
	if b.holds(w.Topic, role) { // a reliable reader cannot match the writer, and so is brokered
		b.add(subject, report.InconsistentQoS, report.Note, w.First, "make the writer RELIABLE, if every sample matters",
			"writer %s is BEST_EFFORT, so role %s gets only the samples that reach ackd", b.label(&w.Endpoint), role)
		return
	}
	b.add(subject, report.InconsistentQoS, report.Warning, w.First,
		"make the writer RELIABLE, or have ackd hold what arrives and serve the role on the brokered path",
		"role %s is required, but writer %s is BEST_EFFORT, so no reader acknowledges its samples (rule A5)", role, b.label(&w.Endpoint))
}

// lossSeverity is that of a finding which costs the reader samples.
func (v *view) lossSeverity() report.Severity {
	if v.role != "" {
		return report.Error
	}
	return report.Warning
}

func (b *builder) diagnosePair(v *view) {
	b.diagnoseTypes(v)
	if v.state == report.Incompatible {
		b.diagnoseMismatch(v)
		return
	}
	if v.writer.Discovered && v.reader.Discovered {
		for _, fault := range rtps.CheckPair(v.writer.QoS, v.reader.QoS) {
			b.add(v.subject(), report.InconsistentQoS, report.Warning, v.pair.First, fault.Fix,
				"reader %s: %s (rule %s)", v.reader.label, fault.Problem, fault.Rule)
		}
	}
	switch v.state {
	case report.BestEffort:
	case report.Unobservable:
		if v.role != "" {
			b.add(v.subject(), report.UnobservedRole, report.Warning, v.pair.First, v.remedy,
				"nothing can be proven of reader %s, of role %s, and writer %s: %s",
				v.reader.label, v.role, b.label(&v.writer.Endpoint), v.reason)
		}
	default:
		b.diagnoseSkips(v)
		b.diagnoseUndecodable(v)
		b.diagnoseLag(v)
		b.diagnoseAbsences(v)
		b.diagnoseStorms(v)
	}
}

func (b *builder) diagnoseMismatch(v *view) {
	// Partitions are there to keep endpoints apart.
	apart := slices.ContainsFunc(v.mismatches, func(m rtps.Mismatch) bool { return m.Policy == rtps.PolicyPartition })
	if len(v.mismatches) == 0 || apart && v.role == "" {
		return
	}
	advice := "have the reader request no more than the writer offers"
	switch v.mismatches[0].Policy {
	case rtps.PolicyType, rtps.PolicyKey:
		advice = "build both from the same type definition"
	case rtps.PolicyPartition:
		advice = "give them a partition in common, or have ackd serve the reader's with --serve-partition"
	case rtps.PolicyOwnership, rtps.PolicyRepresentation, rtps.PolicyPositiveAcks:
		advice = "give both the same setting"
	default:
	}
	b.add(v.subject(), report.IncompatibleQoS, v.lossSeverity(), v.pair.First, advice,
		"reader %s cannot match writer %s: %s", v.reader.label, b.label(&v.writer.Endpoint), v.reason)
}

func (b *builder) diagnoseSkips(v *view) {
	skipped, lost := v.log.skipped, v.log.lost
	if skipped.count == 0 || v.reader.Filtered || v.reader.QoS.MinimumSeparation > 0 {
		return
	}
	advice := "give the writer KEEP_ALL or a deeper history, or have ackd hold the topic for that reader, with strict: true"
	if v.writer.Discovered && v.writer.QoS.Lifespan != rtps.Infinite {
		advice = fmt.Sprintf("lengthen the writer's lifespan of %v, or ", v.writer.QoS.Lifespan) + advice
	}
	severity, outcome := report.Warning, "the wire cannot tell whether it had them"
	if lost.count > 0 {
		severity, outcome = v.lossSeverity(), fmt.Sprintf("it asked in vain for, or was never sent, %d of them (%s)", lost.count, report.Abridge(lost.numbers, lost.count))
	} else if !v.troubled() {
		severity, outcome = report.Note, "there is no sign of loss, and no proof"
	}
	if v.role == "" && rtps.IsROSInternal(v.writer.Topic) { // nothing of the user's is at stake
		severity = report.Note
	}
	b.add(v.subject(), report.SamplesSkipped, severity, skipped.first, advice,
		"writer %s overwrote or skipped %s (%s) before reader %s had acknowledged them; %s",
		b.label(&v.writer.Endpoint), count(skipped.count, "sample"), report.Abridge(skipped.numbers, skipped.count), v.reader.label, outcome)
}

func (b *builder) diagnoseUndecodable(v *view) {
	if samples := v.pair.Undecodable(); !samples.Empty() {
		b.add(v.subject(), report.UndecodableSamples, v.lossSeverity(), b.writerLog(v.writer).writtenAt(samples.Min()),
			"build the writer with another Fast CDR than 2.3.5, or pad its samples to a multiple of 4 bytes",
			"writer %s sent %s (%s) in fragments that leave out the padding which the header declares; reader %s, of Cyclone DDS, acknowledges and discards such samples",
			b.label(&v.writer.Endpoint), count(samples.Len(), "sample"), report.Abridge(samples, samples.Len()), v.reader.label)
	}
}

func (b *builder) diagnoseLag(v *view) {
	worst, tense := v.log.worst, "held"
	if v.overdue && v.lag.wait >= worst.wait {
		worst = v.lag
		if v.left.IsZero() && v.writer.Departure(b.now).IsZero() {
			tense = "holds"
		}
	}
	if worst.samples == 0 {
		return
	}
	b.add(v.subject(), report.SlowReader, report.Warning, worst.since,
		"check that reader's process and link: a KEEP_ALL writer blocks on it once its history is full, until the reader's lease runs out",
		"reader %s %s writer %s back, by %s and %s",
		v.reader.label, tense, b.label(&v.writer.Endpoint), count(worst.samples, "sample"), brief(worst.wait))
}

func (b *builder) diagnoseAbsences(v *view) {
	advice := func() string { return "check that reader's process and link; " + b.meanwhile(v.reader) }
	writer, silences := b.label(&v.writer.Endpoint), v.log.silences
	if v.silent && v.reader.successor == nil {
		b.add(v.subject(), report.ReaderSilent, report.Warning, v.pair.Waiting, advice(),
			"reader %s fell silent towards writer %s, having acknowledged up to sample %d, and did not answer again",
			v.reader.label, writer, v.pair.Acknowledged)
	}
	if len(silences) > 0 {
		longest := slices.MaxFunc(silences, func(a, b silence) int { return cmp.Compare(a.length(), b.length()) })
		howLong := "for " + brief(longest.length())
		if len(silences) > 1 {
			howLong = fmt.Sprintf("%d times, for up to %s", len(silences), brief(longest.length()))
		}
		b.add(v.subject(), report.ReaderSilent, report.Warning, silences[0].from, advice(),
			"reader %s left the heartbeats of writer %s unanswered %s", v.reader.label, writer, howLong)
	}
	if rejoined := v.log.rejoined; rejoined.count > 0 {
		b.add(v.subject(), report.ReaderRematched, report.Warning, rejoined.first,
			"mend the link, or lengthen the lease of the writer's participant: a reader may skip or repeat samples when it matches again",
			"reader %s lost writer %s and found it again, %s", v.reader.label, writer, times(rejoined.count))
	}
	if v.left.IsZero() || v.role == "" || v.reader.successor != nil || v.silent {
		return
	}
	if after := v.writer.Last - b.writerLog(v.writer).writtenBy(v.left.Time); after > 0 {
		b.add(v.subject(), report.ReaderLeft, report.Warning, v.left, "keep the reader running; "+b.meanwhile(v.reader),
			"reader %s, of role %s, left, and writer %s went on for %s", v.reader.label, v.role, writer, count(int64(after), "sample"))
	}
}

func (b *builder) diagnoseStorms(v *view) {
	t, writer := b.traffic(v), b.label(&v.writer.Endpoint)
	if t.Repairs >= stormRepairs && t.RepairShare >= stormShare {
		b.add(v.subject(), report.RepairStorm, report.Warning, v.log.firstRepair,
			"look for loss on the link and for a full socket buffer at the reader (net.core.rmem_max), and keep datagrams within the MTU",
			"%.0f%% of what writer %s sent to reader %s were repairs (%d of %d)", 100*t.RepairShare, writer, v.reader.label, t.Repairs, t.Sent)
	}
	control := max(t.Heartbeats, t.AckNacks)
	excess := control - 2*t.Sent
	if excess >= stormControl && max(t.HeartbeatRate, t.AckNackRate)*float64(excess)/float64(control) >= stormRate {
		b.add(v.subject(), report.ControlStorm, report.Warning, v.pair.First,
			"lengthen the writer's heartbeat period and the reader's response delay",
			"writer %s and reader %s exchanged %.0f heartbeats and %.0f ACKNACKs a second, for %s",
			writer, v.reader.label, t.HeartbeatRate, t.AckNackRate, count(t.Sent, "sample"))
	}
}
