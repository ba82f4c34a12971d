package transport

import "maps"

// What peers can grow, and how far.
const (
	// MaxSampleSize is the largest sample that is taken.
	MaxSampleSize = 64 << 20

	maxPeers          = 4096
	maxPeerEndpoints  = 8192
	maxEndpoints      = 1 << 16
	maxDiscoveryBytes = 64 << 20 // of all announcements together
	maxAnnouncement   = 256 << 10

	// Samples that wait for a fragment, for an earlier sample or for room.
	maxWaitingSamples   = 1 << 14 // of one writer
	maxWaitingBytes     = 8 << 20 // of one writer, beside its next sample
	maxPeerBytes        = 2 * MaxSampleSize
	maxTotalBytes       = 4 * MaxSampleSize
	maxEstablishedBytes = 2 * maxTotalBytes // with the next samples of writers that have sent others
	waitingOverhead     = 256               // what a waiting sample takes beside its payload
	maxFragmentRanges   = 4096              // of one sample
	maxGapRanges        = 4096              // of one writer
)

// Limit names what a refusal is counted under.
type Limit string

// The limits.
const (
	LimitParticipants Limit = "participants"
	LimitEndpoints    Limit = "endpoints"
	LimitSampleSize   Limit = "sample_size"
	LimitReassembly   Limit = "reassembly"
	LimitAllow        Limit = "allow"
)

// Stats counts what a participant has received.
type Stats struct {
	Datagrams, Malformed int64
	Refused              map[Limit]int64
	// Peers is how many participants are alive now.
	Peers int
}

// Stats returns the counts so far.
func (p *Participant) Stats() Stats {
	stats := p.stats
	stats.Refused = maps.Clone(stats.Refused)
	return stats
}

func (p *Participant) refuse(limit Limit) { p.stats.Refused[limit]++ }
