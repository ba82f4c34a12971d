package engine

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
	"ackd/transport"
)

// tapLag is how long after a writer has left the tap may still be telling of it.
const tapLag = time.Second

// subscription is a reader of another participant.
type subscription struct {
	topic  *topic
	remote *transport.Remote
	found  time.Time
	who    required.Identity
	roles  []string

	reader *required.Reader // nil unless it is served
	links  []*link
}

// link is a subscription's part in one feed.
type link struct {
	*subscription
	feed *feed
}

func (t *topic) addSubscription(now time.Time, remote *transport.Remote) {
	if !slices.ContainsFunc(t.subscriptions, func(s *subscription) bool { return s.remote == remote }) {
		t.subscriptions = append(t.subscriptions, &subscription{topic: t, remote: remote, found: now})
	}
}

func (t *topic) removeSubscription(now time.Time, remote *transport.Remote) {
	t.subscriptions = slices.DeleteFunc(t.subscriptions, func(s *subscription) bool {
		if s.remote == remote {
			s.stopServing(now)
		}
		return s.remote == remote
	})
}

func (s *subscription) reliable() bool { return s.remote.Data.QoS.Reliability == rtps.Reliable }

func (s *subscription) durable() bool {
	return s.remote.Data.QoS.Durability > rtps.Volatile && !isDaemon(s.remote.Peer)
}

func (s *subscription) requiredRoles() []string {
	return slices.DeleteFunc(slices.Clone(s.roles), func(role string) bool {
		return !slices.ContainsFunc(s.topic.held.Policy().Required, func(r required.Requirement) bool { return r.Role == role })
	})
}

// reconcile serves a reliable reader that has a required role, or that joins a
// durable topic and asks for its past. Any other gets nothing.
func (s *subscription) reconcile(now time.Time) {
	t := s.topic
	roles := s.requiredRoles()
	if !s.reliable() || len(roles) == 0 && (!s.durable() || t.held.Policy().Durability.Kind == rtps.Volatile) {
		s.stopServing(now)
		return
	}
	if s.reader == nil {
		s.reader = t.held.AddReader(now, s.who, s.roles, s.durable())
		t.engine.log.Info("a reader has come", "topic", t.name, "roles", roles, "reader", s.who.GUID, "address", s.remote.Peer.Source())
	}
	s.reader.Identify(s.who, s.roles)

	var served []required.Class
	for _, o := range t.outlets {
		matches := rtps.Match(o.writer.Data(), s.remote.Data) == nil
		linked := func(l *link) bool { return l.feed.outlet == o }
		if !matches {
			s.unlink(now, linked)
			continue
		}
		served = append(served, o.classes...)
		if !slices.ContainsFunc(s.links, linked) {
			s.link(now, o)
		}
	}
	for _, c := range t.classes {
		path := required.Unserved
		if slices.Contains(served, c.name) {
			path = s.pathFrom(c)
		}
		s.reader.Route(c.name, path)
	}
}

func (s *subscription) pathFrom(c *class) required.Path {
	switch data := s.remote.Data; {
	case c.relay || isDaemon(s.remote.Peer) || data.NoDirectCommunication || rtps.Match(c.writer, data) != nil:
		return required.Brokered
	case c.writer.QoS.Ownership == rtps.Exclusive: // the daemon's writer would compete with the owner
		return required.Watched
	default:
		return required.Direct
	}
}

func (s *subscription) stopServing(now time.Time) {
	if s.reader == nil {
		return
	}
	s.unlink(now, func(*link) bool { return true })
	s.reader.Leave()
	s.reader = nil
	s.topic.engine.log.Info("a reader has left", "topic", s.topic.name, "roles", s.requiredRoles(), "reader", s.who.GUID)
}

func (s *subscription) link(now time.Time, o *outlet) {
	l := &link{subscription: s}
	session := o.writer.Serve(now, s.remote, l)
	i := slices.IndexFunc(o.feeds, func(f *feed) bool { return f.session == session })
	if i < 0 {
		i, o.feeds = len(o.feeds), append(o.feeds, &feed{outlet: o, session: session})
	}
	l.feed = o.feeds[i]
	l.feed.links, s.links = append(l.feed.links, l), append(s.links, l)
}

func (s *subscription) unlink(now time.Time, which func(*link) bool) {
	s.links = slices.DeleteFunc(s.links, func(l *link) bool {
		if !which(l) {
			return false
		}
		f, o := l.feed, l.feed.outlet
		o.writer.Dismiss(now, s.remote)
		l.Interrupted()
		if f.links = without(f.links, l); len(f.links) == 0 {
			o.feeds = without(o.feeds, f)
		}
		return true
	})
}

func (l *link) Answered(now time.Time) {
	wasReady := l.reader.Ready()
	l.reader.Heard(now)
	if l.feed.hasWork() {
		l.feed.wake()
	}
	if !wasReady {
		l.topic.engine.stir(now)
	}
}

func (l *link) Missed(now time.Time) { l.reader.Missed(now) }

func (l *link) Received(stream uint64, numbers ack.Range) {
	l.reader.Received(store.Span{Stream: store.StreamID(stream), Range: numbers})
}

func (l *link) Interrupted() {
	l.reader.Requeue(l.feed.outlet.classes)
	if !slices.ContainsFunc(l.feed.links, (*link).shookHands) {
		l.feed.queue, l.feed.queued, l.feed.read = nil, 0, nil
	}
}

func (l *link) shookHands() bool { return l.feed.session.Ready(l.remote) }

// Watchful asks often while something hangs on whether the reader lives: a sample
// on the direct path, or which member a newcomer is.
func (l *link) Watchful() bool {
	t := l.topic
	return l.reader.Undecided() || isDaemon(l.remote.Peer) || t.newcomers > 0
}

func (l *link) Outstanding() []rtps.VirtualRange {
	if !isDaemon(l.remote.Peer) { // another stack might take it for its own extension
		return nil
	}
	return l.reader.Outstanding(l.feed.outlet.classes)
}

// judge settles what a direct reader has got from the writers themselves.
func (s *subscription) judge(now time.Time) {
	if s.reader == nil || !s.reader.Undecided() {
		return
	}
	s.topic.engine.stir(now)
	s.reader.Judge(now, func(writer rtps.GUID, window ack.Range) required.Sight {
		source := s.topic.sourceNamed(writer)
		if source == nil || !source.left.IsZero() && source.left.Before(s.found) || s.pathFrom(source.class) == required.Brokered {
			return required.Sight{}
		}
		sight := required.Sight{
			Since: later(source.found, s.found), Observable: s.hiddenFrom(source) == "" && !source.remote.Relapsing(),
			Gone:    !source.left.IsZero() && now.Sub(source.left) > tapLag,
			History: source.remote.Data.QoS.Durability == rtps.TransientLocal && s.durable(),
		}
		if sight.Observable {
			sight.Verdict = s.topic.engine.config.Witness.Verdict(writer, s.who.GUID, window)
		}
		return sight
	})
}

func (t *topic) sourceNamed(guid rtps.GUID) *source {
	for _, list := range [...][]*source{t.sources, t.departed} {
		for _, s := range slices.Backward(list) {
			if s.remote.Data.GUID == guid {
				return s
			}
		}
	}
	return nil
}

// hiddenFrom says why the tap cannot see the reader's ACKNACKs to a writer, if so.
func (s *subscription) hiddenFrom(source *source) string {
	w, r := source.remote, s.remote
	if bypass := ack.BypassOf(&w.Peer.Data, &w.Data, &r.Peer.Data, &r.Data); bypass != ack.NoBypass {
		return bypass.String() + ": " + bypass.Remedy()
	}
	switch {
	case !s.topic.engine.config.Witness.Watching():
		return "the daemon has no tap: 'ackd doctor' says which privileges that takes"
	case !w.Peer.Local() && !r.Peer.Local():
		return "the writer is on another host: run a daemon there"
	}
	return ""
}
