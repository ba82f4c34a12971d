package engine

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
	"ackd/rtps/xtypes"
)

// reportKey says where the key of the topic's latest keyed class comes from, and
// what the keys of its late instances are.
func (t *topic) reportKey(status *required.TopicStatus, out *report.Topic) {
	for _, c := range t.classes {
		switch k := t.keys.byClass[c.name]; {
		case k != nil:
			out.Key = &report.Key{Source: k.source, Type: k.typeName, Members: k.Members()}
		case out.Key == nil && c.writer.GUID.Entity.Keyed():
			out.Key = &report.Key{Source: report.KeyFromHashes}
		}
	}
	for instance := range status.LateInstances {
		if text := t.keyText(instance); text != "" {
			if out.InstanceKeys == nil {
				out.InstanceKeys = map[string]string{}
			}
			out.InstanceKeys[instance.String()] = text
		}
	}
}

// ofTypes notes the writers' types that the daemon has asked for in vain.
func (f *findings) ofTypes() {
	t := f.topic
	var noted []*dataType
	for _, c := range t.classes {
		d := t.engine.types.find(c.writer.TypeInformation)
		if d == nil || slices.Contains(noted, d) || t.engine.types.expects(f.now, c.writer.TypeInformation) || !t.uses(c) {
			continue
		}
		noted = append(noted, d)
		const advice = "nothing is lost by that; if instances must be told apart, give the key as leading_members"
		switch {
		case d.lookup != nil:
			f.add(report.Finding{Time: d.began}, report.TypeUnknown, report.Note,
				fmt.Sprintf("no writer has answered the request for its type %q", c.writer.Type), advice)
		case d.problem != nil && !errors.Is(d.problem, xtypes.ErrNoKey):
			f.add(report.Finding{}, report.TypeUnknown, report.Note, fmt.Sprintf("the type %q cannot be used: %v", c.writer.Type, d.problem), advice)
		}
	}
}

// ofDeadlines names the late instances by their keys, which a tap cannot see.
func (f *findings) ofDeadlines(status *required.TopicStatus) {
	t, late := f.topic, status.LateInstances
	if len(late) == 0 || len(t.keys.byClass) == 0 {
		return
	}
	worst := slices.SortedFunc(maps.Keys(late), func(a, b rtps.KeyHash) int {
		return cmp.Or(cmp.Compare(late[b], late[a]), slices.Compare(a[:], b[:]))
	})
	var parts []string
	for _, instance := range worst[:min(len(worst), report.MaxNamedInstances)] {
		parts = append(parts, fmt.Sprintf("instance %s: %d", cmp.Or(t.keyText(instance), instance.String()), late[instance]))
	}
	if len(worst) > report.MaxNamedInstances {
		parts = append(parts, "and more")
	}
	f.add(report.Finding{}, report.DeadlineMissed, report.Warning,
		fmt.Sprintf("the topic has missed %d deadlines (%s)", status.DeadlinesMissed, strings.Join(parts, ", ")),
		report.DeadlineAdvice)
}
