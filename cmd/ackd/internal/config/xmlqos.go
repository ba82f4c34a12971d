package config

import (
	"math"
	"strings"
	"time"

	"ackd/required"
	"ackd/rtps"
)

// A mapping leads from an element of a QoS to a setting of an entry.
type mapping struct{ element, setting string }

func same(paths ...string) []mapping {
	var list []mapping
	for _, path := range paths {
		list = append(list, mapping{path, path})
	}
	return list
}

var (
	ofWriter = append(same(
		"durability.kind", "durability.writer_depth", "history.kind", "history.depth",
		"resource_limits.max_samples", "resource_limits.max_instances", "resource_limits.max_samples_per_instance",
		"destination_order.kind", "deadline.period", "lifespan.duration"),
		mapping{"destination_order.source_timestamp_tolerance", "destination_order.writer_tolerance"},
		mapping{"durability_service.service_cleanup_delay", "durability.service_cleanup_delay"})

	ofService = []mapping{
		{"durability_service.history_kind", "history.kind"},
		{"durability_service.history_depth", "history.depth"},
		{"durability_service.max_samples", "resource_limits.max_samples"},
		{"durability_service.max_instances", "resource_limits.max_instances"},
		{"durability_service.max_samples_per_instance", "resource_limits.max_samples_per_instance"},
	}

	ofReader = append(same(
		"availability.max_data_availability_waiting_time", "availability.max_endpoint_availability_waiting_time"),
		mapping{"destination_order.source_timestamp_tolerance", "destination_order.reader_tolerance"})
)

// apply fills an entry from the QoS of a writer and of a reader, and adds it.
func (x *profiles) apply(e *entry, writer, reader values) {
	x.copyValues(e, writer, ofWriter)
	if e.Durability.Kind >= rtps.Transient {
		if writer["durability_service.history_kind"] != nil || writer["durability_service.history_depth"] != nil {
			e.history = rtps.History{} // the service's history replaces the writer's
		}
		x.copyValues(e, writer, ofService)
	}
	x.copyValues(e, reader, ofReader)
	x.readRoles(e, writer)
	for _, item := range x.items(reader[groupsPath]) {
		r := x.readQuorum(item)
		e.Availability.Groups = append(e.Availability.Groups, required.WriterGroup{Role: r.Role, Quorum: r.Quorum})
	}
	reader.drop("a Connext reader announces its role itself", "subscription_name")
	x.checkReader(e, writer, reader)

	// Connext needs at least this kind for required subscriptions. If ackd took it
	// for its own, it would keep samples that every role has, and fill up.
	if e.Durability.Kind == rtps.TransientLocal {
		writer["durability.kind"].why = "TRANSIENT_LOCAL data is the writer's to keep; for ackd to keep it, use TRANSIENT"
		e.Durability.Kind = rtps.Volatile
		delete(e.lines, "durability.kind")
	}
	x.add(e)
}

func (x *profiles) copyValues(e *entry, v values, mappings []mapping) {
	settings := e.settings()
	for _, m := range mappings {
		if x.readValue(v, m.element, settings[m.setting]) {
			e.lines[m.setting] = v[m.element].line
		}
	}
}

// readValue reads one field of a policy, and reports whether it has a good value.
// Where a variable is unset the default stays, as files are shared with programs
// that set their own.
func (x *profiles) readValue(v values, path string, set setter) bool {
	e := v[path]
	if e == nil {
		return false
	}
	e.use()
	for _, part := range append([]*element{e}, e.children...) {
		if _, unset := x.expand(part); unset != "" {
			x.warnf(part.line, "the variable %.60s is not set, so %s keeps its default", unset, path)
			return false
		}
	}
	text, _ := x.expand(e)
	if len(e.children) > 0 {
		text = x.durationText(e)
	}
	return x.set(e.line, path, set, text)
}

// durationText turns <sec> and <nanosec> into a time as YAML has it.
func (x *profiles) durationText(e *element) string {
	var total time.Duration
	special := ""
	for _, part := range e.children {
		part.use()
		text, _ := x.expand(part)
		word := strings.TrimPrefix(constant(text), "duration")
		var n int64
		switch {
		case part.name != "sec" && part.name != "nanosec":
			x.failf(part.line, "unknown name %.60s in <%s>: %s", part.name, e.name, advice(part.name, []string{"sec", "nanosec"}))
		case word == "zerosec" || word == "zeronsec":
		case word == "autosec" || word == "autonsec":
			special = "auto"
		case strings.HasPrefix(word, "infinite") || word == "infinity":
			special = "infinite"
		case !x.set(part.line, part.name, into(&n, between[int64](0, math.MaxUint32)), text):
		case n >= math.MaxInt32:
			special = "infinite"
		case part.name == "sec":
			total += time.Duration(n) * time.Second
		default:
			total += time.Duration(n)
		}
	}
	if special != "" {
		return special
	}
	return total.String()
}

func (x *profiles) readRoles(e *entry, writer values) {
	const flag = "availability.enable_required_subscriptions"
	enabled := true // naming a role is enough
	x.readValue(writer, flag, into(&enabled, parseBool))
	if groups := writer[groupsPath]; groups != nil && !enabled {
		x.warnf(writer[flag].line, "required subscriptions are switched off, so the roles on line %d do not count: "+
			"set enable_required_subscriptions to true (rule A4)", groups.line)
		return
	}
	for _, item := range x.items(writer[groupsPath]) {
		x.require(&e.roles, item.line, x.readQuorum(item))
	}
}

// checkReader applies the rules that involve the reader's QoS. A pair that cannot
// match earns only a warning, as a profile's writer and reader need not meet.
func (x *profiles) checkReader(e *entry, writer, reader values) {
	offered, requested := rtps.DefaultWriterQoS(), rtps.DefaultReaderQoS()
	for _, side := range []struct {
		values
		qos *rtps.QoS
	}{{writer, &offered}, {reader, &requested}} {
		x.readValue(side.values, "reliability.kind", into(&side.qos.Reliability, parseReliability))
		x.readValue(side.values, "durability.kind", into(&side.qos.Durability, parseDurability))
		x.readValue(side.values, "destination_order.kind", into(&side.qos.DestinationOrder, parseOrder))
		x.readValue(side.values, "deadline.period", into(&side.qos.Deadline, parseDeadline))
	}
	x.readValue(reader, "time_based_filter.minimum_separation", into(&requested.MinimumSeparation, parseDuration))

	lineOf := func(path string) int {
		if element := reader[path]; element != nil {
			return element.line
		}
		return e.line
	}
	for _, fault := range requested.Check(true) {
		x.failf(lineOf(fault.Setting), "%v", fault)
	}
	for _, doubt := range rtps.CheckPair(offered, requested) {
		x.warnf(lineOf(doubt.Setting), "%v", doubt)
	}
	for _, mismatch := range rtps.Match(rtps.EndpointData{QoS: offered}, rtps.EndpointData{QoS: requested}) {
		policy := string(mismatch.Policy)
		x.warnf(lineOf(policy+"."+policyFields[policy][0]), "this profile's own writer and reader do not match in %v", mismatch)
	}
	if len(e.roles) > 0 && offered.Reliability == rtps.BestEffort {
		x.warnf(writer["reliability.kind"].line,
			"what a best-effort writer loses on the way cannot be held for its roles (rule A5): make it RELIABLE")
	}
}
