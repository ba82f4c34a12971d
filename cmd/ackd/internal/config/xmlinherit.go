package config

import (
	"maps"
	"slices"
	"strings"

	"ackd/required"
)

const (
	writerQoS = "datawriter_qos"
	readerQoS = "datareader_qos"

	groupsName = "required_matched_endpoint_groups"
	groupsPath = "availability." + groupsName

	maxInheritance = 64
)

// policyFields are the elements of a writer's or reader's QoS that can bear on ackd.
var policyFields = map[string][]string{
	"availability": {
		"enable_required_subscriptions", groupsName,
		"max_data_availability_waiting_time", "max_endpoint_availability_waiting_time",
	},
	"durability": {"kind", "writer_depth"},
	"durability_service": {
		"service_cleanup_delay", "history_kind", "history_depth", "max_samples", "max_instances", "max_samples_per_instance",
	},
	"history":           {"kind", "depth"},
	"resource_limits":   {"max_samples", "max_instances", "max_samples_per_instance"},
	"deadline":          {"period"},
	"lifespan":          {"duration"},
	"destination_order": {"kind", "source_timestamp_tolerance"},
	"reliability":       {"kind"},
	"time_based_filter": {"minimum_separation"},
	"publication_name":  {"role_name"},
	"subscription_name": {"role_name"},
}

var policyNames = append(slices.Sorted(maps.Keys(policyFields)), "base_name", "topic_filter")

// builtinWords are the parts of the names of Connext's built-in profiles that say
// what they set, as in Generic.KeepLastReliable.TransientLocal.
var builtinWords = map[string]map[string]string{
	"StrictReliable":   {"reliability.kind": "reliable", "history.kind": "keep_all"},
	"KeepLastReliable": {"reliability.kind": "reliable", "history.kind": "keep_last"},
	"Reliable":         {"reliability.kind": "reliable"},
	"BestEffort":       {"reliability.kind": "best_effort"},
	"KeepAll":          {"history.kind": "keep_all"},
	"KeepLast_1":       {"history.kind": "keep_last", "history.depth": "1"},
	"TransientLocal":   {"durability.kind": "transient_local"},
	"Transient":        {"durability.kind": "transient"},
	"Persistent":       {"durability.kind": "persistent"},
}

// values are the elements in force for a writer or a reader, as in "history.depth".
type values map[string]*element

// drop takes out policies, and says why they are passed over.
func (v values) drop(why string, policies ...string) {
	for path, e := range v {
		if policy, _, _ := strings.Cut(path, "."); slices.Contains(policies, policy) {
			e.why = why
			delete(v, path)
		}
	}
}

// inherited returns what a profile or a persistence group comes to for one kind of
// QoS, on the topics of a filter.
func (x *profiles) inherited(owner *element, kind, filter string) values {
	v := values{}
	x.overlay(v, owner, kind, filter, nil)
	return v
}

// overlay lays a profile or a QoS over v, after its bases. trail leads to it.
func (x *profiles) overlay(v values, e *element, kind, filter string, trail []*element) {
	if slices.Contains(trail, e) || len(trail) > maxInheritance {
		x.failf(e.line, "%.100s inherits from itself, or through more than %d others: change a base_name", fullName(e), maxInheritance)
		return
	}
	if !x.spend(1 + len(e.children)) {
		return
	}
	trail = append(trail, e)
	for _, base := range x.bases(e) {
		if base.builtin != "" {
			x.overlayBuiltin(v, base)
		} else {
			x.overlay(v, base.element, kind, filter, trail)
		}
	}
	if e.name == kind {
		x.collect(v, e)
		return
	}
	x.refuseMisspelt(e, writerQoS, readerQoS, "base_name", "is_default_qos")
	if qos := x.pick(e.all(kind), filter); qos != nil {
		if slices.ContainsFunc(qos.all("base_name"), func(b *element) bool { return b.attribute }) {
			clear(v) // its own base replaces the profile's
		}
		x.overlay(v, qos, kind, filter, trail)
	}
}

// pick returns the first QoS whose filter fits, or else the first without one.
func (x *profiles) pick(candidates []*element, topic string) *element {
	var unfiltered *element
	for _, qos := range candidates {
		var filters []string
		if !x.read(qos.last("topic_filter"), into(&filters, parseFilters)) && unfiltered == nil {
			unfiltered = qos
		}
		if slices.ContainsFunc(filters, func(filter string) bool { return required.MatchTopic(filter, topic) }) {
			return qos
		}
	}
	return unfiltered
}

func (x *profiles) collect(v values, qos *element) {
	x.refuseMisspelt(qos, policyNames...)
	for _, policy := range qos.children {
		fields := policyFields[policy.name]
		x.refuseMisspelt(policy, fields...)
		if fields != nil && policy.text != "" {
			x.failf(policy.line, "<%s> takes no text of its own: put the value in <%s>", policy.name, fields[0])
		}
		for _, field := range policy.children {
			if path := policy.name + "." + field.name; slices.Contains(fields, field.name) {
				v[path] = field
			}
		}
	}
}

// A base is something inherited from: an element of the file, or else a built-in
// profile with the element that names it.
type base struct {
	*element
	builtin string
}

// bases lists the attribute's base and then the snippets, weakest first.
func (x *profiles) bases(e *element) []base {
	var list []base
	for _, baseName := range e.all("base_name") {
		references := baseName.all("element")
		if baseName.text != "" {
			references = []*element{baseName}
		}
		for _, reference := range references {
			var name string
			if !x.read(reference, into(&name, parseName)) {
				continue
			}
			if found := x.lookUp(name, e); found != nil {
				found.use()
				list = append(list, base{element: found})
			} else if strings.HasPrefix(name, "BuiltinQos") {
				list = append(list, base{reference, name})
			} else {
				x.failf(reference.line, "the base profile %s is in no file that was given: correct the name, "+
					"or give its file too, with another --config or as another argument of 'ackd check'", name)
			}
		}
	}
	return list
}

// lookUp tries a name in each scope around an element, from the inside out.
func (x *profiles) lookUp(name string, from *element) *element {
	for scope := from.parent; scope != nil; scope = scope.parent {
		if found := x.named[fullName(scope)+"::"+name]; found != nil {
			return found
		}
	}
	return x.named[name]
}

func (x *profiles) overlayBuiltin(v values, b base) {
	_, profile, _ := strings.Cut(b.builtin, "::")
	for word := range strings.SplitSeq(profile, ".") {
		for path, text := range builtinWords[word] {
			v[path] = &element{name: path, text: text, line: b.line}
		}
	}
	if strings.HasPrefix(profile, "Pattern.") {
		x.warnf(b.line, "ackd does not know what %s sets: write out its history, durability and deadline", b.builtin)
	}
}

// filters lists the topic filters of a profile and of its bases, strongest first.
// A QoS without one, or a profile without any, stands for every topic.
func (x *profiles) filters(profile *element) []string {
	var list []string
	everyTopic := false
	seen := map[*element]bool{}
	var visit func(*element)
	visit = func(e *element) {
		if seen[e] {
			return
		}
		seen[e] = true
		entities := slices.Concat(e.all(writerQoS), e.all(readerQoS))
		for _, qos := range entities {
			var filters []string
			everyTopic = !x.read(qos.last("topic_filter"), into(&filters, parseFilters)) || everyTopic
			for _, filter := range filters {
				if x.spend(len(list)) && !slices.Contains(list, filter) {
					list = append(list, filter)
				}
			}
		}
		for _, heir := range append(entities, e) {
			for _, b := range slices.Backward(x.bases(heir)) {
				if b.builtin == "" {
					visit(b.element)
				}
			}
		}
	}
	visit(profile)
	if (everyTopic || len(list) == 0) && !slices.Contains(list, "*") {
		list = append(list, "*")
	}
	return list
}
