package engine

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/required/store"
)

// limit names a bound of the engine's own.
type limit string

const (
	limitTopics  limit = "held_topics"
	limitClasses limit = "qos_classes"

	maxHeldTopics = 4096
	maxClasses    = 64 // of a topic
)

// remember stores a class, unless that would pass a limit. It reports whether the class
// is known now.
func (t *topic) remember(c *class) bool {
	e := t.engine
	if t.class(c.name) != nil {
		return true
	}
	if len(t.classes) == 0 && e.heldTopics() >= e.maxTopics() {
		return t.refuse(limitTopics)
	}
	if len(t.classes) >= maxClasses {
		i := slices.IndexFunc(t.classes, func(old *class) bool { return !t.uses(old) && !t.held.Keeps(old.name) })
		if i < 0 {
			return t.refuse(limitClasses)
		}
		t.forgetClass(t.classes[i])
	}
	t.classes, t.refusedBy = append(t.classes, c), ""
	e.ledger.Put(c.record())
	return true
}

func (t *topic) forgetClass(c *class) {
	t.engine.ledger.Put(store.Record{Key: store.Key(classKind + c.name)})
	t.classes = without(t.classes, c)
}

func (t *topic) refuse(by limit) bool {
	if t.refusedBy != by {
		t.refusedBy = by
		t.engine.refused[by]++
		t.engine.log.Error("a writer's samples are not held", "topic", t.name, "limit", by)
	}
	return false
}

func (e *Engine) maxTopics() int { return cmp.Or(e.config.MaxTopics, maxHeldTopics) }

func (e *Engine) heldTopics() (n int) {
	for _, t := range e.topicList {
		n += min(len(t.classes), 1)
	}
	return n
}

// makeRoom forgets topics with nothing stored and no endpoint, the longest unused first,
// so that a new one finds room at once. It then tries again what was refused.
func (e *Engine) makeRoom(now time.Time) {
	spare := e.maxTopics() / 16
	known := slices.DeleteFunc(slices.Clone(e.topicList), func(t *topic) bool { return !t.held.Held() && len(t.classes) == 0 })
	if excess := len(known) + spare - e.maxTopics(); excess > 0 && now.Sub(e.started) > discoveryTime {
		idle := slices.DeleteFunc(known, (*topic).hasEndpoints)
		slices.SortStableFunc(idle, func(a, b *topic) int { return a.usedAt.Compare(b.usedAt) })
		for i := 0; i < len(idle) && excess > 0; i++ {
			if idle[i].evict(now) {
				excess--
			}
		}
	}
	for _, t := range e.topicList {
		if !slices.ContainsFunc(t.publications, func(pub *publication) bool { return pub.writer == nil }) {
			t.refusedBy = ""
		} else if t.refusedBy == limitClasses || t.refusedBy == limitTopics && e.heldTopics() < e.maxTopics() {
			t.due = now
		}
	}
}

func (t *topic) evict(now time.Time) bool {
	e := t.engine
	if !e.ledger.Evict(t.held) {
		return false
	}
	for len(t.classes) > 0 {
		t.forgetClass(t.classes[0])
	}
	t.departed = nil
	t.reconcile(now) // which closes the daemon's own endpoints
	delete(e.topics, t.name)
	e.topicList = without(e.topicList, t)
	return true
}

// refusals tells of the topics that have a writer which a limit keeps from being held.
func (e *Engine) refusals(now time.Time) (findings []report.Finding) {
	const most = 64
	for _, t := range e.topicList {
		if t.refusedBy != "" && len(findings) < most {
			findings = append(findings, report.Finding{
				Kind: report.LimitReached, Severity: report.Error, Topic: t.name, Time: now,
				Message: fmt.Sprintf("a writer's samples are not held, and not counted, as the limit %s is reached", t.refusedBy),
				Advice:  "deliver or purge what is stored, hold fewer topics, or share them between daemons",
			})
		}
	}
	return findings
}
