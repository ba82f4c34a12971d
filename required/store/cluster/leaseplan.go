package cluster

import (
	"context"
	"strings"
	"time"
)

// step is one request towards the right leases.
type step func(context.Context) error

// plan returns what this daemon must do next about sessions and topics.
func (l *leases) plan() (steps []step) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	wants, holders := map[sessionID][]wish{}, map[topicID]sessionID{}
	for key, entry := range l.view {
		session, isSession := strings.CutPrefix(key, sessionPrefix)
		switch silence := now.Sub(entry.seen); {
		case !isSession:
			holders[topicID(strings.TrimPrefix(key, topicPrefix))] = sessionID(entry.value)
		case entry.deleted && silence > l.retention:
			delete(l.view, key)
		case entry.deleted:
		case silence > l.term && sessionID(session) != l.session:
			steps = append(steps, func(ctx context.Context) error { return l.end(ctx, key, entry.revision) })
			fallthrough
		default:
			wants[sessionID(session)] = parseWishes(entry.value)
		}
	}
	assigned := assign(wants, holders)
	for topic, session := range assigned {
		if session == l.session && holders[topic] != l.session {
			steps = append(steps, l.claim(topic)...)
		}
	}
	for topic, holder := range holders {
		switch _, leaving := l.leaving[topic]; {
		case holder != l.session:
			delete(l.leaving, topic)
			delete(l.contested, topic)
		case leaving:
			steps = append(steps, l.release(now, topic)...)
		case assigned[topic] == l.session:
			delete(l.contested, topic)
		case l.contested[topic].IsZero():
			l.contested[topic] = now
		case now.Sub(l.contested[topic]) > l.term/2: // daemons find and lose a reader at slightly different times
			delete(l.contested, topic)
			steps = append(steps, l.release(now, topic)...)
		}
	}
	return steps
}

// claim takes a topic that is free, or whose holder is known to be dead.
func (l *leases) claim(topic topicID) []step {
	entry := l.view[topic.key()]
	holder := sessionID(entry.value)
	switch session, known := l.view[holder.key()]; {
	case holder == "" || session.deleted:
		return []step{l.set(topic, entry.revision, l.session)}
	case !known:
		return []step{func(ctx context.Context) error { return l.refresh(ctx, holder.key()) }}
	}
	return nil
}

// release stops holding a topic, and frees its key a round later, when the daemon
// has stopped sending and has written what was acknowledged.
func (l *leases) release(now time.Time, topic topicID) []step {
	revision := l.view[topic.key()].revision
	switch leaving, begun := l.leaving[topic]; {
	case !begun:
		l.leaving[topic] = farewell{revision, now}
	case leaving.revision != revision: // it was freed, and claimed again
		delete(l.leaving, topic)
	case now.Sub(leaving.since) >= l.term/rounds/2:
		return []step{l.set(topic, revision, "")}
	}
	return nil
}

func (l *leases) set(topic topicID, revision uint64, holder sessionID) step {
	return func(ctx context.Context) error {
		_, err := l.write(ctx, topic.key(), revision, string(holder))
		return err
	}
}
