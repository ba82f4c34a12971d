package ack

import (
	"net/netip"

	"ackd/rtps"
)

// An envelope is the current submessage, with who sent it and where it went.
type envelope struct {
	rtps.Decoder
	sender *Participant // nil past the limit
	to     netip.AddrPort
}

// guid returns that of one of the sender's endpoints.
func (in *envelope) guid(entity rtps.EntityID) rtps.GUID {
	return rtps.GUID{Prefix: in.sender.Prefix, Entity: entity}
}

// addressed reports whether an INFO_DST names a participant.
func (in *envelope) addressed() bool { return in.Destination() != rtps.GUIDPrefix{} }

// reaches reports whether a submessage with some reader id was sent to p's reader.
func (in *envelope) reaches(p *Pair, reader rtps.EntityID) bool {
	r := p.Reader
	if reader != rtps.EntityUnknown && reader != r.GUID.Entity {
		return false
	}
	if in.addressed() {
		return in.Destination() == r.GUID.Prefix && p.open()
	}
	return (in.to.Addr().IsMulticast() || r.listensAt(in.to)) && p.open()
}

// mayMove reports whether a HEARTBEAT or a GAP with some reader id can let p's reader
// skip samples. In doubt it can.
//
// The readers of one Cyclone DDS process (0.10 to 11) share their place in a writer's
// stream, so what is sent to one moves them all: see
// TestAGapForASiblingMovesOnlyACycloneReader.
func (in *envelope) mayMove(p *Pair, reader rtps.EntityID) bool {
	r := p.Reader
	named := reader == rtps.EntityUnknown || reader == r.GUID.Entity
	shares := r.Participant.Vendor == rtps.VendorCyclone
	switch in.Destination() {
	case r.GUID.Prefix:
		return named || shares
	case rtps.GUIDPrefix{}:
		return named || shares && (in.to.Addr().IsMulticast() || r.listensAt(in.to))
	default:
		return shares && r.listensAt(in.to)
	}
}
