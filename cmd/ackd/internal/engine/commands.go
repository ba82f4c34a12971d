package engine

import (
	"fmt"
	"slices"
	"time"

	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
)

// This file answers the commands that look into what is held, or change it.

// Stream is the stored samples of one source.
type Stream struct {
	required.StreamHeader
	// Writer has the type and the QoS of its writers.
	Writer rtps.EndpointData
	Spans  []store.Span
}

// matching lists the topics that fit one of the globs, or all for none.
func (e *Engine) matching(patterns []string) []*topic {
	return slices.DeleteFunc(slices.Clone(e.topicList), func(t *topic) bool {
		return len(patterns) > 0 && !slices.ContainsFunc(patterns, func(p string) bool { return required.MatchTopic(p, t.name) })
	})
}

// Stored lists what is stored of the topics that fit one of the globs, or of all.
func (e *Engine) Stored(patterns []string) []Stream {
	var streams []Stream
	for _, t := range e.matching(patterns) {
		var last store.StreamID
		for _, span := range slices.Concat(t.held.Kept(), t.held.Stored()) {
			if span.Stream != last {
				header, _ := e.ledger.Source(span.Stream)
				stream := Stream{StreamHeader: header}
				if c := t.class(header.Class); c != nil {
					stream.Writer = c.writer
				}
				streams, last = append(streams, stream), span.Stream
			}
			stream := &streams[len(streams)-1]
			stream.Spans = append(stream.Spans, span)
		}
	}
	return streams
}

// Purge gives up what is stored of the topics that fit one of the globs, or of all.
// It returns the count for each topic.
func (e *Engine) Purge(patterns []string) map[string]int64 {
	purged := map[string]int64{}
	for _, t := range e.matching(patterns) {
		if n := t.held.Purge(); n > 0 {
			purged[t.name] = n
		}
	}
	return purged
}

// Resend makes the samples owed again that a role is not proven to have, on the topics that
// fit a glob or on all. A time that is not zero leaves out older ones. It returns how many.
func (e *Engine) Resend(now time.Time, role, topic string, since time.Duration) (n int64) {
	for _, t := range e.topicList {
		if topic == "" || required.MatchTopic(topic, t.name) {
			n += t.held.Resend(now, role, since)
		}
	}
	e.reconcileAll(now)
	return n
}

// Requires reports whether the rules name a role or, given a glob, whether a topic that
// fits it requires the role.
func (e *Engine) Requires(role, pattern string) bool {
	if pattern == "" {
		return slices.ContainsFunc(e.Rules().List(), func(l required.Listed) bool { return l.Spec.Role == role })
	}
	return slices.ContainsFunc(e.matching([]string{pattern}), func(t *topic) bool {
		return slices.ContainsFunc(t.held.Policy().Required, func(r required.Requirement) bool { return r.Role == role })
	})
}

// KeepsFor reports whether samples are kept for a role that the rules no longer name.
func (e *Engine) KeepsFor(now time.Time, role string) bool {
	return slices.ContainsFunc(e.topicList, func(t *topic) bool {
		return slices.ContainsFunc(t.held.Missing(now), func(m required.MissingRole) bool { return m.Name == role })
	})
}

// Mark returns how far each source has published, as far as is known.
func (e *Engine) Mark() required.Mark { return e.ledger.Mark() }

// Standing is how the roles stand against a mark.
type Standing struct {
	Shortfalls []required.Shortfall `json:"shortfalls,omitempty"`
	// Absent tells of each requirement that has never had its quorum of members.
	// With no reader, there is nothing to wait for, and that is no success.
	Absent []string `json:"absent,omitempty"`
}

// Settled reports whether nothing is left to wait for.
func (s Standing) Settled() bool {
	return len(s.Absent) == 0 && !slices.ContainsFunc(s.Shortfalls, func(short required.Shortfall) bool { return !short.Owed.Empty() })
}

// Standing says what the roles lack of the samples up to a mark.
func (e *Engine) Standing(mark required.Mark) Standing {
	standing := Standing{Shortfalls: e.ledger.Shortfalls(mark)}
	for _, listed := range e.ledger.Rules().List() {
		spec, members := listed.Spec, 0
		for _, t := range e.topicList {
			if spec.Topic == "" || required.MatchTopic(spec.Topic, t.name) {
				members = max(members, t.held.Members(spec.Role))
			}
		}
		if members < spec.Quorum && !listed.Removed {
			standing.Absent = append(standing.Absent, fmt.Sprintf("%s: %d of %d members seen", spec, members, spec.Quorum))
		}
	}
	return standing
}

// Unwritten returns what Purge has left to commit, in an engine that is only opened
// to look into a store and is never advanced.
func (e *Engine) Unwritten() *store.Batch { return e.ledger.Cut() }
