package required

import (
	"slices"
	"time"

	"ackd/required/rule"
	"ackd/rtps"
)

// This file finds the stream that a writer's sample belongs to.

// How many payloads of a shared source are remembered by their checksum, to tell
// a duplicate from a restart.
const (
	openingChecksums = 16
	recentChecksums  = 1 << 14
)

type checksum struct {
	Number rtps.SequenceNumber `json:"number"`
	Sum    uint32              `json:"sum"`
}

func sumOf(number rtps.SequenceNumber, payload []byte) checksum {
	return checksum{number, rule.Checksum(payload)}
}

func (s *stream) remember(c checksum) {
	if len(s.Opening) < openingChecksums {
		s.Opening = append(s.Opening, c)
	}
	if s.recent == nil {
		s.recent = make([]checksum, recentChecksums)
	}
	s.recent[c.Number%recentChecksums] = c
}

func (s *stream) recall(number rtps.SequenceNumber) (checksum, bool) {
	if s.recent != nil && s.recent[number%recentChecksums].Number == number {
		return s.recent[number%recentChecksums], true
	}
	if i := slices.IndexFunc(s.Opening, func(c checksum) bool { return c.Number == number }); i >= 0 {
		return s.Opening[i], true
	}
	return checksum{}, false
}

// cursor is a writer's place in one stream. A relay has one for each source that it
// passes on, and moves it to the next run when that source starts again.
type cursor struct {
	writer     *Writer
	stream     *stream
	renumbered bool // the writer's own numbers are not the source's
	confirmed  bool // it has sent a sample that belongs to this run

	// For a renumbered one: how far it has moved in the source's numbering, and
	// the highest number that it says it may have.
	passed, mayHave rtps.SequenceNumber
}

// extent returns, in the source's numbers, how far the writer has moved and the highest
// sample that it may still send.
func (c *cursor) extent() (passed, mayHave rtps.SequenceNumber) {
	if c.renumbered {
		return c.passed, c.mayHave
	}
	return c.writer.position, c.writer.announced
}

// fits reports whether a sample can belong to the cursor's run. A known number
// with another payload cannot. Nor can an old number, of which nothing is
// remembered, from a writer that came only after the run's last sample.
func (c *cursor) fits(sample checksum, hasPayload bool) bool {
	s := c.stream
	if sample.Number > s.Ready && !s.Seen.Contains(sample.Number) {
		return true
	}
	known, recalled := s.recall(sample.Number)
	return rule.SameRun(recalled && hasPayload, known == sample, c.confirmed || c.writer.since <= s.Latest)
}

func (w *Writer) cursorOf(s *stream) *cursor {
	if c := w.cursorFor(s.Source); c != nil && c.stream == s {
		return c
	}
	return nil
}

func (w *Writer) cursorFor(source rtps.GUID) *cursor {
	for _, c := range w.cursors {
		if c.stream.Source == source {
			return c
		}
	}
	return nil
}

// couldSend reports whether a writer that has sent nothing of a source yet might.
func (w *Writer) couldSend(s *stream) bool {
	return w.cursorFor(s.Source) == nil &&
		(w.info.Relay || w.info.Source == s.Source || s.Grouped && w.info.Group == s.Source)
}

// follow returns the writer's cursor for a source, which begins in the latest
// run. It is nil if the topic can have no more streams.
func (w *Writer) follow(now time.Time, source rtps.GUID, renumbered bool) *cursor {
	if c := w.cursorFor(source); c != nil {
		return c
	}
	if w.dropFinishedCursors(); len(w.cursors) >= maxCursors {
		return nil
	}
	run := w.topic.streams.latestRun(source)
	c := &cursor{writer: w, renumbered: renumbered}
	if !c.enter(now, source, run) {
		return nil
	}
	w.cursors = append(w.cursors, c)
	return c
}

// dropFinishedCursors forgets the oldest sources of a relay that have nothing outstanding.
// It would otherwise remember each run of each publisher that it ever passed on.
func (w *Writer) dropFinishedCursors() {
	w.cursors = deleteOldest(w.cursors, len(w.cursors)-maxSpareCursors, func(c *cursor) bool {
		return c.renumbered && c.passed >= c.mayHave && c.stream.Ready >= c.stream.highest
	})
}

// place moves the cursor on to the run in which a sample fits.
func (c *cursor) place(now time.Time, sample checksum, hasPayload bool) bool {
	for !c.fits(sample, hasPayload) {
		if !c.enter(now, c.stream.Source, c.stream.Run+1) {
			return false
		}
	}
	c.confirmed = true
	return true
}

// enter ties the cursor to a run, which it opens if need be.
func (c *cursor) enter(now time.Time, source rtps.GUID, run int) bool {
	w := c.writer
	header := StreamHeader{
		Topic: w.topic.name, Class: w.info.Class, Source: source, Run: run,
		Lifespan: w.info.Lifespan, Grouped: source == w.info.Group,
	}
	l := w.topic.ledger
	s := l.streams[header.id()]
	if s == nil {
		if len(w.topic.streams.all) >= maxStreams && !w.topic.dropOldestStream() {
			return false
		}
		s = l.stream(header)
		w.topic.dirty = true // its roles are written with its first samples
		s.opened, s.acksDirty = now, true
		s.saveAcks(now) // other daemons learn the header from it
	}
	if old := c.stream; old != nil {
		old.Senders = slices.DeleteFunc(old.Senders, func(from sender) bool { return from.GUID == w.info.GUID })
		w.topic.streams.forgetSender(w.info.GUID, old)
		old.touch()
	}
	*c = cursor{writer: w, stream: s, renumbered: c.renumbered}
	if !slices.ContainsFunc(s.Senders, func(from sender) bool { return from.GUID == w.info.GUID }) {
		if len(s.Senders) >= maxSenders {
			w.topic.streams.forgetSender(s.Senders[0].GUID, s)
			s.Senders = s.Senders[1:]
		}
		s.Senders = append(s.Senders, sender{GUID: w.info.GUID, Renumbered: c.renumbered})
		w.topic.streams.noteSender(w.info.GUID, s)
	}
	s.touch()
	return true
}
