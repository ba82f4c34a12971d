package observe

import (
	"time"

	"ackd/ack"
	"ackd/capture"
)

// Mode says where the frames come from, which decides what can be wrong with
// them and how long the past is kept.
type Mode uint8

// The modes.
const (
	// Capture is a file or a pipe.
	Capture Mode = iota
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

// An Input takes frames to a tracker, and tells it of those that were lost. It needs
// no [Observer]. It is for one goroutine at a time.
type Input struct {
	mode    Mode
	decoder *capture.Decoder // allocated apart, as Read's other goroutine would share its cache lines
	tracker *ack.Tracker
	step    step

	start, end time.Time
	forgotAt   time.Time
	dropped    uint64
	firstDrop  ack.Moment
	flaws      []capture.Warning // of the files
}

// NewInput returns an Input that has taken nothing.
func NewInput(mode Mode, tracker *ack.Tracker) *Input {
	return &Input{mode: mode, decoder: &capture.Decoder{}, tracker: tracker}
}

// Packet returns the datagram that the latest frame completed, or an empty one. It is
// valid as long as that frame is.
func (in *Input) Packet() *ack.Packet { return &in.step.packet }

// Frame takes the next frame, and does not retain it. A frame with no data may only tell
// of the frames that were dropped by its time.
func (in *Input) Frame(f *capture.Frame) {
	in.step.decode(in.decoder, f)
	in.take(&in.step)
}

func (in *Input) take(s *step) {
	if s.dropped > 0 {
		if in.dropped == 0 {
			in.firstDrop = ack.Moment{Time: s.packet.Time, Frame: s.before + 1}
		}
		in.dropped += s.dropped
		in.tracker.Dropped(s.packet.Time)
	}
	if in.Tick(s.packet.Time); len(s.packet.Payload) > 0 {
		in.tracker.Observe(&s.packet)
	}
}

// Tick says what time it is. A live caller calls it when no frames come.
func (in *Input) Tick(now time.Time) {
	if in.start.IsZero() {
		in.start = now
	}
	in.end = now
	if in.mode == Daemon && now.Sub(in.forgotAt).Abs() > forgetInterval {
		in.forgotAt = now
		in.tracker.Forget(now.Add(-retention))
	}
}

// Finish ends a capture, whose files had the given flaws, and returns the time of
// its last frame.
func (in *Input) Finish(flaws []capture.Warning) time.Time {
	in.decoder.Flush()
	in.flaws = flaws
	return in.end
}
