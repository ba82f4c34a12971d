package required

import (
	"slices"
	"sort"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// Sight is what is known of one writer and one reader on the direct path. The zero
// Sight has every sample sent.
type Sight struct {
	ack.Verdict
	// Since is when both were first present. It is zero if they never were.
	Since time.Time
	// Observable is set if a tap should see their ACKNACKs.
	Observable bool
	// Gone is set once the writer has left, and the tap has caught up with that.
	Gone bool
	// History is set if the writer sends a late joiner its own history.
	History bool
	// HeardAt is when ackd last heard from the writer's participant.
	HeardAt time.Time
	// Compatible is set if their locators show that the two can reach each other, and
	// they announce no differing types.
	Compatible bool
	// Bypassed is set if the two use no network, so that a new address cannot part them.
	Bypassed bool
	// Midstream is set if the two may have matched before the daemon started.
	Midstream bool
	// Lease is that of the writer's participant: how long the reader waits for it.
	Lease time.Duration
	// Burst is how many samples may reach the reader at once without overwriting each
	// other in its history. Zero is any number.
	Burst int
}

// Judge decides, for the samples that a direct reader may get from their writer,
// which it has, which ackd must send, and which are let go unverified. look is
// asked about each writer that sends them. Call it now and then also while nothing
// is undecided, as later evidence can make kept samples owed again.
func (r *Reader) Judge(now time.Time, look func(writer rtps.GUID, window ack.Range) Sight) {
	if !r.Ready() {
		return
	}
	for _, s := range r.judged {
		if d := r.deliveries[s]; d != nil {
			r.judge(now, s, d, look)
		}
	}
	r.judged = slices.DeleteFunc(r.judged, func(s *stream) bool {
		d := r.deliveries[s]
		if d != nil {
			d.judged = !d.undecided.Empty() || len(d.pairs) > 0
		}
		return d == nil || !d.judged
	})
	r.contact.asked = r.contact.asked && r.Undecided() // with nothing to decide, it is asked seldom
}

// Undecided reports whether any sample awaits a decision.
func (r *Reader) Undecided() bool {
	for _, s := range r.judged {
		if d := r.deliveries[s]; d != nil && !d.undecided.Empty() {
			return true
		}
	}
	return false
}

// Apart reports whether a tap shows that the reader and a writer do not meet, though
// they should. The reader is then sent all of that writer's samples.
func (r *Reader) Apart(writer rtps.GUID) bool {
	s := r.topic.ledger.streams[StreamHeader{Topic: r.topic.name, Source: writer}.id()]
	d := r.deliveries[s]
	return d != nil && slices.ContainsFunc(d.pairs, func(p *pair) bool { return p.writer == writer && p.apart })
}

// judge applies [decide] to each run of a stream's undecided samples.
func (r *Reader) judge(now time.Time, s *stream, d *delivery, look func(rtps.GUID, ack.Range) Sight) {
	if !r.hasRole() { // an old value must not arrive after the one that replaced it
		d.cancel(d.undecided.Minus(s.latched))
		s.change()
	}
	window := ack.Range{First: d.undecided.Min(), Last: d.undecided.Max()}
	var decided [release + 1]ack.Set
	var pairs []*pair
	for _, w := range s.Senders {
		sight := look(w.GUID, window)
		// A reader that knew a writer before its restart takes the new samples for repeats.
		if sight.Since.IsZero() || s.Run > 0 && s.Source == w.GUID {
			continue
		}
		switch {
		case !sight.Observable || w.Renumbered:
			sight.Observable, sight.Verdict = false, ack.Verdict{}
		case s.contradicts(sight.Verdict): // what the tap had shown is lost, and may have been trouble
			sight.Observable, sight.Verdict, sight.Compatible = false, ack.Verdict{}, false
		}
		p := d.pairWith(w.GUID)
		pairs = append(pairs, p)
		facts := p.update(now, r, s, &sight)
		for _, rest := range d.undecided.Ranges() {
			for rest.First <= rest.Last {
				run := rest
				outcome := decide(facts.of(&run))
				decided[outcome].Add(run)
				rest.First = run.Last + 1
			}
		}
	}
	d.pairs = pairs

	proven := decided[release].Intersect(d.undecided)
	r.gain(s, receipts{Done: proven, Received: proven})
	// While the reader is silent, there is nobody to send to and the break has no end yet.
	if r.topic.standby || r.paths[s.Class] == Watched || r.silent(now) {
		return
	}
	ripe := d.undecided.Minus(decided[wait])
	unverified := ripe.Intersect(decided[keep])
	r.gain(s, receipts{Done: unverified, Unverified: unverified})
	d.send(ripe.Minus(unverified))
}

// contradicts reports whether the reader was offered less than ackd had long had. Its
// writer has then restarted, and the verdict is on other samples of these numbers.
func (s *stream) contradicts(v ack.Verdict) bool {
	const reordering = 500 * time.Millisecond
	if v.OfferedAt.IsZero() || len(s.Senders) > 1 {
		return false
	}
	if s.Latest <= s.topic.ledger.Stamp(v.OfferedAt.Add(-reordering)) {
		return v.Offered < s.Seen.Max()
	}
	return v.Offered < s.stored.Within(s.olderThan(v.OfferedAt, reordering)).Max()
}

// facts has, for each field of [evidence], the samples of which it is true.
type facts struct {
	proven, spaced, offered, timely, sent, presumed, acknowledged, calm, survived ack.Set
	lenient                                                                       bool
}

// of returns the evidence on a run's first sample, and cuts the run to those that share it.
func (f *facts) of(run *ack.Range) evidence {
	in := func(set ack.Set) bool {
		next := set.Ranges()
		next = next[sort.Search(len(next), func(i int) bool { return next[i].Last >= run.First }):]
		switch {
		case len(next) == 0 || next[0].First > run.Last:
			return false
		case next[0].First <= run.First:
			run.Last = min(run.Last, next[0].Last)
			return true
		}
		run.Last = next[0].First - 1
		return false
	}
	return evidence{
		proven: in(f.proven), spaced: in(f.spaced), offered: in(f.offered), timely: in(f.timely),
		sent: in(f.sent), presumed: in(f.presumed), acknowledged: in(f.acknowledged),
		calm: in(f.calm), survived: in(f.survived), lenient: f.lenient,
	}
}
