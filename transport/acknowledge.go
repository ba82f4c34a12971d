package transport

import (
	"slices"
	"time"

	"ackd/rtps"
)

const (
	// A writer that has not asked is told after ackDelay, or once ackBytes have
	// come. Cyclone DDS blocks on 30 kB unacknowledged at first.
	ackDelay = 20 * time.Millisecond
	ackBytes = 8 << 10
	// syncPatience is how long an answer waits for the store, to cover more.
	syncPatience = 100 * time.Millisecond

	// A request is repeated soon if it was answered, and ever more slowly if not.
	nackSoon              = 2 * time.Millisecond
	nackLeast, nackMost   = 20 * time.Millisecond, 500 * time.Millisecond
	greetLeast, greetMost = 20 * time.Millisecond, 2 * time.Second
	// maxNackFrags bounds the samples whose fragments are asked for at once.
	maxNackFrags = 8
)

// acks is the state of what an inflow tells its writer.
type acks struct {
	count    rtps.Count
	acked    rtps.SequenceNumber
	ackedAt  time.Time
	advanced time.Time // when acked last rose
	asked    bool      // a heartbeat wants an answer
	bytes    int       // received since all was last acknowledged
	probedAt time.Time

	nackedTo rtps.SequenceNumber
	nackedAt time.Time
	nackAt   time.Time // the earliest time for the next request
	retry    backoff
}

func (a *acks) received(number rtps.SequenceNumber, bytes int) {
	a.bytes += bytes
	if number <= a.nackedTo {
		a.retry.reset()
		a.nackAt = a.nackedAt.Add(nackSoon)
	}
}

func (in *inflow) durable() rtps.SequenceNumber {
	if in.sink != nil {
		return min(in.sink.Durable(), in.position)
	}
	return in.position
}

// respond sends the ACKNACK that is due, and returns when the next may be.
func (in *inflow) respond(now time.Time) (next time.Time) {
	if in.blocked {
		in.drain(now)
	}
	if len(in.waiting) > 0 && !in.blocked {
		if !in.waiting[0].whole() && now.Sub(in.waiting[0].touched) >= abandonAfter {
			in.dropAbandoned(now)
		}
		next = now.Add(abandonAfter)
	}
	durable := in.durable()
	if p := in.peer.p; (in.blocked || durable < in.position) && !in.isStalled {
		in.isStalled, p.stalled = true, append(p.stalled, in)
	}
	switch {
	case !in.reliable || len(in.readers) == 0:
		return next
	case !in.heard:
		return earliest(next, in.greet(now, durable))
	}

	next = earliest(next, in.probe(now))
	a := &in.acks
	if in.known > in.position && in.sink != nil && !in.blocked {
		if !now.Before(a.nackAt) {
			in.request(now, durable)
		}
		next = earliest(next, latest(a.nackAt, now.Add(nackSoon)))
	}
	var due time.Time
	switch {
	case durable > a.acked && (a.asked || a.bytes >= ackBytes):
		due = now
	case durable > a.acked:
		due = a.ackedAt.Add(ackDelay)
	case a.asked && durable < in.position:
		due = a.ackedAt.Add(syncPatience)
		if now.Sub(a.advanced) < syncPatience || in.sink != nil && !in.blocked && now.Sub(a.ackedAt) > time.Second {
			return next // the commit is at hand
		}
	case a.asked:
		due = a.ackedAt.Add(nackSoon)
	default:
		return next
	}
	if now.Before(due) {
		return earliest(next, due)
	}
	in.answer(now, durable, rtps.SequenceNumberSet{})
	return next
}

// greet asks for a first heartbeat.
func (in *inflow) greet(now time.Time, durable rtps.SequenceNumber) time.Time {
	if a := &in.acks; !now.Before(a.nackAt) {
		if in.position > 0 || !in.rewind() {
			in.acknowledge(durable, rtps.SequenceNumberSet{}, false)
		}
		a.nackAt = now.Add(a.retry.next(greetLeast, greetMost))
	}
	return in.acks.nackAt
}

// probe asks a writer that may have restarted for the heartbeat that will tell.
func (in *inflow) probe(now time.Time) time.Time {
	const patience = time.Minute
	if in.lowSince.IsZero() || now.Sub(in.lowSince) > patience {
		return time.Time{}
	}
	if due := latest(in.lowSince, in.acks.probedAt).Add(relapse); now.Before(due) {
		return due
	}
	in.acks.probedAt = now
	in.acknowledge(0, rtps.SequenceNumberSet{}, false)
	return now.Add(relapse)
}

// rewind sends Fast DDS its own kind of greeting, with base 0. Only that makes it
// send again a history that this participant had acknowledged and has forgotten.
// Other stacks do so for any request, and Cyclone DDS rejects base 0.
func (in *inflow) rewind() bool {
	if in.peer.Data.Vendor != rtps.VendorFastDDS || in.discards() {
		return false
	}
	sendControl(&in.peer.p.out, *in.route, rtps.AckNack{Reader: in.primary, Writer: in.writer, Count: in.nextCount()})
	return true
}

// request asks for what is missing. The base can only be what is durable, so holes
// far beyond that must wait for the store.
func (in *inflow) request(now time.Time, durable rtps.SequenceNumber) {
	a := &in.acks
	missing := rtps.SequenceNumberSet{Base: durable + 1}
	var partial []*waitingSample
	last := min(in.known, durable+rtps.MaxSetBits)
	for number := in.position + 1; number <= last; number++ {
		switch s := in.find(number); {
		case in.gaps.Contains(number):
		case s == nil:
			missing.Add(number)
		case !s.whole() && len(partial) < maxNackFrags:
			partial = append(partial, s)
		}
	}
	if missing.Len()+len(partial) == 0 {
		return
	}
	if in.hasHistory && !in.flowing && a.retry.delay > 0 {
		in.rewind()
	}
	in.answer(now, durable, missing)
	for _, s := range partial {
		m := rtps.NackFrag{Reader: in.primary, Writer: in.writer, Sequence: s.Number, Count: in.nextCount()}
		m.Set.Base = rtps.FragmentNumber(s.lacks.Min())
		for _, r := range s.lacks.Ranges() {
			for n := r.First; n <= r.Last && m.Set.Add(rtps.FragmentNumber(n)); n++ {
				continue
			}
		}
		sendControl(&in.peer.p.out, *in.route, m)
	}
	a.nackedTo, a.nackedAt, a.nackAt = last, now, now.Add(a.retry.next(nackLeast, nackMost))
}

func (in *inflow) answer(now time.Time, durable rtps.SequenceNumber, missing rtps.SequenceNumberSet) {
	a := &in.acks
	if durable > a.acked {
		a.advanced = now
	}
	// A writer that asked is still waiting for what is not yet durable.
	a.asked = a.asked && durable < in.position && durable > a.acked
	if a.acked, a.ackedAt = durable, now; durable == in.position {
		a.bytes = 0
	}
	in.acknowledge(durable, missing, missing.Len() == 0)
}

// acknowledge sends an ACKNACK for each reader. Only the primary asks for samples.
func (in *inflow) acknowledge(durable rtps.SequenceNumber, missing rtps.SequenceNumberSet, final bool) {
	if in.mayOvershoot() {
		durable, missing, final = 0, rtps.SequenceNumberSet{}, false
	}
	for _, reader := range in.readers {
		m := rtps.AckNack{Reader: reader, Writer: in.writer, Count: in.nextCount(), Final: final}
		if reader == in.primary || !slices.Contains(in.readers, in.primary) {
			m.Set = missing
		}
		m.Set.Base = durable + 1
		sendControl(&in.peer.p.out, *in.route, m)
	}
}

// mayOvershoot reports whether the writer may have restarted from 1, and would take
// a base from its last run for all that it has written since, as Cyclone DDS does.
// Fast DDS ignores such a base, and a daemon's writer never restarts.
func (in *inflow) mayOvershoot() bool {
	vendor := in.peer.Data.Vendor
	return (!in.heard && !in.flowing || !in.lowSince.IsZero()) && vendor != rtps.VendorFastDDS && vendor != rtps.VendorUnknown
}

func (in *inflow) nextCount() rtps.Count {
	in.acks.count++
	in.peer.p.memory.used(in.acks.count)
	return in.acks.count
}
