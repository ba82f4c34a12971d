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
}

func (t *topic) reconcileLocalWriters(now time.Time) {
	classes := map[*localWriter][]required.Class{}
	for _, c := range t.classes {
		if !t.held.Held() || c.speaksForWriter() && !t.uses(c) {
			continue
		}
		offer := t.offerOf(c)
		w := t.localWriter(now, offer)
		classes[w] = append(classes[w], c.name)
		if suffix := t.engine.config.ServeSuffix; suffix != "" {
			offer.Topic += suffix
			w = t.localWriter(now, offer)
			classes[w] = append(classes[w], c.name)
		}
	}
	t.localWriters = slices.DeleteFunc(t.localWriters, func(w *localWriter) bool {
		if classes[w] != nil {
			w.classes = classes[w]
			return false
		}
		for _, sub := range t.subscriptions {
			sub.detach(now, func(l *recipient) bool { return l.delivery.localWriter == w })
		}
		w.writer.Close(now)
		return true
	})
}

// localWriter returns the writer that makes an offer, which it creates if need be.
func (t *topic) localWriter(now time.Time, offer rtps.EndpointData) *localWriter {
	name := digest(offer.Append(nil))
	if i := slices.IndexFunc(t.localWriters, func(w *localWriter) bool { return w.name == name }); i >= 0 {
		return t.localWriters[i]
	}
	w := &localWriter{topic: t, name: name, writer: t.engine.participant.NewWriter(now, offer, offer.GUID.Entity.Keyed())}
	t.localWriters = append(t.localWriters, w)
	return w
}

// outlived reports whether a local writer should be withdrawn, now that the writers that
// it speaks for are gone and their samples delivered.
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
