package rtps

import (
	"fmt"
	"time"
)

// A ReliabilityKind says whether lost samples are sent again.
type ReliabilityKind uint8

// The kinds of reliability, weakest first.
const (
	BestEffort ReliabilityKind = iota
	Reliable
)

// A DurabilityKind says how long samples stay for readers that come late.
type DurabilityKind uint8

// The kinds of durability, weakest first.
const (
	Volatile DurabilityKind = iota
	TransientLocal
	Transient
	Persistent
)

// A HistoryKind says whether new samples replace old ones.
type HistoryKind uint8

// The kinds of history.
const (
	KeepLast HistoryKind = iota
	KeepAll
)

// A LivelinessKind says who vouches that a writer is alive.
type LivelinessKind uint8

// The kinds of liveliness, weakest first.
const (
	Automatic LivelinessKind = iota
	ManualByParticipant
	ManualByTopic
)

// An OwnershipKind says whether several writers may update one instance.
type OwnershipKind uint8

// The kinds of ownership.
const (
	Shared OwnershipKind = iota
	Exclusive
)

// A DestinationOrderKind says which of two samples of an instance is the newer.
type DestinationOrderKind uint8

// The kinds of destination order, weakest first.
const (
	ByReceptionTimestamp DestinationOrderKind = iota
	BySourceTimestamp
)

// An AccessScope says how far order and coherence reach.
type AccessScope uint8

// The access scopes, narrowest first.
const (
	InstanceScope AccessScope = iota
	TopicScope
	GroupScope
)

// A Representation is a way to serialize samples.
type Representation uint16

// The representations of DDS-XTypes.
const (
	XCDR1 Representation = iota
	XML
	XCDR2
)

// String returns the specification's name.
func (k ReliabilityKind) String() string { return enumName(k, "BEST_EFFORT", "RELIABLE") }

// String returns the specification's name.
func (k DurabilityKind) String() string {
	return enumName(k, "VOLATILE", "TRANSIENT_LOCAL", "TRANSIENT", "PERSISTENT")
}

// String returns the specification's name.
func (k HistoryKind) String() string { return enumName(k, "KEEP_LAST", "KEEP_ALL") }

// String returns the specification's name.
func (k LivelinessKind) String() string {
	return enumName(k, "AUTOMATIC", "MANUAL_BY_PARTICIPANT", "MANUAL_BY_TOPIC")
}

// String returns the specification's name.
func (k OwnershipKind) String() string { return enumName(k, "SHARED", "EXCLUSIVE") }

// String returns the specification's name.
func (k DestinationOrderKind) String() string {
	return enumName(k, "BY_RECEPTION_TIMESTAMP", "BY_SOURCE_TIMESTAMP")
}

// String returns the specification's name.
func (s AccessScope) String() string { return enumName(s, "INSTANCE", "TOPIC", "GROUP") }

// String returns "XCDR1", "XML" or "XCDR2".
func (r Representation) String() string { return enumName(r, "XCDR1", "XML", "XCDR2") }

func enumName[K ~uint8 | ~uint16](k K, names ...string) string {
	if int(k) < len(names) {
		return names[k]
	}
	return fmt.Sprintf("UNKNOWN(%d)", int(k))
}

// History says how many samples of each instance an endpoint keeps.
type History struct {
	Kind HistoryKind
	// Depth applies to KeepLast only.
	Depth int
}

// String returns "KEEP_ALL", or a form such as "KEEP_LAST 10".
func (h History) String() string {
	if h.Kind == KeepLast {
		return fmt.Sprintf("%v %d", h.Kind, h.Depth)
	}
	return h.Kind.String()
}

// Unlimited is the resource limit that is no limit.
const Unlimited = 0

// ResourceLimits bound what an endpoint keeps. The zero value bounds nothing.
type ResourceLimits struct {
	MaxSamples, MaxInstances, MaxSamplesPerInstance int
}

// DurabilityService is what a writer asks of a service that keeps its samples.
type DurabilityService struct {
	CleanupDelay   time.Duration
	History        History
	ResourceLimits ResourceLimits
}

// Liveliness says how, and how often, a writer shows that it is alive.
type Liveliness struct {
	Kind  LivelinessKind
	Lease time.Duration
}

// Presentation says how a publisher's changes may be grouped and ordered.
type Presentation struct {
	Scope             AccessScope
	Coherent, Ordered bool
}

// String returns a form such as "GROUP ordered".
func (p Presentation) String() string {
	s := p.Scope.String()
	if p.Coherent {
		s += " coherent"
	}
	if p.Ordered {
		s += " ordered"
	}
	return s
}

// QoS is the policies of a writer or a reader. Its zero value is not the
// default: start from [DefaultWriterQoS] or [DefaultReaderQoS].
type QoS struct {
	Reliability     ReliabilityKind
	MaxBlockingTime time.Duration
	Durability      DurabilityKind
	// WriterDepth is how many samples of each instance a late reader gets, or
	// 0 for the whole history. Discovery does not carry it.
	WriterDepth       int
	DurabilityService DurabilityService
	History           History
	// HistoryAnnounced says that History was on the wire. Cyclone DDS leaves it out only if
	// it is the default, and Fast DDS 2 whatever it is.
	HistoryAnnounced  bool
	ResourceLimits    ResourceLimits
	Deadline          time.Duration
	LatencyBudget     time.Duration
	Liveliness        Liveliness
	Ownership         OwnershipKind
	OwnershipStrength int32
	DestinationOrder  DestinationOrderKind
	Presentation      Presentation
	Lifespan          time.Duration
	// MinimumSeparation is a reader's time-based filter.
	MinimumSeparation time.Duration
	// Partitions is empty for the default partition, whose name is "".
	Partitions []string
	// Representations is empty for XCDR1 alone. A writer uses its first.
	Representations []Representation
}

// DefaultReaderQoS returns the policies of a reader that announces none.
func DefaultReaderQoS() QoS {
	lastOnly := History{KeepLast, 1}
	return QoS{
		MaxBlockingTime:   100 * time.Millisecond,
		DurabilityService: DurabilityService{History: lastOnly},
		History:           lastOnly,
		Deadline:          Infinite,
		Liveliness:        Liveliness{Lease: Infinite},
		Lifespan:          Infinite,
	}
}

// DefaultWriterQoS returns the policies of a writer that announces none.
func DefaultWriterQoS() QoS {
	q := DefaultReaderQoS()
	q.Reliability = Reliable
	return q
}

// FormatDuration is [time.Duration.String], with "infinite" for [Infinite].
func FormatDuration(d time.Duration) string {
	if d == Infinite {
		return "infinite"
	}
	return d.String()
}
