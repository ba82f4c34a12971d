package report

import (
	"cmp"
	"slices"
	"time"

	"ackd/rtps"
)

// Finding is one thing that went wrong, and what to do about it.
type Finding struct {
	Kind     Kind     `json:"kind"`
	Severity Severity `json:"severity"`
	// Topic is the name on the wire. It is empty for a finding about the input
	// as a whole, as are the role and the endpoints where none is involved.
	Topic  string    `json:"topic,omitempty"`
	Role   string    `json:"role,omitempty"`
	Writer rtps.GUID `json:"writer,omitzero"`
	Reader rtps.GUID `json:"reader,omitzero"`
	// Time and Frame locate the first packet that shows it. Frames count from
	// 1, as in Wireshark.
	Time    time.Time `json:"time,omitzero"`
	Frame   int64     `json:"frame,omitempty"`
	Message string    `json:"message"`
	Advice  string    `json:"advice"`
}

// Kind names a class of findings, for scripts.
type Kind string

// Findings about roles.
const (
	RoleNeverSeen  Kind = "role-never-seen"
	TopicNeverSeen Kind = "topic-never-seen"
	QuorumShort    Kind = "quorum-short"
	UnnamedMembers Kind = "unnamed-members"
	BestEffortRole Kind = "best-effort-reader"
	UnobservedRole Kind = "unobservable-reader"
)

// Findings about a writer and its readers.
const (
	SlowReader      Kind = "slow-reader"
	SamplesSkipped  Kind = "samples-skipped"
	IncompatibleQoS Kind = "incompatible-qos"
	InconsistentQoS Kind = "inconsistent-qos"
	ReaderRestarted Kind = "reader-restarted"
	ReaderSilent    Kind = "reader-silent"
	ReaderLeft      Kind = "reader-left"
	ReaderRematched Kind = "reader-rematched"
	RepairStorm     Kind = "repair-storm"
	ControlStorm    Kind = "control-storm"
	DeadlineMissed  Kind = "deadline-missed"
	SourceOrder     Kind = "source-order"

	UndecodableSamples Kind = "undecodable-samples"
	TypeMismatch       Kind = "type-mismatch"
)

// Findings about the input.
const (
	FragmentsLost Kind = "ip-fragments-lost"
	CaptureCut    Kind = "capture-cut"
	ShortSnaplen  Kind = "short-snap-length"
	NoDiscovery   Kind = "no-discovery"
	OneDirection  Kind = "one-direction"
	Encrypted     Kind = "encrypted"
	NoTraffic     Kind = "no-rtps"
	FramesDropped Kind = "frames-dropped"
	LimitReached  Kind = "limit-reached"
	UnknownLink   Kind = "unknown-link-type"

	UnreadSubmessages Kind = "unread-submessages"
)

// Findings about a participant whose endpoints can be neither seen nor served.
const (
	NoUDP             Kind = "participant-without-udp"
	SecureParticipant Kind = "participant-needs-security"
)

// Findings that only the daemon raises.
const (
	StoreFailing      Kind = "store-failing"
	StoreDamaged      Kind = "store-damaged"
	TopicBlocked      Kind = "topic-blocked"
	TopicNearlyFull   Kind = "topic-nearly-full"
	KeptWhole         Kind = "kept-whole"
	NotRequired       Kind = "not-required"
	ReaderMayDiscard  Kind = "reader-may-discard"
	ReaderWithoutRole Kind = "reader-without-role"
	PairApart         Kind = "pair-apart"
	RoleMissing       Kind = "role-missing"
	TypeUnknown       Kind = "type-unknown"
)

// Findings about the daemon's host and network.
const (
	NoTap            Kind = "no-tap"
	LogBlocked       Kind = "log-blocked"
	InterfaceMissing Kind = "interface-missing"
	PeerUnresolved   Kind = "peer-unresolved"
	PeerSubnet       Kind = "peer-subnet"
	ServerSilent     Kind = "discovery-server-silent"
)

// Severity says how much a finding matters.
type Severity string

// An error has cost samples, a warning may, and a note is for information, such as
// what could not be seen.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
	Note    Severity = "note"
)

// SortFindings puts findings gravest first, and then in order of time.
func SortFindings(findings []Finding) {
	rank := func(s Severity) int { return slices.Index([]Severity{Error, Warning, Note}, s) }
	slices.SortStableFunc(findings, func(a, b Finding) int {
		return cmp.Or(cmp.Compare(rank(a.Severity), rank(b.Severity)), a.Time.Compare(b.Time))
	})
}

// MaxNamedInstances is how many late instances a finding lists.
const MaxNamedInstances = 8
