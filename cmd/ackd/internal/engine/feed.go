package engine

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
	"ackd/transport"
)

const (
	// One read from the store is of at most so many samples, or so many bytes.
	readSamples, readBytes = 2048, 1 << 20
	// readRetry is how long after a failed read the next is tried.
	readRetry = 250 * time.Millisecond
	// slowestPace is the longest pause in a paced backlog: 100 samples a second.
	slowestPace = 10 * time.Millisecond
	// paceSlack is how much lateness a paced feed may make up for at once.
	paceSlack = 2 * time.Millisecond
)

// feed moves samples from the store into one session.
type feed struct {
	outlet  *outlet
	session *transport.Session
	links   []*link

	read    *Read          // under way
	queue   []store.Sample // read, and not yet sent
	queued  int            // the size of queue
	retryAt time.Time

	sentAt   time.Time // when the last paced sample was due
	previous store.Sample
	turn     time.Time // when the next is
	isHungry bool
}

// Read asks for samples from the store.
type Read struct {
	Spans []store.Span
	feed  *feed
}

func (f *feed) wake() {
	if e := f.outlet.topic.engine; !f.isHungry {
		f.isHungry, e.hungry = true, append(e.hungry, f)
	}
}

func (f *feed) hasWork() bool {
	return len(f.queue) > 0 || f.read != nil && !f.retryAt.IsZero() ||
		f.read == nil && slices.ContainsFunc(f.links, func(l *link) bool { return l.reader.Due(f.outlet.classes) })
}

// pump runs the feeds that can move, and returns when the engine is next due.
func (e *Engine) pump(now time.Time) time.Time {
	for ; len(e.paced) > 0 && !now.Before(e.paced[0].at); e.paced = e.paced[1:] {
		e.paced[0].feed.wake()
		e.paced[0].feed = nil
	}
	for _, f := range e.hungry {
		f.isHungry = false
		f.pump(now)
	}
	clear(e.hungry)
	e.hungry = e.hungry[:0]
	if len(e.paced) > 0 && e.paced[0].at.Before(e.tickAt) {
		return e.paced[0].at
	}
	return e.tickAt
}

// turn is when a paced feed is to be woken.
type turn struct {
	at   time.Time
	feed *feed
}

func (f *feed) wakeAt(at time.Time) {
	if e := f.outlet.topic.engine; !at.Equal(f.turn) {
		i, _ := slices.BinarySearchFunc(e.paced, at, func(t turn, at time.Time) int { return t.at.Compare(at) })
		f.turn, e.paced = at, slices.Insert(e.paced, i, turn{at, f})
	}
}

func (f *feed) pump(now time.Time) {
	t := f.outlet.topic
	e := t.engine
	if e.draining || e.config.Holds != nil && !e.config.Holds(t.name) {
		return
	}
	// Readers that share a position wait for each other to be seated, or one of
	// them would be sent what it turns out to have.
	var readers []*required.Reader
	for _, l := range f.links {
		if !l.shookHands() {
			continue
		}
		if !l.reader.Ready() {
			return
		}
		readers = append(readers, l.reader)
	}
	room := f.session.Room(now)
	if room == 0 {
		return
	}
	e.stir(now)
	f.send(now, readers, room)
	switch {
	case f.read != nil && !f.retryAt.IsZero() && !now.Before(f.retryAt):
		f.retryAt = time.Time{}
		e.reads = append(e.reads, f.read)
	case f.read == nil && f.queued < readBytes && len(f.queue) < readSamples:
		if spans := required.Plan(readers, f.outlet.classes, readSamples, readBytes); len(spans) > 0 {
			f.read, f.retryAt = &Read{Spans: spans, feed: f}, time.Time{}
			e.reads = append(e.reads, f.read)
		}
	}
}

func (f *feed) dequeue() { f.queue, f.queued = f.queue[1:], f.queued-f.queue[0].Size }

func (f *feed) send(now time.Time, readers []*required.Reader, room int) {
	t := f.outlet.topic
	e, peer := t.engine, f.links[0].remote.Peer
	daemon, rate := isDaemon(peer), t.held.Policy().CatchUpRate
	overwrites := slices.ContainsFunc(f.links, func(l *link) bool { return l.remote.Data.QoS.History.Kind != rtps.KeepAll })
	paced := rate != required.Unpaced && (overwrites || rate > 0)
	var out transport.Outgoing
	for ; len(f.queue) > 0 && room > 0; f.dequeue() {
		s := &f.queue[0]
		if !slices.ContainsFunc(readers, func(r *required.Reader) bool { return r.Owes(s.Entry) }) {
			continue // it has expired or was replaced since it was planned
		}
		if paced {
			var pause time.Duration
			if rate > 0 && slices.ContainsFunc(readers, func(r *required.Reader) bool { return r.IsBacklog(s.Entry) }) {
				pause = time.Duration(float64(time.Second) / rate)
			} else if overwrites {
				pause = min(published(&f.previous, s)/2, slowestPace)
			}
			due := f.sentAt.Add(pause)
			if now.Before(due) {
				f.wakeAt(due)
				return
			}
			f.sentAt = later(due, now.Add(-paceSlack))
			f.previous.Entry, f.previous.Timestamp = s.Entry, s.Timestamp
		}
		e.outgoing(s, peer, daemon, &out)
		room -= f.session.Send(now, &out)
	}
	if len(f.queue) == 0 {
		f.queue = nil
	}
}

// published returns the time between two samples at their source, if that is known,
// and otherwise between their arrivals.
func published(previous, next *store.Sample) time.Duration {
	if previous.Stream == next.Stream && previous.Timestamp.Valid() && next.Timestamp.Valid() {
		return max(0, next.Timestamp.Time().Sub(previous.Timestamp.Time()))
	}
	return max(0, time.Duration(next.Received-previous.Received))
}

// ReadDone answers a [Read] with what [store.Store.Read] returned.
func (e *Engine) ReadDone(now time.Time, read *Read, samples []store.Sample, err error) {
	f := read.feed
	if f.read != read {
		return
	}
	if err != nil {
		e.log.Warn("the store cannot be read just now", "topic", f.outlet.topic.name, "cause", err)
		f.retryAt = now.Add(readRetry)
		return
	}
	e.discardAbsent(read.Spans, samples)
	for i := range samples {
		f.queued += samples[i].Size
	}
	if f.read = nil; len(f.queue) == 0 {
		f.queue = samples
	} else {
		f.queue = append(f.queue, samples...)
	}
	f.wake()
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
