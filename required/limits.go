package required

import (
	"cmp"
	"time"

	"ackd/ack"
	"ackd/required/store"
)

// sampleOverhead is about what a store needs for a sample beside its bytes.
const sampleOverhead = 64

// slowAfter is how far a reader that no role waits for may lag on a full topic.
const slowAfter = time.Second

// makeRoom frees what the policy allows for a new sample, and returns the limit
// that still keeps it out.
func (t *Topic) makeRoom(now time.Time, s *stream, e store.Entry) Limit {
	l := t.ledger
	if l.failing || l.open.bytes+l.flight.bytes >= l.room {
		return limitStore
	}
	limit := t.limitFor(e)
	if limit != "" && !t.shed {
		t.shed = true
		t.shedSlowReaders(now)
		limit = t.limitFor(e)
	}
	if limit != "" && t.displace(e) {
		limit = t.limitFor(e)
	}
	for (limit == limitInstances || limit == limitSamples) && t.instances.byHash[e.Instance] == nil && t.evictPublisher() {
		limit = t.limitFor(e)
	}
	if limit != "" && (t.fillsHole(s, e) || t.endsInstance(e)) {
		return ""
	}
	for limit != "" {
		replaces := limit == limitInstances && t.policy.Limits.ReplaceOldestInstance
		switch {
		case t.blocks() && !replaces:
			return limit
		case t.standby:
			return "" // the delivering daemon trims the topic
		case limit == limitInstances:
			t.evictOldestInstance()
		case limit == limitPerInstance:
			t.removeOldestOf(t.instances.byHash[e.Instance], OverBudget)
		default:
			t.dropOldest()
		}
		limit = t.limitFor(e)
	}
	return ""
}

// limitFor returns the limit that a new sample would break.
func (t *Topic) limitFor(e store.Entry) Limit {
	limits := t.policy.Limits
	count, bytes := t.count+1, t.bytes+int64(e.Size)
	if e.HasInstance && t.tracksInstances() {
		switch in := t.instances.byHash[e.Instance]; {
		case in == nil:
			if len(t.instances.byHash) >= cmp.Or(limits.MaxInstances, maxInstances) {
				return limitInstances
			}
		case e.Status != 0:
		case t.policy.HistoryDepth > 0:
			if in.data >= t.depth() { // it takes the place of its instance's oldest
				oldest := in.samples[0]
				count, bytes = count-1, bytes-oldest.stream.index.at(oldest.number).size
			}
		case limits.MaxSamplesPerInstance > 0 && in.data >= limits.MaxSamplesPerInstance:
			return limitPerInstance
		}
	}
	return t.exceeds(count, bytes)
}

func (t *Topic) exceeds(count, bytes int64) Limit {
	switch limits := t.policy.Limits; {
	case count > int64(cmp.Or(limits.MaxSamples, maxSamples)):
		return limitSamples
	case bytes > limits.MaxBytes && count > 1: // or one huge sample would block for ever
		return limitBytes
	}
	return ""
}

// displace removes the sample that a new one would push beyond the writer depth,
// if no role lacks it. Nothing else would ever free its room.
func (t *Topic) displace(e store.Entry) bool {
	in, depth := t.instances.byHash[e.Instance], t.policy.Durability.WriterDepth
	if !e.HasInstance || e.Status != 0 || in == nil || !t.durable() || t.standby || depth == 0 || in.latest < depth || in.overtaken(e) {
		return false
	}
	oldest := in.samples[0]
	t.settle(oldest.stream)
	if !t.roles.owed(oldest.stream, ack.SetOf(only(oldest.number))).Empty() {
		return false
	}
	t.removeOldestOf(in, Replaced)
	return true
}

// endsInstance reports whether a sample disposes of an instance that is kept for
// late joiners. A topic full of those must take it, or it would stay full.
func (t *Topic) endsInstance(e store.Entry) bool {
	in := t.instances.byHash[e.Instance]
	return t.blocks() && t.durable() && e.Status.Disposed() && e.HasInstance && in != nil && in.disposed == 0 && in.latest > 0
}

// fillsHole reports whether the topic is full of samples that wait for this one,
// and none before it can be released. The limits give way by as much again.
func (t *Topic) fillsHole(s *stream, e store.Entry) bool {
	return e.Number == s.Ready+1 && s.waiting.Max() > e.Number &&
		s.stored.Within(upTo(e.Number)).Minus(s.latched).Empty() && t.exceeds(t.count/2, t.bytes/2) == ""
}

// shedSlowReaders frees samples that the roles have, and that only a lagging
// reader holds. It must not be able to stall the publisher.
func (t *Topic) shedSlowReaders(now time.Time) {
	for _, s := range t.streams {
		t.release(now, s)
		if slow := t.spare(s).Within(s.olderThan(now, slowAfter)); !slow.Empty() && !t.standby {
			s.giveUp(SlowReader, slow.Len())
			t.letGo(now, s, slow)
		}
	}
}

func (t *Topic) dropOldest() {
	var oldest *stream
	for _, s := range t.streams {
		if !s.stored.Empty() && (oldest == nil || s.index.oldest() < oldest.index.oldest()) {
			oldest = s
		}
	}
	t.remove(oldest, ack.SetOf(only(oldest.stored.Min())), OverBudget)
}

// trim brings a topic that drops back within its limits, after they were lowered
// or another daemon added to it.
func (t *Topic) trim() {
	for !t.blocks() && !t.standby && t.wasHeld && !t.roles.unlisted && t.exceeds(t.count, t.bytes) != "" {
		t.dropOldest()
	}
}
