package required

import (
	"cmp"
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
)

// This file ends the stay of kept samples: by their time, or when their room is needed.

// keptPool is what a topic keeps for one reason.
type keptPool struct {
	why            keptFor
	streams        []*stream // with any such sample, in the order of their first
	samples, bytes int64
}

// cost is about what the samples take in the store.
func (p *keptPool) cost() int64 { return p.bytes + p.samples*sampleOverhead }

// evict discards the oldest samples, at least so many and of such a size if there are,
// and returns by how much it fell short.
func (p *keptPool) evict(samples, bytes int64) (int64, int64) {
	for p.samples > 0 && (samples > 0 || bytes > 0) {
		s := oldestOf(p.streams, func(s *stream) *index { return &s.kept[p.why].index })
		before := *p
		s.discardKept(p.why, s.kept[p.why].oldest(samples, bytes))
		samples, bytes = samples-(before.samples-p.samples), bytes-(before.bytes-p.bytes)
	}
	return samples, bytes
}

// expire discards the samples whose time has ended.
func (p *keptPool) expire(now store.Stamp) {
	for _, s := range p.streams {
		if k := &s.kept[p.why]; !k.set.Empty() {
			s.discardKept(p.why, k.set.Within(s.keptTooLong(now, p.why)))
		}
	}
	p.prune()
}

func (p *keptPool) prune() {
	p.streams = delist(p.streams, keeping<<p.why, func(s *stream) bool { return s.kept[p.why].set.Empty() })
}

// trimKept discards the kept samples whose room the topic's owed samples need.
func (t *Topic) trimKept() {
	if !t.Held() {
		return // its limits may have been left out of the rules with its roles
	}
	samples := t.usage.count - int64(cmp.Or(t.policy.Limits.MaxSamples, maxSamples))
	bytes := t.usage.bytes - t.policy.Limits.MaxBytes
	for why := range t.kept {
		samples, bytes = samples+t.kept[why].samples, bytes+t.kept[why].bytes
	}
	for why := range t.kept {
		samples, bytes = t.kept[why].evict(samples, bytes)
	}
}

func (s *stream) keptTooLong(now store.Stamp, why keptFor) ack.Range {
	k, age := &s.kept[why], s.lifespan()
	if now >= k.until && s.topic.Held() {
		age = min(age, s.topic.ledger.rules.Keep.period(why))
	}
	return k.index.receivedBy(now - store.Stamp(age)) // no stamp is below zero, so this cannot overflow
}

// trimKept holds all topics' kept samples to their limits. The topic that keeps the most
// gives way, so a busy one cannot push out a quiet one's.
func (l *Ledger) trimKept(now time.Time) {
	expire := now.Sub(l.keptExpired) >= time.Second
	if expire {
		l.keptExpired = now
	}
	var pools [keptKinds][]*keptPool
	for _, t := range l.topics {
		if t.standby {
			continue
		}
		t.trimKept()
		for why := range t.kept {
			if p := &t.kept[why]; len(p.streams) > 0 {
				if pools[why] = append(pools[why], p); expire {
					p.expire(l.Stamp(now))
				}
			}
		}
	}
	// As the disk fills, they give way before any owed sample is refused. Those of a
	// missing role are known to be lacked, and so stay for longer.
	const missingRoleShare = 16
	room := min(max(l.room, 0), maxRoom/missingRoleShare)
	shrink(pools[noProof], min(l.rules.Keep.maxBytes(), room))
	shrink(pools[missingRole], missingRoleShare*room)
}

// shrink evicts from the largest of some pools until they fit a limit together.
func shrink(pools []*keptPool, limit int64) {
	excess := -limit
	for _, p := range pools {
		excess += p.cost()
	}
	for excess > 0 {
		p := slices.MaxFunc(pools, func(a, b *keptPool) int { return cmp.Compare(a.cost(), b.cost()) })
		before := p.cost()
		p.evict(1+min(excess, before/16)/(before/p.samples), 0)
		excess -= before - p.cost()
	}
}
