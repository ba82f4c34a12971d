package config

import (
	"slices"
	"strings"

	"ackd/required"
)

// profiles is Connext XML being read.
type profiles struct {
	*loader
	variables map[string]string
	// named has the profiles as Library::Profile, and their named QoS below that.
	named map[string]*element
}

func (l *loader) readXML(choice string) {
	root := &element{name: "dds", line: 1}
	for i, f := range l.files {
		if dds := l.parseXML(f.text, l.before[i]); dds != nil {
			for _, child := range dds.children {
				child.parent, root.children = root, append(root.children, child)
			}
		}
	}
	if len(l.faults) > 0 {
		return
	}
	x := &profiles{loader: l, variables: map[string]string{}, named: map[string]*element{}}
	x.refuseMisspelt(root, "qos_library", "persistence_service")
	for _, v := range root.all("configuration_variables", "value", "element") {
		if name, value := v.last("name"), v.last("value"); name != nil && value != nil {
			x.variables[name.text] = value.text
			name.use()
			value.use()
		}
	}
	all, services := root.all("qos_library", "qos_profile"), root.all("persistence_service")
	for _, library := range root.all("qos_library") {
		x.refuseMisspelt(library, "qos_profile")
	}
	for _, profile := range all {
		x.index(profile)
	}
	if len(all)+len(services) == 0 {
		x.failf(root.line, "there is no <qos_profile> or <persistence_service> here: give a Connext profile file")
		return
	}

	profile, service := x.choose(choice, all, services)
	if service != nil {
		x.config.chosen = append(x.config.chosen, "persistence service "+service.label)
		x.readService(service)
	}
	if profile != nil {
		x.config.chosen = append(x.config.chosen, "profile "+fullName(profile))
		x.readProfile(profile)
	}
	x.warnOfAddedRoles()
	x.listUnused(root, "")
}

func (x *profiles) index(profile *element) {
	name := fullName(profile)
	if first := x.named[name]; first != nil {
		x.failf(profile.line, "the profile %.100s is already defined at %s: rename one", name, x.origin(first.line))
	}
	x.named[name] = profile
	for _, qos := range profile.children {
		if label := qos.label; label != "" {
			x.named[name+"::"+label] = qos
		}
	}
}

func fullName(e *element) string {
	if e.name == "qos_profile" {
		return e.parent.label + "::" + e.label
	}
	return e.label
}

func fullNames(list []*element) string {
	const most = 30
	var names []string
	for _, e := range list[:min(len(list), most)] {
		names = append(names, fullName(e))
	}
	if len(list) > most {
		names = append(names, "another")
	}
	return either(names)
}

func where(list []*element, keep func(*element) bool) []*element {
	return slices.DeleteFunc(slices.Clone(list), func(e *element) bool { return !keep(e) })
}

// choose finds the profile and the service to use. Either may be nil.
func (x *profiles) choose(choice string, all, services []*element) (profile, service *element) {
	if choice != "" {
		offered := slices.Concat(services, all)
		switch found := where(offered, func(e *element) bool { return fullName(e) == choice || e.label == choice }); {
		case len(found) == 0:
			x.failf(0, "there is no profile %q: give --profile %s", choice, fullNames(offered))
			return nil, nil
		case len(found) > 1:
			x.failf(0, "several profiles are called %s: give --profile %s", choice, fullNames(found))
			return nil, nil
		case found[0].name == "qos_profile":
			profile = found[0]
		default:
			services = found
		}
	}
	if len(services) == 1 {
		service = services[0]
	} else if len(services) > 1 && profile == nil {
		x.failf(services[1].line, "there are several services: give --profile %s", fullNames(services))
	}
	if profile == nil {
		profile = x.defaultProfile(all, len(services) > 0)
	}
	return profile, service
}

// defaultProfile is the last one marked so, as in Connext. Where none is, it is
// the only one, or the only one that names roles.
func (x *profiles) defaultProfile(all []*element, hasService bool) *element {
	marked := where(all, func(e *element) (isDefault bool) {
		if mark := e.last("is_default_qos"); mark != nil {
			text, _ := x.expand(mark)
			x.set(mark.line, mark.name, into(&isDefault, parseBool), text)
		}
		return isDefault
	})
	withRoles := where(all, func(e *element) bool { return e.last(writerQoS, "availability", groupsName, "element") != nil })
	switch {
	case len(marked) > 0:
		profile := marked[len(marked)-1]
		if len(withRoles) > 0 && x.inherited(profile, writerQoS, "*")[groupsPath] == nil && !slices.Contains(withRoles, profile) {
			x.warnf(profile.line, "this default profile names no roles: for those that do, give --profile %s", fullNames(withRoles))
		}
		return profile
	case hasService:
	case len(all) == 1:
		return all[0]
	case len(withRoles) == 1:
		return withRoles[0]
	case len(withRoles) > 1:
		x.failf(withRoles[1].line, "several profiles name roles, and none has is_default_qos: give --profile %s", fullNames(withRoles))
	default:
		x.warnf(0, "no profile has is_default_qos or names a role, so none is used: give --profile %s", fullNames(all))
	}
	return nil
}

// readProfile makes an entry of each topic filter that the profile has or inherits.
func (x *profiles) readProfile(profile *element) {
	profile.use()
	for _, filter := range x.filters(profile) {
		e := newEntry(profile.line)
		e.name = filter
		x.apply(e, x.inherited(profile, writerQoS, filter), x.inherited(profile, readerQoS, filter))
	}
}

func (x *profiles) readService(service *element) {
	service.use()
	x.refuseMisspelt(service, "participant")
	for _, participant := range service.all("participant") {
		x.refuseMisspelt(participant, "persistence_group", "durable_subscriptions")
		if domain := participant.last("domain_id"); domain != nil {
			domain.why, domain.attribute = "give the domain with --domain", false
		}
		for _, group := range participant.all("persistence_group") {
			x.readGroup(group)
		}
		for _, subscription := range x.items(participant.last("durable_subscriptions")) {
			rule := required.TopicRule{}
			if subscription.last("topic_name") == nil {
				x.failf(subscription.line, "a durable subscription needs a <topic_name>")
			}
			x.read(subscription.last("topic_name"), into(&rule.Name, parseTopic))
			x.require(&rule.Required, subscription.line, x.readQuorum(subscription, "topic_name"))
			x.config.Rules.Topics = append(x.config.Rules.Topics, rule)
		}
	}
}

func (x *profiles) readGroup(group *element) {
	group.use()
	x.refuseMisspelt(group, "filter", "use_durability_service", writerQoS, readerQoS)
	filters, asWritersAsk := []string{"*"}, false
	x.read(group.last("filter"), into(&filters, parseFilters))
	x.read(group.last("use_durability_service"), into(&asWritersAsk, parseBool))
	for _, filter := range filters {
		e := newEntry(group.line)
		e.name = filter
		writer := x.inherited(group, writerQoS, filter)
		if asWritersAsk {
			writer.drop("the writers' durability_service is used instead", "history", "resource_limits")
		}
		// Only here is the writer ackd's own, and not an application's.
		x.read(writer["publication_name.role_name"], into(&e.WriterRole, parseRole))
		x.apply(e, writer, x.inherited(group, readerQoS, filter))
	}
}

func parseFilters(text string) ([]string, error) {
	var filters []string
	for filter := range strings.SplitSeq(text, ",") {
		if err := onto(&filters, parseTopic)(strings.TrimSpace(filter)); err != nil {
			return nil, err
		}
	}
	return filters, nil
}

// items returns the elements of a list, which may be nil.
func (x *profiles) items(list *element) []*element {
	if list == nil {
		return nil
	}
	list.use()
	for _, child := range list.children {
		if child.name != "element" && !child.attribute {
			x.failf(child.line, "<%s> cannot stand in <%s>: put each role in an <element>", child.name, list.name)
		}
	}
	return list.all("element")
}

// readQuorum reads a role. Connext calls its count quorum_count in a QoS and quorum
// in a service, and either is taken in both places.
func (x *profiles) readQuorum(item *element, more ...string) required.Requirement {
	r := required.Requirement{Quorum: 1}
	known := append([]string{"role_name", "quorum_count", "quorum"}, more...)
	for _, child := range item.children {
		if x.spend(1) && !slices.Contains(known, child.name) {
			x.failf(child.line, "unknown name %.60s in a role: %s", child.name, advice(child.name, known))
		}
	}
	if item.last("role_name") == nil {
		x.failf(item.line, "a role needs a <role_name>")
	}
	x.read(item.last("role_name"), into(&r.Role, parseRole))
	x.read(item.last("quorum"), into(&r.Quorum, parseQuorum))
	x.read(item.last("quorum_count"), into(&r.Quorum, parseQuorum))
	return r
}

// warnOfAddedRoles points out the one way in which filters mean more than in
// Connext, where a topic gets the roles of a single filter.
func (x *profiles) warnOfAddedRoles() {
	rules := x.config.Rules
	for _, rule := range rules.Topics {
		if rule.Settings == nil || !x.spend(len(rules.Topics)) {
			continue
		}
		for _, other := range rules.Topics {
			if other.Settings == nil || other.Name == rule.Name || !required.MatchTopic(other.Name, rule.Name) {
				continue
			}
			for _, r := range other.Required {
				if x.spend(len(rule.Required)) &&
					!slices.ContainsFunc(rule.Required, func(own required.Requirement) bool { return own.Role == r.Role }) {
					x.warnf(0, "unlike in Connext, %s also has the role %s of the filter %s, as roles add up: "+
						"narrow that filter if this is not meant", rule.Name, r.Role, other.Name)
				}
			}
		}
	}
}
