package engine

import (
	"slices"
	"time"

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

// publication is a writer of another participant. It is in one of four states:
//
//   - Taken: writer is set, and its samples go to the ledger.
//   - Read for the names of ROS 2 nodes: nodes is set, and nothing is stored.
//   - Waiting for its [claim] to be decided: only localReader is set.
//   - Ignored: none of the three is set.
type publication struct {
	arrival required.Arrival // the sample in hand, kept here to spare an allocation

	topic  *topic
	remote *transport.Remote
	class  *class
	found  time.Time
	left   time.Time // zero while it is there
	// fellSilent is set if it left without a goodbye, its own or its participant's.
	fellSilent bool
	// sampled is when its latest sample came.
	sampled time.Time

	writer      *required.Writer // nil unless its samples are taken
	info        required.WriterInfo
	nodes       *nodeSink
	localReader *transport.Reader // through which its samples come

	backpressure backpressure
	awaited      bool  // someone waits for each of its samples
	awaitedAsOf  int64 // the commit for which awaited was last worked out
}

func (t *topic) publication(remote *transport.Remote) *publication {
	if i := slices.IndexFunc(t.publications, func(pub *publication) bool { return pub.remote == remote }); i >= 0 {
		return t.publications[i]
	}
	return nil
}

func (t *topic) addPublication(now time.Time, remote *transport.Remote) {
	pub := t.publication(remote)
	if pub == nil {
		pub = &publication{topic: t, remote: remote, found: now}
		t.publications = append(t.publications, pub)
	}
	pub.class = classOf(remote)
}

func (t *topic) removePublication(now time.Time, remote *transport.Remote) {
	pub := t.publication(remote)
	if pub.writer != nil {
		t.departed = append(t.departed[max(0, len(t.departed)+1-maxDeparted):], pub)
		t.engine.log.Info("a writer has left", "topic", t.name, "writer", remote.Data.GUID, "last", int64(pub.writer.Position()))
	}
	pub.release(now)
	pub.left, pub.fellSilent = now, !remote.Peer.Leaving() && now.After(remote.Peer.LastHeard())
	t.publications = without(t.publications, pub)
}

func (pub *publication) reconcile(now time.Time) {
	t := pub.topic
	claim, again := t.claimOn(now, pub)
	t.reconcileAt(again)
	switch {
	case claim == taken && t.remember(pub.class):
		pub.take(now)
	case claim == undecided && len(t.localReaders) < maxClasses:
		pub.localReader = t.localReader(now, pub.class.writer, false)
		pub.remote.Take(now, pub.localReader, nil)
	case t.name == rtps.ROSDiscoveryTopic && !isDaemon(pub.remote.Peer) && (len(t.localReaders) < maxClasses || pub.nodes != nil):
		if pub.nodes == nil {
			pub.release(now)
			pub.nodes = &nodeSink{engine: t.engine, peer: pub.remote.Peer}
		}
		pub.localReader = t.localReader(now, pub.class.writer, false)
		pub.remote.Take(now, pub.localReader, pub.nodes)
	default:
		pub.release(now)
	}
}

func (pub *publication) take(now time.Time) {
	t, info := pub.topic, pub.describe()
	localReader := t.localReader(now, pub.class.writer, pub.class.relay)
	if pub.writer != nil && pub.info.Class == info.Class && pub.info.Lifespan == info.Lifespan && pub.localReader == localReader {
		return
	}
	isNew := pub.writer == nil
	if isNew {
		t.engine.log.Info("holding a writer's samples", "topic", t.name, "writer", info.GUID, "address", pub.remote.Peer.Source())
	} else {
		pub.writer.Leave(now)
	}
	pub.writer, pub.info, pub.localReader, pub.nodes = t.held.AddWriter(now, info), info, localReader, nil
	if isNew {
		t.watchFirstSamples(pub)
	}
	pub.identify()
	pub.backpressure = backpressureOf(pub.remote.Peer.Data.Vendor, pub.remote.Data, pub.class.relay)
	pub.remote.Take(now, localReader, sink{pub.writer, pub})
}

// identify tells the ledger which node and process the writer belongs to, so that the
// publisher's next run can replace what this one left for late joiners.
func (pub *publication) identify() {
	if peer := pub.remote.Peer; pub.writer != nil && !isDaemon(peer) {
		pub.writer.Identify(pub.topic.engine.nodes.Lookup(pub.remote.Data.GUID), peer.Data.Host, peer.Data.Process)
	}
}

// release stops taking the writer's samples. What the transport still has of them is
// offered first, and counted as lost if it finds no room.
func (pub *publication) release(now time.Time) {
	if pub.localReader == nil {
		return
	}
	if pub.writer != nil {
		pub.writer.Abandon()
	}
	pub.remote.Release(now)
	if pub.writer != nil {
		pub.writer.Leave(now)
	}
	pub.writer, pub.localReader, pub.nodes = nil, nil, nil
}

func (pub *publication) describe() required.WriterInfo {
	participant, data := pub.remote.Peer.Data, pub.remote.Data
	finite := func(d time.Duration) time.Duration { return d % rtps.Infinite }
	info := required.WriterInfo{
		GUID: data.GUID, Class: pub.class.name, Source: required.SourceOf(participant, data),
		Roles: required.IdentityOf(participant, data, "").Claims,
		Relay: pub.class.relay, BestEffort: data.QoS.Reliability == rtps.BestEffort,
		Deadline: finite(data.QoS.Deadline), Lifespan: finite(data.QoS.Lifespan),
		Exclusive: data.QoS.Ownership == rtps.Exclusive, Strength: data.QoS.OwnershipStrength,
	}
	if data.QoS.Presentation.Scope == rtps.GroupScope {
		info.Group = data.Group
	}
	return info
}
