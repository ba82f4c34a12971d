package required

import (
	"cmp"
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
)

// Limit names what keeps a sample out.
type Limit string

// The limits at which a sample is refused.
const (
	limitSamples     Limit = "max_samples"
	limitBytes       Limit = "max_bytes"
	limitInstances   Limit = "max_instances"
	limitPerInstance Limit = "max_samples_per_instance"
	limitStreams     Limit = "streams"
	limitStore       Limit = "store"
)

// What peers can grow, and how far.
const (
	maxSamples       = 100_000_000 // of a topic
	maxInstances     = 1_000_000   // of a topic
	maxStreams       = 1 << 18     // of a topic
	maxIdleStreams   = 64          // of a topic: empty, with no writer, kept for the report
	maxListedStreams = 4096        // of a topic, in a report or a virtual heartbeat
	maxCursors       = 4096        // sources that one writer is sending
	maxSpareCursors  = 256         // of those, with nothing outstanding
	maxSenders       = 64          // writers remembered for a stream
	maxMembers       = 1024        // of a role on a topic
	maxSpareMembers  = 16          // of those, beyond its quorum, that are gone and no longer matter
	maxFormerRoles   = 16          // of a topic, whose members are remembered
	maxGoneReaders   = 64          // of a topic, kept for the report
	maxRanges        = 1024        // of a set that tells of the past
	maxBatchBytes    = 16 << 20    // waiting for the next commit
)

// sampleOverhead is about what a store needs for a sample beside its bytes.
const sampleOverhead = 64

// slowAfter is how far a reader that no role waits for may lag on a full topic.
const slowAfter = time.Second

// usage is how much a topic uses of its resource limits (DDS 1.4, 2.2.3.19). Kept
// samples are no part of it.
type usage struct {
	policy       *Policy
	count, bytes int64
	rejected     map[Limit]int64
	shed         bool // slow readers have been looked for since the last tick
}

// makeRoom frees what the policy allows for a new sample, and returns the limit
// that still keeps it out.
func (s *stream) makeRoom(now time.Time, e store.Entry) Limit {
	t := s.topic
	l := t.ledger
	if l.failing || l.open.bytes+l.flight.bytes >= l.room {
		return limitStore
	}
	limit := t.usage.limitFor(e, &t.history)
	if limit != "" && !t.usage.shed {
		t.usage.shed = true
		t.shedSlowReaders(now)
		limit = t.usage.limitFor(e, &t.history)
	}
	if limit != "" && t.history.displace(e) {
		limit = t.usage.limitFor(e, &t.history)
	}
	for (limit == limitInstances || limit == limitSamples) && t.history.byHash[e.Instance] == nil && t.publishers.evict() {
		limit = t.usage.limitFor(e, &t.history)
	}
	if limit != "" && (s.fillsHole(e) || t.history.endsInstance(e)) {
		return ""
	}
	for limit != "" {
		replaces := limit == limitInstances && t.policy.Limits.ReplaceOldestInstance
		switch {
		case t.policy.blocks() && !replaces:
			return limit
		case t.standby:
			return "" // the delivering daemon trims the topic
		case limit == limitInstances:
			t.history.evictOldestInstance()
		case limit == limitPerInstance:
			t.history.removeOldestOf(t.history.byHash[e.Instance], OverBudget)
		default:
			t.dropOldest()
		}
		limit = t.usage.limitFor(e, &t.history)
	}
	return ""
}

// limitFor returns the limit that a new sample would break.
func (u *usage) limitFor(e store.Entry, h *history) Limit {
	limits := u.policy.Limits
	count, bytes := u.count+1, u.bytes+int64(e.Size)
	if e.HasInstance && h.tracksInstances() {
		switch in := h.byHash[e.Instance]; {
		case in == nil:
			if len(h.byHash) >= cmp.Or(limits.MaxInstances, maxInstances) {
				return limitInstances
			}
		case e.Status != 0:
		case u.policy.HistoryDepth > 0:
			if in.data >= h.depth() { // it takes the place of its instance's oldest
				oldest := in.samples[0]
				count, bytes = count-1, bytes-oldest.stream.index.at(oldest.number).size
			}
		case limits.MaxSamplesPerInstance > 0 && in.data >= limits.MaxSamplesPerInstance:
			return limitPerInstance
		}
	}
	return u.exceeds(count, bytes)
}

func (u *usage) exceeds(count, bytes int64) Limit {
	switch limits := u.policy.Limits; {
	case count > int64(cmp.Or(limits.MaxSamples, maxSamples)):
		return limitSamples
	case bytes > limits.MaxBytes && count > 1: // or one huge sample would block for ever
		return limitBytes
	}
	return ""
}

// displace removes the sample that a new one would push beyond the writer depth,
// if no role lacks it. Nothing else would ever free its room.
func (h *history) displace(e store.Entry) bool {
	in, depth := h.byHash[e.Instance], h.policy.Durability.WriterDepth
	if !e.HasInstance || e.Status != 0 || in == nil || !h.policy.durable() || h.standby || depth == 0 || in.latest < depth || in.overtaken(e) {
		return false
	}
	oldest := in.samples[0]
	oldest.stream.settle()
	if !oldest.stream.topic.roles.owed(oldest.stream, ack.SetOf(only(oldest.number))).Empty() {
		return false
	}
	h.removeOldestOf(in, Replaced)
	return true
}

// endsInstance reports whether a sample disposes of an instance that is kept for
// late joiners. A topic full of those must take it, or it would stay full.
func (h *history) endsInstance(e store.Entry) bool {
	in := h.byHash[e.Instance]
	return h.policy.blocks() && h.policy.durable() && e.Status.Disposed() && e.HasInstance && in != nil && in.disposed == 0 && in.latest > 0
}

// fillsHole reports whether the topic is full of samples that wait for this one, while
// none before it can be released. Refusing it would block the topic for ever, so it is
// taken at up to twice the limits.
func (s *stream) fillsHole(e store.Entry) bool {
	t := s.topic
	return e.Number == s.Ready+1 && s.waiting.Max() > e.Number &&
		s.stored.Within(upTo(e.Number)).Minus(s.latched).Empty() && t.usage.exceeds(t.usage.count/2, t.usage.bytes/2) == ""
}

// shedSlowReaders frees samples that the roles have, and that only a lagging
// reader holds. It must not be able to stall the publisher.
func (t *Topic) shedSlowReaders(now time.Time) {
	for _, s := range t.streams.all {
		if s.changed {
			s.release(now)
		}
		if len(t.readers) == 0 {
			continue
		}
		if slow := s.spare().Within(s.olderThan(now, slowAfter)); !slow.Empty() && !t.standby {
			s.giveUp(SlowReader, slow.Len())
			s.letGo(now, slow)
		}
	}
}

func (t *Topic) dropOldest() {
	oldest := t.streams.oldest()
	oldest.remove(ack.SetOf(only(oldest.stored.Min())), OverBudget)
}

// dropOldestStream makes room for a new source, if the policy allows: by forgetting those
// with no samples, then those with only kept ones, and then the oldest.
func (t *Topic) dropOldestStream() bool {
	const atOnce = maxStreams / 256 // as each time costs a pass over all
	if t.standby {
		return false
	}
	for _, owed := range []bool{false, true} {
		n := 0
		for _, s := range t.streams.all {
			if n == atOnce || owed && t.policy.blocks() {
				break
			}
			if (owed || s.stored.Empty()) && !slices.ContainsFunc(t.writers, func(w *Writer) bool { return w.cursorOf(s) != nil }) && !s.inBatch {
				s.remove(s.stored.Clone(), OverBudget)
				for why := range keptKinds {
					s.discardKept(why, s.kept[why].set.Clone())
				}
				s.listed, n = s.listed|retired, n+1
			}
		}
		if n > 0 {
			t.retire(t.streams.removeRetired())
			return true
		}
	}
	return false
}

// trim brings a topic that drops back within its limits, after they were lowered
// or another daemon added to it.
func (t *Topic) trim() {
	for !t.policy.blocks() && !t.standby && t.wasHeld && !t.roles.unlisted && t.usage.exceeds(t.usage.count, t.usage.bytes) != "" {
		t.dropOldest()
	}
}
