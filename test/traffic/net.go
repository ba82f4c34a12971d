// Package traffic writes RTPS conversations submessage by submessage, for tests of
// what an observer makes of them. Nothing here answers by itself: the test plays
// every part, and may play it wrongly.
package traffic

import (
	"encoding/binary"
	"net/netip"
	"time"

	"ackd/rtps"
	"ackd/test/formats"
)

// Epoch is when each Net begins.
var Epoch = time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)

// Step is the time from one datagram to the next.
const Step = 10 * time.Microsecond

// Lease is that of a Participant.
const Lease = 20 * time.Second

// A Net hands each datagram to an observer.
type Net struct {
	Now time.Time
	// Sink is the observer, which must not keep the payload. It may be nil.
	Sink func(formats.Datagram)

	participants byte
	buf          []byte
}

// New returns a Net with no participants.
func New(sink func(formats.Datagram)) *Net { return &Net{Now: Epoch, Sink: sink} }

// Wait lets time pass.
func (n *Net) Wait(d time.Duration) { n.Now = n.Now.Add(d) }

// Unseen hides from the observer what f sends.
func (n *Net) Unseen(f func()) {
	sink := n.Sink
	n.Sink = nil
	f()
	n.Sink = sink
}

// A Submessage is one of the rtps package's, or Raw.
type Submessage interface{ Append([]byte) []byte }

// Raw is a submessage, or a part of one, as bytes.
type Raw []byte

// Append appends the bytes.
func (r Raw) Append(b []byte) []byte { return append(b, r...) }

// Build returns a little-endian submessage of any kind. Each field is an entity
// id, a GUID, a sequence number, or a value that encoding/binary can write.
func Build(kind rtps.Kind, flags byte, fields ...any) Raw {
	b := Raw{byte(kind), flags | 1, 0, 0}
	for _, field := range fields {
		switch v := field.(type) {
		case rtps.EntityID:
			field = [4]byte(binary.BigEndian.AppendUint32(nil, uint32(v)))
		case rtps.GUID:
			field = v.Bytes()
		case rtps.SequenceNumber:
			field = [2]uint32{uint32(v >> 32), uint32(v)}
		}
		var err error
		if b, err = binary.Append(b, binary.LittleEndian, field); err != nil {
			panic(err)
		}
	}
	binary.LittleEndian.PutUint16(b[2:], uint16(len(b)-4))
	return b
}

// Timestamp is an INFO_TS.
func Timestamp(t time.Time) Raw { return rtps.AppendInfoTimestamp(nil, rtps.TimeOf(t)) }

// A Participant is a process on a host.
type Participant struct {
	rtps.ParticipantData
	Address netip.AddrPort

	net      *Net
	entities uint32
	// announcements counts the samples of its discovery writers.
	announcements rtps.SequenceNumber
}

// Join announces a participant on the host 10.0.0.host, after any changes to it.
func (n *Net) Join(vendor rtps.VendorID, host byte, changes ...func(*Participant)) *Participant {
	n.participants++
	p := &Participant{net: n, Address: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, host}), 7409+2*uint16(n.participants))}
	p.Prefix = rtps.GUIDPrefix{byte(vendor >> 8), byte(vendor), 0, host, 0, n.participants}
	p.Vendor, p.Lease, p.HasDomain = vendor, Lease, true
	p.DefaultUnicast = []rtps.Locator{rtps.LocatorOf(p.Address)}
	for _, change := range changes {
		change(p)
	}
	p.Announce()
	return p
}

// Announce sends its SPDP data.
func (p *Participant) Announce() {
	p.discover(nil, rtps.EntitySPDPWriter, rtps.Data{Payload: p.Append(nil)})
}

// Leave says goodbye.
func (p *Participant) Leave() {
	p.discover(nil, rtps.EntitySPDPWriter, rtps.Goodbye(rtps.GUID{Prefix: p.Prefix, Entity: rtps.EntityParticipant}))
}

func (p *Participant) discover(to *Participant, writer rtps.EntityID, m rtps.Data) {
	p.announcements++
	m.Writer, m.Sequence = writer, p.announcements
	p.Send(to, m)
}

// Send sends one datagram to a participant, with an INFO_DST, or for nil to the
// multicast group.
func (p *Participant) Send(to *Participant, submessages ...Submessage) {
	if to == nil {
		p.send(netip.AddrPortFrom(rtps.DiscoveryGroup(), 7400), nil, submessages)
	} else {
		p.send(to.Address, &to.Prefix, submessages)
	}
}

// SendTo sends one datagram to an address, with no INFO_DST.
func (p *Participant) SendTo(to netip.AddrPort, submessages ...Submessage) {
	p.send(to, nil, submessages)
}

func (p *Participant) send(to netip.AddrPort, prefix *rtps.GUIDPrefix, submessages []Submessage) {
	n := p.net
	b := rtps.AppendHeader(n.buf[:0], p.Prefix)
	binary.BigEndian.PutUint16(b[6:], uint16(p.Vendor))
	if prefix != nil {
		b = rtps.AppendInfoDestination(b, *prefix)
	}
	for _, m := range submessages {
		b = m.Append(b)
	}
	n.buf = b
	if n.Wait(Step); n.Sink != nil {
		n.Sink(formats.Datagram{Time: n.Now, Source: p.Address, Destination: to, Payload: b})
	}
}
