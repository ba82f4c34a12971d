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

// publication is a writer of another participant.
type publication struct {
	arrival required.Arrival // the sample in hand, kept here to spare an allocation

	topic  *topic
	remote *transport.Remote
	class  *class
	found  time.Time
	left   time.Time
	// sampled is when its latest sample came.
	sampled time.Time

	writer      *required.Writer // nil unless its samples are taken
	info        required.WriterInfo
	nodes       *nodeSink
	localReader *transport.Reader // by which they come

	patience patience
	awaited  bool  // someone waits for each of its samples
	lookedAt int64 // the commit for which awaited was found out
}

func (t *topic) publication(remote *transport.Remote) *publication {
	if i := slices.IndexFunc(t.publications, func(s *publication) bool { return s.remote == remote }); i >= 0 {
		return t.publications[i]
	}
	return nil
}

func (t *topic) addPublication(now time.Time, remote *transport.Remote) {
	s := t.publication(remote)
	if s == nil {
		s = &publication{topic: t, remote: remote, found: now}
		t.publications = append(t.publications, s)
	}
	s.class = classOf(remote)
}

func (t *topic) removePublication(now time.Time, remote *transport.Remote) {
	s := t.publication(remote)
	if s.writer != nil {
		t.departed = append(t.departed[max(0, len(t.departed)+1-maxDeparted):], s)
		t.engine.log.Info("a writer has left", "topic", t.name, "writer", remote.Data.GUID, "last", int64(s.writer.Position()))
	}
	s.release(now)
	s.left = now
	t.publications = without(t.publications, s)
}

func (s *publication) reconcile(now time.Time) {
	t := s.topic
	claim, again := t.claimOn(now, s)
	t.reconcileAt(again)
	switch {
	case claim == taken && t.remember(s.class):
		s.take(now)
	case claim == undecided && len(t.localReaders) < maxClasses:
		s.localReader = t.localReader(now, s.class.writer, false)
		s.remote.Take(now, s.localReader, nil)
	case t.name == rtps.ROSDiscoveryTopic && !isDaemon(s.remote.Peer) && (len(t.localReaders) < maxClasses || s.nodes != nil):
		if s.nodes == nil {
			s.release(now)
			s.nodes = &nodeSink{engine: t.engine, peer: s.remote.Peer}
		}
		s.localReader = t.localReader(now, s.class.writer, false)
		s.remote.Take(now, s.localReader, s.nodes)
	default:
		s.release(now)
	}
}

func (s *publication) take(now time.Time) {
	t, info := s.topic, s.describe()
	localReader := t.localReader(now, s.class.writer, s.class.relay)
	if s.writer != nil && s.info.Class == info.Class && s.info.Lifespan == info.Lifespan && s.localReader == localReader {
		return
	}
	isNew := s.writer == nil
	if isNew {
		t.engine.log.Info("holding a writer's samples", "topic", t.name, "writer", info.GUID, "address", s.remote.Peer.Source())
	} else {
		s.writer.Leave(now)
	}
	s.writer, s.info, s.localReader, s.nodes = t.held.AddWriter(now, info), info, localReader, nil
	if isNew {
		t.watchFirstSamples(s)
	}
	s.identify()
	s.patience = patienceOf(s.remote.Peer.Data.Vendor, s.remote.Data, s.class.relay)
	s.remote.Take(now, localReader, sink{s.writer, s})
}

// identify tells the ledger whose the writer is, so that its next run can replace what it latched.
func (s *publication) identify() {
	if peer := s.remote.Peer; s.writer != nil && !isDaemon(peer) {
		s.writer.Identify(s.topic.engine.nodes.Lookup(s.remote.Data.GUID), peer.Data.Host, peer.Data.Process)
	}
}

func (s *publication) release(now time.Time) {
	if s.localReader == nil {
		return
	}
	if s.writer != nil {
		s.writer.Abandon()
	}
	s.remote.Release(now)
	if s.writer != nil {
		s.writer.Leave(now)
	}
	s.writer, s.localReader, s.nodes = nil, nil, nil
}

func (s *publication) describe() required.WriterInfo {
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
	publication *publication
}

func (k sink) Offer(now time.Time, sample *transport.Sample) bool {
	t := k.publication.topic
	e := t.engine
	if t.name == rtps.ROSDiscoveryTopic {
		e.learnNodes(now, k.publication.remote.Peer, sample.Payload)
	}
	k.publication.expectSamples(now)
	if !t.filling {
		t.filling, e.storage.filling = true, append(e.storage.filling, t)
		e.noteActivity(now)
	}
	arrival := &k.publication.arrival
	arrival.Number, arrival.Timestamp, arrival.QoS = sample.Number, sample.Timestamp, sample.QoS
	arrival.Payload, arrival.KeyOnly, arrival.History = sample.Payload, sample.KeyOnly, sample.History
	taken := k.Writer.Offer(now, t.withKey(k.publication.info.Class, arrival))
	if arrival.Payload = nil; !taken {
		return false
	}
	k.gather(len(sample.Payload))
	t.keepFirstSample(now, k.publication, sample)
	return true
}

// nodeSink reads the names of ROS 2 nodes, and stores nothing.
type nodeSink struct {
	engine   *Engine
	peer     *transport.Peer
	position rtps.SequenceNumber
}

func (k *nodeSink) Offer(now time.Time, sample *transport.Sample) bool {
	k.position = sample.Number
	k.engine.learnNodes(now, k.peer, sample.Payload)
	return true
}

func (k *nodeSink) Skip(_ time.Time, last rtps.SequenceNumber)     { k.position = last }
func (k *nodeSink) Announce(time.Time, rtps.SequenceNumber)        {}
func (k *nodeSink) AnnounceSource(time.Time, rtps.GUID, ack.Range) {}
func (k *nodeSink) Restart(time.Time)                              { k.position = 0 }
func (k *nodeSink) Position() rtps.SequenceNumber                  { return k.position }
func (k *nodeSink) Durable() rtps.SequenceNumber                   { return k.position }
