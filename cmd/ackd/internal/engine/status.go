package engine

import (
	"cmp"
	"slices"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
)

// Status returns all that the daemon knows by itself, in memory of its own. It calls
// yield after each topic and each stream, and the engine may run meanwhile.
func (e *Engine) Status(now time.Time, yield func()) report.Ledger {
	stats := e.participant.Stats()
	l := report.Ledger{ByTopic: map[string]report.LedgerTopic{}, ByReader: map[rtps.GUID]report.LedgerReader{}, Report: report.Report{
		Schema: report.Schema, Start: e.started, End: now, Daemon: e.describe(stats.Peers), Topics: []report.Topic{},
		Packets: report.Packets{Malformed: stats.Malformed}, Refused: addCounts(addCounts(nil, stats.Refused), e.refused),
	}}
	l.Findings = append(l.Findings, e.refusals(now)...)
	if l.Daemon.Problem != "" {
		l.Findings = append(l.Findings, report.Finding{
			Kind: report.StoreFailing, Severity: report.Error, Time: now, Message: l.Daemon.Problem,
			Advice: "free space or mend the store; ackd goes on by itself",
		})
	}
	for _, t := range slices.SortedFunc(slices.Values(e.topicList), func(a, b *topic) int { return cmp.Compare(a.name, b.name) }) {
		if yield(); t.held.Held() || t.stores() || len(t.classes) > 0 {
			t.addStatus(now, &l, yield)
		}
	}
	e.reportDomains(&l.Report)
	return l
}

func (t *topic) addStatus(now time.Time, l *report.Ledger, yield func()) {
	status := t.held.Status(now)
	l.Topics = append(l.Topics, t.report(&status))
	l.Findings = append(l.Findings, t.findings(now, &status)...)
	l.ByTopic[t.name] = report.LedgerTopic{Held: t.held.Held(), Written: len(t.classes) > 0, KnowsKeys: len(t.keys.byClass) > 0}
	for _, sub := range t.subscriptions {
		l.ByReader[sub.who.GUID] = report.LedgerReader{
			Required: len(sub.requiredRoles()) > 0, Followed: sub.reader != nil, Served: len(sub.recipients) > 0,
		}
	}
	index := map[rtps.GUID]int{} // a writer may be in several streams
	for _, stream := range t.held.Streams(now) {
		writers := stream.Writers
		if len(writers) == 0 { // it came by a relay
			writers = []rtps.GUID{stream.Source}
		}
		for _, guid := range writers {
			i, listed := index[guid]
			if !listed {
				i, index[guid] = len(l.Writers), len(l.Writers)
				l.Writers = append(l.Writers, t.storedWriter(guid, stream.Class))
			}
			t.addStream(&l.Writers[i], &stream)
		}
		yield()
	}
}

// storedWriter is what the store tells of a writer. The tracker knows more of one that is there.
func (t *topic) storedWriter(guid rtps.GUID, class required.Class) report.Writer {
	w := report.Writer{Endpoint: report.Endpoint{GUID: guid}, Topic: t.name, First: 1, Gone: true, Readers: []report.Reader{}}
	if name, ok := rtps.ROSTopicName(t.name); ok {
		w.ROSTopic = name
	}
	if c := t.class(class); c != nil {
		w.Type = c.writer.Type
	}
	return w
}

func (t *topic) addStream(w *report.Writer, stream *required.StreamStatus) {
	w.Last, w.Required = max(w.Last, stream.Last), make([]report.Required, len(stream.Roles))
	for i, role := range stream.Roles {
		w.Required[i] = report.Required{
			Role: role.Name, Quorum: role.Quorum, Members: role.Members, Satisfied: role.Satisfied, Uncertain: role.Unverified,
		}
	}
	for _, progress := range stream.Readers {
		if progress.Path != required.Unserved {
			t.addReader(w, &progress)
		}
	}
	w.DeriveLacking()
}

func (t *topic) addReader(w *report.Writer, progress *required.ReaderProgress) {
	i := slices.IndexFunc(w.Readers, func(r report.Reader) bool { return r.GUID == progress.Who.GUID })
	if i < 0 {
		i, w.Readers = len(w.Readers), append(w.Readers, report.Reader{Endpoint: endpointOf(progress.Who)})
	}
	r := &w.Readers[i]
	r.Roles, r.Path = append([]string{}, progress.Roles...), pathOf(progress.Path)
	r.State, r.Reason = stateOf(progress.Gone, progress.Active), ""
	r.AddEvidence(progress.Received, progress.Unverified)
	if sub, pub := t.subscription(r.GUID), t.publicationNamed(w.GUID); r.Path == report.Direct && sub != nil && pub != nil {
		if reason := sub.hiddenFrom(pub); reason != "" {
			r.State, r.Reason = report.Unobservable, reason
		}
	}
}
