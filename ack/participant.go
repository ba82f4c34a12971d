package ack

import (
	"net/netip"
	"slices"
	"time"

	"ackd/rtps"
)

// unknownLease stands in where a participant's announcement was not seen. It is the
// longest lease that a stack takes by default, that of OpenDDS 3.
const unknownLease = 300 * time.Second

// A Participant is a member of a domain that was heard, or spoken to.
type Participant struct {
	// ParticipantData has only Prefix and Vendor unless Discovered is set.
	rtps.ParticipantData
	Discovered bool
	// First and Heard are its first and its latest packet.
	First, Heard Moment
	// Spoke says that a packet of its own was seen, and not only packets to it.
	Spoke bool
	// Encrypted says that DDS Security hid some of what it sent.
	Encrypted bool

	sources   []netip.Addr // of its packets
	left      Moment
	writers   []*Writer
	readers   []*Reader
	digest    uint64 // of its announcement, so that repeats need no parsing
	size      int
	leaseless bool // its lease does not count: the caller says when it leaves
	ignored   bool
	forgotten bool
}

// Addresses returns its host's IP addresses: those from which it sent, and then
// those that it announced.
func (p *Participant) Addresses() []netip.Addr {
	addresses := slices.Clone(p.sources)
	for _, at := range udpAddresses(p.DefaultUnicast, p.MetatrafficUnicast) {
		if !slices.Contains(addresses, at.Addr()) {
			addresses = append(addresses, at.Addr())
		}
	}
	return addresses
}

// Departure returns when it said goodbye, or when its lease ran out. It is zero
// if neither had happened by now.
func (p *Participant) Departure(now time.Time) Moment {
	lease := unknownLease
	if p.Discovered {
		lease = p.Lease
	}
	switch {
	case !p.left.IsZero() && !p.left.Time.After(now):
		return p.left
	case !p.leaseless && now.Sub(p.Heard.Time) > lease:
		return Moment{Time: p.Heard.Time.Add(lease), Frame: p.Heard.Frame}
	default:
		return Moment{}
	}
}

// HasEndpoints reports whether the SEDP data of any of its endpoints was seen.
func (p *Participant) HasEndpoints() bool {
	return slices.ContainsFunc(p.writers, func(w *Writer) bool { return w.Discovered }) ||
		slices.ContainsFunc(p.readers, func(r *Reader) bool { return r.Discovered })
}

// SameDomain reports whether nothing shows p and q to be in different domains.
func (p *Participant) SameDomain(q *Participant) bool {
	if !p.Discovered || !q.Discovered {
		return true
	}
	return p.DomainTag == q.DomainTag && (!p.HasDomain || !q.HasDomain || p.Domain == q.Domain)
}

func (p *Participant) hear(now Moment, vendor rtps.VendorID, from netip.Addr) {
	p.Heard, p.Spoke = now, true
	if !p.Discovered {
		p.Vendor = vendor
	}
	if !slices.Contains(p.sources, from) && len(p.sources) < maxAddresses && from.IsValid() {
		p.sources = append(p.sources, from)
	}
}

// blind notes that a part of one of p's packets could not be read.
func (p *Participant) blind() {
	for _, w := range p.writers {
		w.blind = true
	}
}

func udpAddresses(lists ...[]rtps.Locator) []netip.AddrPort {
	var addresses []netip.AddrPort
	for _, l := range slices.Concat(lists...) {
		if at, ok := l.AddrPort(); ok {
			addresses = append(addresses, at)
		}
	}
	return addresses
}
