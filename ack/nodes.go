package ack

import (
	"fmt"

	"ackd/rtps"
)

// maxNodeBytes bounds the payloads that stand behind one Nodes.
const maxNodeBytes = 32 << 20

// Nodes says to which ROS 2 node a writer or a reader belongs. The zero value
// knows none.
type Nodes struct {
	hosts map[rtps.GUIDPrefix]nodeHost
	size  int
}

type nodeHost struct {
	names map[rtps.EntityID]string
	size  int
}

// Update takes a sample of [rtps.ROSDiscoveryTopic], which replaces what its
// participant said before, except that an endpoint that has gone keeps its node.
// Past 32 MiB for all participants it fails with [rtps.ErrLimit].
func (n *Nodes) Update(payload []byte) error {
	const entrySize = 48 // in a map, roughly
	participant, err := rtps.ParseROSParticipant(payload)
	if err != nil {
		return err
	}
	prefix := participant.GUID.Prefix
	old, host := n.hosts[prefix], nodeHost{names: map[rtps.EntityID]string{}}
	for _, node := range participant.Nodes {
		name := node.FullName()
		for _, guid := range append(node.Readers, node.Writers...) {
			if guid.Prefix == prefix {
				host.names[guid.Entity] = name
			}
		}
	}
	for entity, name := range old.names {
		if host.names[entity] == "" && len(host.names) < maxRememberedEndpoints {
			host.names[entity] = name
		}
	}
	host.size = entrySize
	for _, name := range host.names {
		host.size += entrySize + len(name)
	}
	if n.size-old.size+host.size > maxNodeBytes {
		return fmt.Errorf("%w: more than %d bytes of ROS 2 node names", rtps.ErrLimit, maxNodeBytes)
	}
	if n.hosts == nil {
		n.hosts = map[rtps.GUIDPrefix]nodeHost{}
	}
	n.hosts[prefix], n.size = host, n.size-old.size+host.size
	return nil
}

// maxRememberedEndpoints is up to how many endpoints a participant's list is
// filled with those that have gone.
const maxRememberedEndpoints = 4096

// Lookup returns an endpoint's node, such as "/robot/recorder", or "".
func (n *Nodes) Lookup(endpoint rtps.GUID) string {
	return n.hosts[endpoint.Prefix].names[endpoint.Entity]
}

// Forget drops the nodes of a participant.
func (n *Nodes) Forget(prefix rtps.GUIDPrefix) {
	n.size -= n.hosts[prefix].size
	delete(n.hosts, prefix)
}
