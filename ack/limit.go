package ack

import (
	"slices"
	"time"
)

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

	sweepInterval = time.Second
)

// admit reports whether there is room under a limit, and counts a refusal. Room
// is made between packets only, as the packet in hand holds pointers.
func (t *Tracker) admit(limit Limit, fits bool) bool {
	if !fits {
		t.counts.Refused[limit]++
	}
	return fits
}

// crowded reports whether a table is nine tenths full.
func (t *Tracker) crowded() bool {
	return len(t.participants) > maxParticipants/10*9 || t.endpointCount() > maxEndpoints/10*9 ||
		t.pairCount > maxPairs/10*9 || t.heldBytes > maxDiscoveryBytes/10*9
}

func (t *Tracker) endpointCount() int { return len(t.allWriters) + len(t.allReaders) }

// begin sets the time for what follows, and makes room if need be.
func (t *Tracker) begin(now Moment) {
	t.now = now
	if !t.crowded() || now.Time.Sub(t.swept).Abs() < sweepInterval {
		return
	}
	t.swept = now.Time
	before := t.endpointCount()
	t.Forget(now.Time)
	if n := before - t.endpointCount(); n > 0 {
		t.counts.Refused[LimitForgotten] += int64(n)
	}
}

// rangesPerPair is how many ranges one set of a pair may have.
func (t *Tracker) rangesPerPair() int {
	return min(max(rangeBudget/max(t.pairCount, len(t.allWriters), 1), minRanges), maxRanges)
}

// bound keeps a set within its share, and reports whether it lost anything.
func (t *Tracker) bound(s *Set) bool {
	if len(s.ranges) <= minRanges || len(s.ranges) <= t.rangesPerPair() {
		return false
	}
	t.counts.Refused[LimitRanges]++
	s.Trim(t.rangesPerPair())
	return true
}

// Forget drops the participants and endpoints that had left by a time, or whose
// lease had run out. A caller that runs for long calls it now and then.
func (t *Tracker) Forget(before time.Time) {
	t.sender, t.writer = nil, nil
	t.allReaders = slices.DeleteFunc(t.allReaders, func(r *Reader) bool { return t.forgetEndpoint(&r.Endpoint, before) })
	t.allWriters = slices.DeleteFunc(t.allWriters, func(w *Writer) bool {
		t.forgetEndpoint(&w.Endpoint, before)
		w.Pairs = slices.DeleteFunc(w.Pairs, t.forgetPair)
		if w.forgotten {
			t.emit(Forgotten, w, nil, Range{})
		}
		return w.forgotten
	})
	for _, r := range t.allReaders {
		r.pairs = slices.DeleteFunc(r.pairs, (*Pair).forgotten)
	}
	for name, topic := range t.topics {
		topic.writers = slices.DeleteFunc(topic.writers, func(w *Writer) bool { return w.forgotten })
		topic.readers = slices.DeleteFunc(topic.readers, func(r *Reader) bool { return r.forgotten })
		if len(topic.writers)+len(topic.readers) == 0 {
			delete(t.topics, name)
		}
	}
	for prefix, p := range t.participants {
		p.writers = slices.DeleteFunc(p.writers, func(w *Writer) bool { return w.forgotten })
		p.readers = slices.DeleteFunc(p.readers, func(r *Reader) bool { return r.forgotten })
		if !p.Departure(before).IsZero() {
			delete(t.participants, prefix)
			t.nodes.Forget(prefix)
			t.heldBytes -= p.size
		}
	}
}

func (t *Tracker) forgetEndpoint(e *Endpoint, before time.Time) bool {
	if e.Departure(before).IsZero() {
		return false
	}
	e.forgotten = true
	t.heldBytes -= e.size
	delete(t.readers, e.GUID)
	if w := t.writers[e.GUID]; w != nil && &w.Endpoint == e {
		delete(t.writers, e.GUID)
	}
	return true
}

func (p *Pair) forgotten() bool { return p.Writer.forgotten || p.Reader.forgotten }

func (t *Tracker) forgetPair(p *Pair) bool {
	if !p.forgotten() {
		return false
	}
	if key := p.key(); t.pairs[key] == p {
		delete(t.pairs, key)
	}
	t.pairCount--
	t.emit(Forgotten, p.Writer, p, Range{})
	return true
}
