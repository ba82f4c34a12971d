package observe

import (
	"slices"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
)

func (b *builder) roleAdvice(role string) string {
	early := b.bySource(". A capture must begin before the reader starts", ". Start watching before the reader starts", "")
	if report.IsNode(role) {
		return report.NodeAdvice + early
	}
	return "start the reader, and see that it has the role: by role=NAME in USER_DATA, or by a match rule" + early
}

func (b *builder) diagnoseTopic(t *topic, roles []*role) {
	for _, w := range t.writers {
		b.diagnoseQoS(&w.Endpoint, "writer", b.about(w))
	}
	for _, r := range t.readers {
		subject := report.Finding{Topic: t.name, Reader: r.GUID}
		b.diagnoseQoS(&r.Endpoint, "reader", subject)
		if next := r.successor; next != nil {
			if len(r.roles) > 0 {
				subject.Role = r.roles[0]
			}
			b.add(subject, report.ReaderRestarted, report.Warning, next.First,
				"find why it stopped; "+b.meanwhile(r),
				"reader %s restarted as %s, %s after it was last heard",
				r.label, next.label, brief(next.First.Time.Sub(b.lastAlive(&r.Endpoint))))
		}
	}
	if len(t.writers) > 0 {
		for _, r := range roles {
			b.diagnoseRole(t, r)
		}
	}
}

func (b *builder) diagnoseQoS(e *ack.Endpoint, kind string, subject report.Finding) {
	if !e.Discovered {
		return
	}
	for _, fault := range e.QoS.Check(e.GUID.Entity.Keyed()) {
		b.add(subject, report.InconsistentQoS, report.Warning, e.First, fault.Fix,
			"%s %s: %s (rule %s)", kind, b.label(e), fault.Problem, fault.Rule)
	}
}

func (b *builder) diagnoseRole(t *topic, r *role) {
	first := t.writers[0]
	subject := report.Finding{Topic: t.name, Role: r.Role, Writer: first.GUID}
	roster := report.Roster{Role: r.Role, Quorum: r.Quorum, Members: len(r.members)}
	short, isShort := roster.Short()
	switch {
	case len(r.readers) == 0:
		b.add(subject, report.RoleNeverSeen, report.Error, first.First, b.roleAdvice(r.Role), "no reader of role %s was seen on this topic", r.Role)
	case isShort:
		b.add(subject, short.Kind, short.Severity, r.readers[0].First, short.Advice, "%s", short.Message)
	}
	for _, reader := range r.readers {
		if reader.QoS.Reliability == rtps.BestEffort {
			b.bestEffort(reader, r.Role)
		}
	}
	unnamed := slices.IndexFunc(r.members, func(member []*reader) bool { return member[0].who.Member == "" })
	if isShort || unnamed < 0 {
		return
	}
	reader := r.members[unnamed][0]
	if f, ok := roster.Unnamed(reader.label); ok {
		subject.Reader = reader.GUID
		b.add(subject, f.Kind, f.Severity, reader.First, f.Advice, "%s", f.Message)
	}
}

func (b *builder) bestEffort(r *reader, role string) {
	b.add(report.Finding{Topic: r.Topic, Role: role, Reader: r.GUID}, report.BestEffortRole, report.Warning, r.First,
		report.ReliableAdvice(r.Topic), "reader %s is best-effort, so it never counts for role %s (rule A5)", r.label, role)
}

// diagnoseAbsence names the required roles and topics of which nothing was seen.
func (b *builder) diagnoseAbsence(topics []*topic) {
	var missing []string
	written := func(pattern string) bool {
		return slices.ContainsFunc(topics, func(t *topic) bool { return len(t.writers) > 0 && required.MatchTopic(pattern, t.name) })
	}
	for _, listed := range b.options.Rules.List() {
		switch spec := listed.Spec; {
		case listed.Removed:
		case spec.Topic == "":
			b.diagnoseAnyTopicRole(topics, spec.Role)
		case !written(spec.Topic) && b.wanted(rtps.DDSTopicName(spec.Topic)):
			missing = append(missing, spec.Topic)
		}
	}
	for _, pattern := range b.options.Topics {
		if !written(pattern) {
			missing = append(missing, pattern)
		}
	}
	slices.Sort(missing)
	severity, message := report.Error, "no writer of this topic was seen"
	if b.options.Mode == Daemon { // it is meant to start before the applications
		severity, message = report.Note, "no writer of this topic has been seen yet"
	}
	advice := b.bySource(
		"check the name and the domain. A capture must begin before the writer or one of its readers starts",
		"check the name. Start watching before the writer or one of its readers starts",
		"if its publisher is running, check the topic's name and the domain, and run 'ackd doctor'")
	for _, pattern := range slices.Compact(missing) {
		b.add(report.Finding{Topic: pattern}, report.TopicNeverSeen, severity, b.beginning(), advice, "%s", message)
	}
}

// diagnoseAnyTopicRole is for a role that is required wherever it has a reliable reader.
func (b *builder) diagnoseAnyTopicRole(topics []*topic, role string) {
	switch {
	case b.reliable[role]:
	case b.options.Mode == Daemon:
		b.add(report.Finding{Role: role}, report.RoleNeverSeen, report.Warning, b.beginning(),
			b.roleAdvice(role)+". To have samples held before it comes, name its topics, as in "+role+"@TOPIC",
			"no reliable reader of role %s has been seen yet, so no topic is held for it", role)
	default:
		b.add(report.Finding{Role: role}, report.RoleNeverSeen, report.Error, b.beginning(), b.roleAdvice(role),
			"no reliable reader of role %s was seen on any topic", role)
	}
	for _, t := range topics {
		// Under use_sim_time, ROS 2 itself gives each node a best-effort reader of /clock.
		if t.name == "rt/clock" || rtps.IsROSInternal(t.name) ||
			slices.ContainsFunc(t.policy.Required, func(q required.Requirement) bool { return q.Role == role }) {
			continue
		}
		for _, r := range t.readers {
			if slices.Contains(r.roles, role) && r.QoS.Reliability == rtps.BestEffort {
				b.bestEffort(r, role)
			}
		}
	}
}
