package simulation

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"ackd/rtps"
)

const (
	calmDelay = time.Millisecond
	maxDelay  = 300 * time.Millisecond
)

var discoveryGroup = netip.AddrPortFrom(rtps.DiscoveryGroup(), 7400)

type network struct {
	loss, duplication float64
	delay             time.Duration // each packet takes up to so long
	reorders          bool
	lastArrival       time.Duration

	hosts     map[netip.Addr]*host
	addresses int
	members   []*socket // of the multicast group
	// barred counts the faults that keep one application's packets from another,
	// while both still reach the daemon.
	barred map[route]int
}

type route struct{ from, to *application }

type host struct {
	address    netip.Addr
	sockets    map[uint16]*socket
	deaf, mute int           // how many faults cut each direction
	clock      time.Duration // how far its wall clock is off
	// tap sees what the host sends before the network can lose it, and what arrives.
	tap func(from, to netip.AddrPort, payload []byte)
}

type socket struct {
	host    *host
	port    uint16
	owner   *application // nil for a daemon's
	receive func(from netip.AddrPort, payload []byte)
}

func (s *socket) address() netip.AddrPort { return netip.AddrPortFrom(s.host.address, s.port) }

func (w *world) newHost() *host {
	h := &host{sockets: map[uint16]*socket{}}
	w.readdress(h)
	return h
}

func (w *world) readdress(h *host) {
	if w.hosts == nil {
		w.hosts = map[netip.Addr]*host{}
	}
	delete(w.hosts, h.address)
	w.addresses++
	h.address = netip.AddrFrom4([4]byte{10, 0, byte(w.addresses >> 8), byte(w.addresses)})
	w.hosts[h.address] = h
}

// listen takes the host's lowest free port from first up.
func (w *world) listen(h *host, first uint16, multicast bool, receive func(netip.AddrPort, []byte)) *socket {
	s := &socket{host: h, port: first, receive: receive}
	for h.sockets[s.port] != nil {
		s.port += 2
	}
	h.sockets[s.port] = s
	if multicast {
		w.members = append(w.members, s)
	}
	return s
}

func (w *world) close(s *socket) {
	delete(s.host.sockets, s.port)
	w.members = without(w.members, s)
}

// send keeps the payload.
func (w *world) send(from *socket, to netip.AddrPort, payload []byte) {
	if from.host.tap != nil {
		from.host.tap(from.address(), to, payload)
	}
	if h := w.hosts[to.Addr()]; h != nil {
		w.carry(from, h, to.Port(), to, payload)
	} else if to == discoveryGroup {
		for _, s := range w.members {
			w.carry(from, s.host, s.port, to, payload)
		}
	}
}

func (w *world) carry(from *socket, h *host, port uint16, to netip.AddrPort, payload []byte) {
	source, remote := from.address(), from.host != h
	if remote && (from.host.mute > 0 || h.deaf > 0) || w.bars(from, h.sockets[port]) || w.chance(w.loss) {
		if w.trace != nil {
			w.logf("  lost %v > %v:%d %s", source, h.address, port, describe(payload))
		}
		return
	}
	delay := w.between(calmDelay/10, w.delay)
	if !w.reorders {
		w.lastArrival = max(w.lastArrival, w.elapsed+delay)
		delay = w.lastArrival - w.elapsed
	}
	arrive := func() {
		if remote && h.tap != nil {
			h.tap(source, to, payload)
		}
		if s := h.sockets[port]; s != nil {
			if w.trace != nil {
				w.logf("  %v > %v %s", source, s.address(), describe(payload))
			}
			s.receive(source, payload)
		}
	}
	w.after(delay, arrive)
	if w.chance(w.duplication) {
		w.after(w.between(delay, max(delay, w.delay)), arrive)
	}
}

func (w *world) bars(from, to *socket) bool {
	return len(w.barred) > 0 && to != nil && w.barred[route{from.owner, to.owner}] > 0
}

func describe(payload []byte) string {
	var d rtps.Decoder
	var text strings.Builder
	for _ = d.Reset(payload); d.Next(); {
		switch d.Kind() {
		case rtps.KindData:
			m, _ := d.Data()
			fmt.Fprintf(&text, "DATA(%v>%v %d %s) ", m.Writer, m.Reader, m.Sequence, labelOf(m.Writer, m.Payload))
		case rtps.KindDataFrag:
			m, _ := d.DataFrag()
			fmt.Fprintf(&text, "FRAG(%v>%v %d %d/%d) ", m.Writer, m.Reader, m.Sequence, m.First, m.Total())
		case rtps.KindHeartbeat:
			m, _ := d.Heartbeat()
			fmt.Fprintf(&text, "HB(%v>%v %d..%d #%d final=%v) ", m.Writer, m.Reader, m.First, m.Last, m.Count, m.Final)
		case rtps.KindGap:
			m, _ := d.Gap()
			fmt.Fprintf(&text, "GAP(%v>%v %d..%d +%d) ", m.Writer, m.Reader, m.Start, m.Set.Base-1, m.Set.Len())
		case rtps.KindAckNack:
			m, _ := d.AckNack()
			fmt.Fprintf(&text, "ACK(%v<%v %d +%d #%d) ", m.Writer, m.Reader, m.Set.Base, m.Set.Len(), m.Count)
		case rtps.KindNackFrag:
			m, _ := d.NackFrag()
			fmt.Fprintf(&text, "NACKFRAG(%v<%v %d) ", m.Writer, m.Reader, m.Sequence)
		default:
		}
	}
	return text.String()
}

func labelOf(writer rtps.EntityID, payload []byte) string {
	if writer.IsBuiltin() {
		return ""
	}
	return fmt.Sprintf("s%d", serialOf(payload))
}
