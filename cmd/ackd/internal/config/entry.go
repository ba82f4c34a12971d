package config

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"ackd/required"
	"ackd/rtps"
)

// A setter reads a value into its place.
type setter func(text string) error

func into[T any](place *T, parse func(string) (T, error)) setter {
	return func(text string) error {
		v, err := parse(text)
		if err == nil {
			*place = v
		}
		return err
	}
}

func onto[T any](list *[]T, parse func(string) (T, error)) setter {
	return func(text string) error {
		v, err := parse(text)
		if err == nil {
			*list = append(*list, v)
		}
		return err
	}
}

// set reads one value, and reports whether it is good.
func (l *loader) set(line int, key string, set setter, text string) bool {
	text = strings.TrimSpace(text)
	err := set(text)
	if err != nil {
		l.failf(line, "bad %s %.60q: %v", key, text, err)
	}
	return err == nil
}

// An entry is a topic's rule while it is being read.
type entry struct {
	required.Settings
	name    string
	roles   []required.Requirement
	history rtps.History
	// line is where the entry starts, and lines where each setting was given.
	line  int
	lines map[string]int
}

func newEntry(line int) *entry { return &entry{line: line, lines: map[string]int{}} }

// settings lists the single values of an entry, by their path in YAML.
func (e *entry) settings() map[string]setter {
	return map[string]setter{
		"name":          into(&e.name, parseTopic),
		"strict":        into(&e.Strict, parseBool),
		"catch_up_rate": into(&e.CatchUpRate, parseRate),
		"writer_role":   into(&e.WriterRole, parseRole),

		"durability.kind":                  into(&e.Durability.Kind, parseDurability),
		"durability.writer_depth":          into(&e.Durability.WriterDepth, parseWriterDepth),
		"durability.latch":                 into(&e.Durability.Latch, parseLatch),
		"durability.service_cleanup_delay": into(&e.Durability.CleanupDelay, parseDelay),

		"history.kind":  into(&e.history.Kind, parseHistory),
		"history.depth": into(&e.history.Depth, parseDepth),

		"resource_limits.max_samples":              into(&e.Limits.MaxSamples, limit(rtps.MaxSampleLimit)),
		"resource_limits.max_instances":            into(&e.Limits.MaxInstances, limit(rtps.MaxInstanceLimit)),
		"resource_limits.max_samples_per_instance": into(&e.Limits.MaxSamplesPerInstance, limit(rtps.MaxSampleLimit)),
		"resource_limits.max_bytes":                into(&e.Limits.MaxBytes, parseSize),
		"resource_limits.when_full":                into(&e.Limits.WhenFull, parseWhenFull),
		"resource_limits.instance_replacement":     into(&e.Limits.ReplaceOldestInstance, parseReplacement),

		"destination_order.kind":             into(&e.Order.BySource, parseBySource),
		"destination_order.writer_tolerance": into(&e.Order.WriterTolerance, parseDelay),
		"destination_order.reader_tolerance": into(&e.Order.ReaderTolerance, parseDelay),

		"deadline.period":   into(&e.Deadline, parseDeadline),
		"lifespan.duration": into(&e.Lifespan, parsePeriod),

		"availability.max_data_availability_waiting_time":     into(&e.Availability.DataWait, parseWait),
		"availability.max_endpoint_availability_waiting_time": into(&e.Availability.EndpointWait, parseWait),

		"share.modulo":    into(&e.Share.Modulo, between[int64](1, math.MaxInt32)),
		"share.remainder": into(&e.Share.Remainder, between[int64](0, math.MaxInt32)),

		"relay.role": into(&e.Relay.Role, parseRole),
		"relay.only": into(&e.Relay.Only, parseBool),
	}
}

func (e *entry) has(setting string) bool { return e.lines[setting] != 0 }

// lineOf returns the line of the first of some settings that was given.
func (e *entry) lineOf(settings ...string) int {
	for _, setting := range settings {
		if e.has(setting) {
			return e.lines[setting]
		}
	}
	return e.line
}

// require adds a role to a list.
func (l *loader) require(list *[]required.Requirement, line int, r required.Requirement) {
	if l.spend(len(*list)) && slices.ContainsFunc(*list, func(other required.Requirement) bool { return other.Role == r.Role }) {
		l.failf(line, "the role %s is listed twice: list it once, with a quorum", r.Role)
	}
	r.Quorum, r.Origin = cmp.Or(r.Quorum, 1), l.origin(line)
	*list = append(*list, r)
}

// add checks an entry, and makes it a rule.
func (l *loader) add(e *entry) {
	l.checkHistory(e)
	l.checkQoS(e, e.qos())
	l.checkRelay(e)
	if l.entries[e.name] {
		l.warnf(e.line, "an earlier entry has the name %s, so only the roles of this one count", e.name)
	}
	l.entries[e.name] = true
	l.config.Rules.Topics = append(l.config.Rules.Topics, required.TopicRule{Name: e.name, Required: e.roles, Settings: &e.Settings})
}

// checkHistory settles the depth. As in DDS, a depth alone means keep_last, and
// keep_last alone a depth of 1.
func (l *loader) checkHistory(e *entry) {
	switch {
	case e.history.Kind == rtps.KeepLast && (e.has("history.kind") || e.has("history.depth")):
		e.HistoryDepth = cmp.Or(e.history.Depth, 1)
	case e.has("history.kind") && e.Durability.Kind > rtps.Volatile && e.Durability.WriterDepth == 0:
		e.KeepAll = true
	}
	if e.KeepAll && e.Limits.WhenFull != required.DropOldest {
		l.warnf(e.lineOf("durability.kind"), "%s keeps every sample for late joiners, "+
			"and blocks its publishers once it is full: give a writer_depth", e.name)
	}
}

// qos returns the policies that have consistency rules.
func (e *entry) qos() rtps.QoS {
	q := rtps.DefaultWriterQoS()
	q.Durability, q.WriterDepth = e.Durability.Kind, e.Durability.WriterDepth
	if !e.has("durability.kind") {
		q.Durability = rtps.Transient // as a writer may ask
	}
	q.History = rtps.History{Kind: rtps.KeepAll}
	if e.HistoryDepth > 0 {
		q.History = rtps.History{Kind: rtps.KeepLast, Depth: e.HistoryDepth}
	}
	q.ResourceLimits = rtps.ResourceLimits{
		MaxSamples: e.Limits.MaxSamples, MaxInstances: e.Limits.MaxInstances, MaxSamplesPerInstance: e.Limits.MaxSamplesPerInstance,
	}
	q.Deadline = cmp.Or(e.Deadline, rtps.Infinite)
	return q
}

func (l *loader) checkQoS(e *entry, q rtps.QoS) {
	for _, fault := range q.Check(true) { // only discovery tells whether the type has a key
		l.failf(e.lineOf(fault.Setting), "%v", fault)
	}
}

func (l *loader) checkRelay(e *entry) {
	switch share := e.Share; {
	case e.has("share.remainder") != e.has("share.modulo"):
		l.failf(e.lineOf("share.modulo", "share.remainder"), "a share needs both numbers, as in {modulo: 2, remainder: 0}")
	case share.Modulo > 0 && share.Remainder >= share.Modulo:
		l.failf(e.lineOf("share.remainder"), "no number leaves the remainder %d when divided by %d: give 0 to %d",
			share.Remainder, share.Modulo, share.Modulo-1)
	}
	if !e.has("relay.from") && (e.has("relay.role") || e.has("relay.only")) {
		l.failf(e.lineOf("relay.role", "relay.only"), "a relay needs the daemons to take from, as in {from: [edge-*]}")
	}
}
