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

// subscription is a reader of another participant. It is served, and so known to the
// ledger, only while it is servable. It then has a recipient for each local writer that
// serves it.
type subscription struct {
	topic  *topic
	remote *transport.Remote
	found  time.Time
	who    required.Identity
	roles  []string
	// inServedDomain is set for a reader of [Config.Served], which no publisher can reach.
	inServedDomain bool

	reader     *required.Reader // nil unless it is served
	recipients []*recipient

	direct     bool // it matches some class of writers itself
	watchful   bool // it is asked often whether it lives
	otherTypes bool // some writer's type differs from its own
	// seenToMatch has, for a class of another type, what the tap has shown.
	seenToMatch map[required.Class]bool
}

// recipient is a subscription's part in one delivery. It passes what the session learns
// from the reader's ACKNACKs to the ledger.
type recipient struct {
	*subscription
	delivery *delivery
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

// reconcile attaches a reader to the writers that serve it, and chooses its paths.
func (s *subscription) reconcile(now time.Time) {
	t := s.topic
	roles := s.requiredRoles()
	if !s.servable() {
		s.stopServing(now)
		return
	}
	if s.reader == nil {
		if s.awaitsTypes(now) {
			return
		}
		s.reader = t.held.AddReader(now, s.who, s.roles, s.durable())
		t.engine.log.Info("a reader has come", "topic", t.name, "roles", roles, "reader", s.who.GUID, "address", s.remote.Peer.Source())
	}
	s.reader.Identify(s.who, s.roles)

	var served []required.Class
	for _, w := range t.localWriters {
		matches := w.serves(s)
		attached := func(r *recipient) bool { return r.delivery.localWriter == w }
		if !matches {
			s.detach(now, attached)
			continue
		}
		served = append(served, w.classes...)
		if !slices.ContainsFunc(s.recipients, attached) {
			s.attach(now, w)
		}
	}
	s.direct, s.otherTypes = false, false
	for _, c := range t.classes {
		path := required.Unserved
		if slices.Contains(served, c.name) {
			path = s.pathFrom(c)
		}
		s.reader.Route(c.name, path)
		writer, _ := s.writerOfOtherType(c)
		s.direct, s.otherTypes = s.direct || path >= required.Direct, s.otherTypes || writer != nil
	}
	s.judgeTypes(now)
}

// pathFrom returns how the reader gets the samples of a class, if it is served.
func (s *subscription) pathFrom(c *class) required.Path {
	switch data := s.remote.Data; {
	case s.inServedDomain || c.relay || isDaemon(s.remote.Peer) || data.NoDirectCommunication || rtps.Match(s.asMatched(c), data) != nil:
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
	s.detach(now, func(*recipient) bool { return true })
	s.reader.Leave()
	s.reader = nil
	s.topic.engine.log.Info("a reader has left", "topic", s.topic.name, "roles", s.requiredRoles(), "reader", s.who.GUID)
}

func (s *subscription) attach(now time.Time, w *localWriter) {
	r := &recipient{subscription: s}
	session := w.writer.Serve(now, s.remote, r)
	i := slices.IndexFunc(w.deliveries, func(d *delivery) bool { return d.session == session })
	if i < 0 {
		i, w.deliveries = len(w.deliveries), append(w.deliveries, &delivery{localWriter: w, session: session})
	}
	r.delivery = w.deliveries[i]
	r.delivery.recipients, s.recipients = append(r.delivery.recipients, r), append(s.recipients, r)
}

func (s *subscription) detach(now time.Time, which func(*recipient) bool) {
	s.recipients = slices.DeleteFunc(s.recipients, func(r *recipient) bool {
		if !which(r) {
			return false
		}
		d, w := r.delivery, r.delivery.localWriter
		w.writer.Dismiss(now, s.remote)
		r.Interrupted()
		if d.recipients = without(d.recipients, r); len(d.recipients) == 0 {
			w.deliveries = without(w.deliveries, d)
		}
		return true
	})
}

func (r *recipient) Answered(now time.Time) {
	wasReady := r.reader.Ready()
	r.reader.Heard(now)
	r.delivery.pacing.Heard(now)
	r.delivery.pacing.Acknowledged(now, r.delivery.session.Unacknowledged())
	if r.delivery.hasWork() {
		r.delivery.wake()
	}
	if !wasReady {
		r.topic.engine.noteActivity(now)
	}
}

func (r *recipient) Missed(now time.Time) { r.reader.Missed(now) }

func (r *recipient) Received(stream uint64, numbers ack.Range) {
	r.reader.Received(store.Span{Stream: store.StreamID(stream), Range: numbers})
}

func (r *recipient) Interrupted() {
	r.reader.Requeue(r.delivery.localWriter.classes)
	if !slices.ContainsFunc(r.delivery.recipients, (*recipient).shookHands) {
		r.delivery.queue, r.delivery.queued, r.delivery.read = nil, 0, nil
	}
}

func (r *recipient) shookHands() bool { return r.delivery.session.Ready(r.remote) }

// Watchful has the reader sent frequent HEARTBEATs while a decision depends on whether
// it lives: on a sample of the direct path, or on which member a new reader is.
func (r *recipient) Watchful() bool {
	return r.watchful || r.reader.Undecided() || isDaemon(r.remote.Peer) || r.topic.newcomers > 0
}

func (r *recipient) Outstanding() []rtps.VirtualRange {
	if !isDaemon(r.remote.Peer) { // another stack might take it for its own extension
		return nil
	}
	return r.reader.Outstanding(r.delivery.localWriter.classes)
}
