// Package report is the one document that replay, watch and status fill, with its JSON
// form and its rendering as text.
//
// A [Report] lists each [Writer], with what each [Reader] and each required role has of
// its samples, and each [Finding]. A daemon's also has each [Topic] that it holds.
//
// Sets of sequence numbers are in the application writer's numbering. Every name in a
// report came from the network and may hold any bytes: pass it through [Safe] before it
// reaches a terminal.
//
// Start at report.go and topic.go for the JSON form, and at text.go for the text.
package report

import (
	"encoding/json"
	"io"
	"slices"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// Schema is the version of the JSON form. Adding a key does not change it.
const Schema = 1

// Report says which reader has which sample, and what each role still lacks.
type Report struct {
	Schema int `json:"schema"`
	// Start and End are the times of the first and the last packet, or of the
	// daemon's start and of the report.
	Start   time.Time `json:"start,omitzero"`
	End     time.Time `json:"end,omitzero"`
	Packets Packets   `json:"packets"`
	// Submessages counts by the specification's names, discovery included.
	Submessages map[string]int64 `json:"submessages"`
	// Refused counts what went past one of the tracker's limits, by limit.
	Refused map[string]int64 `json:"refused,omitempty"`
	Tap     *Tap             `json:"tap,omitempty"`
	Writers []Writer         `json:"writers"`
	// Findings come gravest first.
	Findings []Finding `json:"findings"`
	// Daemon and Topics are the daemon's alone.
	Daemon *Daemon `json:"daemon,omitempty"`
	Topics []Topic `json:"topics,omitempty"`
}

// Packets counts the input.
type Packets struct {
	Frames    int64 `json:"frames"`
	RTPS      int64 `json:"rtps"`
	Malformed int64 `json:"malformed"`
	// Dropped is the frames that the tap or the capturing tool lost.
	Dropped int64 `json:"dropped"`
	// Truncated is the RTPS packets that a short snap length cut.
	Truncated int64 `json:"truncated,omitempty"`
	// Encrypted is the RTPS packets that DDS Security protects.
	Encrypted int64 `json:"encrypted,omitempty"`
	// Incomplete is the datagrams of which an IP fragment was never seen.
	Incomplete int64 `json:"incomplete,omitempty"`
}

// Tap describes how watch or the daemon sees the traffic of others.
type Tap struct {
	// Path is the mechanism in use, such as "tcx", or "none".
	Path string `json:"path"`
	// Reason says why a better path is not in use.
	Reason string `json:"reason,omitempty"`
	// Dropped is the events lost between the kernel and ackd.
	Dropped    int64           `json:"dropped"`
	Interfaces []KernelCounts  `json:"interfaces,omitempty"`
	Writers    []KernelTraffic `json:"writers,omitempty"`
}

// KernelCounts is what the kernel counted on one interface in one direction.
type KernelCounts struct {
	Interface   string           `json:"interface"`
	Direction   string           `json:"direction"`
	Packets     int64            `json:"packets"`
	Bytes       int64            `json:"bytes"`
	Submessages map[string]int64 `json:"submessages,omitempty"`
}

// KernelTraffic is what the kernel counted for one writer.
type KernelTraffic struct {
	GUID        rtps.GUID        `json:"guid"`
	Packets     int64            `json:"packets"`
	Bytes       int64            `json:"bytes"`
	Submessages map[string]int64 `json:"submessages,omitempty"`
}

// Endpoint names a writer or a reader as its user knows it. All but the GUID
// is empty where discovery did not tell.
type Endpoint struct {
	GUID rtps.GUID `json:"guid"`
	// Node is the ROS 2 node, with its namespace.
	Node string `json:"node,omitempty"`
	// Name is the entity name, or else that of the participant.
	Name    string `json:"name,omitempty"`
	Host    string `json:"host,omitempty"`
	Address string `json:"address,omitempty"`
	Process string `json:"process,omitempty"`
	Vendor  string `json:"vendor,omitempty"`
	// Domain is set for a reader of a daemon that is in two domains.
	Domain *uint32 `json:"domain,omitempty"`
}

// Writer is an application's writer, with every reader of its topic.
type Writer struct {
	Endpoint
	// Topic is the name on the wire, and is empty if discovery was not seen.
	Topic string `json:"topic"`
	// ROSTopic is the name that ROS 2 gives the topic.
	ROSTopic string `json:"ros_topic,omitempty"`
	Type     string `json:"type"`
	// Source is shared by writers that carry the same samples.
	Source string `json:"source,omitempty"`
	// First and Last bound the samples that the report speaks of.
	First rtps.SequenceNumber `json:"first"`
	Last  rtps.SequenceNumber `json:"last"`
	// Rate is in samples a second, from the first sample seen to the last.
	Rate     float64    `json:"rate,omitempty"`
	Gone     bool       `json:"gone,omitempty"`
	Readers  []Reader   `json:"readers"`
	Required []Required `json:"required"`
	// Timeline is filled only for a page that draws it.
	Timeline *Timeline `json:"timeline,omitempty"`
}

// State is how a reader stands with a writer.
type State string

// The last three states come with a reason, and stay after the reader has left.
const (
	Live         State = "live"
	Silent       State = "silent"
	Gone         State = "gone"
	Incompatible State = "incompatible"
	BestEffort   State = "best-effort"
	Unobservable State = "unobservable"
)

// Path is the way by which the daemon serves a reader.
type Path string

// A brokered reader gets everything from ackd, and a direct one only what the
// application's writer will not send.
const (
	Brokered Path = "brokered"
	Direct   Path = "direct"
)

// Reader is what one reader has of one writer's samples.
type Reader struct {
	Endpoint
	Roles  []string `json:"roles"`
	State  State    `json:"state"`
	Reason string   `json:"reason,omitempty"`
	Path   Path     `json:"path,omitempty"`

	Received  ack.Set `json:"received"`
	Uncertain ack.Set `json:"uncertain"`
	Missing   ack.Set `json:"missing"`
	Causes    Causes  `json:"causes,omitempty"`

	// Lag is how far the reader's acknowledgments trail the writer.
	Lag Lag `json:"lag,omitzero"`
	// Latency is the time from a sample's first sending to its acknowledgment.
	Latency Latency `json:"ack_latency,omitzero"`
	Traffic Traffic `json:"traffic,omitzero"`
}

// Lag is the samples not yet acknowledged, and how long the oldest has waited.
type Lag struct {
	Samples int64   `json:"samples"`
	Seconds float64 `json:"seconds"`
}

// Latency sums up a distribution, in seconds.
type Latency struct {
	Median float64 `json:"median"`
	P99    float64 `json:"p99"`
}

// Traffic is what passed between a writer and a reader. Rates are per second.
type Traffic struct {
	// Sent counts samples and fragments, and Repairs those that were repeats.
	Sent          int64   `json:"sent"`
	Repairs       int64   `json:"repairs"`
	RepairShare   float64 `json:"repair_share"`
	Heartbeats    int64   `json:"heartbeats"`
	AckNacks      int64   `json:"acknacks"`
	Nacks         int64   `json:"nacks"`
	HeartbeatRate float64 `json:"heartbeat_rate"`
	AckNackRate   float64 `json:"acknack_rate"`
}

// Required is how far one role has one writer's samples. The three sets share
// no number, and together are all of the writer's samples.
type Required struct {
	Role   string `json:"role"`
	Quorum int    `json:"quorum"`
	// Members is how many distinct members of the role have been seen.
	Members int `json:"members"`
	// Satisfied is proven to have reached a quorum of members.
	Satisfied ack.Set `json:"satisfied"`
	// Uncertain may have reached a quorum: the wire cannot tell.
	Uncertain ack.Set `json:"uncertain"`
	// Held has not reached a quorum.
	Held ack.Set `json:"held"`
}

// Satisfied reports whether no role lacks anything and every required role and
// topic was seen. If strict, an uncertain sample counts as lacking, and so does a
// writer whose samples to a role cannot be seen at all.
func (r *Report) Satisfied(strict bool) bool {
	for _, f := range r.Findings {
		if f.Kind == RoleNeverSeen || f.Kind == TopicNeverSeen {
			return false
		}
	}
	return !slices.ContainsFunc(r.standings(), func(s standing) bool {
		return !s.Held.Empty() || strict && s.grade() != complete
	})
}

// WriteJSON writes r as one line of JSON.
func WriteJSON(w io.Writer, r *Report) error { return json.NewEncoder(w).Encode(r) }
