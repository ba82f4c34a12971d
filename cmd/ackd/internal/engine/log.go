package engine

import (
	"slices"
	"time"

	"ackd/required"
)

// nearlyFull is the fill of a topic at which the operator is warned.
const nearlyFull = 0.8

// logged is a topic's state at the last review, so that only changes are logged.
type logged struct {
	last required.TopicStatus
	lost map[required.Reason]int64
	at   time.Time
	// missing is the roles that were logged as missing. revision is one more than the
	// ledger's at that time.
	missing  []string
	revision int
	// fillRate is by how much the topic's fill has been rising in a second.
	fillRate float64
	// acceptRate is how many samples it has been taking in a second.
	acceptRate float64
}

func (t *topic) logChanges(now time.Time) {
	state, is := &t.logged, t.held.Totals()
	was := state.last
	is.KeptWhole = is.KeptWhole && !t.expectsTypes(now)
	if !state.at.IsZero() {
		state.fillRate += ((is.Fill-was.Fill)/now.Sub(state.at).Seconds() - state.fillRate) / 4
		state.acceptRate += (float64(is.Accepted-was.Accepted)/now.Sub(state.at).Seconds() - state.acceptRate) / 2
	}
	state.last, state.at = is, now
	log := t.engine.log
	t.noteLosses(now, &is)
	t.logMissing(now)
	if is.Fill >= nearlyFull && was.Fill < nearlyFull {
		log.Warn("a topic is over 80% full", "topic", t.name, "stored", is.Stored, "bytes", is.StoredBytes, "when_full", t.held.Policy().Limits.WhenFull)
	}
	if is.Blocked != "" && was.Blocked == "" {
		log.Warn("samples are rejected, which blocks their writer", "topic", t.name, "limit", is.Blocked)
	} else if is.Blocked == "" && was.Blocked != "" {
		log.Info("samples are taken again", "topic", t.name)
	}
	if missed := is.DeadlinesMissed - was.DeadlinesMissed; missed > 0 {
		var instances []string
		for hash, n := range is.LateInstances {
			if n > was.LateInstances[hash] {
				instances = append(instances, hash.String())
			}
		}
		slices.Sort(instances)
		log.Warn("a deadline was missed", "topic", t.name, "times", missed, "instances", instances)
	}
	if is.KeptWhole && !was.KeptWhole {
		log.Warn("a keyed topic is kept whole, as its writer sends no key hash and has not told its type: set leading_members", "topic", t.name)
	}
}

func (t *topic) logMissing(now time.Time) {
	state, e := &t.logged, t.engine
	if state.revision == e.ledger.Revision()+1 { // so that zero is none yet
		return
	}
	var missing []string
	for _, role := range t.held.Missing(now) {
		if missing = append(missing, role.Name); !slices.Contains(state.missing, role.Name) {
			_, advice := describeMissing(role)
			e.log.Warn("a role is no longer required, and its samples are kept", "topic", t.name, "role", role.Name, "samples", role.Samples, "advice", advice)
		}
	}
	state.missing, state.revision = missing, e.ledger.Revision()+1
}

func (t *topic) logLoss(reason required.Reason, n int64, clockOffset time.Duration) {
	switch log := t.engine.log; {
	case n <= 0:
	case reason == required.WriterClock || reason == required.ReaderClock || reason == required.Superseded:
		log.Warn("samples were given up", "topic", t.name, "reason", reason, "samples", n, "clock_difference", clockOffset)
	case reason == required.Unverified || reason == required.Replaced || reason == required.Expired:
		// These go on for ever on a healthy system that is set up so.
		log.Debug("samples were given up", "topic", t.name, "reason", reason, "samples", n)
	default:
		log.Warn("samples were given up", "topic", t.name, "reason", reason, "samples", n)
	}
}
