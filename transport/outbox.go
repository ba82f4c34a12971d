package transport

import (
	"cmp"
	"encoding/binary"
	"net/netip"

	"ackd/rtps"
)

// Datagram is one UDP payload to send.
type Datagram struct {
	To netip.AddrPort
	// Interface is the index of the interface for a multicast address, or zero.
	Interface int
	Payload   []byte
}

// route is the way to one participant.
type route struct {
	to     netip.AddrPort
	index  int             // of the interface, for multicast
	source rtps.GUIDPrefix // zero for the participant itself: see serverLink
	vendor rtps.VendorID   // in the header; zero but for some of what a Discovery Server is sent
	dest   rtps.GUIDPrefix // zero for anyone
	limit  int             // the size of a datagram that needs no IP fragments
}

// room is how many bytes of submessages fit in a datagram.
func (r route) room() int { return r.limit - rtps.HeaderSize - rtps.InfoDestinationSize }

// outbox packs consecutive submessages of one route into datagrams.
type outbox struct {
	source    rtps.GUIDPrefix
	datagrams []Datagram
	buf       []byte // all datagrams, one after another
	starts    []int
	route     route
}

// reserve makes room for so many bytes, which the caller appends to buf.
func (o *outbox) reserve(r route, size int) {
	if n := len(o.starts); n > 0 && o.route == r && len(o.buf)-o.starts[n-1]+size <= r.limit {
		return
	}
	o.route = r
	o.starts = append(o.starts, len(o.buf))
	o.datagrams = append(o.datagrams, Datagram{To: r.to, Interface: r.index})
	o.buf = rtps.AppendHeader(o.buf, cmp.Or(r.source, o.source))
	const vendorAt = 6
	binary.BigEndian.PutUint16(o.buf[len(o.buf)-rtps.HeaderSize+vendorAt:], uint16(r.vendor))
	if r.dest != (rtps.GUIDPrefix{}) {
		o.buf = rtps.AppendInfoDestination(o.buf, r.dest)
	}
}

// controlSize holds any HEARTBEAT, ACKNACK, NACK_FRAG or GAP.
const controlSize = 68

type submessage interface{ Append(b []byte) []byte }

func sendControl[M submessage](o *outbox, r route, m M) {
	o.reserve(r, controlSize)
	o.buf = m.Append(o.buf)
}

func (o *outbox) sendData(r route, timestamp rtps.Time, m *rtps.Data) {
	o.reserve(r, rtps.InfoTimestampSize+m.Size())
	o.buf = m.Append(rtps.AppendInfoTimestamp(o.buf, timestamp))
}

func (o *outbox) sendFragment(r route, timestamp rtps.Time, m *rtps.DataFrag) {
	o.reserve(r, rtps.InfoTimestampSize+m.Size())
	o.buf = m.Append(rtps.AppendInfoTimestamp(o.buf, timestamp))
}

// take returns the datagrams, which are valid until the next submessage is added.
func (o *outbox) take() []Datagram {
	end := len(o.buf)
	for i := len(o.starts) - 1; i >= 0; i-- {
		o.datagrams[i].Payload = o.buf[o.starts[i]:end]
		end = o.starts[i]
	}
	taken := o.datagrams
	o.datagrams, o.starts, o.buf = o.datagrams[:0], o.starts[:0], o.buf[:0]
	return taken
}
