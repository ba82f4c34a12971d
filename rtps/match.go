package rtps

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A Policy names something on which a writer and a reader must agree.
type Policy string

// The policies that [Match] checks.
const (
	PolicyTopic            Policy = "topic"
	PolicyType             Policy = "type"
	PolicyKey              Policy = "key"
	PolicyPartition        Policy = "partition"
	PolicyReliability      Policy = "reliability"
	PolicyDurability       Policy = "durability"
	PolicyDeadline         Policy = "deadline"
	PolicyLiveliness       Policy = "liveliness"
	PolicyOwnership        Policy = "ownership"
	PolicyLatencyBudget    Policy = "latency_budget"
	PolicyDestinationOrder Policy = "destination_order"
	PolicyPresentation     Policy = "presentation"
	PolicyRepresentation   Policy = "data_representation"
	PolicyPositiveAcks     Policy = "positive_acks"
)

// A Mismatch is one reason why a writer and a reader do not communicate. Names
// from the network are quoted in it.
type Mismatch struct {
	Policy             Policy
	Offered, Requested string
}

// String gives the policy and both values.
func (m Mismatch) String() string {
	return fmt.Sprintf("%s: the writer offers %s, the reader requests %s", m.Policy, m.Offered, m.Requested)
}

type mismatches []Mismatch

// need records a mismatch unless ok holds.
func need[T any](list *mismatches, policy Policy, ok bool, show func(T) string, offered, requested T) {
	if !ok {
		*list = append(*list, Mismatch{policy, show(offered), show(requested)})
	}
}

// Match returns every reason why a writer and a reader do not communicate, and
// nil if they do. Each side decides for itself, so a rule counts if either
// vendor applies it. Types are compared by name, except that two endpoints of one
// vendor may give one structure two names. NoDirectCommunication plays no
// part, since only the caller knows which writers are services.
func Match(writer, reader EndpointData) []Mismatch {
	var list mismatches
	w, r := &writer.QoS, &reader.QoS
	both := func(v VendorID) bool { return writer.Vendor == v && reader.Vendor == v }
	wKeyed, rKeyed := writer.GUID.Entity.Keyed(), reader.GUID.Entity.Keyed()

	need(&list, PolicyTopic, writer.Topic == reader.Topic, strconv.Quote, writer.Topic, reader.Topic)
	// Fast DDS 3 ignores the type information of other vendors. See
	// TestReaderWithAnotherNameForTheTypeIsServed.
	sameStructure := writer.Vendor == reader.Vendor && writer.TypeInformation.Same(reader.TypeInformation)
	need(&list, PolicyType, writer.Type == reader.Type || sameStructure, strconv.Quote, writer.Type, reader.Type)
	need(&list, PolicyKey, wKeyed == rKeyed, showKeyed, wKeyed, rKeyed)
	need(&list, PolicyPartition,
		partitionsMeet(w.Partitions, r.Partitions, writer.Vendor) && partitionsMeet(w.Partitions, r.Partitions, reader.Vendor),
		showPartitions, w.Partitions, r.Partitions)
	need(&list, PolicyReliability, w.Reliability >= r.Reliability, ReliabilityKind.String, w.Reliability, r.Reliability)
	need(&list, PolicyDurability, w.Durability >= r.Durability, DurabilityKind.String, w.Durability, r.Durability)
	need(&list, PolicyDeadline, w.Deadline <= r.Deadline, FormatDuration, w.Deadline, r.Deadline)
	need(&list, PolicyLiveliness, w.Liveliness.Kind >= r.Liveliness.Kind && w.Liveliness.Lease <= r.Liveliness.Lease,
		showLiveliness, w.Liveliness, r.Liveliness)
	need(&list, PolicyOwnership, w.Ownership == r.Ownership, OwnershipKind.String, w.Ownership, r.Ownership)
	need(&list, PolicyRepresentation, representationsMeet(w.Representations, r.Representations, both(VendorOpenDDS)),
		showRepresentations, w.Representations, r.Representations)
	if writer.Vendor == VendorFastDDS {
		need(&list, PolicyPositiveAcks, writer.DisablePositiveAcks || !reader.DisablePositiveAcks,
			showDisabled, writer.DisablePositiveAcks, reader.DisablePositiveAcks)
	}
	// Fast DDS 2.9 checks none of the rest (EDP::valid_matching). See
	// TestMatchingRulesOfOneVendor.
	if both(VendorFastDDS) {
		return list
	}
	need(&list, PolicyLatencyBudget, w.LatencyBudget <= r.LatencyBudget, FormatDuration, w.LatencyBudget, r.LatencyBudget)
	need(&list, PolicyDestinationOrder, w.DestinationOrder >= r.DestinationOrder,
		DestinationOrderKind.String, w.DestinationOrder, r.DestinationOrder)
	need(&list, PolicyPresentation, w.Presentation.covers(r.Presentation), Presentation.String, w.Presentation, r.Presentation)
	return list
}

func (p Presentation) covers(requested Presentation) bool {
	return p.Scope >= requested.Scope && (p.Coherent || !requested.Coherent) && (p.Ordered || !requested.Ordered)
}

// orDefault returns list, or the one value that an empty list stands for.
func orDefault[T any](list []T, value T) []T {
	if len(list) == 0 {
		return []T{value}
	}
	return list
}

// representationsMeet reports whether the reader accepts the writer's first
// representation. For OpenDDS 3 any that is offered will do. See
// TestMatchingRulesOfOneVendor.
func representationsMeet(offered, requested []Representation, anyOffered bool) bool {
	offered, requested = orDefault(offered, XCDR1), orDefault(requested, XCDR1)
	if !anyOffered {
		offered = offered[:1]
	}
	return slices.ContainsFunc(offered, func(r Representation) bool { return slices.Contains(requested, r) })
}

// partitionsMeet reports whether a vendor finds a partition common to two lists (DDS
// 1.4, 2.2.3.13). Cyclone DDS 0.10 and Fast DDS 2.9 differ on patterns: see
// TestPartitionsMatchAsEachVendorHasIt.
func partitionsMeet(offered, requested []string, vendor VendorID) bool {
	if vendor == VendorFastDDS && (len(offered) == 0 || len(requested) == 0) {
		// In Fast DDS no pattern reaches an endpoint that lists nothing.
		return slices.Contains(orDefault(offered, ""), "") && slices.Contains(orDefault(requested, ""), "")
	}
	for _, a := range orDefault(offered, "") {
		for _, b := range orDefault(requested, "") {
			if partitionNamesMeet(a, b, vendor) {
				return true
			}
		}
	}
	return false
}

func partitionNamesMeet(a, b string, vendor VendorID) bool {
	if vendor == VendorFastDDS { // also tries one pattern on another
		return MatchPattern(a, b) || MatchPattern(b, a)
	}
	wildcards, classes := "*?[", true
	if vendor == VendorCyclone {
		wildcards, classes = "*?", false
	}
	switch wildA, wildB := strings.ContainsAny(a, wildcards), strings.ContainsAny(b, wildcards); {
	case wildA && wildB:
		return false
	case wildB:
		return matchPattern(b, a, classes)
	default:
		return matchPattern(a, b, classes)
	}
}

func showKeyed(keyed bool) string {
	if keyed {
		return "a keyed type"
	}
	return "an unkeyed type"
}

func showDisabled(disabled bool) string {
	if disabled {
		return "disabled"
	}
	return "enabled"
}

func showPartitions(names []string) string {
	if len(names) == 0 {
		return "the default partition"
	}
	return fmt.Sprintf("%q", names)
}

func showRepresentations(list []Representation) string { return fmt.Sprint(orDefault(list, XCDR1)) }

func showLiveliness(l Liveliness) string {
	return fmt.Sprintf("%v with lease %s", l.Kind, FormatDuration(l.Lease))
}
