// Package rule has the rules that the ledger enforces and that replay checks in a
// capture, so that the two cannot disagree. It keeps no state: each caller remembers
// what it can, and asks here what that means.
package rule

import (
	"bytes"
	"cmp"
	"hash/crc32"
	"time"

	"ackd/rtps"
)

// DeadlinePeriod returns the period in force: the configured one, or else the offered
// one. Zero is none.
func DeadlinePeriod(configured, offered time.Duration) time.Duration {
	if period := cmp.Or(configured, offered); period != rtps.Infinite {
		return max(period, 0)
	}
	return 0
}

// DeadlinesMissed returns how many periods ended in a pause between two updates of an
// instance. An update at the very end of a period is in time (DDS 1.4, 2.2.3.7).
func DeadlinesMissed(pause, period time.Duration) int64 { return int64(max(pause-1, 0) / period) }

// Monotonic returns a writer's next source timestamp, raised to its previous one, and
// how far it had gone back. Past the writer's tolerance, the sample is dropped.
func Monotonic(previous, next rtps.Time, tolerance time.Duration) (raised rtps.Time, back time.Duration, ok bool) {
	if next >= previous {
		return next, 0, true
	}
	back = previous.Time().Sub(next.Time())
	return previous, back, back <= tolerance
}

// A Version places a sample among those of its instance, on a topic that is ordered
// by source timestamp (DDS 1.4, 2.2.3.17).
type Version struct {
	Timestamp rtps.Time `json:"timestamp"`
	Writer    rtps.GUID `json:"writer"`
	Strength  int32     `json:"strength,omitempty"`
}

// Supersedes reports whether v becomes the value of an instance that had another. Under
// exclusive ownership, strength decides first, for as long as the owner lives. Of two
// with one timestamp, the lower GUID wins.
func (v Version) Supersedes(old Version, exclusive, ownerLives bool) bool {
	if exclusive && (v.Strength > old.Strength || v.Strength < old.Strength && ownerLives) {
		return v.Strength > old.Strength
	}
	if v.Timestamp != old.Timestamp {
		return v.Timestamp > old.Timestamp
	}
	return v.Writer.Compare(old.Writer) <= 0
}

// Content returns a payload without what stacks write differently: the encapsulation
// header, which counts the padding, and trailing zeros.
func Content(payload []byte) []byte {
	const header = 4
	return bytes.TrimRight(payload[min(header, len(payload)):], "\x00")
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum is the same for a sample from any writer of its source.
func Checksum(payload []byte) uint32 { return crc32.Checksum(Content(payload), castagnoli) }

// SameRun reports whether two writers of a source mean the same samples by the same
// numbers, or one has restarted with new data. The checksums of the numbers that both
// have sent decide. With none to compare, the two must have been alive together.
func SameRun(compared, allAgree, aliveTogether bool) bool {
	if compared {
		return allAgree
	}
	return aliveTogether
}
