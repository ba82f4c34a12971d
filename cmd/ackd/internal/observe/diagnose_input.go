package observe

import (
	"maps"
	"slices"
	"strings"

	"ackd/ack"
	"ackd/capture"
	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

// The names under which this package's own limits are counted.
const (
	limitInstances   = "instances"
	limitRoleReaders = "role_readers"
	limitUnmatched   = "unmatched_readers"
)

const watchAdvice = "watch on the writer's host, with no --interface"

// count fills in the report's counts of packets and submessages.
func (b *builder) count() {
	counts, stats, r := b.tracker.Counts(), b.decoder.Stats(), &b.report
	var recorded uint64
	for _, flaw := range b.flaws {
		if flaw.Kind == capture.Dropped {
			recorded += flaw.Count
		}
	}
	b.unplaced = recorded - min(recorded, b.dropped)
	r.Packets = report.Packets{
		Frames: int64(stats.Frames), RTPS: counts.Packets, Malformed: counts.Malformed, Dropped: int64(b.dropped + b.unplaced),
		Encrypted: counts.Encrypted, Incomplete: int64(stats.Incomplete),
	}
	if b.options.Mode == Capture { // a tap cuts payloads on purpose
		r.Packets.Truncated = counts.Truncated
	}
	r.Submessages = map[string]int64{}
	for _, kind := range [...]rtps.Kind{rtps.KindData, rtps.KindDataFrag, rtps.KindHeartbeat, rtps.KindAckNack, rtps.KindGap} {
		r.Submessages[kind.String()] = 0
	}
	for kind, n := range counts.Submessages {
		if n > 0 {
			r.Submessages[rtps.Kind(kind).String()] += n
		}
	}
}

func (b *builder) diagnoseInput() {
	for _, flaw := range slices.Concat(b.flaws, b.decoder.Warnings()) {
		b.diagnoseFlaw(flaw)
	}
	if b.dropped > 0 {
		advice := "give the tap a larger ring (--tap-ring)"
		if b.options.Mode == Capture {
			advice = "give the capturing tool a larger buffer"
		}
		b.add(report.Finding{}, report.FramesDropped, report.Warning, b.firstDrop, advice,
			"%s went unseen, so the samples then in flight are uncertain", count(int64(b.dropped), "frame"))
	}
	if b.report.Packets.RTPS == 0 && b.options.Mode != Daemon {
		advice := b.bySource("look at all UDP traffic, on the writer's host and on all its interfaces (tcpdump -i any udp)", watchAdvice, "")
		b.add(report.Finding{}, report.NoTraffic, report.Note, b.beginning(), advice,
			"there is no RTPS in %s", count(b.report.Packets.Frames, "frame"))
	}
	b.diagnoseBlindSpots()
	b.diagnoseUnread()
	b.diagnoseUnreachable()
	b.diagnoseLimits()
}

func (b *builder) diagnoseFlaw(flaw capture.Warning) {
	at, text := ack.Moment{Time: flaw.Time, Frame: flaw.Frame}, flaw.String()
	message, advice := text, "capture again, or copy the file again"
	if i := strings.LastIndex(text, "; "); i >= 0 && flaw.Kind != capture.Damaged {
		message, advice = text[:i], text[i+len("; "):]
	}
	kind, severity := report.CaptureCut, report.Warning
	switch flaw.Kind {
	case capture.Dropped:
		if b.unplaced == 0 {
			return
		}
		kind = report.FramesDropped
		message += ", and does not say where, so only the samples of a writer that announces KEEP_ALL can be proven"
	case capture.ShortSnap:
		kind = report.ShortSnaplen
	case capture.LostFragments:
		kind, message = report.FragmentsLost, text
		advice = "filter a capture on udp alone; if the network loses them, keep the writer's datagrams within the MTU"
		if b.options.Mode != Capture { // a tap has no filter to blame
			message, _, _ = strings.Cut(text, "; ")
			advice = "look for loss on the link, and keep the writer's datagrams within the MTU"
		}
	case capture.UnknownLink:
		kind, severity = report.UnknownLink, report.Note
	default:
	}
	b.add(report.Finding{}, kind, severity, at, advice, "%s", message)
}

// A blindSpot counts the endpoints of which one part of the traffic was not seen, and
// keeps the first as an example.
type blindSpot struct {
	count   int64
	subject report.Finding
	at      ack.Moment
	label   string
}

func (b *builder) spot(s *blindSpot, e *ack.Endpoint, at ack.Moment) {
	if s.count++; s.count > 1 {
		return
	}
	s.at, s.label = at, b.label(e)
	if e.GUID.Entity.IsWriter() {
		s.subject.Writer = e.GUID
	} else {
		s.subject.Reader = e.GUID
	}
}

// awaitsAnswer reports whether a writer may have a reader that acknowledges over the
// network. Cyclone DDS asks for answers even if it has none: see the capture
// best-effort-reader-is-not-one-direction in TestOddCapturesShowTheirSamples.
func awaitsAnswer(w *ack.Writer) bool {
	return len(w.Pairs) == 0 || slices.ContainsFunc(w.Pairs, func(p *ack.Pair) bool {
		return !p.Reader.Discovered || p.Reader.QoS.Reliability == rtps.Reliable && p.Mismatches == nil && p.Bypass == ack.NoBypass
	})
}

func (b *builder) diagnoseBlindSpots() {
	var undiscovered, unanswered, unheard blindSpot
	for _, w := range b.tracker.Writers() {
		answered := slices.ContainsFunc(w.Pairs, func(p *ack.Pair) bool { return p.Solicited || !p.Answered.IsZero() })
		acknowledged := slices.ContainsFunc(w.Pairs, func(p *ack.Pair) bool { return p.Acknowledged > 0 })
		switch {
		case !answered && awaitsAnswer(w) && !w.Asked.IsZero() && b.now.Sub(w.Asked.Time) > matchTime/4 && b.options.Mode == Capture:
			b.spot(&unanswered, &w.Endpoint, w.Asked)
		case acknowledged && !w.Spoke && b.now.Sub(w.First.Time) > matchTime/4:
			b.spot(&unheard, &w.Endpoint, w.First)
		}
		if !w.Discovered {
			b.spot(&undiscovered, &w.Endpoint, w.First)
		}
	}
	for _, r := range b.tracker.Readers() {
		if !r.Discovered {
			b.spot(&undiscovered, &r.Endpoint, r.First)
		}
	}
	raise := func(s blindSpot, kind report.Kind, advice, noun, format string) {
		if s.count > 0 {
			b.add(s.subject, kind, report.Note, s.at, advice, format, count(s.count, noun), s.label)
		}
	}
	const early = "start looking before the applications start, or start one more participant meanwhile, which makes all announce themselves again"
	bothWays := b.bySource("capture both directions, on the writer's host (tcpdump -i any udp)", watchAdvice,
		"run ackd on the writer's host, with no --interface")
	raise(undiscovered, report.NoDiscovery,
		b.bySource(early, early, "nothing, if they are in another domain; otherwise check --interface, --allow and --peer"),
		"endpoint", "discovery was not seen for %s, such as %s, so their topics and roles are unknown")
	raise(unanswered, report.OneDirection, bothWays,
		"writer", "the heartbeats of %s, such as %s, are there, but no answer: the traffic may have been seen in one direction only")
	raise(unheard, report.OneDirection, bothWays,
		"writer", "ACKNACKs to %s, such as %s, are there, but no samples: the traffic may have been seen in one direction only")
	if counts := b.tracker.Counts(); counts.Encrypted > 0 {
		b.add(report.Finding{}, report.Encrypted, report.Note, counts.FirstEncrypted, securityAdvice,
			"DDS Security hides the contents of %s, so nothing that they carry can be proven", count(counts.Encrypted, "packet"))
	}
}

// diagnoseUnreachable names the participants of which only SPDP can be seen. A live
// report leaves out those that have gone.
func (b *builder) diagnoseUnreachable() {
	for _, p := range b.tracker.Participants() {
		if !p.Discovered || b.options.Mode != Capture && !p.Departure(b.now).IsZero() {
			continue
		}
		// One with DDS Security may still let others see its unprotected topics.
		if p.Secure && p.HasEndpoints() || p.Secure && b.options.Mode != Capture && b.now.Sub(p.First.Time) < matchTime {
			continue
		}
		if f, ok := report.Unreachable(&p.ParticipantData, p.Addresses()); ok {
			b.add(f, f.Kind, f.Severity, p.First, f.Advice, "%s", f.Message)
		}
	}
}

func (b *builder) diagnoseUnread() {
	for _, kind := range b.tracker.Counts().Unread {
		b.add(report.Finding{}, report.UnreadSubmessages, report.Note, kind.First,
			"look at the traffic in Wireshark to see what they carry, or turn off the stack's extension that sends them",
			"%s of kind 0x%02x from %v, which ackd cannot read, may carry samples that this report leaves out",
			count(kind.Count, "submessage"), kind.ID, kind.Vendor)
	}
}

func (b *builder) diagnoseLimits() {
	refused := b.refused
	for limit, n := range b.tracker.Counts().Refused {
		refused[string(limit)] = n
	}
	maps.DeleteFunc(refused, func(_ string, n int64) bool { return n == 0 })
	const less = "look at a shorter time, or at fewer hosts"
	advice := b.bySource(less, less, "keep ackd to the interfaces that it needs, with --interface")
	for _, limit := range slices.Sorted(maps.Keys(refused)) {
		b.report.Refused = refused
		b.add(report.Finding{}, report.LimitReached, report.Note, b.beginning(), advice,
			"the limit on %s was passed %s, so the report leaves some out, and proves less", strings.ReplaceAll(limit, "_", " "), times(refused[limit]))
	}
}
