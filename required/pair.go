package required

import (
	"cmp"
	"slices"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

const (
	// nearby is how far before and after a sign of trouble other samples are in doubt.
	nearby = 250 * time.Millisecond
	// survival is how long a reader must go on answering after a sample.
	survival = time.Second
	// joinTime is how long a writer and a reader may take, unseen, to match or to get past
	// a hole. By default, Fast DDS 2.9 sends SPDP and HEARTBEATs every 3 s.
	joinTime = 3500 * time.Millisecond
	// rediscovery is how long two that have lost each other may take to meet again. By
	// default, Cyclone DDS 0.10 sends SPDP every 8 s.
	rediscovery = 10 * time.Second
	// beforeBreak is how long a reader may have missed its writer alone, before a break that
	// cost their match. Weak Wi-Fi loses multicast before it loses ackd's unicast.
	beforeBreak = 30 * time.Second
	// patience is how long evidence is waited for: a heartbeat of Fast DDS, and its answer.
	patience = 4500 * time.Millisecond
)

// pair is what has been learnt of a direct reader and one writer. The two are matched
// once an ACKNACK shows it, presumed matched once they have had time to, and apart if
// the tap should see their traffic and has long seen none. The zero pair knows nothing,
// and so vouches for no sample.
type pair struct {
	writer rtps.GUID

	// doubted is the samples from near a join, a break or a loss.
	doubted ack.Set
	// crowded is those that may have overwritten each other in the reader's history.
	crowded ack.Set
	// trouble is the latest join or break. A reader holds samples back behind a hole until
	// the writer's next heartbeat, so the doubt lasts until then. healed is that time, or
	// zero before it.
	trouble interval
	healed  time.Time
	// broken is when the match last may have ended. Only a later ACKNACK shows a new one.
	broken time.Time
	// With no ACKNACK to show it, a match is presumed from joinTime after the first sample
	// that follows joinFrom. joined is that time, or zero while there is no such sample.
	joinFrom, joined time.Time
	outage           time.Time // the end of the last outage that noteLosses has handled

	// passed is the highest number that the reader has moved past, and reached the highest
	// that the writer was seen to send or offer it.
	passed, reached rtps.SequenceNumber
	passedAt        time.Time // when passed last rose, or the first ACKNACK came
	acking          bool
	stalled         time.Time // since when traffic between the two is overdue, or zero
	apart           bool
}

func (d *delivery) pairWith(writer rtps.GUID) *pair {
	if i := slices.IndexFunc(d.pairs, func(p *pair) bool { return p.writer == writer }); i >= 0 {
		return d.pairs[i]
	}
	return &pair{writer: writer}
}

// update takes in what has happened since the last call, and returns the facts.
func (p *pair) update(now time.Time, r *Reader, s *stream, sight *Sight) facts {
	d := r.deliveries[s]
	p.noteTrouble(now, r, s, sight)
	p.noteLosses(now, r, s, sight)
	// A reader that moved counts as matched only by an ACKNACK from after its move.
	matched := sight.AnsweredAt.After(latest(p.broken, d.moved))
	moved := !matched && !d.moved.IsZero() && !sight.Bypassed
	p.noteLag(now, s, matched)
	wasApart := p.apart
	p.noteProgress(now, r, sight, d.undecided.Max(), moved)
	if p.apart && !wasApart { // a writer goes on sending for a lease to a reader that it has lost
		r.oweAgain(now, s, s.since(p.stalled.Add(-beforeBreak)).Minus(ack.SetOf(upTo(sight.Acknowledged))))
	}
	ahead := ack.Range{First: min(s.Ready, d.undecided.Min()), Last: everything.Last}
	p.doubted, p.crowded = p.doubted.Within(ahead), p.crowded.Within(ahead)

	all := ack.SetOf(everything)
	f := facts{proven: sight.Received, spaced: all.Minus(p.crowded)}
	if p.apart {
		return f
	}
	f.lenient, f.calm = !r.topic.policy.Strict, all.Minus(p.doubted)
	f.survived = all.Minus(s.since(r.contact.last.Add(-survival)))
	if f.timely = all; now.Sub(latest(p.trouble.to, p.passedAt)) > patience {
		f.timely = s.since(now.Add(-patience))
	}
	if sight.Observable && !sight.Gone {
		f.offered = all.Minus(ack.SetOf(upTo(sight.Passed)))
	}
	switch f.acknowledged = ack.SetOf(upTo(sight.Acknowledged)); {
	case !sight.AskedAt.IsZero():
	case sight.Observable && sight.Gone: // a hole among its last samples will never be filled
		f.acknowledged.Add(upTo(sight.Passed))
	default:
		f.acknowledged = all
	}
	switch {
	case matched:
		f.sent = sight.Sent
	case !sight.Compatible || moved || p.joined.IsZero():
	case !sight.Observable:
		f.presumed = s.since(p.joined)
	case sight.Midstream || sight.Unicast || sight.Solicited || sight.Acking: // on a steady stream, Cyclone DDS asks for no ACKNACK
		f.presumed = s.since(p.joined).Intersect(sight.Sent)
	}
	if !r.hasRole() {
		f.forLateJoiner(s, sight, latest(sight.Since, r.contact.first))
	} else if sight.History && sight.Compatible && !sight.Observable {
		f.forHistory(s.latchedByWriter(), sight, latest(sight.Since, r.contact.first, r.contact.latest.to))
	}
	return f
}

// forLateJoiner asks for less evidence for a reader with no role. Nothing is promised
// to it, and without ackd it would get no sample twice.
func (f *facts) forLateJoiner(s *stream, sight *Sight, met time.Time) {
	all := ack.SetOf(everything)
	f.spaced, f.calm, f.acknowledged, f.survived, f.lenient = all, all, all, all, true
	switch {
	case sight.Acking:
		f.sent, f.presumed = sight.Uncertain, ack.Set{}
	case sight.History:
		f.presumed = s.since(met)
		f.forHistory(s.latched, sight, met)
	default:
		f.presumed = s.since(met)
	}
}

// noteTrouble casts doubt on the samples from around the join, and around each break
// in the reader's answers to ackd.
func (p *pair) noteTrouble(now time.Time, r *Reader, s *stream, sight *Sight) {
	c := &r.contact
	if p.trouble.to.IsZero() {
		p.trouble.to = latest(sight.Since, c.first, c.latest.to)
		p.joinFrom = p.trouble.to
		p.doubted.Add(s.between(time.Time{}, p.trouble.to))
	}
	if c.latest.to.After(p.trouble.to) {
		p.trouble, p.healed, p.joinFrom, p.joined = c.latest, time.Time{}, latest(p.joinFrom, c.latest.to), time.Time{}
		p.crowd(s.between(c.latest.from, c.latest.to), sight.Burst)
	}
	if again := c.long.to.Add(rediscovery); again.After(p.joinFrom) {
		p.joinFrom, p.joined = again, time.Time{}
		if c.long.length() > sight.Lease-time.Second {
			p.broken = c.long.from.Add(c.long.length() / 2) // its first answers to the writer and to ackd race
		}
	}
	if p.joined.IsZero() {
		if e, ok := s.index.firstAfter(s.topic.ledger.Stamp(p.joinFrom)); ok {
			p.joined = s.topic.ledger.timeOf(e.received).Add(joinTime)
		}
	}

	end := p.healed
	if end.IsZero() {
		if end = now; sight.OfferedAt.After(p.trouble.to) || !sight.Observable || now.Sub(p.trouble.to) > joinTime {
			end = p.trouble.to.Add(min(latest(p.trouble.to, sight.OfferedAt).Sub(p.trouble.to), joinTime))
			p.healed = end
		}
	}
	from := p.trouble.from
	if from.IsZero() {
		from = p.trouble.to
	}
	p.doubted.Add(s.between(from.Add(-nearby), end.Add(nearby)))
}

// noteLosses casts doubt on the samples near those that the reader asked its writer for.
// After an outage, it also takes back what was let go meanwhile.
func (p *pair) noteLosses(now time.Time, r *Reader, s *stream, sight *Sight) {
	l := s.topic.ledger
	for _, delayed := range sight.Delayed.Ranges() {
		if stored := s.stored.Within(delayed); !stored.Empty() {
			first, last := l.timeOf(s.index.at(stored.Min()).received), l.timeOf(s.index.at(stored.Max()).received)
			p.doubted.Add(s.between(first.Add(-nearby), last.Add(nearby)))
			p.crowd(delayed, sight.Burst)
		}
	}
	outage := sight.Outage
	if !outage.Ended.After(p.outage) || r.silent(now) {
		return
	}
	p.outage = outage.Ended
	// The wire does not show when it began. A break in the answers to ackd may.
	began, cause, within := outage.Ended.Add(-sight.Lease), r.contact.latest, patience
	if outage.Rematched {
		began, cause, within = time.Time{}, r.contact.long, 4*rediscovery
	}
	if outage.Ended.Sub(cause.to) < within {
		if began = cause.from; outage.Rematched {
			began = began.Add(-beforeBreak)
		}
	}
	missed := ack.SetOf(outage.Samples)
	if !began.IsZero() {
		missed = missed.Intersect(s.since(began.Add(-nearby)))
	}
	p.doubted.AddSet(missed)
	r.oweAgain(now, s, missed)
}

// noteLag casts doubt on the samples that reached ackd late, if the pair has had any
// trouble since that lag began. When such a sample reached ackd does not tell whether
// the reader's link was up when it was sent.
func (p *pair) noteLag(now time.Time, s *stream, matched bool) {
	sound := latest(cmp.Or(p.healed, now), p.outage).Add(nearby)
	if !matched {
		sound = latest(sound, cmp.Or(p.joined, now))
	}
	if lag := s.lag; !lag.to.IsZero() && lag.from.Before(sound) {
		p.doubted.Add(s.between(lag.from, lag.to.Add(time.Millisecond))) // the stamps of one instant run ahead of it
	}
}

// crowd notes samples that reached the reader at once, if they are more than its
// history takes.
func (p *pair) crowd(together ack.Range, burst int) {
	if burst > 0 && together.Len() > int64(burst) {
		p.crowded.Add(together)
	}
}

// noteProgress finds out whether the two are apart: the tap should see them, and for too
// long has seen no traffic, no answer to a heartbeat, or none from a new address.
func (p *pair) noteProgress(now time.Time, r *Reader, sight *Sight, newest rtps.SequenceNumber, moved bool) {
	if sight.AskedAt.IsZero() || sight.Acknowledged >= sight.Passed {
		if sight.Passed > p.passed || sight.Acking && !p.acking {
			p.passedAt = now
		}
		p.passed, p.acking = max(p.passed, sight.Passed), sight.Acking
	}
	reached := max(p.reached, sight.Passed, sight.Offered, sight.Sent.Max())
	unanswered := moved || !sight.AskedAt.IsZero()
	blind := !sight.Observable || r.silent(now) && !p.apart
	if blind || sight.AnsweredAt.After(p.stalled) || !unanswered && reached > p.reached {
		p.stalled = time.Time{}
	}
	if !blind && p.stalled.IsZero() && (unanswered || reached < newest) {
		p.stalled = now
	}
	p.reached, p.apart = reached, !p.stalled.IsZero() && now.Sub(p.stalled) >= patience
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }
