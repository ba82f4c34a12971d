// Package pace says when a reader may be sent its next sample.
//
// A KEEP_LAST reader acknowledges what it then overwrites, and nothing on the wire
// shows when its application takes a sample. So a [Pacer] assumes only that the
// application keeps up with twice the rate at which the samples were published, or
// with five a second if that is more. Four rules follow:
//
//   - Samples leave evenly at that pace, whether they are old or live.
//   - At most a quarter of a history is unacknowledged. A repair, or the filling of a hole,
//     can make all of that deliverable at once, and is followed by time to take it.
//   - What the reader gets straight from the publisher uses up part of the pace, and
//     after a break, all of it for a while.
//   - A reader that has just subscribed may not be taking samples yet.
//
// It reads no clock and does no I/O.
package pace

import (
	"cmp"
	"slices"
	"time"

	"ackd/cmd/ackd/internal/when"
)

const (
	// slowest is how long any application may need for one sample.
	slowest = 200 * time.Millisecond
	// longestPause is the time for a burst that fills ROS 2's default history.
	longestPause = 10 * slowest
	// startUp is how long after subscribing an application may begin to take samples.
	// A ROS 2 node often spins a second later.
	startUp = 1500 * time.Millisecond
	// A reader that is asked four times a second or more, and is silent for longer than
	// shortestBreak, was cut off. Its publisher then repairs at its next heartbeat, which
	// takes Fast DDS up to 3 s, and may fill the history. recovery is the time for that.
	shortestBreak, recovery = 350 * time.Millisecond, 3*time.Second + startUp
	// slack is how much of a timer's lateness is made up for.
	slack = 2 * time.Millisecond
	// firstRoundTrip stands in until one is measured. Fast DDS answers after 5 ms.
	firstRoundTrip = 5 * time.Millisecond
	// settling is about how long the lasting round trip takes to double. While a link is
	// slow for some seconds, a reader had better fall behind than be overrun.
	settling = 15 * time.Second
)

// Reader is what decides a reader's pace. The zero Reader has none.
type Reader struct {
	// Depth is that of its history, or zero for KEEP_ALL.
	Depth int
	// Rate, in samples a second, replaces the assumed pace unless it is zero.
	Rate float64
	// Subscribed is when it was discovered.
	Subscribed time.Time
	// Direct is set while a publisher sends to it too.
	Direct bool
	// Live is the samples a second that the publishers now write.
	Live float64
}

// Pacer paces the samples for one reader. Its Reader may change between calls.
type Pacer struct {
	Reader

	last    time.Time     // from when the next pause counts
	untaken time.Duration // how long the slowest application needs for what was sent
	mean    time.Duration // of the latest pauses
	early   int           // samples sent during startUp

	heard    time.Time     // its last answer
	returned time.Time     // its first answer after the latest break
	silence  time.Duration // the length of that break
	unsteady time.Time     // since when it has had no calm to send in

	flight    []sent        // not yet acknowledged, oldest first
	paused    time.Duration // the sum of all pauses
	roundTrip time.Duration // how long an acknowledgment has lately taken
	lasting   time.Duration // the same over a long time, up to measured
	measured  time.Time
}

type sent struct {
	at     time.Time
	paused time.Duration // Pacer.paused, with this sample's pause
}

// Paced reports whether any sample may have to wait.
func (r Reader) Paced() bool { return r.Depth > 0 || r.Rate > 0 }

// burst is how many samples may become deliverable at once. The rest of the
// history is for those that the application has not yet taken.
func (r Reader) burst() int { return max(r.Depth/4, 1) }

// Admit asks to send a sample that was published gap after the one before it. If
// that is allowed, the sample counts as sent. If not, retry says when to ask again,
// or is zero if the sample waits for an acknowledgment.
func (p *Pacer) Admit(now time.Time, gap time.Duration) (ok bool, retry time.Time) {
	pause := p.pause(gap)
	if p.mean == 0 {
		p.mean = pause
	}
	due := p.last.Add(pause)
	started := p.Subscribed.Add(startUp)
	starting := p.Depth > 0 && now.Before(started)
	switch {
	case starting && (p.Direct || p.early >= p.burst()):
		return false, started
	case p.recovers(now):
		return false, p.returned.Add(recovery)
	case starting && p.Rate == 0:
		due = now // its history is empty, and has room
	case now.Before(due):
		return false, due
	case p.flightIsFull(pause):
		return false, time.Time{}
	}
	if starting {
		p.early++
	}
	p.last = when.Later(due, now.Add(-slack))
	p.untaken = min(max(p.untaken-gap/2, 0)+slowest, longestPause)
	p.mean += (pause - p.mean) / 16
	p.paused += pause
	p.flight = append(p.flight, sent{now, p.paused})
	return true, time.Time{}
}

// Heard tells that the reader has answered a heartbeat.
func (p *Pacer) Heard(now time.Time) {
	if silence := now.Sub(p.heard); silence > shortestBreak && !p.heard.IsZero() {
		if p.heard.Sub(p.returned) > 2*recovery || !p.floods() {
			p.unsteady = now
		}
		p.returned, p.silence = now, silence
	}
	p.heard = now
}

// floods reports whether the publisher's repair of the latest break may fill the history.
func (p *Pacer) floods() bool {
	return p.Direct && p.Depth > 0 && p.silence.Seconds()*p.Live > float64(max(p.burst(), 2))
}

// recovers reports whether samples wait for that. On a link that keeps breaking they
// cannot wait for ever, or the topic would fill.
func (p *Pacer) recovers(now time.Time) bool {
	const patience = time.Minute
	return p.floods() && now.Sub(p.returned) < recovery && now.Sub(p.unsteady) < patience
}

// pause returns how long after the last sample the next one may go.
func (p *Pacer) pause(gap time.Duration) time.Duration {
	shares := p.Direct && p.Depth > 0
	switch assumed := min(gap/2, p.untaken); {
	case p.Rate > 0 && shares:
		return time.Duration(float64(time.Second) / max(p.Rate-p.Live, p.Rate/10))
	case p.Rate > 0:
		return time.Duration(float64(time.Second) / p.Rate)
	case shares:
		// Half of the pace is the publisher's, however fast it writes now, and even if
		// ackd cannot hear it. A tenth more than the other half lets a reader catch up
		// that must be sent every sample a second time.
		return assumed * 20 / 11
	default:
		return assumed
	}
}

// flightIsFull makes one exception to the limit of a burst. If more than that is
// published in a lasting round trip, the reader would fall behind for good, and its topic
// would fill. It may then have enough on its way for three quarters of the assumed
// pace, or for all of a lower one.
func (p *Pacer) flightIsFull(pause time.Duration) bool {
	if p.Depth == 0 || len(p.flight) < p.burst() {
		return false
	}
	needed := min(p.usualRoundTrip(), cmp.Or(p.lasting, firstRoundTrip))
	if p.Rate == 0 && !p.Direct {
		needed = needed * 3 / 4
	}
	return p.flightTime()+pause > needed
}

// flightTime is how long the application needs for the unacknowledged samples, after the first.
func (p *Pacer) flightTime() time.Duration { return p.paused - p.flight[0].paused }

func (p *Pacer) usualRoundTrip() time.Duration { return cmp.Or(p.roundTrip, firstRoundTrip) }

// Acknowledged tells that only the latest samples, so many, are still on their way.
func (p *Pacer) Acknowledged(now time.Time, unacknowledged int) {
	done := len(p.flight) - unacknowledged
	if done <= 0 {
		return
	}
	took, usual := now.Sub(p.flight[0].at), p.usualRoundTrip()
	if took > 2*usual+slack && p.Depth > 0 {
		// They were held up, by a loss or a stopped process, and may all have come just now.
		p.last = when.Later(p.last, now.Add(p.flightTime()))
	}
	// An outage says nothing of the link, so one measurement counts only so far.
	p.roundTrip = usual + (min(took, 4*usual)-usual)/8
	lasting, weight := cmp.Or(p.lasting, firstRoundTrip), min(now.Sub(p.measured), time.Second).Seconds()/settling.Seconds()
	p.lasting, p.measured = lasting+time.Duration(weight*float64(min(p.roundTrip-lasting, lasting))), now
	p.flight = slices.Delete(p.flight, 0, done)
}

// Pace returns the samples a second that the reader has lately been held to, or zero.
func (p *Pacer) Pace() float64 {
	if p.mean <= 0 || !p.Paced() {
		return 0
	}
	return float64(time.Second) / float64(p.mean)
}
