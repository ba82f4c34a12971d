package simulation

import (
	"slices"
	"time"
)

// shortHistory is the depth of a ROS 2 subscription with the default QoS.
const shortHistory = 10

// readerHistory is the cache of a KEEP_LAST reader, and an application that takes from
// it no faster than the daemon may assume: twice the publishers' rate, or 5 a second.
type readerHistory struct {
	period  time.Duration // between two takes
	untaken []*sample
	nextAt  time.Duration // when the oldest is taken
	taken   map[*sample]bool
	// ownUntil is how long the samples that came straight from a writer would keep it busy.
	ownUntil time.Duration
}

// newReaderHistory adds a tenth on the direct path. A reader there may need each sample
// from both the publisher and the daemon, and at twice the rate it would never catch up.
func newReaderHistory(publishedRate float64, direct bool) *readerHistory {
	rate := max(2*publishedRate, 5)
	if direct {
		rate *= 1.1
	}
	return &readerHistory{period: time.Duration(float64(time.Second) / rate), taken: map[*sample]bool{}}
}

// add returns the sample that the new one overwrites, unless the application gets that anyway.
func (h *readerHistory) add(now time.Duration, m *sample, direct bool) (lost *sample) {
	for len(h.untaken) > 0 && h.nextAt <= now {
		h.take()
		h.nextAt += h.period
	}
	if direct {
		// A writer's own bursts, as of its repairs, are not the daemon's doing. The application rises to those.
		h.ownUntil = max(h.ownUntil, now) + h.period
		for h.ownUntil > now+2*h.period && len(h.untaken) > 0 {
			h.take()
		}
	}
	if len(h.untaken) == 0 {
		h.nextAt = now + h.period
	}
	if h.untaken = append(h.untaken, m); len(h.untaken) <= shortHistory {
		return nil
	}
	lost, h.untaken = h.untaken[0], h.untaken[1:]
	if h.taken[lost] || slices.Contains(h.untaken, lost) {
		return nil
	}
	return lost
}

func (h *readerHistory) take() { h.taken[h.untaken[0]], h.untaken = true, h.untaken[1:] }
