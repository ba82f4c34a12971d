package engine

import (
	"slices"
	"strings"
	"time"

	"ackd/rtps"
	"ackd/transport"
)

// discovery is the engine as a [transport.Handler].
type discovery struct{ *Engine }

func (e discovery) Met(now time.Time, peer *transport.Peer) {
	e.config.Tracker.AddParticipant(now, peer.Data)
	if isDaemon(peer) && !slices.Contains(e.daemons, peer) {
		e.log.Info("another daemon has joined", "name", daemonName(peer), "address", peer.Source())
		e.daemons = append(e.daemons, peer)
		e.reconcileAll(now)
	}
}

func (e discovery) Parted(now time.Time, peer *transport.Peer) {
	e.config.Tracker.Remove(now, rtps.GUID{Prefix: peer.Data.Prefix, Entity: rtps.EntityParticipant})
	e.nodes.Forget(peer.Data.Prefix)
	e.types.forget(peer)
	if slices.Contains(e.daemons, peer) {
		e.log.Info("another daemon has left", "name", daemonName(peer))
		e.daemons = without(e.daemons, peer)
		e.reconcileAll(now)
	}
}

func (e discovery) Found(now time.Time, remote *transport.Remote) {
	if !isDaemon(remote.Peer) {
		e.config.Tracker.AddEndpoint(now, remote.Data)
	}
	t := e.topicOf(remote)
	if remote.Data.GUID.Entity.IsWriter() {
		t.addPublication(now, remote)
	} else {
		t.addSubscription(now, remote)
	}
	t.reconcile(now)
}

func (e discovery) Lost(now time.Time, remote *transport.Remote) {
	e.config.Tracker.Remove(now, remote.Data.GUID)
	t := e.topicOf(remote)
	if remote.Data.GUID.Entity.IsWriter() {
		t.removePublication(now, remote)
	} else {
		t.removeSubscription(now, remote)
	}
	t.reconcile(now)
}

// topicOf returns an endpoint's topic. A reader whose topic name ends in
// [Config.ServeSuffix] belongs to the topic without that suffix.
func (e *Engine) topicOf(remote *transport.Remote) *topic {
	name := remote.Data.Topic
	if base := strings.TrimSuffix(name, e.config.ServeSuffix); base != "" && remote.Data.GUID.Entity.IsReader() {
		name = base
	}
	return e.topic(name)
}

// learnNodes takes a sample of ros_discovery_info, which may give readers a role, and
// writers a name.
func (e *Engine) learnNodes(now time.Time, peer *transport.Peer, payload []byte) {
	if said, err := rtps.ParseROSParticipant(payload); err != nil || said.GUID.Prefix != peer.Data.Prefix || e.nodes.Update(payload) != nil {
		return
	}
	e.config.Tracker.AddNodes(payload)
	for _, t := range e.topicList {
		if slices.ContainsFunc(t.subscriptions, func(s *subscription) bool { return s.remote.Peer == peer }) {
			t.due = now
		}
		for _, pub := range t.publications {
			if pub.remote.Peer == peer {
				pub.identify() // at once, as its goodbye may be next
			}
		}
	}
	e.tickAt = now
}

func without[T comparable](list []T, item T) []T {
	return slices.DeleteFunc(list, func(other T) bool { return other == item })
}

var _ transport.UnreachableHandler = discovery{}

// Unreachable lets the report name a participant that cannot be a peer, also with no
// tap. Nothing will tell when it leaves, so it leaves when its lease ends, unless it
// announces itself again.
func (e discovery) Unreachable(now time.Time, data rtps.ParticipantData) {
	const longest = 10 * time.Minute // a lease may be infinite
	e.config.Tracker.AddParticipant(now, data)
	e.config.Tracker.Remove(now.Add(min(data.Lease, longest)), rtps.GUID{Prefix: data.Prefix, Entity: rtps.EntityParticipant})
}
