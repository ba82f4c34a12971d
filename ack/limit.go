package ack

// A Limit names a bound on a Tracker's memory. When one of the first four is
// reached, whoever has left is forgotten. If that makes no room, newcomers are
// refused, and those already known are still followed.
type Limit string

// The limits.
const (
	// LimitParticipants is 8,192 participants.
	LimitParticipants Limit = "participants"
	// LimitEndpoints is 65,536 writers and readers.
	LimitEndpoints Limit = "endpoints"
	// LimitPairs is 262,144 pairs of a writer and a reader.
	LimitPairs Limit = "pairs"
	// LimitDiscovery is 64 MiB of discovery data, and 1 MiB in one announcement.
	LimitDiscovery Limit = "discovery_bytes"
	// LimitRanges is 131,072 ranges in each kind of set, shared evenly among the
	// pairs, with at least 16 and at most 65,536 for one. Past it, the oldest
	// received samples become uncertain, and the oldest uncertain ones missing.
	LimitRanges Limit = "ranges"
	// LimitFragments is 64 partly sent samples for each pair, and down to 4 among
	// thousands of pairs. The oldest is then never counted as received.
	LimitFragments Limit = "fragments"
	// LimitForgotten counts the endpoints that were forgotten to make room.
	LimitForgotten Limit = "forgotten_endpoints"
)

const (
	maxParticipants   = 1 << 13
	maxEndpoints      = 1 << 16
	maxPairs          = 1 << 18
	maxDiscoveryBytes = 64 << 20
	maxAnnouncement   = 1 << 20
	rangeBudget       = 1 << 17
	minRanges         = 16
	maxRanges         = 1 << 16
	maxPartials       = 64
	maxAddresses      = 8 // source addresses remembered for a participant
)

// limits knows how much of each limit is used, and counts what went past one.
type limits struct {
	used    usage
	refused map[Limit]int64
}

type usage struct {
	participants, writers, readers, pairs int
	bytes                                 int // of discovery data
}

func (u *usage) endpoints() int { return u.writers + u.readers }

// crowded reports whether a limit is nine tenths used.
func (u *usage) crowded() bool {
	return u.participants > maxParticipants/10*9 || u.endpoints() > maxEndpoints/10*9 ||
		u.pairs > maxPairs/10*9 || u.bytes > maxDiscoveryBytes/10*9
}

// admit returns fits, and counts a refusal if that is false.
func (l *limits) admit(limit Limit, fits bool) bool {
	if !fits {
		l.refused[limit]++
	}
	return fits
}

// resize accounts for discovery data that replaces the earlier, if there is room.
func (l *limits) resize(size *int, to int) bool {
	if !l.admit(LimitDiscovery, l.used.bytes-*size+to <= maxDiscoveryBytes) {
		return false
	}
	l.used.bytes, *size = l.used.bytes-*size+to, to
	return true
}

// share is how many ranges one set of a pair or a writer may have.
func (l *limits) share() int {
	return min(max(rangeBudget/max(l.used.pairs, l.used.writers, 1), minRanges), maxRanges)
}

// bound keeps a set within its share, and reports whether it lost its oldest ranges.
func (l *limits) bound(s *Set) bool {
	if len(s.ranges) <= minRanges || l.admit(LimitRanges, len(s.ranges) <= l.share()) {
		return false
	}
	s.Trim(l.share())
	return true
}
