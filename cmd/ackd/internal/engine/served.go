package engine

import (
	"slices"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
	"ackd/transport"
)

// maxMet is how many participants of the served domain are remembered after they have left.
const maxMet = 4096

// Served returns the participant in the served domain, or nil if there is none. Its
// caller passes it datagrams and changes of the network, and has it leave.
func (e *Engine) Served() *transport.Participant {
	if e.served == nil {
		return nil
	}
	return e.served.Participant
}

// servedDiscovery is the engine as the [transport.Handler] of the served domain.
//
// Readers there are subscriptions like any other, but meet only the daemon's writers
// in that domain. Writers there are ignored, and the daemon has no reader for them.
// So nothing flows back, and two daemons that serve each other's domains make no loop.
// Only the names of ROS 2 nodes are read, since they give readers their roles.
type servedDiscovery struct {
	*Engine
	nodeReaders map[string]*transport.Reader // by their announcement's digest
	nodeSinks   map[*transport.Remote]*nodeSink
}

func newServedDiscovery(e *Engine) servedDiscovery {
	return servedDiscovery{e, map[string]*transport.Reader{}, map[*transport.Remote]*nodeSink{}}
}

func (e servedDiscovery) Met(_ time.Time, peer *transport.Peer) {
	if met := &e.served.met; !slices.Contains(*met, peer.Data.Prefix) {
		*met = append((*met)[max(0, len(*met)+1-maxMet):], peer.Data.Prefix)
	}
}

func (e servedDiscovery) Parted(_ time.Time, peer *transport.Peer) {
	e.nodes.Forget(peer.Data.Prefix)
	e.types.forget(peer)
}

func (e servedDiscovery) Found(now time.Time, remote *transport.Remote) {
	switch {
	case remote.Data.GUID.Entity.IsReader():
		t := e.topic(remote.Data.Topic)
		if !slices.ContainsFunc(t.subscriptions, func(s *subscription) bool { return s.remote == remote }) {
			t.subscriptions = append(t.subscriptions, &subscription{topic: t, remote: remote, found: now, inServedDomain: true})
		}
		t.reconcile(now)
	case remote.Data.Topic == rtps.ROSDiscoveryTopic && !isDaemon(remote.Peer):
		e.readNodes(now, remote)
	}
}

func (e servedDiscovery) Lost(now time.Time, remote *transport.Remote) {
	delete(e.nodeSinks, remote)
	if remote.Data.GUID.Entity.IsReader() {
		t := e.topic(remote.Data.Topic)
		t.removeSubscription(now, remote)
		t.reconcile(now)
	}
}

func (e servedDiscovery) readNodes(now time.Time, writer *transport.Remote) {
	data := matchingReader(writer.Data)
	name := digest(data.Append(nil))
	if e.nodeReaders[name] == nil {
		if len(e.nodeReaders) >= maxClasses {
			e.refused[limitClasses]++
			return
		}
		e.nodeReaders[name] = e.served.NewReader(now, name, data, data.GUID.Entity.Keyed())
	}
	if e.nodeSinks[writer] == nil {
		e.nodeSinks[writer] = &nodeSink{engine: e.Engine, peer: writer.Peer}
	}
	writer.Take(now, e.nodeReaders[name], e.nodeSinks[writer])
}

// reportDomains describes the served domain, and says which domain each reader is in.
// That is not known of one that was last seen before the daemon started.
func (e *Engine) reportDomains(r *report.Report) {
	if e.served == nil {
		return
	}
	own, served, stats := e.config.Participant.Self.Domain, e.config.Served.Participant.Self.Domain, e.served.Stats()
	r.Packets.Malformed += stats.Malformed
	r.Refused = addCounts(r.Refused, stats.Refused)
	r.Daemon.Served = &report.ServedDomain{Domain: served, Prefix: e.served.Prefix(), Participants: stats.Peers}
	place := func(reader *report.Endpoint, seen bool) {
		if slices.Contains(e.served.met, reader.GUID.Prefix) {
			reader.Domain = &served
		} else if seen {
			reader.Domain = &own
		}
	}
	for _, w := range r.Writers {
		for i := range w.Readers {
			place(&w.Readers[i].Endpoint, true)
		}
	}
	for _, t := range r.Topics {
		for _, role := range t.Roles {
			for i := range role.Members {
				place(&role.Members[i].Reader, role.Members[i].State != report.Gone)
			}
		}
	}
}
