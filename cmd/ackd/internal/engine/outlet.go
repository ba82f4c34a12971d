package engine

import (
	"slices"
	"time"

	"ackd/required"
	"ackd/rtps"
	"ackd/transport"
)

// outlet is a writer of the daemon's. Classes that lead to the same offer share
// one, so that their samples stay in order.
type outlet struct {
	topic   *topic
	name    string
	writer  *transport.Writer
	classes []required.Class
	feeds   []*feed
}

func (t *topic) reconcileOutlets(now time.Time) {
	classes := map[*outlet][]required.Class{}
	for _, c := range t.classes {
		if !t.held.Held() || c.speaksForWriter() && !t.uses(c) {
			continue
		}
		offer := t.offerOf(c)
		o := t.outlet(now, offer)
		classes[o] = append(classes[o], c.name)
		if suffix := t.engine.config.ServeSuffix; suffix != "" {
			offer.Topic += suffix
			o = t.outlet(now, offer)
			classes[o] = append(classes[o], c.name)
		}
	}
	t.outlets = slices.DeleteFunc(t.outlets, func(o *outlet) bool {
		if classes[o] != nil {
			o.classes = classes[o]
			return false
		}
		for _, sub := range t.subscriptions {
			sub.unlink(now, func(l *link) bool { return l.feed.outlet == o })
		}
		o.writer.Close(now)
		return true
	})
}

// outlet returns the writer that makes an offer, which it creates if need be.
func (t *topic) outlet(now time.Time, offer rtps.EndpointData) *outlet {
	name := digest(offer.Append(nil))
	if i := slices.IndexFunc(t.outlets, func(o *outlet) bool { return o.name == name }); i >= 0 {
		return t.outlets[i]
	}
	o := &outlet{topic: t, name: name, writer: t.engine.participant.NewWriter(now, offer, offer.GUID.Entity.Keyed())}
	t.outlets = append(t.outlets, o)
	return o
}

// outlived reports whether an outlet should be withdrawn, now that the writers that
// it speaks for are gone and their samples delivered.
func (t *topic) outlived() bool {
	return slices.ContainsFunc(t.classes, func(c *class) bool {
		return c.speaksForWriter() && !t.uses(c) &&
			slices.ContainsFunc(t.outlets, func(o *outlet) bool { return slices.Contains(o.classes, c.name) })
	})
}

func (t *topic) wakeFeeds() {
	for _, o := range t.outlets {
		for _, f := range o.feeds {
			if f.hasWork() {
				f.wake()
			}
		}
	}
}

// askReaders has every served reader show that it lives.
func (t *topic) askReaders(now time.Time) {
	for _, o := range t.outlets {
		for _, f := range o.feeds {
			f.session.Ask(now)
		}
	}
}
