package ack

import (
	"net/netip"
	"slices"
	"time"

	"ackd/rtps"
)

// An Endpoint is what writers and readers have in common.
type Endpoint struct {
	// EndpointData has only the GUID unless Discovered is set, and for a writer
	// the topic and type of a discovered reader with which it has traffic.
	rtps.EndpointData
	Discovered  bool
	Participant *Participant
	// First is when it was first seen.
	First Moment
	// Created is the source timestamp of its first announcement, which stacks keep
	// when they repeat that. It is by its host's clock, and zero if there was none.
	Created time.Time

	left      Moment
	digest    uint64 // of its announcement
	size      int
	forgotten bool
}

// Departure returns when it or its participant left. It is zero if neither had
// by now.
func (e *Endpoint) Departure(now time.Time) Moment {
	if !e.left.IsZero() && !e.left.Time.After(now) {
		return e.left
	}
	return e.Participant.Departure(now)
}

// SaidGoodbye reports whether it or its participant announced its end.
func (e *Endpoint) SaidGoodbye() bool { return !e.left.IsZero() || !e.Participant.left.IsZero() }

// A Reader is an application's reader.
type Reader struct {
	Endpoint

	pairs     []*Pair
	listening []netip.AddrPort // its unicast locators, or its participant's
}

// locate works out where r listens.
func (r *Reader) locate() {
	if r.listening = udpAddresses(r.Unicast); len(r.listening) == 0 {
		r.listening = udpAddresses(r.Participant.DefaultUnicast)
	}
}

// listensAt reports whether a unicast datagram to an address reaches r. Stacks
// use loopback for a peer on their own host, and NAT changes the address.
func (r *Reader) listensAt(to netip.AddrPort) bool {
	if len(r.listening) == 0 {
		return slices.Contains(r.Participant.sources, to.Addr())
	}
	for _, at := range r.listening {
		if at.Port() == to.Port() &&
			(at.Addr() == to.Addr() || to.Addr().IsLoopback() || slices.Contains(r.Participant.sources, to.Addr())) {
			return true
		}
	}
	return false
}
