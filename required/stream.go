package required

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// Class names a set of QoS values that writers share. The caller chooses the
// names, and says how each reader is served for each class.
type Class string

// StreamHeader says whose samples a stream holds.
type StreamHeader struct {
	Topic string `json:"topic"`
	Class Class  `json:"class"`
	// Source is a virtual GUID, or that of the one writer.
	Source rtps.GUID `json:"source"`
	// Run counts how often the source has begun its numbers again.
	Run      int           `json:"run,omitempty"`
	Lifespan time.Duration `json:"lifespan,omitempty"`
	// Grouped is set if the numbers are those of a publisher, which its other topics share.
	Grouped bool `json:"grouped,omitempty"`
}

func (h StreamHeader) id() store.StreamID {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s/%d/%s", h.Source, h.Run, h.Topic))
	return store.StreamID(binary.BigEndian.Uint64(sum[:]))
}

// stream is one run of one source on one topic. A stored sample is first unsynced, and
// waiting until it is durable and no hole is before it. It is then offered to readers.
// Once no role is owed it, it stays only while it is latched or an active reader lacks
// it, and is then erased or kept.
type stream struct {
	StreamHeader
	progress
	id    store.StreamID
	topic *Topic

	index    index
	stored   ack.Set
	unsynced ack.Set // taken, and not yet durable
	open     ack.Set // the part of unsynced that is not yet being committed
	waiting  ack.Set // stored, and not yet offered to readers: unsynced, or behind a hole
	latched  ack.Set // stored, and there for late joiners
	again    ack.Set // stored, and owed again after it was given up
	kept     [keptKinds]kept

	highest rtps.SequenceNumber // that any writer has sent or announced
	opened  time.Time
	lag     lag
	early   []earlyArrival // the samples that opened the holes beyond Ready
	awaited []sender       // the writers from before a restart that are not yet found again
	recent  []checksum     // of the latest samples of a shared source, by number

	listed    listed // in which of its topic's lists it is
	inBatch   bool   // it is among the open batch's streams
	changed   bool   // something may have become releasable
	acksDirty bool
	acksSaved time.Time
}

// progress is how far this daemon has taken a stream in. It is written with every
// batch of the stream's samples.
type progress struct {
	tally
	// Seen is what was stored, or dropped on purpose. A copy of it is a duplicate.
	Seen ack.Set `json:"seen"`
	// Ready is the number up to which no hole is waited for.
	Ready   rtps.SequenceNumber `json:"ready"`
	Latest  store.Stamp         `json:"latest,omitempty"`
	Senders []sender            `json:"carriers,omitempty"` // the name that existing stores have
	// Unverified and RoleRemoved have been counted under those reasons.
	Unverified  ack.Set `json:"unverified,omitzero"`
	RoleRemoved ack.Set `json:"role_removed,omitzero"`
	// Announced is the highest number heard of, if that is beyond Ready.
	Announced rtps.SequenceNumber `json:"announced,omitempty"`
	// Opening is the first samples of a shared source, by which a restart is known.
	Opening []checksum `json:"opening,omitempty"`
	// Publisher is set on a topic that is latched per publisher.
	Publisher publisher `json:"publisher,omitzero"`

	KeptUnverified *keptRecord `json:"kept_unverified,omitempty"`
	KeptForRole    *keptRecord `json:"kept_for_role,omitempty"`
}

// sender is a writer that has sent samples of a stream.
type sender struct {
	GUID rtps.GUID `json:"guid"`
	// Position is how far its samples are dealt with, in its own numbering.
	Position rtps.SequenceNumber `json:"position"`
	// Renumbered is set if its own numbers are not the source's.
	Renumbered bool `json:"renumbered,omitempty"`
}

// offered is what readers may be sent.
func (s *stream) offered() ack.Set { return s.stored.Minus(s.waiting) }

// change has the next tick look for what can be released.
func (s *stream) change() {
	s.changed = true
	s.topic.streams.wake(s)
}

func (s *stream) latch(number rtps.SequenceNumber) {
	s.latched.Add(only(number))
	s.topic.publishers.latching = enlist(s.topic.publishers.latching, s, latching)
}

// idle reports whether it has no sample and no writer.
func (s *stream) idle() bool {
	return s.stored.Empty() && !s.keeps() && !s.inBatch && !slices.ContainsFunc(s.topic.writers, func(w *Writer) bool { return w.cursorOf(s) != nil })
}

// touch has the stream's progress written with the next batch.
func (s *stream) touch() {
	if l := s.topic.ledger; !s.inBatch {
		s.inBatch = true
		s.topic.streams.wake(s)
		l.open.streams = append(l.open.streams, s)
	}
}

func (s *stream) giveUp(reason Reason, n int64) {
	if n > 0 {
		s.lose(reason, n)
		s.touch()
	}
}

// lag is the latest time in which samples reached ackd late, as repairs or after a refusal.
// They may have passed a direct reader at any moment of it.
type lag struct {
	interval
	onTime time.Time // when a sample last came as it was written

	// A heartbeat at announcedAt ended at announced, so later samples were written after it.
	// They have been coming since overtaken. This moves from on while a topic stays behind.
	announced              rtps.SequenceNumber
	announcedAt, overtaken time.Time
}

func (l *lag) noteHeartbeat(now time.Time, last rtps.SequenceNumber) {
	if l.announcedAt.IsZero() {
		l.announced, l.announcedAt, l.overtaken = last, now, time.Time{}
	}
}

func (l *lag) noteArrival(now time.Time, number rtps.SequenceNumber, late bool) {
	switch {
	case l.announcedAt.IsZero() || number <= l.announced:
	case l.overtaken.IsZero():
		l.overtaken = now
	case now.Sub(l.overtaken) > nearby: // by now, the earlier ones have been judged
		l.from, l.announcedAt = latest(l.from, l.announcedAt), time.Time{}
	}
	if !late && now.After(l.to) { // those that waited behind a late one come with it
		l.onTime = now
		return
	}
	if l.onTime.Sub(l.to) > nearby {
		l.from = l.onTime
	}
	l.to = now
}

// see marks a number as dealt with.
func (s *stream) see(number rtps.SequenceNumber) {
	s.Seen.Add(only(number))
	s.highest = max(s.highest, number)
	if number == s.Ready+1 {
		s.Ready = number
	}
}

// cut puts the stream's progress into the batch that is about to be committed.
func (s *stream) cut() {
	s.inBatch, s.open = false, ack.Set{}
	if s.Announced = 0; s.highest > s.Ready {
		s.Announced = s.highest
	}
	// What lies behind a hole must stay known, or it would be stored twice.
	s.Seen.Trim(maxRanges + len(s.Seen.Within(ack.Range{First: s.Ready + 1, Last: everything.Last}).Ranges()))
	s.KeptUnverified, s.KeptForRole = s.kept[noProof].record(s.stored), s.kept[missingRole].record(s.stored)
	l := s.topic.ledger
	if l.streams[s.id] == s {
		l.Put(record(l.progressKey(s.id), &progressRecord{s.StreamHeader, s.progress}))
	}
}

func (s *stream) committed(now time.Time) {
	s.unsynced = s.open.Clone()
	s.pass(now)
}

// publish offers readers the samples that are durable and whose turn has come.
func (s *stream) publish() {
	limit := s.Ready
	if !s.unsynced.Empty() {
		limit = min(limit, s.unsynced.Min()-1)
	}
	fresh := s.waiting.Within(upTo(limit))
	if fresh.Empty() {
		return
	}
	s.waiting.Remove(upTo(limit))
	s.change()
	for _, r := range s.topic.readers {
		if s.topic.shared { // another daemon may have delivered them by now
			r.owe(s, fresh.Minus(r.membersHave(s)))
		} else {
			r.owe(s, fresh)
		}
	}
}

// age returns how long ago a stored sample came.
func (s *stream) age(now time.Time, number rtps.SequenceNumber) time.Duration {
	return max(0, time.Duration(s.topic.ledger.Stamp(now)-s.index.at(number).received))
}

// olderThan returns the leading numbers whose samples came at least that long ago.
func (s *stream) olderThan(now time.Time, age time.Duration) ack.Range {
	return s.index.receivedBy(s.topic.ledger.Stamp(now) - store.Stamp(age))
}

// since returns the numbers from the first sample on disk that came after a time.
func (s *stream) since(at time.Time) (set ack.Set) {
	for _, x := range [...]*index{&s.index, &s.kept[noProof].index, &s.kept[missingRole].index} {
		if e, ok := x.firstAfter(s.topic.ledger.Stamp(at)); ok {
			set.Add(ack.Range{First: e.number, Last: everything.Last})
		}
	}
	return set
}

// between returns the numbers of the stored samples that came from one time to another.
// A zero from is the beginning.
func (s *stream) between(from, to time.Time) ack.Range {
	l := s.topic.ledger
	r := upTo(min(s.index.receivedBy(l.Stamp(to)).Last, s.stored.Max()))
	if !from.IsZero() {
		r.First = min(s.index.receivedBy(l.Stamp(from)).Last, r.Last) + 1
	}
	return r
}

func (s *stream) lifespan() time.Duration {
	return cmp.Or(s.topic.policy.Lifespan, s.Lifespan, rtps.Infinite)
}
