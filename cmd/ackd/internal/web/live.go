package web

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"ackd/cmd/ackd/internal/report"
)

const (
	// behindAfter is the age in seconds from which a held sample is more than
	// one on its way. Acknowledgments alone can take 3 s.
	behindAfter = 5
	nearlyFull  = 0.8
)

// holding is what the daemon holds of a topic.
type holding struct {
	*report.Topic
	Roles  list[roleView]
	Losses []figure
}

type roleView struct {
	*report.Role
	Status  status
	Members list[report.Member]
}

func livePage(r *report.Report, past timelines) *page {
	p := newPage(r, (*section).liveStatus)
	p.Live, p.past, p.Verdict = true, past, liveVerdict(r)
	var held, heldBytes int64
	var oldest float64
	for i := range r.Topics {
		t := &r.Topics[i]
		held, heldBytes, oldest = held+t.Held, heldBytes+t.HeldBytes, max(oldest, t.OldestAge)
	}
	p.Figures = []figure{{"Held samples", count(held)}, {"Held bytes", size(heldBytes)}, {"Oldest", duration(oldest)}}
	if d := r.Daemon; d != nil {
		p.Title = d.Name
		p.Subtitle = fmt.Sprintf("domain %d · %s · %s", d.Domain, plural(int64(d.Participants), "participant"), d.Version)
		p.Figures = append(p.Figures, figure{"Store free", size(d.Room)})
	}
	return p
}

func newHolding(t *report.Topic) *holding {
	var roles []roleView
	for i := range t.Roles {
		role := &t.Roles[i]
		members := slices.Clone(role.Members)
		slices.SortStableFunc(members, func(a, b report.Member) int {
			return worseFirst(stateLevel(a.State), stateLevel(b.State))
		})
		roles = append(roles, roleView{role, roleStatus(role), first(maxRows, members)})
	}
	slices.SortStableFunc(roles, func(a, b roleView) int { return worseFirst(a.Status.Level, b.Status.Level) })
	h := &holding{Topic: t, Roles: first(maxRows, roles)}
	for _, reason := range slices.Sorted(maps.Keys(t.Lost)) {
		if n := t.Lost[reason]; n > 0 && reason != report.Unverified {
			h.Losses = append(h.Losses, figure{words(reason), count(n)})
		}
	}
	return h
}

func roleStatus(role *report.Role) status {
	switch {
	case role.Present < role.Quorum:
		return status{bad, "quorum not met"}
	case role.Held > 0 && role.OldestAge >= behindAfter:
		return status{warn, "behind"}
	default:
		return status{good, "up to date"}
	}
}

func (s *section) liveStatus() status {
	h := s.Holding
	switch {
	case h == nil:
		return status{plain, "not held"}
	case h.Blocked != "":
		return status{bad, "writers blocked"}
	case len(h.Roles.Items) > 0 && h.Roles.Items[0].Status.Level != good:
		return h.Roles.Items[0].Status
	case h.Held > 0 && h.Fill >= nearlyFull:
		return status{warn, "nearly full"}
	default:
		return status{good, "up to date"}
	}
}

func liveVerdict(r *report.Report) status {
	if d := r.Daemon; d != nil && !d.Ready {
		return status{bad, "ackd cannot take samples: " + d.Problem}
	}
	var short, behind []string
	for i := range r.Topics {
		t := &r.Topics[i]
		topic := name(cmp.Or(t.ROSTopic, t.Name))
		if t.Blocked != "" {
			return status{bad, fmt.Sprintf("The writers of %s are blocked by %s", topic, t.Blocked)}
		}
		for j := range t.Roles {
			role := &t.Roles[j]
			switch roleStatus(role).Level {
			case bad:
				short = append(short, fmt.Sprintf("%s is short of its quorum on %s", name(role.Name), topic))
			case warn:
				behind = append(behind, fmt.Sprintf("%s is %s behind on %s", name(role.Name), duration(role.OldestAge), topic))
			default:
			}
		}
	}
	unseen := slices.IndexFunc(r.Findings, func(f report.Finding) bool {
		return f.Kind == report.TopicNeverSeen || f.Kind == report.RoleNeverSeen && f.Topic == ""
	})
	others := ""
	if n := int64(len(short) + len(behind) - 1); n > 0 {
		others = " (and " + count(n) + " more)"
	}
	switch {
	case len(short) > 0:
		return status{bad, short[0] + others}
	case len(behind) > 0:
		return status{warn, behind[0] + others}
	case unseen >= 0 && r.Findings[unseen].Kind == report.RoleNeverSeen:
		return status{warn, r.Findings[unseen].Message}
	case len(r.Findings) > 0 && r.Findings[0].Severity == report.Error:
		return status{warn, "No role is behind, but there is an error: " + words(r.Findings[0].Kind)}
	case unseen >= 0:
		return status{plain, "No writer of " + name(r.Findings[unseen].Topic) + " has been seen yet"}
	case len(r.Topics) == 0:
		return status{plain, "No topic is held yet"}
	default:
		return status{good, "Every required role is present and up to date"}
	}
}
