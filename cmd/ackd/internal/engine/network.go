package engine

import (
	"net/netip"
	"time"

	"ackd/transport"
)

// SetPeers replaces the addresses that are asked by unicast, and the allowed networks.
func (e *Engine) SetPeers(now time.Time, peers []netip.AddrPort, allow []netip.Prefix) {
	e.participant.SetAllow(now, allow)
	e.participant.SetPeers(now, peers)
}

// SetServers replaces the Discovery Servers.
func (e *Engine) SetServers(now time.Time, servers []netip.AddrPort) {
	e.participant.SetServers(now, servers)
}

// Servers returns the state of each Discovery Server.
func (e *Engine) Servers() []transport.Server { return e.participant.Servers() }

// SetLinks tells that the host's addresses may have changed.
func (e *Engine) SetLinks(now time.Time, links []transport.Link) { e.participant.SetLinks(now, links) }
