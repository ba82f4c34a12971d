package engine

import (
	"slices"
	"time"

	"ackd/ack"
	"ackd/required"
	"ackd/rtps"
	"ackd/transport"
)

const (
	// keepDeparted is how long a writer that has left is remembered. Its readers
	// are judged well within that.
	keepDeparted = time.Minute
	maxDeparted  = 256
)

// source is a writer of another participant.
type source struct {
	topic  *topic
	remote *transport.Remote
	class  *class
	found  time.Time
	left   time.Time

	writer *required.Writer // nil unless its samples are taken
	info   required.WriterInfo
	nodes  *nodeSink
	mirror *transport.Reader // by which they come
}

func (t *topic) source(remote *transport.Remote) *source {
	if i := slices.IndexFunc(t.sources, func(s *source) bool { return s.remote == remote }); i >= 0 {
		return t.sources[i]
	}
	return nil
}

func (t *topic) addSource(now time.Time, remote *transport.Remote) {
	s := t.source(remote)
	if s == nil {
		s = &source{topic: t, remote: remote, found: now}
		t.sources = append(t.sources, s)
	}
	s.class = classOf(remote.Data, isDaemon(remote.Peer))
}

func (t *topic) removeSource(now time.Time, remote *transport.Remote) {
	s := t.source(remote)
	if s.writer != nil {
		t.departed = append(t.departed[max(0, len(t.departed)+1-maxDeparted):], s)
		t.engine.log.Info("a writer has left", "topic", t.name, "writer", remote.Data.GUID, "last", int64(s.writer.Position()))
	}
	s.release(now)
	s.left = now
	t.sources = without(t.sources, s)
}

func (s *source) reconcile(now time.Time) {
	t := s.topic
	claim, again := t.claimOn(now, s)
	t.reconcileAt(again)
	switch {
	case claim == taken && t.remember(s.class):
		s.take(now)
	case claim == undecided && len(t.mirrors) < maxClasses:
		s.mirror = t.mirror(now, s.class.writer, false)
		s.remote.Take(now, s.mirror, nil)
	case t.name == rtps.ROSDiscoveryTopic && !isDaemon(s.remote.Peer) && (len(t.mirrors) < maxClasses || s.nodes != nil):
		if s.nodes == nil {
			s.release(now)
			s.nodes = &nodeSink{source: s}
		}
		s.mirror = t.mirror(now, s.class.writer, false)
		s.remote.Take(now, s.mirror, s.nodes)
	default:
		s.release(now)
	}
}

func (s *source) take(now time.Time) {
	t, info := s.topic, s.describe()
	mirror := t.mirror(now, s.class.writer, s.class.relay)
	if s.writer != nil && s.info.Class == info.Class && s.info.Lifespan == info.Lifespan && s.mirror == mirror {
		return
	}
	if s.writer == nil {
		t.engine.log.Info("holding a writer's samples", "topic", t.name, "writer", info.GUID, "address", s.remote.Peer.Source())
	} else {
		s.writer.Leave(now)
	}
	s.writer, s.info, s.mirror, s.nodes = t.held.AddWriter(now, info), info, mirror, nil
	s.remote.Take(now, mirror, sink{s.writer, s})
}

func (s *source) release(now time.Time) {
	if s.mirror == nil {
		return
	}
	if s.writer != nil {
		s.writer.Abandon()
	}
	s.remote.Release(now)
	if s.writer != nil {
		s.writer.Leave(now)
	}
	s.writer, s.mirror, s.nodes = nil, nil, nil
}

func (s *source) describe() required.WriterInfo {
	participant, data := s.remote.Peer.Data, s.remote.Data
	finite := func(d time.Duration) time.Duration { return d % rtps.Infinite }
	info := required.WriterInfo{
		GUID: data.GUID, Class: s.class.name, Source: required.SourceOf(participant, data),
		Roles: required.IdentityOf(participant, data, "").Claims,
		Relay: s.class.relay, BestEffort: data.QoS.Reliability == rtps.BestEffort,
		Deadline: finite(data.QoS.Deadline), Lifespan: finite(data.QoS.Lifespan),
		Exclusive: data.QoS.Ownership == rtps.Exclusive, Strength: data.QoS.OwnershipStrength,
	}
	if data.QoS.Presentation.Scope == rtps.GroupScope {
		info.Group = data.Group
	}
	return info
}

// sink passes a writer's samples to the ledger.
type sink struct {
	*required.Writer
	source *source
}

func (k sink) Offer(now time.Time, sample *transport.Sample) bool {
	t := k.source.topic
	e := t.engine
	if t.name == rtps.ROSDiscoveryTopic {
		e.learnNodes(now, k.source.remote.Peer, sample.Payload)
	}
	if !t.filling {
		t.filling, e.storage.filling = true, append(e.storage.filling, t)
		e.stir(now)
	}
	e.storage.gathered += len(sample.Payload) + gatherOverhead
	arrival := (*required.Arrival)(sample)
	if t.keys.layout != nil {
		arrival = t.keys.complete(arrival)
	}
	return k.Writer.Offer(now, arrival)
}

// Announce ends the wait for a larger batch: a writer that heartbeats may be blocked.
func (k sink) Announce(now time.Time, last rtps.SequenceNumber) {
	k.source.topic.engine.storage.gatherUntil = time.Time{}
	k.Writer.Announce(now, last)
}

// nodeSink reads the names of ROS 2 nodes, and stores nothing.
type nodeSink struct {
	source   *source
	position rtps.SequenceNumber
}

func (k *nodeSink) Offer(now time.Time, sample *transport.Sample) bool {
	k.position = sample.Number
	k.source.topic.engine.learnNodes(now, k.source.remote.Peer, sample.Payload)
	return true
}

func (k *nodeSink) Skip(_ time.Time, last rtps.SequenceNumber)     { k.position = last }
func (k *nodeSink) Announce(time.Time, rtps.SequenceNumber)        {}
func (k *nodeSink) AnnounceSource(time.Time, rtps.GUID, ack.Range) {}
func (k *nodeSink) Restart(time.Time)                              { k.position = 0 }
func (k *nodeSink) Position() rtps.SequenceNumber                  { return k.position }
func (k *nodeSink) Durable() rtps.SequenceNumber                   { return k.position }
