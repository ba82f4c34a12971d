package ack

import "ackd/rtps"

// An EventKind says what an [Event] is about.
type EventKind uint8

// The kinds of events.
const (
	// Written: Writer has shown the samples Numbers for the first time.
	Written EventKind = iota
	// Sampled: Data, or its first fragment, is the newest sample that Writer has sent.
	Sampled
	// Acknowledged: the reader of Pair has passed Numbers.
	Acknowledged
	// Skipped: the writer had given up Numbers, by a GAP or a HEARTBEAT, before the
	// reader of Pair passed them. Samples from before it sent that reader any are
	// left out.
	Skipped
	// Lost: of what was just Skipped, Numbers were never sent to the reader of Pair,
	// or were asked for and not sent again.
	Lost
	// Resumed: the reader of Pair answers, more than a second after Pair.Waiting.
	Resumed
	// Repaired: Numbers were sent to the reader of Pair again, at its request.
	Repaired
	// Rejoined: the reader of Pair has lost its writer and found it again.
	Rejoined
	// Forgotten: Pair, or else Writer, is no longer tracked.
	Forgotten
)

// An Event is a step in the life of a writer or a pair.
type Event struct {
	Kind EventKind
	Moment
	Writer  *Writer
	Pair    *Pair
	Numbers Range
	// Data and its source Timestamp are set for Sampled.
	Data      *rtps.Data
	Timestamp rtps.Time
}
