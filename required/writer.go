package required

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// WriterInfo describes a writer whose samples are taken.
type WriterInfo struct {
	GUID  rtps.GUID
	Class Class
	// Source is a virtual GUID that it shares with other writers, if any.
	Source rtps.GUID
	// Group is its publisher, if that has GROUP presentation.
	Group rtps.GUID
	Roles []string
	// Relay is set for another daemon, whose samples carry their own identity.
	Relay      bool
	BestEffort bool

	Deadline, Lifespan time.Duration // zero is infinite
	Exclusive          bool
	Strength           int32
}

// Arrival is a sample as its writer sent it. The slices are not kept.
type Arrival struct {
	Number    rtps.SequenceNumber // the writer's own
	Timestamp rtps.Time
	QoS       rtps.InlineQoS
	Payload   []byte
	KeyOnly   bool
	// History is set for what a durable writer wrote before it was matched.
	History bool
}

// Writer takes one writer's samples into a topic. They must be offered or
// skipped in the order of their numbers.
type Writer struct {
	topic     *Topic
	info      WriterInfo
	since     store.Stamp
	publisher publisher

	position   rtps.SequenceNumber // all up to here is dealt with
	committing rtps.SequenceNumber // position when the last batch was cut
	durable    rtps.SequenceNumber
	announced  rtps.SequenceNumber
	inBatch    bool

	cursors    []*cursor
	registered map[instanceID]bool
	renumbered bool      // its samples have shown an identity other than their own number
	idle       time.Time // when it last said that it had nothing more
	previous   rtps.Time // the highest source timestamp so far
	heldUp     time.Time // since when refusals have kept it from being up to date
	refused    rtps.SequenceNumber
	blockedBy  Limit
	gone       bool
}

// AddWriter begins to take a writer's samples. One that is known from before goes
// on from where it was.
func (t *Topic) AddWriter(now time.Time, info WriterInfo) *Writer {
	w := &Writer{topic: t, info: info, since: t.ledger.Stamp(now), renumbered: info.Relay}
	for _, s := range t.streams.bySender[info.GUID] {
		s.awaited = slices.DeleteFunc(s.awaited, func(from sender) bool { return from.GUID == info.GUID })
		for _, from := range s.Senders {
			if from.GUID == info.GUID {
				w.cursors = append(w.cursors, &cursor{writer: w, stream: s, renumbered: from.Renumbered, confirmed: true})
				w.position = max(w.position, from.Position)
				w.renumbered = w.renumbered || from.Renumbered
			}
		}
	}
	w.dropFinishedCursors()
	t.writers = append(t.writers, w)
	t.history.deadlines.setPeriod(t.policy.Deadline, t.writers)
	w.moveTo(w.position) // it counts as durable only after the next commit
	return w
}

// Position returns the number up to which the writer's samples are dealt with.
func (w *Writer) Position() rtps.SequenceNumber { return w.position }

// Durable returns the number up to which samples may be acknowledged to the writer.
func (w *Writer) Durable() rtps.SequenceNumber {
	if w.topic.ledger.failing && !w.topic.policy.blocks() {
		return w.position // SetStorage has counted what was not synced
	}
	return w.durable
}

func (w *Writer) source() rtps.GUID {
	if w.info.Source.IsZero() {
		return w.info.GUID
	}
	return w.info.Source
}

func (w *Writer) moveTo(number rtps.SequenceNumber) {
	w.position, w.announced, w.blockedBy = number, max(w.announced, number), ""
	if l := w.topic.ledger; !w.inBatch {
		w.inBatch = true
		l.open.writers = append(l.open.writers, w)
	}
}

// cut notes the position that becomes durable with the batch that is about to be
// committed.
func (w *Writer) cut() {
	w.inBatch, w.committing = false, w.position
	for _, c := range w.cursors {
		s := c.stream
		i := slices.IndexFunc(s.Senders, func(from sender) bool { return from.GUID == w.info.GUID })
		// A relay's highest position is enough, and is written with its latest stream.
		if i >= 0 && s.Senders[i].Position != w.position && (!c.renumbered || s.inBatch) {
			s.Senders[i].Position = w.position
			s.touch()
		}
	}
}

// Offer presents the writer's next sample. If it reports false, the sample was
// refused at a limit: it must not be acknowledged, and is to be offered again.
func (w *Writer) Offer(now time.Time, a *Arrival) bool {
	source, number := w.source(), a.Number
	switch origin := a.QoS.OriginalWriter; {
	case !origin.IsZero() && origin.Sequence > 0:
		source, number, w.renumbered = origin.Writer, origin.Sequence, true
	case a.QoS.GroupSequence > 0 && !w.info.Group.IsZero():
		source, number, w.renumbered = w.info.Group, a.QoS.GroupSequence, true
	}
	shared := source != w.info.GUID
	compared := shared || len(w.topic.policy.Relay.From) > 0 // a relay may bring it too
	var sum checksum
	if compared {
		sum = sumOf(number, a.Payload)
	}
	hasPayload := a.QoS.Status == 0 // stacks write the same disposal differently
	c := w.follow(now, source, number != a.Number || w.renumbered)
	if c == nil || shared && !c.place(now, sum, hasPayload) {
		return w.refuse(now, a.Number, limitStreams)
	}
	s := c.stream
	if !s.Seen.Contains(number) {
		if !w.take(now, s, number, a) {
			return false
		}
		if compared && hasPayload {
			s.remember(sum)
		}
		if number > max(s.Ready, s.Seen.Max())+1 {
			s.early = append(s.early, earlyArrival{number, now})
		}
		s.see(number)
		s.touch()
	}
	c.passed = max(c.passed, number)
	w.moveTo(a.Number)
	return true
}

// take stores a new sample or counts it as given up, unless it is refused.
func (w *Writer) take(now time.Time, s *stream, number rtps.SequenceNumber, a *Arrival) bool {
	t, l := w.topic, w.topic.ledger
	if !t.policy.Share.keeps(number) {
		return true
	}
	if a.KeyOnly && a.QoS.Status == 0 {
		return true // OpenDDS 3 registers an instance so: see TestOpenDDSRegistrationIsNoSampleAndNoLoss
	}
	if number <= s.Ready && number < s.Seen.Max() {
		s.giveUp(OutOfOrder, 1)
		return true
	}
	if l.open.bytes >= maxBatchBytes && !l.failing {
		return false // only until the commit under way is done
	}
	sample := store.Sample{
		Entry:     store.Entry{Stream: s.id, Number: number, Status: a.QoS.Status},
		Timestamp: a.Timestamp, KeyOnly: a.KeyOnly,
	}
	sample.Instance, sample.HasInstance = t.history.identify(w, a)
	sample.Instance = s.instanceOf(sample.Entry)
	if reason := t.history.checkOrder(now, w, &sample, a.History); reason != "" {
		s.giveUp(reason, 1)
		return true
	}
	var buffer [128]byte
	var inlineQoS []byte
	if a.QoS != (rtps.InlineQoS{}) {
		inlineQoS = a.QoS.Append(buffer[:0])
	}
	sample.Size = len(inlineQoS) + len(a.Payload)
	if limit := s.makeRoom(now, sample.Entry); limit != "" {
		if t.policy.blocks() && !w.info.BestEffort && !w.gone {
			return w.refuse(now, a.Number, limit)
		}
		reason := OverBudget
		if limit == limitStore {
			reason = Unstored
		}
		s.giveUp(reason, 1)
		return true
	}

	s.lag.noteArrival(now, number, a.Number <= w.announced || a.Number == w.refused)
	sample.Received = l.nextStamp(now)
	sample.InlineQoS, sample.Payload = l.open.keep(inlineQoS), l.open.keep(a.Payload)
	l.open.Samples = append(l.open.Samples, sample)
	l.open.bytes += int64(sample.Size) + sampleOverhead
	if t.shared && s.stored.Empty() {
		s.acksDirty = true // its record has the header, which other daemons forget of an idle stream
	}
	s.Accepted++
	s.unsynced.Add(only(number))
	s.open.Add(only(number))
	s.insert(sample.Entry)
	t.history.updated(now, w, &sample)
	return true
}

func (w *Writer) refuse(now time.Time, number rtps.SequenceNumber, limit Limit) bool {
	if w.heldUp.IsZero() {
		w.heldUp = now
	}
	if w.refused != number {
		w.refused = number
		if w.topic.usage.rejected == nil {
			w.topic.usage.rejected = map[Limit]int64{}
		}
		w.topic.usage.rejected[limit]++
	}
	w.blockedBy = limit
	return false
}

// Skip tells that the writer will never send its next samples, up to last.
func (w *Writer) Skip(now time.Time, last rtps.SequenceNumber) {
	if last <= w.position {
		return
	}
	if w.renumbered && !w.info.Relay && len(w.cursors) > 0 && w.cursors[0].stream.Grouped {
		w.cursors[0].stream.giveUp(NeverSeen, int64(last-w.position))
	}
	w.moveTo(last)
	w.Announce(now, last)
}

// Announce tells the highest number that the writer has written.
func (w *Writer) Announce(now time.Time, last rtps.SequenceNumber) {
	w.announced = max(w.announced, last)
	if w.announced == w.position {
		w.idle = now
	}
	if w.renumbered || w.announced == 0 {
		return
	}
	c := w.cursorFor(w.source())
	if c == nil && w.source() == w.info.GUID { // a shared source's run shows only in a sample
		c = w.follow(now, w.source(), false)
	}
	if c != nil {
		c.stream.highest = max(c.stream.highest, w.announced)
		if last > w.position && last == w.announced {
			c.stream.lag.noteHeartbeat(now, last)
		}
	}
}

// AnnounceSource tells which samples of a source the writer may still send, as
// its virtual heartbeat does.
func (w *Writer) AnnounceSource(now time.Time, source rtps.GUID, mayHave ack.Range) {
	if !w.renumbered {
		return // its plain heartbeats say the same
	}
	// Which run it means shows only in a sample, unless there is just one.
	c := w.cursorFor(source)
	if first := (StreamHeader{Topic: w.topic.name, Source: source, Run: 1}); c == nil && w.topic.ledger.streams[first.id()] == nil && mayHave.Len() > 0 {
		c = w.follow(now, source, true)
	}
	if c != nil {
		c.passed, c.mayHave = max(c.passed, mayHave.First-1), mayHave.Last
	}
}

// Restart tells that the writer has begun its numbers again under the same GUID.
func (w *Writer) Restart(now time.Time) {
	if c := w.cursorFor(w.info.GUID); c != nil {
		c.enter(now, w.info.GUID, c.stream.Run+1)
	}
	w.announced, w.committing, w.durable, w.previous = 0, 0, 0, 0
	w.moveTo(0)
}

// Abandon tells that the writer will not send again what is refused. What is
// offered from now on and finds no room is counted as given up.
func (w *Writer) Abandon() { w.gone = true }

// Leave ends the writer. What it had announced and not sent counts as never seen,
// unless another writer of its source brings it.
func (w *Writer) Leave(now time.Time) {
	if len(w.cursors) == 0 && w.announced > 0 && !w.renumbered {
		if c := w.follow(now, w.source(), false); c != nil && c.place(now, checksum{Number: w.announced}, false) {
			c.stream.highest = max(c.stream.highest, w.announced)
		}
	}
	t := w.topic
	w.gone = true
	w.notePublisher(t.ledger.Stamp(now))
	t.writers = slices.DeleteFunc(t.writers, func(other *Writer) bool { return other == w })
	t.history.deadlines.setPeriod(t.policy.Deadline, t.writers)
	t.history.unregisterAll(w)
	for _, c := range w.cursors {
		c.stream.pass(now)
	}
}
