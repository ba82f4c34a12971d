package engine

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/required"
	"ackd/required/store"
	"ackd/transport"
)

const (
	// One read from the store is of at most so many samples, or so many bytes.
	readSamples, readBytes = 2048, 1 << 20
	// readRetry is how long after a failed read the next is tried.
	readRetry = 250 * time.Millisecond
)

// delivery moves samples from the store into one session. The ledger plans them, a
// [Read] fetches them into the queue, and they leave that as the session's window and
// the pace allow. It runs only after it has been woken.
type delivery struct {
	localWriter *localWriter
	session     *transport.Session
	recipients  []*recipient

	read    *Read          // under way
	queue   []store.Sample // read, and not yet sent
	queued  int            // the size of queue
	retryAt time.Time      // when to repeat read, if it has failed

	pacing     pacing
	isRunnable bool // it is in Engine.runnable
}

// Read asks for samples from the store.
type Read struct {
	Spans []store.Span
	// It is either for a delivery, or to find the instances of a topic's samples.
	delivery *delivery
	rekeyed  *topic
}

func (d *delivery) wake() {
	if e := d.localWriter.topic.engine; !d.isRunnable {
		d.isRunnable, e.runnable = true, append(e.runnable, d)
	}
}

func (d *delivery) hasWork() bool {
	return len(d.queue) > 0 || d.read != nil && !d.retryAt.IsZero() ||
		d.read == nil && slices.ContainsFunc(d.recipients, func(r *recipient) bool { return r.reader.Due(d.localWriter.classes) })
}

// pump runs the deliveries that can move, and returns when the engine is next due.
func (e *Engine) pump(now time.Time) time.Time {
	for ; len(e.paced) > 0 && !now.Before(e.paced[0].at); e.paced = e.paced[1:] {
		e.paced[0].delivery.wake()
		e.paced[0].delivery = nil
	}
	for _, d := range e.runnable {
		d.isRunnable = false
		d.pump(now)
	}
	clear(e.runnable)
	e.runnable = e.runnable[:0]
	if len(e.paced) > 0 && e.paced[0].at.Before(e.tickAt) {
		return e.paced[0].at
	}
	return e.tickAt
}

func (d *delivery) pump(now time.Time) {
	t := d.localWriter.topic
	e := t.engine
	if e.draining || e.config.Holds != nil && !e.config.Holds(t.name) {
		return
	}
	// Readers that share a session wait until the ledger knows which member each is, or one
	// of them would be sent what it turns out to have.
	var readers []*required.Reader
	for _, r := range d.recipients {
		if !r.shookHands() {
			continue
		}
		if !r.reader.Ready() {
			return
		}
		readers = append(readers, r.reader)
	}
	if d.session.Room(now) == 0 {
		return
	}
	e.noteActivity(now)
	d.send(now, readers)
	switch {
	case d.read != nil && !d.retryAt.IsZero() && !now.Before(d.retryAt):
		d.retryAt = time.Time{}
		e.reads = append(e.reads, d.read)
	case d.read == nil && d.queued < readBytes && len(d.queue) < readSamples:
		spans := required.Plan(readers, d.localWriter.classes, readSamples, readBytes)
		if samples := e.storage.recall(spans); samples != nil {
			d.enqueue(samples)
			d.send(now, readers)
		} else if len(spans) > 0 {
			d.read, d.retryAt = &Read{Spans: spans, delivery: d}, time.Time{}
			e.reads = append(e.reads, d.read)
		}
	}
}

func (d *delivery) enqueue(samples []store.Sample) {
	for i := range samples {
		d.queued += samples[i].Size
	}
	if len(d.queue) == 0 {
		d.queue = samples
	} else {
		d.queue = append(d.queue, samples...)
	}
}

func (d *delivery) dequeue() { d.queue, d.queued = d.queue[1:], d.queued-d.queue[0].Size }

func (d *delivery) send(now time.Time, readers []*required.Reader) {
	t, room := d.localWriter.topic, d.session.Room(now)
	peer := d.recipients[0].remote.Peer
	daemon := isDaemon(peer)
	if len(d.queue) > 0 {
		d.updatePace(now)
	}
	var out transport.Outgoing
	for ; len(d.queue) > 0 && room > 0; d.dequeue() {
		s := &d.queue[0]
		if !slices.ContainsFunc(readers, func(r *required.Reader) bool { return r.Owes(s.Entry) }) {
			continue // it has expired or was replaced since it was planned
		}
		if !d.admit(now, s) {
			return
		}
		t.outgoing(s, peer, daemon, &out)
		room -= d.session.Send(now, &out)
	}
	if len(d.queue) == 0 {
		d.queue = nil
	}
}

// ReadDone answers a [Read] with what [store.Store.Read] returned.
func (e *Engine) ReadDone(now time.Time, read *Read, samples []store.Sample, err error) {
	if read.rekeyed != nil {
		read.rekeyed.rekeyReadDone(now, samples, err)
		return
	}
	d := read.delivery
	if d.read != read {
		return
	}
	if err != nil {
		e.log.Warn("the store cannot be read just now", "topic", d.localWriter.topic.name, "cause", err)
		d.retryAt = now.Add(readRetry)
		return
	}
	e.discardAbsent(read.Spans, samples)
	d.read = nil
	d.enqueue(samples)
	d.wake()
}

// discardAbsent gives up the samples that the store has left out of its answer.
func (e *Engine) discardAbsent(spans []store.Span, samples []store.Sample) {
	for _, span := range spans {
		next := span.First
		for ; len(samples) > 0 && samples[0].Stream == span.Stream && samples[0].Number >= next && samples[0].Number <= span.Last; samples = samples[1:] {
			if samples[0].Number > next {
				e.ledger.Discard(store.Span{Stream: span.Stream, Range: ack.Range{First: next, Last: samples[0].Number - 1}})
			}
			next = samples[0].Number + 1
		}
		if next <= span.Last {
			e.ledger.Discard(store.Span{Stream: span.Stream, Range: ack.Range{First: next, Last: span.Last}})
		}
	}
}
