package engine

import (
	"slices"
	"time"

	"ackd/required"
	"ackd/rtps"
	"ackd/transport"
)

// localWriter is a writer of the daemon's. Classes that lead to the same offer share
// one, so that their samples stay in order.
type localWriter struct {
	topic      *topic
	name       string
	writer     *transport.Writer
	classes    []required.Class
	deliveries []*delivery
	// replaces is nil for a public writer. One that is announced to a single process
	// serves all of its readers in place of that writer.
	replaces *localWriter
	// inServedDomain is set for a writer of [Config.Served], which meets only the readers there.
	inServedDomain bool
}

// reconcileLocalWriters announces the writers that the topic's classes and readers
// need, and withdraws the others. offer.go says what they announce.
func (t *topic) reconcileLocalWriters(now time.Time) {
	classes := map[*localWriter][]required.Class{}
	var publishers, readers profile
	if t.isROS() && len(t.classes) > 0 {
		publishers, readers = t.publishersProfile(now), t.readersProfile()
	}
	add := func(c *class, w *localWriter) *localWriter {
		if !slices.Contains(classes[w], c.name) {
			classes[w] = append(classes[w], c.name)
		}
		return w
	}
	announce := func(p *participant, c *class, offer rtps.EndpointData, inROS profile) {
		for _, sub := range t.subscriptions {
			if renamed, ok := sub.renamedOffer(c, offer); ok && sub.inServedDomain == (p != t.engine.participant) {
				add(c, t.localWriter(now, p, renamed, sub.remote.Peer))
			}
		}
		if !t.isROS() {
			add(c, t.localWriter(now, p, offer, nil))
			return
		}
		public, stronger := add(c, t.localWriter(now, p, inROS.on(offer), nil)), readers.on(offer)
		for _, sub := range t.subscriptions {
			if sub.inServedDomain == public.inServedDomain && sub.servable() && !public.matches(sub) && rtps.Match(stronger, sub.remote.Data) == nil {
				add(c, t.localWriter(now, p, stronger, sub.remote.Peer)).replaces = public
			}
		}
	}
	for _, c := range t.classes {
		if !t.held.Held() || c.speaksForWriter() && !t.uses(c) {
			continue
		}
		offer := t.offerOf(c)
		for _, p := range t.engine.participants {
			announce(p, c, offer, publishers)
		}
		if suffix := t.engine.config.ServeSuffix; suffix != "" {
			offer.Topic += suffix
			announce(t.engine.participant, c, offer, latchedProfile)
		}
	}
	t.localWriters = slices.DeleteFunc(t.localWriters, func(w *localWriter) bool {
		if classes[w] != nil {
			w.classes = classes[w]
			return false
		}
		for _, sub := range t.subscriptions {
			sub.detach(now, func(r *recipient) bool { return r.delivery.localWriter == w })
		}
		w.writer.Close(now)
		return true
	})
}

// localWriter returns a participant's writer that makes an offer, to a peer's process or
// if that is nil to all. It creates the writer if need be.
func (t *topic) localWriter(now time.Time, p *participant, offer rtps.EndpointData, to *transport.Peer) *localWriter {
	name, served := digest(offer.Append(nil)), p == t.engine.served
	for _, w := range t.localWriters {
		if w.name == name && w.inServedDomain == served && (w.replaces == nil) == (to == nil) && (to == nil || w.writer.VisibleTo(to)) {
			return w
		}
	}
	w := &localWriter{topic: t, name: name, inServedDomain: served}
	if keyed := offer.GUID.Entity.Keyed(); to == nil {
		w.writer = p.NewWriter(now, offer, keyed)
	} else {
		w.writer = p.NewWriterFor(now, to, offer, keyed)
	}
	t.localWriters = append(t.localWriters, w)
	return w
}

func (w *localWriter) matches(sub *subscription) bool {
	return w.inServedDomain == sub.inServedDomain && w.writer.VisibleTo(sub.remote.Peer) && rtps.Match(w.writer.Data(), sub.remote.Data) == nil
}

// serves reports whether a reader is to get the writer's classes from it.
func (w *localWriter) serves(sub *subscription) bool {
	return w.matches(sub) && !slices.ContainsFunc(w.topic.localWriters, func(other *localWriter) bool { return other.replaces == w && other.matches(sub) })
}

// outlived reports whether a local writer should be withdrawn, now that its class has
// no writer and no sample left: see [class.speaksForWriter].
func (t *topic) outlived() bool {
	return slices.ContainsFunc(t.classes, func(c *class) bool {
		return c.speaksForWriter() && !t.uses(c) &&
			slices.ContainsFunc(t.localWriters, func(w *localWriter) bool { return slices.Contains(w.classes, c.name) })
	})
}

func (t *topic) wakeDeliveries() {
	for _, w := range t.localWriters {
		for _, d := range w.deliveries {
			if d.hasWork() {
				d.wake()
			}
		}
	}
}

// askReaders has every served reader show that it lives.
func (t *topic) askReaders(now time.Time) {
	for _, w := range t.localWriters {
		for _, d := range w.deliveries {
			d.session.Ask(now)
		}
	}
}
