package engine

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
)

// Complete adds to a report of what the tap saw all that the daemon itself knows.
func (e *Engine) Complete(now time.Time, r *report.Report) {
	stats := e.participant.Stats()
	r.Start, r.End, r.Daemon = e.started, now, e.describe(stats.Peers)
	r.Packets.Malformed += stats.Malformed
	r.Refused = addCounts(addCounts(r.Refused, stats.Refused), e.refused)
	r.Topics = []report.Topic{}
	hideDaemons(r)
	var own []report.Finding
	for _, t := range slices.SortedFunc(slices.Values(e.topicList), func(a, b *topic) int { return cmp.Compare(a.name, b.name) }) {
		if !t.held.Held() && !t.stores() && len(t.classes) == 0 {
			continue
		}
		status := t.held.Status(now)
		r.Topics = append(r.Topics, t.report(&status))
		for _, stream := range t.held.Streams(now) {
			t.completeWriters(r, &stream)
		}
		own = append(own, t.findings(now, &status)...)
	}
	r.Findings = append(slices.DeleteFunc(r.Findings, e.overtakes), own...)
	if r.Daemon.Problem != "" {
		r.Findings = append(r.Findings, report.Finding{
			Kind: report.StoreFailing, Severity: report.Error, Time: now, Message: r.Daemon.Problem,
			Advice: "free space or mend the store; ackd goes on by itself",
		})
	}
	e.reportDomains(r)
	report.SortFindings(r.Findings)
}

// hideDaemons takes other daemons' endpoints out of what the tap saw. A relay's
// reader comes back with the ledger's view of it.
func hideDaemons(r *report.Report) {
	daemon := func(e report.Endpoint) bool {
		return e.Name == participantName && e.Vendor == rtps.VendorUnknown.String()
	}
	r.Writers = slices.DeleteFunc(r.Writers, func(w report.Writer) bool { return daemon(w.Endpoint) })
	for i := range r.Writers {
		r.Writers[i].Readers = slices.DeleteFunc(r.Writers[i].Readers, func(reader report.Reader) bool { return daemon(reader.Endpoint) })
	}
}

func addCounts[K ~string](to map[string]int64, counts map[K]int64) map[string]int64 {
	for key, n := range counts {
		if to == nil {
			to = map[string]int64{}
		}
		to[string(key)] += n
	}
	return to
}

func (e *Engine) describe(peers int) *report.Daemon {
	s := &e.storage
	d := &report.Daemon{
		Name: e.config.Name, Domain: int(e.config.Participant.Self.Domain), Prefix: e.Prefix(),
		Room: max(s.room, 0), Participants: peers, Sync: s.syncs,
	}
	d.Sync.Buckets = slices.Clone(d.Sync.Buckets)
	if s.failure != nil {
		d.Problem = "the store is failing: " + s.failure.Error()
	} else if s.room <= 0 {
		d.Problem = "the store is full: its disk has no room left"
	}
	d.Ready = d.Problem == ""
	return d
}

func (t *topic) report(status *required.TopicStatus) report.Topic {
	policy := t.held.Policy()
	out := report.Topic{
		Name: t.name, Accepted: status.Accepted, Stored: status.Stored, Held: status.Held.Samples,
		Lost: map[string]int64{}, Rejected: addCounts(nil, status.Rejected),
		Kept: status.Kept, KeptBytes: status.KeptBytes, Recovered: status.Recovered,
		StoredBytes: status.StoredBytes, HeldBytes: status.Held.Bytes, OldestAge: status.Held.Oldest.Seconds(),
		MaxBytes: policy.Limits.MaxBytes, MaxSamples: int64(policy.Limits.MaxSamples), WhenFull: string(policy.Limits.WhenFull),
		Fill: status.Fill, Blocked: string(status.Blocked), Durability: policy.Durability.Kind.String(), Strict: policy.Strict,
		Instances: status.Instances, KeptWhole: status.KeptWhole, Standby: t.held.Standby(),
		DeadlinesMissed: status.DeadlinesMissed, Roles: []report.Role{},
	}
	if name, ok := rtps.ROSTopicName(t.name); ok {
		out.ROSTopic = name
	}
	for _, reason := range required.Reasons() {
		out.Lost[string(reason)] = status.Lost[reason]
	}
	const aYear = 365 * 24 * 3600
	if rate := t.logged.fillRate; status.Fill < 1 && status.Held.Samples > 0 && rate > 1.0/aYear {
		out.FullIn = (1 - status.Fill) / rate
	}
	for hash := range maps.Keys(status.LateInstances) {
		out.LateInstances = addCounts(out.LateInstances, map[string]int64{hash.String(): status.LateInstances[hash]})
	}
	for _, role := range status.Roles {
		out.Roles = append(out.Roles, t.reportRole(&role))
	}
	return out
}

func (t *topic) reportRole(role *required.RoleStatus) report.Role {
	out := report.Role{
		Name: role.Name, Quorum: role.Quorum, Held: role.Held.Samples, HeldBytes: role.Held.Bytes,
		OldestAge: role.Held.Oldest.Seconds(), Members: []report.Member{},
	}
	for _, m := range role.Members {
		reader := endpointOf(m.Who)
		member := report.Member{
			Name: cmp.Or(m.Who.Member, strings.TrimSpace(reader.Host+" "+reader.Address)), Named: m.Who.Member != "", Reader: reader,
			State: stateOf(!m.Present, m.Active), Path: pathOf(m.Path),
			Lag: report.Lag{Samples: m.Lacks.Samples, Seconds: m.Lacks.Oldest.Seconds()}, Backlog: m.Backlog, CaughtUp: m.CaughtUp,
		}
		if member.State == report.Live {
			out.Present++
		}
		t.reportPace(&member)
		out.Members = append(out.Members, member)
	}
	return out
}

func endpointOf(who required.Identity) report.Endpoint {
	e := report.Endpoint{GUID: who.GUID, Node: who.Node, Name: cmp.Or(who.Entity, who.Participant), Host: who.Host, Process: who.Process}
	for _, a := range slices.Backward(who.Addresses) {
		if e.Address == "" || !a.IsLoopback() {
			e.Address = a.String()
		}
	}
	return e
}

func stateOf(gone, active bool) report.State {
	switch {
	case gone:
		return report.Gone
	case active:
		return report.Live
	default:
		return report.Silent
	}
}

func pathOf(path required.Path) report.Path {
	return [...]report.Path{required.Brokered: report.Brokered, required.Direct: report.Direct, required.Watched: report.Direct}[path]
}

// completeWriters replaces the tap's view of a stream's writers with the ledger's,
// which knows what the daemon has delivered too.
func (t *topic) completeWriters(r *report.Report, stream *required.StreamStatus) {
	writers := stream.Writers
	if len(writers) == 0 { // it came by a relay
		writers = []rtps.GUID{stream.Source}
	}
	for _, guid := range writers {
		w := t.writerIn(r, guid, stream.Class)
		w.Last = max(w.Last, stream.Last)
		all := ack.SetOf(ack.Range{First: 1, Last: w.Last})
		w.Required = w.Required[:0]
		for _, role := range stream.Roles {
			w.Required = append(w.Required, report.Required{
				Role: role.Name, Quorum: role.Quorum, Members: role.Members, Satisfied: role.Satisfied,
				Uncertain: role.Unverified, Held: all.Minus(role.Satisfied).Minus(role.Unverified),
			})
		}
		for _, progress := range stream.Readers {
			t.completeReader(w, &progress)
		}
		for i := range w.Readers {
			reader := &w.Readers[i]
			reader.Missing = all.Minus(reader.Received).Minus(reader.Uncertain)
		}
	}
}

// writerIn finds a writer in the report, or adds one that is known only from the store.
func (t *topic) writerIn(r *report.Report, guid rtps.GUID, class required.Class) *report.Writer {
	for i := range slices.Backward(r.Writers) {
		if r.Writers[i].GUID == guid {
			return &r.Writers[i]
		}
	}
	w := report.Writer{
		Endpoint: report.Endpoint{GUID: guid}, Topic: t.name, First: 1, Gone: true,
		Readers: []report.Reader{}, Required: []report.Required{},
	}
	if name, ok := rtps.ROSTopicName(t.name); ok {
		w.ROSTopic = name
	}
	if c := t.class(class); c != nil {
		w.Type = c.writer.Type
	}
	r.Writers = append(r.Writers, w)
	return &r.Writers[len(r.Writers)-1]
}

func (t *topic) completeReader(w *report.Writer, progress *required.ReaderProgress) {
	if progress.Path == required.Unserved {
		return
	}
	i := slices.IndexFunc(w.Readers, func(r report.Reader) bool { return r.GUID == progress.Who.GUID })
	if i < 0 {
		i, w.Readers = len(w.Readers), append(w.Readers, report.Reader{Endpoint: endpointOf(progress.Who)})
	}
	r := &w.Readers[i]
	r.Roles, r.Path = append([]string{}, progress.Roles...), pathOf(progress.Path)
	r.Received = r.Received.Union(progress.Received)
	r.Uncertain = r.Uncertain.Union(progress.Unverified).Minus(r.Received)
	if r.Path == report.Brokered || r.State != report.Unobservable {
		r.State, r.Reason = stateOf(progress.Gone, progress.Active), ""
	}
	if sub, pub := t.subscription(r.GUID), t.publicationNamed(w.GUID); r.Path == report.Direct && sub != nil && pub != nil {
		if reason := sub.hiddenFrom(pub); reason != "" {
			r.State, r.Reason = report.Unobservable, reason
		}
	}
}

func (t *topic) subscription(guid rtps.GUID) *subscription {
	if i := slices.IndexFunc(t.subscriptions, func(s *subscription) bool { return s.who.GUID == guid }); i >= 0 {
		return t.subscriptions[i]
	}
	return nil
}
