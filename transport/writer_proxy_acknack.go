package transport

import (
	"slices"
	"time"

	"ackd/rtps"
)

const (
	// A writer that has not asked is told after ackDelay, or once ackBytes have
	// come. Cyclone DDS 0.10 blocks on 30 kB unacknowledged at first: see
	// TestAWriterThatMayBeBlockedIsAcknowledgedAtOnce.
	ackDelay = 20 * time.Millisecond
	ackBytes = 8 << 10
	// syncPatience is how long an answer waits for the store, to cover more.
	syncPatience = 100 * time.Millisecond

	// A request is repeated soon if it was answered, and ever more slowly if not.
	nackSoon                        = 2 * time.Millisecond
	nackLeast, nackMost             = 20 * time.Millisecond, 500 * time.Millisecond
	preemptiveLeast, preemptiveMost = 20 * time.Millisecond, 2 * time.Second
	// maxNackFrags bounds the samples whose fragments are asked for at once.
	maxNackFrags = 8
)

// ackNackState is what a writerProxy has told its writer, and when.
type ackNackState struct {
	count    rtps.Count // for a builtin reader; any other has its own
	acked    rtps.SequenceNumber
	ackedAt  time.Time
	advanced time.Time // when acked last rose
	asked    bool      // a HEARTBEAT wants an answer
	bytes    int       // received since all was last acknowledged
	probedAt time.Time // see probeRestart

	nackedTo rtps.SequenceNumber // the end of the last request
	nackedAt time.Time
	nackAt   time.Time // the earliest time for the next request
	retry    backoff
}

// received lets the next request follow soon, if this answers the last.
func (a *ackNackState) received(number rtps.SequenceNumber, bytes int) {
	a.bytes += bytes
	if number <= a.nackedTo {
		a.retry.reset()
		a.nackAt = a.nackedAt.Add(nackSoon)
	}
}

func (wp *writerProxy) durable() rtps.SequenceNumber {
	if wp.sink != nil {
		return min(wp.sink.Durable(), wp.position)
	}
	return wp.position
}

// respond sends the ACKNACK that is due, and returns when the next may be.
func (wp *writerProxy) respond(now time.Time) (next time.Time) {
	if wp.blocked {
		wp.drain(now)
	}
	if len(wp.waiting) > 0 && !wp.blocked {
		if !wp.waiting[0].whole() && now.Sub(wp.waiting[0].touched) >= abandonAfter {
			wp.dropAbandoned(now)
		}
		next = now.Add(abandonAfter)
	}
	durable := wp.durable()
	if p := wp.peer.p; (wp.blocked || durable < wp.position) && !wp.isStalled {
		wp.isStalled, p.stalled = true, append(p.stalled, wp)
	}
	switch {
	case !wp.reliable || len(wp.readers) == 0:
		return next
	case !wp.gotHeartbeat && wp.discards() && wp.writer.IsBuiltin():
		return next // an idle writer of Fast DDS would be asked for ever, and nothing is wanted of it
	case !wp.gotHeartbeat:
		return earliest(next, wp.sendPreemptive(now, durable))
	}

	next = earliest(next, wp.probeRestart(now))
	a := &wp.acks
	if wp.known > wp.position && wp.sink != nil && !wp.blocked {
		if !now.Before(a.nackAt) {
			wp.request(now, durable)
		}
		next = earliest(next, latest(a.nackAt, now.Add(nackSoon)))
	}
	var due time.Time
	switch {
	case !a.asked && wp.wantsOnlyAnswers():
		return next
	case durable > a.acked && (a.asked || a.bytes >= ackBytes):
		due = now
	case durable > a.acked:
		due = a.ackedAt.Add(ackDelay)
	case a.asked && durable < wp.position:
		due = a.ackedAt.Add(syncPatience)
		if now.Sub(a.advanced) < syncPatience || wp.sink != nil && !wp.blocked && now.Sub(a.ackedAt) > time.Second {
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
	wp.answer(now, durable, rtps.SequenceNumberSet{})
	return next
}

// wantsOnlyAnswers reports whether the writer must get no ACKNACK that it did not ask for.
//
// Over shared memory, Fast DDS 3.0 to 3.1.2 and 3.2.0 can pass a reader the damaged remains of
// an old HEARTBEAT, after which it ignores real ones: see
// TestFastDDS31DamagesItsOwnHeartbeatsInSharedMemory. That depends on the lengths of the writer's
// messages, and so on how full its history is. ackd cannot rule it out, but it is several times
// rarer if ackd acknowledges as seldom as a reader of Fast DDS does.
func (wp *writerProxy) wantsOnlyAnswers() bool {
	const sharedMemoryOfFastDDS3 rtps.LocatorKind = 19
	host := &wp.peer.Data
	return host.Vendor == rtps.VendorFastDDS && !wp.writer.IsBuiltin() &&
		slices.ContainsFunc(host.DefaultUnicast, func(l rtps.Locator) bool { return l.Kind == sharedMemoryOfFastDDS3 })
}

// sendPreemptive asks for a first HEARTBEAT, ever more slowly, and returns when to ask again.
func (wp *writerProxy) sendPreemptive(now time.Time, durable rtps.SequenceNumber) time.Time {
	if a := &wp.acks; !now.Before(a.nackAt) {
		if wp.position > 0 || !wp.sendBaseZero() {
			wp.acknowledge(durable, rtps.SequenceNumberSet{}, false)
		}
		a.nackAt = now.Add(a.retry.next(preemptiveLeast, preemptiveMost))
	}
	return wp.acks.nackAt
}

// probeRestart asks a writer that may have restarted for the heartbeat that will tell.
func (wp *writerProxy) probeRestart(now time.Time) time.Time {
	const patience = time.Minute
	if wp.regressedSince.IsZero() || now.Sub(wp.regressedSince) > patience {
		return time.Time{}
	}
	if due := latest(wp.regressedSince, wp.acks.probedAt).Add(restartAfter); now.Before(due) {
		return due
	}
	wp.acks.probedAt = now
	wp.acknowledge(0, rtps.SequenceNumberSet{}, false)
	return now.Add(restartAfter)
}

// sendBaseZero sends Fast DDS (2.9 to 3.6) its own kind of pre-emptive ACKNACK, and
// reports whether it did. Only that makes it send again a history that this
// participant had acknowledged and has forgotten. Other stacks do so for any request,
// and Cyclone DDS rejects base 0. See TestOnlyFastDDSIsSentAnAckNackWithBaseZero.
func (wp *writerProxy) sendBaseZero() bool {
	if wp.peer.Data.Vendor != rtps.VendorFastDDS || wp.discards() {
		return false
	}
	sendControl(&wp.peer.p.out, *wp.route, rtps.AckNack{Reader: wp.primary, Writer: wp.writer, Count: wp.nextCount(wp.primary)})
	return true
}

// request asks for what is missing. The base can only be what is durable, so holes
// far beyond that must wait for the store.
func (wp *writerProxy) request(now time.Time, durable rtps.SequenceNumber) {
	a := &wp.acks
	missing := rtps.SequenceNumberSet{Base: durable + 1}
	var partial []*waitingSample
	last := min(wp.known, durable+rtps.MaxSetBits)
	for number := wp.position + 1; number <= last; number++ {
		switch s := wp.find(number); {
		case wp.gaps.Contains(number):
		case s == nil:
			missing.Add(number)
		case !s.whole() && len(partial) < maxNackFrags:
			partial = append(partial, s)
		}
	}
	if missing.Len()+len(partial) == 0 {
		return
	}
	if wp.hasHistory && !wp.established && a.retry.delay > 0 {
		wp.sendBaseZero()
	}
	wp.answer(now, durable, missing)
	for _, s := range partial {
		m := rtps.NackFrag{Reader: wp.primary, Writer: wp.writer, Sequence: s.Number, Count: wp.nextCount(wp.primary)}
		m.Set.Base = rtps.FragmentNumber(s.lacks.Min())
		for _, r := range s.lacks.Ranges() {
			for n := r.First; n <= r.Last && m.Set.Add(rtps.FragmentNumber(n)); n++ {
				continue
			}
		}
		sendControl(&wp.peer.p.out, *wp.route, m)
	}
	a.nackedTo, a.nackedAt, a.nackAt = last, now, now.Add(a.retry.next(nackLeast, nackMost))
}

func (wp *writerProxy) answer(now time.Time, durable rtps.SequenceNumber, missing rtps.SequenceNumberSet) {
	a := &wp.acks
	if durable > a.acked {
		a.advanced = now
	}
	// A writer that asked is still waiting for what is not yet durable.
	a.asked = a.asked && durable < wp.position && durable > a.acked
	if a.acked, a.ackedAt = durable, now; durable == wp.position {
		a.bytes = 0
	}
	wp.acknowledge(durable, missing, missing.Len() == 0)
}

// acknowledge sends an ACKNACK for each reader. Only the primary asks for samples.
func (wp *writerProxy) acknowledge(durable rtps.SequenceNumber, missing rtps.SequenceNumberSet, final bool) {
	if wp.mayOvershoot() {
		durable, missing, final = 0, rtps.SequenceNumberSet{}, false
	}
	for _, reader := range wp.readers {
		m := rtps.AckNack{Reader: reader, Writer: wp.writer, Count: wp.nextCount(reader), Final: final}
		if reader == wp.primary || !slices.Contains(wp.readers, wp.primary) {
			m.Set = missing
		}
		m.Set.Base = durable + 1
		sendControl(&wp.peer.p.out, *wp.route, m)
	}
}

// mayOvershoot reports whether the writer may have restarted from 1. Cyclone DDS 0.10
// would take a base from its last run for all that it has written since. Fast DDS
// ignores such a base, and the writer of another daemon never restarts.
// See TestAWriterThatMayHaveRestartedIsNotAcknowledgedMeanwhile.
func (wp *writerProxy) mayOvershoot() bool {
	vendor := wp.peer.Data.Vendor
	return (!wp.gotHeartbeat && !wp.established || !wp.regressedSince.IsZero()) && vendor != rtps.VendorFastDDS && vendor != rtps.VendorUnknown
}

func (wp *writerProxy) nextCount(reader rtps.EntityID) rtps.Count {
	if r := wp.peer.p.readers[reader]; r != nil {
		return r.nextCount()
	}
	wp.acks.count++
	wp.peer.p.identity.used(wp.acks.count)
	return wp.acks.count
}
