package engine

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
)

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
	t.reportKey(status, &out)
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

func (t *topic) subscription(guid rtps.GUID) *subscription {
	if i := slices.IndexFunc(t.subscriptions, func(s *subscription) bool { return s.who.GUID == guid }); i >= 0 {
		return t.subscriptions[i]
	}
	return nil
}
