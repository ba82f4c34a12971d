package ebpf

import "ackd/capture"

// Counters is what a [Tap] has counted, own traffic included. On the eBPF paths
// the counts go on when the ring is full.
type Counters struct {
	// Interfaces has two entries for each name, inbound first, in the order of
	// the names. A packet on loopback counts once, as inbound. Interfaces that
	// have vanished stay, and past 256 of them the oldest are summed under the
	// name "(gone)".
	Interfaces []InterfaceCounts
	// Writers lists the applications' writers in the order of their GUIDs.
	Writers []WriterCounts
	// Evicted is how often a writer's counts were dropped to make room for
	// another's. That begins at around a thousand writers, past ones included.
	Evicted uint64
	// Lost is the sum of the losses that [Tap.Read] has reported.
	Lost uint64
	// Unfollowed says, for each interface that should be tapped but is not, why.
	Unfollowed []error
}

// InterfaceCounts is the RTPS traffic of one interface in one direction.
type InterfaceCounts struct {
	Interface string
	Direction capture.Direction
	Traffic
}

// Traffic counts RTPS messages.
type Traffic struct {
	// Packets counts UDP datagrams, however IP or an offload cut or joined them.
	Packets uint64
	// Bytes counts their UDP payload.
	Bytes uint64
	// Submessages is indexed by submessage id. The last entry also counts all
	// higher ids, which are unassigned or mean what their vendor likes.
	Submessages [64]uint64
}

func (t *Traffic) add(other *Traffic) {
	t.Packets += other.Packets
	t.Bytes += other.Bytes
	for id, n := range other.Submessages {
		t.Submessages[id] += n
	}
}

// directions is the inbound and the outbound traffic of an interface.
type directions [2]Traffic

func (d *directions) add(other *directions) {
	d[0].add(&other[0])
	d[1].add(&other[1])
}

// WriterCounts is what one writer sent, summed over the interfaces.
type WriterCounts struct {
	GUID [16]byte
	// Packets counts datagrams. One in which several writers take turns counts
	// once for each turn.
	Packets uint64
	// Bytes is the whole size of the submessages that are counted below.
	Bytes                                             uint64
	Data, DataFrags, Heartbeats, HeartbeatFrags, Gaps uint64
}

func (w *WriterCounts) add(other WriterCounts) {
	w.GUID = other.GUID
	w.Packets += other.Packets
	w.Bytes += other.Bytes
	w.Data += other.Data
	w.DataFrags += other.DataFrags
	w.Heartbeats += other.Heartbeats
	w.HeartbeatFrags += other.HeartbeatFrags
	w.Gaps += other.Gaps
}
