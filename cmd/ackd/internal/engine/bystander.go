package engine

import (
	"bytes"
	"slices"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/when"
	"ackd/rtps"
	"ackd/transport"
)

// A publisher that waits for one subscriber, as "ros2 topic pub --once" does, goes ahead
// when it has matched the daemon, which is often before it has matched the reader that
// it was waiting for. Announcing the daemon's reader later would cost the roles those
// samples. So the daemon passes a new writer's first samples on to the readers with no
// role, if it knows that they missed them, and only while that keeps them in order.
// See TestOneShotPublishersReachTheNodeOnce.

const (
	// newWriterFor is how long a writer counts as new. A reader that it has not matched by
	// then was not kept from it by the daemon.
	newWriterFor                   = 5 * time.Second
	maxFirstSamples, maxFirstBytes = 1024, 4 << 20
	// freshFor is the age above which a sample was written before the writer met the daemon.
	freshFor = 2 * time.Second
	// tapCatchUp is how long the tap takes to tell of a sample that was sent.
	tapCatchUp = 50 * time.Millisecond
	// repairWait is the time given to a writer that may still send a sample itself.
	repairWait = time.Second
)

// firstSamples is what a new writer has written so far.
type firstSamples struct {
	publication *publication
	samples     []firstSample
	bytes       int
	bystanders  []*bystander               // the readers that were there before its first sample
	sent        map[*transport.Session]int // how many of the samples each session has been sent
}

type firstSample struct {
	transport.Outgoing
	since time.Time // when it came, or was last seen unacknowledged
}

// bystander is a reader that the daemon does not serve, but may have to pass a new
// writer's first samples to. It has a session only while some writer is new.
type bystander struct {
	*subscription
	localWriter *localWriter
	session     *transport.Session
	until       time.Time
}

func (b *bystander) Answered(now time.Time)           { b.topic.passOn(now) }
func (b *bystander) Missed(time.Time)                 {}
func (b *bystander) Received(uint64, ack.Range)       {}
func (b *bystander) Interrupted()                     {}
func (b *bystander) Watchful() bool                   { return false }
func (b *bystander) Outstanding() []rtps.VirtualRange { return nil }

// watchFirstSamples begins to keep the first samples of a writer that has just been
// taken.
func (t *topic) watchFirstSamples(pub *publication) {
	if !pub.class.relay && pub.writer.Position() == 0 && pub.remote.Data.QoS.Ownership != rtps.Exclusive && !t.held.Standby() {
		t.newWriters = append(t.newWriters, &firstSamples{publication: pub, sent: map[*transport.Session]int{}})
	}
}

// standsBy reports whether a reader can be a bystander. One that shares its participant
// with a served reader cannot, as it may share that reader's session.
func (t *topic) standsBy(sub *subscription) bool {
	return sub.reliable() && !sub.inServedDomain && !isDaemon(sub.remote.Peer) && slices.Contains(t.subscriptions, sub) &&
		!slices.ContainsFunc(t.subscriptions, func(other *subscription) bool { return other.remote.Peer == sub.remote.Peer && other.servable() })
}

// reconcileBystanders shakes hands with the readers of each writer that has yet to write, so
// that its first sample can be passed on before it writes the second.
func (t *topic) reconcileBystanders(now time.Time) {
	t.dismissBystanders(now, func(b *bystander) bool {
		return !t.standsBy(b.subscription) || !slices.Contains(t.localWriters, b.localWriter)
	})
	for _, f := range t.newWriters {
		if len(f.samples) > 0 {
			continue
		}
		pub := f.publication
		for _, sub := range t.subscriptions {
			if !t.standsBy(sub) || rtps.Match(pub.remote.Data, sub.remote.Data) != nil || t.engine.typesDiffer(&pub.remote.Data, &sub.remote.Data) {
				continue
			}
			i := slices.IndexFunc(t.localWriters, func(w *localWriter) bool { return slices.Contains(w.classes, pub.class.name) && w.serves(sub) })
			if i < 0 {
				continue
			}
			if b := t.bystander(now, sub, t.localWriters[i]); !slices.Contains(f.bystanders, b) {
				b.until, f.bystanders = now.Add(2*newWriterFor), append(f.bystanders, b)
			}
		}
	}
}

func (t *topic) bystander(now time.Time, sub *subscription, w *localWriter) *bystander {
	if i := slices.IndexFunc(t.bystanders, func(b *bystander) bool { return b.subscription == sub && b.localWriter == w }); i >= 0 {
		return t.bystanders[i]
	}
	b := &bystander{subscription: sub, localWriter: w}
	b.session, t.bystanders = w.writer.Serve(now, sub.remote, b), append(t.bystanders, b)
	return b
}

func (t *topic) dismissBystanders(now time.Time, which func(*bystander) bool) {
	t.bystanders = slices.DeleteFunc(t.bystanders, func(b *bystander) bool {
		if !which(b) {
			return false
		}
		b.localWriter.writer.Dismiss(now, b.remote)
		for _, f := range t.newWriters {
			f.bystanders = without(f.bystanders, b)
		}
		return true
	})
}

// keepFirstSample takes a sample that the ledger has accepted. A writer whose first
// samples do not all come here, or are old, did not wait for the daemon.
func (t *topic) keepFirstSample(now time.Time, pub *publication, s *transport.Sample) {
	i := slices.IndexFunc(t.newWriters, func(f *firstSamples) bool { return f.publication == pub })
	if i < 0 {
		return
	}
	f := t.newWriters[i]
	f.bytes += len(s.Payload)
	fresh := pub.remote.SentAlone(s.Number) || s.Timestamp.Valid() && s.Timestamp.Time().After(when.Later(t.engine.started, now.Add(-freshFor)))
	if !fresh || len(f.bystanders) == 0 || int(s.Number) != len(f.samples)+1 || s.QoS.Status != 0 ||
		len(f.samples) == maxFirstSamples || f.bytes > maxFirstBytes {
		t.newWriters = without(t.newWriters, f)
		return
	}
	f.samples = append(f.samples, firstSample{since: now, Outgoing: transport.Outgoing{
		Number: s.Number, Timestamp: s.Timestamp, Payload: bytes.Clone(s.Payload),
		QoS: rtps.InlineQoS{KeyHash: s.QoS.KeyHash, HasKeyHash: s.QoS.HasKeyHash, RelatedSample: s.QoS.RelatedSample},
	}})
	t.passOn(now)
}

func (t *topic) tickBystanders(now time.Time) {
	t.passOn(now)
	t.newWriters = slices.DeleteFunc(t.newWriters, func(f *firstSamples) bool { return now.Sub(f.publication.found) > newWriterFor })
	t.dismissBystanders(now, func(b *bystander) bool { return now.After(b.until) })
}

// passOn sends each session what all of its readers are known to have missed.
func (t *topic) passOn(now time.Time) {
	for _, f := range t.newWriters {
		for _, b := range f.bystanders {
			if slices.ContainsFunc(b.localWriter.deliveries, func(d *delivery) bool { return d.session == b.session }) {
				continue
			}
			for i := f.sent[b.session]; i < len(f.samples) && b.session.Room(now) > 0; i++ {
				s := &f.samples[i]
				if slices.ContainsFunc(f.bystanders, func(other *bystander) bool { return other.session == b.session && !f.missed(now, other, s) }) {
					break
				}
				b.session.Send(now, &s.Outgoing)
				f.sent[b.session]++
			}
		}
	}
}

// missed reports whether a reader will not get a sample from the writer, and has had no later one.
func (f *firstSamples) missed(now time.Time, b *bystander, s *firstSample) bool {
	pub := f.publication
	w, r := &pub.remote.Data, &b.remote.Data
	// Cyclone DDS 0.10 gives another stack's reader all that it has, even if the reader is volatile.
	sendsAll := w.Vendor == rtps.VendorCyclone && r.Vendor != rtps.VendorCyclone
	history := w.QoS.Durability > rtps.Volatile && (sendsAll || b.durable())
	switch {
	case !history && pub.remote.SentAlone(f.samples[len(f.samples)-1].Number):
		return true
	case b.hiddenFrom(pub) != "":
		return false
	case sendsAll && pub.writer != nil && pub.writer.Durable() < s.Number:
		s.since = now
	}
	// The tap cannot tell whose a sample is that comes before its writer's announcement.
	announced := pub.remote.Peer.Local() && s.Timestamp.Time().After(pub.found)
	due := s.since.Add(tapCatchUp)
	switch {
	case announced && !history:
	case pub.left.IsZero():
		due = s.since.Add(repairWait)
	default:
		due = when.Later(due, pub.left.Add(tapCatchUp))
	}
	return !now.Before(due) && !b.topic.engine.config.Tracker.Verdict(w.GUID, r.GUID, ack.Range{}).Reached
}
