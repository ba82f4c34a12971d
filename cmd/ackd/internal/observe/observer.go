// Package observe turns frames into a report: it feeds an [ack.Tracker], applies
// the rules about roles to its verdicts, and says what went wrong. Replay, watch
// and the daemon all see the network through it.
package observe

import (
	"time"

	"ackd/ack"
	"ackd/capture"
	"ackd/required"
)

// Source says where the frames come from, which decides what can be wrong with
// them and how long the past is kept.
type Source uint8

// The sources.
const (
	// Capture is a file or a pipe.
	Capture Source = iota
	// Tap is a live tap, which sees both directions and no user payloads.
	Tap
	// Daemon is a Tap that runs for months: whoever left more than ten minutes
	// ago is forgotten.
	Daemon
)

const (
	retention      = 10 * time.Minute
	forgetInterval = 10 * time.Second
)

// Options say what an Observer reports.
type Options struct {
	Rules  required.Rules
	Source Source
	// Topics narrows the report to those that fit one of these globs.
	Topics []string
	// Timeline fills each writer's timeline, for drawing.
	Timeline bool
}

// An Observer follows traffic and reports on it. It is for one goroutine at a time.
type Observer struct {
	options Options
	decoder *capture.Decoder // apart from the rest, as Read uses it on another processor
	tracker *ack.Tracker
	step    step

	start, end time.Time
	forgotAt   time.Time
	dropped    uint64
	firstDrop  ack.Moment
	flaws      []capture.Warning // of the files

	writers   map[*ack.Writer]*writerLog
	pairs     map[*ack.Pair]*pairLog
	orders    map[string]*topicOrder
	instances int        // followed for deadlines and order, over all topics
	untracked int64      // samples of instances past the limit
	latest    *writerLog // spares a look-up for each event of a packet
}

// New returns an Observer that has seen nothing.
func New(options Options) *Observer {
	o := &Observer{
		options: options, decoder: &capture.Decoder{}, tracker: ack.NewTracker(),
		writers: map[*ack.Writer]*writerLog{}, pairs: map[*ack.Pair]*pairLog{}, orders: map[string]*topicOrder{},
	}
	o.tracker.Notify = o.note
	return o
}

// Tracker returns the tracker, for verdicts and for the caller's own discovery.
func (o *Observer) Tracker() *ack.Tracker { return o.tracker }

// SetRules replaces the rules.
func (o *Observer) SetRules(rules required.Rules) {
	o.options.Rules = rules
	for _, log := range o.writers {
		log.configured = false
	}
}

// Frame takes the next frame, of which it keeps no memory.
func (o *Observer) Frame(f *capture.Frame) {
	o.step.decode(o.decoder, f)
	o.take(&o.step)
}

// Lost says that n frames were lost before the next one.
func (o *Observer) Lost(n uint64, now time.Time) {
	if n > 0 {
		o.lose(n, ack.Moment{Time: now, Frame: o.decoder.Stats().Frames + 1})
	}
}

func (o *Observer) lose(n uint64, at ack.Moment) {
	if o.dropped == 0 {
		o.firstDrop = at
	}
	o.dropped += n
	o.tracker.Dropped(at.Time)
}

// Tick says what time it is. A live caller calls it when no frames come.
func (o *Observer) Tick(now time.Time) {
	if o.start.IsZero() {
		o.start = now
	}
	o.end = now
	if o.options.Source == Daemon && now.Sub(o.forgotAt).Abs() > forgetInterval {
		o.forgotAt = now
		o.tracker.Forget(now.Add(-retention))
	}
}

// Finish ends a capture, whose files had the given flaws, and returns the time of
// its last frame.
func (o *Observer) Finish(flaws []capture.Warning) time.Time {
	o.decoder.Flush()
	o.flaws = flaws
	return o.end
}
