// Package observe turns frames into a report, for replay, watch and the daemon alike.
//
// # Model
//
// An [Input] takes frames to an [ack.Tracker]. An [Observer] hears the tracker's
// events, and keeps what a report needs beside them: times, rates and episodes. A
// report is built from the two, with one view for each writer and reader. A daemon's
// report also reads its ledger.
//
// # Invariants
//
//   - Evidence flows one way. Building a report changes neither the Observer nor the
//     tracker.
//   - Only the tracker's proof makes a sample received. What the frames cannot tell
//     is uncertain.
//   - What is kept of the past is bounded. Times get coarser with age.
//
// # Where to start
//
// builder.go assembles a report, and view.go judges one writer and one reader. events.go
// handles the tracker's events, diagnose_*.go raise the findings, and status.go adds the
// ledger.
package observe

import (
	"ackd/ack"
	"ackd/required"
)

// Options say what an Observer reports.
type Options struct {
	Rules required.Rules
	Mode  Mode
	// Topics narrows the report to those that fit one of these globs.
	Topics []string
	// Timeline fills each writer's timeline, for drawing.
	Timeline bool
}

// An Observer reports on what its Input has taken. It is for one goroutine at a time.
type Observer struct {
	*Input
	options Options

	writers   map[*ack.Writer]*writerLog
	pairs     map[*ack.Pair]*pairLog
	orders    map[string]*topicOrder
	instances int        // followed for deadlines and order, over all topics
	untracked int64      // samples of instances past the limit
	latest    *writerLog // spares a look-up for each event of a packet
}

// New returns an Observer with an Input and a tracker of its own.
func New(options Options) *Observer { return Of(NewInput(options.Mode, ack.NewTracker()), options) }

// Of returns the one Observer of an Input that has taken nothing yet.
func Of(input *Input, options Options) *Observer {
	options.Mode = input.mode
	o := &Observer{
		Input: input, options: options,
		writers: map[*ack.Writer]*writerLog{}, pairs: map[*ack.Pair]*pairLog{}, orders: map[string]*topicOrder{},
	}
	o.tracker.Notify = o.note
	return o
}

// SetRules replaces the rules.
func (o *Observer) SetRules(rules required.Rules) {
	o.options.Rules = rules
	for _, log := range o.writers {
		log.configured = false
	}
}
