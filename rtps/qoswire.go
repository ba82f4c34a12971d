package rtps

import (
	"fmt"
	"math"
)

// On the wire, best effort is 1 and reliable is 2. Some early stacks sent 3.
const wireBestEffort = 1

// read takes in one parameter, if it is a policy.
func (q *QoS) read(id parameterID, v *value) {
	switch id {
	case pidReliability:
		if q.Reliability = BestEffort; v.u32() > wireBestEffort {
			q.Reliability = Reliable
		}
		if v.left() > 0 {
			q.MaxBlockingTime = v.duration()
		}
	case pidDurability:
		q.Durability = readKind(v, Persistent)
	case pidDurabilityService:
		q.DurabilityService = DurabilityService{v.duration(), v.history(), v.resourceLimits()}
	case pidHistory:
		q.History, q.HistoryAnnounced = v.history(), true
	case pidResourceLimits:
		q.ResourceLimits = v.resourceLimits()
	case pidDeadline:
		q.Deadline = v.duration()
	case pidLatencyBudget:
		q.LatencyBudget = v.duration()
	case pidLiveliness:
		q.Liveliness = Liveliness{readKind(v, ManualByTopic), v.duration()}
	case pidOwnership:
		q.Ownership = readKind(v, Exclusive)
	case pidOwnershipStrength:
		q.OwnershipStrength = int32(v.u32())
	case pidDestinationOrder:
		q.DestinationOrder = readKind(v, BySourceTimestamp)
	case pidPresentation:
		q.Presentation = Presentation{readKind(v, GroupScope), v.boolean(), v.boolean()}
	case pidLifespan:
		q.Lifespan = v.duration()
	case pidTimeBasedFilter:
		q.MinimumSeparation = v.duration()
	case pidPartition:
		q.Partitions = v.partitions()
	case pidRepresentation:
		q.Representations = nil
		for range v.count(2, MaxListLength, "representations") {
			q.Representations = append(q.Representations, Representation(v.u16()))
		}
	default:
	}
}

func readKind[K ~uint8](v *value, highest K) K {
	n := v.u32()
	if n > uint32(highest) {
		v.err = fmt.Errorf("%w: no policy has kind %d", ErrMalformed, n)
	}
	return K(n)
}

// history raises the depth to 1, since stacks send 0 or -1 where it is unused.
func (v *value) history() History { return History{readKind(v, KeepAll), max(v.limit(), 1)} }

// limit reads -1, and the 0 of Fast DDS, as Unlimited.
func (v *value) limit() int { return max(int(int32(v.u32())), Unlimited) }

func (v *value) resourceLimits() ResourceLimits {
	return ResourceLimits{v.limit(), v.limit(), v.limit()}
}

func (v *value) partitions() []string {
	var names []string
	size := 0
	for range v.count(4, MaxListLength, "partitions") {
		name := v.name()
		names, size = append(names, name), size+len(name)
	}
	v.within(size, MaxPartitionBytes, "bytes of partition names")
	return names
}

// appendTo appends the policies that are not the default. Reliability and
// durability always go, as stacks disagree on their defaults.
func (q *QoS) appendTo(b []byte, duration durationAppender) []byte {
	defaults := DefaultReaderQoS()
	reliability := le.AppendUint32(beginParameter(b, pidReliability), wireBestEffort+uint32(q.Reliability))
	b = endParameter(duration(reliability, q.MaxBlockingTime), len(b))
	b = appendParameter(b, pidDurability, appendKind, q.Durability)
	b = appendUnless(b, pidDurabilityService, duration.appendDurabilityService, q.DurabilityService, defaults.DurabilityService)
	if q.HistoryAnnounced || q.History != defaults.History {
		b = appendParameter(b, pidHistory, appendHistory, q.History)
	}
	b = appendUnless(b, pidResourceLimits, appendResourceLimits, q.ResourceLimits, defaults.ResourceLimits)
	b = appendUnless(b, pidDeadline, duration, q.Deadline, defaults.Deadline)
	b = appendUnless(b, pidLatencyBudget, duration, q.LatencyBudget, defaults.LatencyBudget)
	b = appendUnless(b, pidLiveliness, duration.appendLiveliness, q.Liveliness, defaults.Liveliness)
	b = appendUnless(b, pidOwnership, appendKind, q.Ownership, defaults.Ownership)
	b = appendUnless(b, pidOwnershipStrength, le.AppendUint32, uint32(q.OwnershipStrength), 0)
	b = appendUnless(b, pidDestinationOrder, appendKind, q.DestinationOrder, defaults.DestinationOrder)
	b = appendUnless(b, pidPresentation, appendPresentation, q.Presentation, defaults.Presentation)
	b = appendUnless(b, pidLifespan, duration, q.Lifespan, defaults.Lifespan)
	b = appendUnless(b, pidTimeBasedFilter, duration, q.MinimumSeparation, defaults.MinimumSeparation)
	b = appendList(b, pidPartition, appendText, q.Partitions)
	return appendList(b, pidRepresentation, appendRepresentation, q.Representations)
}

func appendKind[K ~uint8](b []byte, k K) []byte { return le.AppendUint32(b, uint32(k)) }

func appendRepresentation(b []byte, r Representation) []byte { return le.AppendUint16(b, uint16(r)) }

func appendLimit(b []byte, n int) []byte {
	if n <= Unlimited || n > math.MaxInt32 {
		return le.AppendUint32(b, math.MaxUint32)
	}
	return le.AppendUint32(b, uint32(n))
}

func appendHistory(b []byte, h History) []byte {
	return appendLimit(appendKind(b, h.Kind), max(h.Depth, 1))
}

func appendResourceLimits(b []byte, r ResourceLimits) []byte {
	return appendLimit(appendLimit(appendLimit(b, r.MaxSamples), r.MaxInstances), r.MaxSamplesPerInstance)
}

func (duration durationAppender) appendDurabilityService(b []byte, s DurabilityService) []byte {
	return appendResourceLimits(appendHistory(duration(b, s.CleanupDelay), s.History), s.ResourceLimits)
}

func (duration durationAppender) appendLiveliness(b []byte, l Liveliness) []byte {
	return duration(appendKind(b, l.Kind), l.Lease)
}

func appendPresentation(b []byte, p Presentation) []byte {
	return append(appendKind(b, p.Scope), flagIf(p.Coherent, 1), flagIf(p.Ordered, 1))
}
