package engine

import (
	"fmt"
	"slices"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
)

const brokeredAdvice = "have the reader listen in the daemon's --serve-partition, or under its --serve-suffix"

// findings collects those of one topic that only the daemon can raise. Package observe
// raises those that packets show.
type findings struct {
	topic *topic
	now   time.Time
	list  []report.Finding
}

func (f *findings) add(subject report.Finding, kind report.Kind, severity report.Severity, message, advice string) {
	subject.Kind, subject.Severity, subject.Topic, subject.Message, subject.Advice = kind, severity, f.topic.name, message, advice
	if subject.Time.IsZero() {
		subject.Time = f.now
	}
	f.list = append(f.list, subject)
}

func (t *topic) findings(now time.Time, status *required.TopicStatus) []report.Finding {
	f := &findings{topic: t, now: now}
	f.ofStorage(status)
	f.ofTypes()
	f.ofDeadlines(status)
	for _, role := range status.Roles {
		f.ofRole(&role)
	}
	for _, sub := range t.subscriptions {
		f.ofReader(sub)
	}
	return f.list
}

func (f *findings) ofStorage(status *required.TopicStatus) {
	const roomAdvice = "bring back the roles that it waits for, or raise its resource_limits"
	switch {
	case status.Blocked != "":
		f.add(report.Finding{}, report.TopicBlocked, report.Error,
			fmt.Sprintf("samples are rejected at the limit %s, which stalls a KEEP_ALL writer", status.Blocked), roomAdvice)
	case status.Fill >= nearlyFull:
		f.add(report.Finding{}, report.TopicNearlyFull, report.Warning, fmt.Sprintf("the topic is %.0f%% full", 100*status.Fill), roomAdvice)
	}
	if status.KeptWhole {
		f.add(report.Finding{}, report.KeptWhole, report.Warning,
			"the topic is kept whole, with no history depth or limit per instance: its writer sends no key hash, and has not told its type",
			"give the type's members, up to its last key, as leading_members")
	}
	if n := status.Lost[required.Damaged]; n > 0 {
		f.add(report.Finding{}, report.StoreDamaged, report.Error,
			fmt.Sprintf("%d stored samples were damaged, and were not delivered", n), "stop the daemon, and run 'ackd verify'")
	}
	for _, missing := range f.topic.held.Missing(f.now) {
		message, advice := describeMissing(missing)
		f.add(report.Finding{Role: missing.Name}, report.RoleMissing, report.Warning, message, advice)
	}
	if !f.topic.held.Held() && status.Stored > 0 {
		f.add(report.Finding{}, report.NotRequired, report.Warning,
			fmt.Sprintf("%d samples are stored, and no role is required on the topic", status.Stored),
			"require the role again, or remove them with 'ackd held purge'")
	}
}

func describeMissing(role required.MissingRole) (message, advice string) {
	stay := "without a limit in time"
	if role.Left > 0 {
		stay = "for another " + role.Left.Round(time.Second).String()
	}
	return fmt.Sprintf("role %s is no longer required, and the %d samples that it lacks are kept %s", role.Name, role.Samples, stay),
		fmt.Sprintf("put the role back to have them delivered, or drop them with 'ackd require remove %s'", role.Name)
}

func (f *findings) ofRole(role *required.RoleStatus) {
	subject := report.Finding{Role: role.Name, Time: f.now.Add(-role.Held.Oldest)}
	roster, unnamed := report.Roster{Role: role.Name, Quorum: role.Quorum, Live: true, Held: role.Held.Samples}, ""
	for _, m := range role.Members {
		if m.Present && m.Active {
			roster.Members++
		}
		if m.Who.Member == "" {
			unnamed = endpointOf(m.Who).Label()
		}
	}
	switch short, isShort := roster.Short(); {
	case len(role.Members) == 0:
		advice := "start the reader, with role=" + role.Name + " in its USER_DATA or a match in the configuration"
		if report.IsNode(role.Name) {
			advice = report.NodeAdvice
		}
		severity := report.Warning
		if role.Held.Samples == 0 {
			severity = report.Note
		}
		f.add(subject, report.RoleNeverSeen, severity,
			fmt.Sprintf("no reader of role %s has been served, and %d samples are held for it", role.Name, role.Held.Samples), advice)
	case isShort:
		f.add(subject, short.Kind, short.Severity, short.Message, short.Advice)
	}
	if found, ok := roster.Unnamed(unnamed); ok && unnamed != "" {
		f.add(subject, found.Kind, found.Severity, found.Message, found.Advice)
	}
}

// ofReader warns of the ways in which a reader can lose what it has acknowledged.
func (f *findings) ofReader(sub *subscription) {
	t, data := f.topic, sub.remote.Data
	subject, label := report.Finding{Reader: data.GUID, Time: sub.found}, endpointOf(sub.who).Label()
	if roles := sub.requiredRoles(); len(roles) > 0 {
		subject.Role = roles[0]
	}
	if subject.Role != "" && !sub.reliable() {
		f.add(subject, report.BestEffortRole, report.Warning,
			fmt.Sprintf("reader %s is best-effort, so it never counts for role %s, and ackd sends it nothing", label, subject.Role), report.ReliableAdvice(data.Topic))
	}
	if sub.reader == nil {
		served := func(name string) bool { return slices.Contains(t.engine.config.ServePartitions, name) }
		if sub.reliable() && !isDaemon(sub.remote.Peer) && (sub.inServedDomain || data.Topic != t.name || slices.ContainsFunc(data.QoS.Partitions, served)) {
			advice := "give it a role by its USER_DATA or by a match in the configuration"
			if name, isROS := rtps.ROSTopicName(t.name); isROS && sub.who.Node != "" {
				advice = "require its node, as with --require " + sub.who.Node + "@" + name
			}
			f.add(subject, report.ReaderWithoutRole, report.Warning,
				fmt.Sprintf("reader %s listens to the daemon, but has no required role, and so gets nothing", label), advice)
		}
		return
	}
	var direct, watched bool
	for _, c := range t.classes {
		direct, watched = direct || sub.pathFrom(c) == required.Direct, watched || sub.pathFrom(c) == required.Watched
	}
	keepsLast := data.QoS.History.Kind == rtps.KeepLast
	switch {
	case len(sub.recipients) == 0 && len(t.localWriters) > 0 && len(t.classes) > 0:
		best := t.offerOf(t.classes[0])
		best.Topic = data.Topic
		if mismatches := rtps.Match(best, data); len(mismatches) > 0 {
			f.add(subject, report.IncompatibleQoS, report.Error,
				fmt.Sprintf("reader %s cannot match the daemon's writer either: %s", label, mismatches[0]), "change that policy on the reader or on the writer")
		}
	case watched:
		f.add(subject, report.ReaderMayDiscard, report.Warning,
			fmt.Sprintf("reader %s is sent nothing that it missed: under EXCLUSIVE ownership, the daemon would compete with the owner", label), brokeredAdvice)
	case direct && data.QoS.DestinationOrder == rtps.BySourceTimestamp:
		f.add(subject, report.ReaderMayDiscard, report.Warning,
			fmt.Sprintf("reader %s orders by source timestamp, and discards a held sample once it has a newer one", label), brokeredAdvice)
	case direct && keepsLast && data.Vendor == rtps.VendorFastDDS:
		f.add(subject, report.ReaderMayDiscard, report.Note,
			fmt.Sprintf("reader %s may be KEEP_LAST, and Fast DDS then discards a held sample that is older than a full history", label), brokeredAdvice)
	case keepsLast:
		f.add(subject, report.ReaderMayDiscard, report.Note,
			fmt.Sprintf("reader %s does not announce KEEP_ALL, so it is paced, and overwrites samples if it takes less than twice the topic's rate", label),
			"make the reader KEEP_ALL, or set catch_up_rate to what its application takes")
	}
	if subject.Role != "" {
		f.ofPairs(sub, subject, label)
	}
}
