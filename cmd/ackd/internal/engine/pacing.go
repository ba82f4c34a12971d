package engine

import (
	"slices"
	"time"

	"ackd/cmd/ackd/internal/pace"
	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/when"
	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
)

// slowDiscovery is how long a publisher may take to be found if packets are lost. By
// default, Cyclone DDS 0.10 sends SPDP every 8 s.
const slowDiscovery = 20 * time.Second

// pacing is a delivery's pacer, and what the engine remembers in order to feed it.
type pacing struct {
	pace.Pacer
	// previous is the last sample sent of each of the latest streams, without its payload.
	previous []store.Sample
	gap      time.Duration // of the last of them: see gapBefore
	turn     time.Time     // when the delivery is to be woken
}

// updatePace tells the pacer how the delivery's readers stand now. They share one
// position, so the one with the shortest history decides.
func (d *delivery) updatePace(now time.Time) {
	t, p := d.localWriter.topic, &d.pacing
	rate := t.held.Policy().CatchUpRate
	if p.Reader = (pace.Reader{}); rate == required.Unpaced {
		return
	}
	p.Rate, p.Live = rate, t.logged.acceptRate
	for _, r := range d.recipients {
		depth := r.overwritesAfter()
		if depth == 0 {
			continue
		}
		if p.Depth == 0 || depth < p.Depth {
			p.Depth = depth
		}
		p.Subscribed = when.Later(p.Subscribed, r.found)
		p.Direct = p.Direct || r.hearsPublisher(now)
	}
	p.Acknowledged(now, d.session.Unacknowledged())
}

// overwritesAfter returns the depth of the reader's history, or zero if nothing that it
// is sent can push out what it should get. Fast DDS 2.9 announces no history, and
// Cyclone DDS leaves out the default, so that silence is taken for KEEP_LAST 1. See
// TestDefaultHistoryLosesNothingInADropout.
func (s *subscription) overwritesAfter() int {
	history := s.remote.Data.QoS.History
	if history.Kind == rtps.KeepAll {
		return 0
	}
	// A depth is that of each instance. A late joiner with room for all that is
	// latched of each gets thousands of them at once, as from a live writer.
	latched := s.topic.held.Policy().Durability.WriterDepth
	if len(s.roles) == 0 && s.who.GUID.Entity.Keyed() && latched > 0 && latched <= history.Depth && !s.topic.logged.last.KeptWhole {
		return 0
	}
	return history.Depth
}

// hearsPublisher reports whether a publisher may be sending to the reader itself. So may
// one that ackd has lost without a goodbye, or has yet to find.
func (s *subscription) hearsPublisher(now time.Time) bool {
	t := s.topic
	direct := func(pub *publication) bool {
		return (pub.left.IsZero() || pub.left.After(s.found) || pub.fellSilent) && s.pathFrom(pub.class) == required.Direct && !s.deafTo(pub)
	}
	return slices.ContainsFunc(t.publications, direct) || slices.ContainsFunc(t.departed, direct) ||
		s.direct && len(t.publications) == 0 && now.Sub(t.engine.started) < slowDiscovery
}

// deafTo reports whether the reader gets nothing from a writer. That the two are apart is
// not enough: the tap may be at fault, or only the reader's answers may not get through.
func (s *subscription) deafTo(pub *publication) bool {
	writer := pub.remote.Data.GUID
	return s.reader.Apart(writer) &&
		(s.remote.Moved() || !s.compatible(pub) && !s.topic.engine.config.Tracker.Verdict(writer, s.who.GUID, noSamples).Reached)
}

// admit reports whether a sample may be sent now. If not, the delivery is woken at
// its turn, or by the next acknowledgment.
func (d *delivery) admit(now time.Time, s *store.Sample) bool {
	p := &d.pacing
	if !p.Paced() {
		return true
	}
	gap := p.gapBefore(s)
	ok, retry := p.Admit(now, gap)
	if ok {
		const streams = 8
		p.previous = slices.DeleteFunc(p.previous, func(old store.Sample) bool { return old.Stream == s.Stream })
		p.previous = slices.Delete(p.previous, 0, max(0, len(p.previous)+1-streams))
		p.previous, p.gap = append(p.previous, store.Sample{Entry: s.Entry, Timestamp: s.Timestamp}), gap
	} else if !retry.IsZero() {
		d.wakeAt(retry)
	}
	return ok
}

// gapBefore returns at most how long before a sample the topic had its last. The samples
// of several writers are not always sent in the order in which they came.
func (p *pacing) gapBefore(s *store.Sample) time.Duration {
	n := len(p.previous)
	if n == 0 {
		return time.Hour
	}
	if p.previous[n-1].Entry == s.Entry { // a sibling that came later needs it too, and all get it again
		return p.gap
	}
	gap := publishedApart(&p.previous[n-1], s)
	if i := slices.IndexFunc(p.previous, func(old store.Sample) bool { return old.Stream == s.Stream }); i >= 0 && p.previous[i].Number != s.Number {
		gap = min(gap, publishedApart(&p.previous[i], s))
	}
	return gap
}

// publishedApart returns the time from one sample to the next at their source, if that
// is known, and otherwise between their arrivals. Samples between the two, which the
// reader does not need, share that time.
func publishedApart(previous, next *store.Sample) time.Duration {
	if previous.Stream != next.Stream || !previous.Timestamp.Valid() || !next.Timestamp.Valid() {
		return time.Duration(next.Received - previous.Received).Abs()
	}
	steps := time.Duration(next.Number - previous.Number).Abs()
	return next.Timestamp.Time().Sub(previous.Timestamp.Time()).Abs() / max(steps, 1)
}

// turn is when a paced delivery is to be woken.
type turn struct {
	at       time.Time
	delivery *delivery
}

func (d *delivery) wakeAt(at time.Time) {
	if e := d.localWriter.topic.engine; !at.Equal(d.pacing.turn) {
		i, _ := slices.BinarySearchFunc(e.paced, at, func(t turn, at time.Time) int { return t.at.Compare(at) })
		d.pacing.turn, e.paced = at, slices.Insert(e.paced, i, turn{at, d})
	}
}

// reportPace says how fast a member that has samples waiting for their turn is
// served, and when it will have caught up with the publishers.
func (t *topic) reportPace(m *report.Member) {
	sub := t.subscription(m.Reader.GUID)
	if sub == nil || sub.reader == nil || m.State != report.Live {
		return
	}
	var gain float64
	for _, r := range sub.recipients {
		if p := &r.delivery.pacing; len(r.delivery.queue) > 0 && p.Pace() > m.Pace {
			if m.Pace, gain = p.Pace(), p.Pace(); !p.Direct {
				gain -= p.Live
			}
		}
	}
	if gain > 0 {
		m.CatchUpIn = float64(m.Lag.Samples) / gain
	}
}
