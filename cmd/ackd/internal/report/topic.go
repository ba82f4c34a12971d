package report

import (
	"time"

	"ackd/rtps"
)

// Daemon describes the running daemon.
type Daemon struct {
	Name    string          `json:"name"`
	Version string          `json:"version"`
	Domain  int             `json:"domain"`
	Prefix  rtps.GUIDPrefix `json:"guid_prefix"`
	// Ready is whether it can take samples. If not, Problem says why.
	Ready   bool   `json:"ready"`
	Problem string `json:"problem,omitempty"`
	// Room is how many more bytes the store can take.
	Room         int64     `json:"room_bytes"`
	Participants int       `json:"participants"`
	Sync         Histogram `json:"sync_seconds"`
	// Served is the other domain in which it offers its topics, if there is one.
	Served *ServedDomain `json:"served,omitempty"`
}

// ServedDomain describes the daemon's participant in the domain that it serves.
type ServedDomain struct {
	Domain       uint32          `json:"domain"`
	Prefix       rtps.GUIDPrefix `json:"guid_prefix"`
	Participants int             `json:"participants"`
}

// Histogram is a distribution of durations, in seconds.
type Histogram struct {
	Count uint64  `json:"count"`
	Sum   float64 `json:"sum"`
	// Buckets count the values up to each bound, and so include one another.
	Buckets []Bucket `json:"buckets"`
}

// Observe counts a duration.
func (h *Histogram) Observe(d time.Duration) {
	h.Count++
	h.Sum += d.Seconds()
	for i := range h.Buckets {
		if d.Seconds() <= h.Buckets[i].UpTo {
			h.Buckets[i].Count++
		}
	}
}

// Bucket is one step of a Histogram.
type Bucket struct {
	UpTo  float64 `json:"le"`
	Count uint64  `json:"count"`
}

// Unverified is the key in [Topic.Lost] of the samples that probably arrived.
const Unverified = "unverified"

// Topic is what the daemon holds of one topic.
type Topic struct {
	Name     string `json:"name"`
	ROSTopic string `json:"ros_topic,omitempty"`
	// Accepted is the samples synced so far, Stored those in the store now, and
	// Held those of them that are still owed to a role.
	Accepted int64 `json:"accepted"`
	Stored   int64 `json:"stored"`
	Held     int64 `json:"held"`
	// Kept is the samples that were given up without proof and are still on disk. They are
	// no part of Stored or Fill. Recovered counts those that were made owed again.
	Kept      int64 `json:"kept"`
	KeptBytes int64 `json:"kept_bytes"`
	Recovered int64 `json:"recovered"`
	// Lost counts the samples given up, by reason.
	Lost map[string]int64 `json:"lost"`
	// Rejected counts the samples refused without acknowledgment, by limit.
	Rejected map[string]int64 `json:"rejected,omitempty"`

	StoredBytes int64 `json:"stored_bytes"`
	HeldBytes   int64 `json:"held_bytes"`
	// OldestAge is that of the oldest held sample, in seconds.
	OldestAge  float64 `json:"oldest_age"`
	MaxBytes   int64   `json:"max_bytes"`
	MaxSamples int64   `json:"max_samples,omitempty"`
	WhenFull   string  `json:"when_full"`
	// Fill is the used share of the tightest limit.
	Fill float64 `json:"fill"`
	// FullIn is the seconds until Fill reaches 1, if it is rising.
	FullIn float64 `json:"full_in,omitempty"`
	// Blocked names the limit that is stalling the topic's writers.
	Blocked string `json:"blocked,omitempty"`

	Durability string `json:"durability"`
	Strict     bool   `json:"strict,omitempty"`
	Instances  int    `json:"instances,omitempty"`
	// Key is set for a keyed topic.
	Key *Key `json:"key,omitempty"`
	// KeptWhole is set for a keyed topic whose instances cannot be told apart.
	KeptWhole bool `json:"kept_whole,omitempty"`
	// Standby is set while another daemon of a shared store delivers the topic.
	Standby bool `json:"standby,omitempty"`

	DeadlinesMissed int64            `json:"deadlines_missed"`
	LateInstances   map[string]int64 `json:"late_instances,omitempty"`
	// InstanceKeys has the keys of those, as in "id=7", by the same hashes.
	InstanceKeys map[string]string `json:"instance_keys,omitempty"`

	Roles []Role `json:"roles"`
}

// Role is how one required role stands on one topic.
type Role struct {
	Name   string `json:"name"`
	Quorum int    `json:"quorum"`
	// Present is how many of its members are live now.
	Present   int      `json:"present"`
	Held      int64    `json:"held"`
	HeldBytes int64    `json:"held_bytes"`
	OldestAge float64  `json:"oldest_age"`
	Members   []Member `json:"members"`
}

// Member is one of those that a role's quorum counts.
type Member struct {
	// Name is the declared name, or else the host.
	Name  string `json:"name"`
	Named bool   `json:"named"`
	// Reader is its current or its last reader.
	Reader Endpoint `json:"reader"`
	State  State    `json:"state"`
	Path   Path     `json:"path,omitempty"`
	// Lag is the stored samples that it lacks, and the age of the oldest.
	Lag Lag `json:"lag"`
	// Backlog is what it lacked when it came, and CaughtUp how much of that it now has.
	Backlog  int64 `json:"backlog,omitempty"`
	CaughtUp int64 `json:"caught_up,omitempty"`
	// Pace is the samples a second that it is held to, while some wait for their turn.
	Pace float64 `json:"pace,omitempty"`
	// CatchUpIn is the seconds until it lacks nothing, if its pace is above the topic's rate.
	CatchUpIn float64 `json:"catch_up_in,omitempty"`
}
