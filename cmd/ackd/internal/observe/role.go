package observe

import (
	"slices"
	"strings"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
)

// Grouping readers into members takes time by the square of their number, so only
// so many of the latest count for a role, and are searched for restarts.
const (
	maxRoleReaders    = 1 << 12
	maxRestartReaders = 1 << 8
)

func lastN[T any](list []T, n int) []T { return list[max(len(list)-n, 0):] }

// A role is a requirement on one topic, with the readers that have it.
type role struct {
	required.Requirement
	readers []*reader
	// members groups the reliable ones among them.
	members  [][]*reader
	memberOf map[*reader]int
}

func (b *builder) roles(t *topic) []*role {
	roles := make([]*role, len(t.policy.Required))
	for i, requirement := range t.policy.Required {
		r := &role{Requirement: requirement}
		var reliable []*reader
		for _, reader := range t.readers {
			if slices.Contains(reader.roles, r.Role) {
				r.readers = append(r.readers, reader)
				if reader.QoS.Reliability == rtps.Reliable {
					reliable = append(reliable, reader)
				}
			}
		}
		b.refused[limitRoleReaders] += int64(max(len(reliable)-maxRoleReaders, 0))
		r.members, r.memberOf, roles[i] = b.members(lastN(reliable, maxRoleReaders)), map[*reader]int{}, r
		for m, member := range r.members {
			for _, reader := range member {
				r.memberOf[reader] = m
			}
		}
	}
	return roles
}

// members groups readers into members, each in the order of its restarts.
func (b *builder) members(readers []*reader) [][]*reader {
	presences := make([]required.Presence, len(readers))
	for i, r := range readers {
		presences[i] = required.Presence{Identity: r.who, First: r.First.Time, Last: b.lastAlive(&r.Endpoint)}
	}
	var members [][]*reader
	for _, indexes := range required.Members(presences) {
		member := make([]*reader, len(indexes))
		for i, index := range indexes {
			member[i] = readers[index]
		}
		members = append(members, member)
	}
	return members
}

// judge says how far the role has a writer's samples.
func (r *role) judge(w *ack.Writer, views []*view) report.Required {
	var received, possible []ack.Set
	places := map[int]int{} // from a member to its index in those two
	for _, v := range views {
		member, counts := r.memberOf[v.reader]
		if !counts {
			continue
		}
		if _, placed := places[member]; !placed {
			places[member], received, possible = len(received), append(received, ack.Set{}), append(possible, ack.Set{})
		}
		received[places[member]].AddSet(v.all.received)
		possible[places[member]].AddSet(v.all.possible)
	}
	satisfied, reached := required.Quorum(received, r.Quorum), required.Quorum(possible, r.Quorum)
	return report.Required{
		Role: r.Role, Quorum: r.Quorum, Members: len(r.members),
		Satisfied: satisfied, Uncertain: reached.Minus(satisfied), Held: everything(w).Minus(reached),
	}
}

// findRestarts links each reader to the one that took its place: the next of its
// member, among the readers that go by the same names.
func (b *builder) findRestarts(t *topic) {
	awaited := map[*ack.Reader]bool{}
	for _, w := range t.writers {
		for _, p := range w.Pairs {
			awaited[p.Reader] = awaited[p.Reader] || !p.Waiting.IsZero()
		}
	}
	alike := map[string][]*reader{}
	for _, r := range t.readers {
		names := append([]string{r.who.Node, r.who.Process, r.who.Entity}, r.roles...)
		if len(r.roles) > 0 {
			names = r.roles
		}
		key := strings.Join(names, "\x00")
		alike[key] = append(alike[key], r)
	}
	for _, readers := range alike {
		for _, member := range b.members(lastN(readers, maxRestartReaders)) {
			for i, r := range member[1:] {
				if b.replaces(r, member[i], awaited[member[i].Reader]) {
					member[i].successor = r
				}
			}
		}
	}
}

// replaces reports whether r came after old had ended. A reader that has said no
// goodbye has ended only if a writer has been waiting for it in vain.
func (b *builder) replaces(r, old *reader, awaited bool) bool {
	last := b.lastAlive(&old.Endpoint)
	if last.After(r.First.Time) || !old.Participant.SameDomain(r.Participant) {
		return false
	}
	return !old.Departure(b.now).IsZero() || awaited && b.now.Sub(last) > matchTime
}
