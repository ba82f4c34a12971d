package engine

import (
	"slices"
	"time"

	"ackd/required"
)

// nearlyFull is the fill of a topic at which the operator is warned.
const nearlyFull = 0.8

// logged is what has been logged of a topic.
type logged struct {
	last required.TopicStatus
	lost map[required.Reason]int64
	at   time.Time
	// missing is the roles that were said to be, at a revision of the ledger.
	missing  []string
	revision int
	// fillRate is how fast the topic has been filling, in shares a second.
	fillRate float64
	// acceptRate is how many samples it has been taking in a second.
	acceptRate float64
}

// review logs what has changed in the last second, and forgets what is over. A line
// for each sample would flood the log.
func (e *Engine) review(now time.Time) {
	e.topicList = slices.DeleteFunc(e.topicList, func(t *topic) bool {
		t.departed = slices.DeleteFunc(t.departed, func(s *publication) bool { return now.Sub(s.left) > keepDeparted })
		if len(t.classes) > 0 || t.logged.last.Stored > 0 {
			t.logChanges(now)
		}
		if t.unused() && e.ledger.Forget(t.held) {
			delete(e.topics, t.name)
			return true
		}
		if t.outlived() {
			t.due = now
		}
		return false
	})
	e.makeRoom(now)
}

func (t *topic) logChanges(now time.Time) {
	j, is := &t.logged, t.held.Totals()
	was := j.last
	is.KeptWhole = is.KeptWhole && !t.expectsTypes(now)
	if !j.at.IsZero() {
		j.fillRate += ((is.Fill-was.Fill)/now.Sub(j.at).Seconds() - j.fillRate) / 4
		j.acceptRate += (float64(is.Accepted-was.Accepted)/now.Sub(j.at).Seconds() - j.acceptRate) / 2
	}
	j.last, j.at = is, now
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
	j, e := &t.logged, t.engine
	if j.revision == e.ledger.Revision()+1 { // so that zero is none yet
		return
	}
	var missing []string
	for _, role := range t.held.Missing(now) {
		if missing = append(missing, role.Name); !slices.Contains(j.missing, role.Name) {
			_, advice := describeMissing(role)
			e.log.Warn("a role is no longer required, and its samples are kept", "topic", t.name, "role", role.Name, "samples", role.Samples, "advice", advice)
		}
	}
	j.missing, j.revision = missing, e.ledger.Revision()+1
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
