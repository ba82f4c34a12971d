package engine

import (
	"net/netip"
	"time"

	"ackd/transport"
)

// SetServers replaces the Discovery Servers.
func (e *Engine) SetServers(now time.Time, servers []netip.AddrPort) {
	e.participant.SetServers(now, servers)
}

// Servers returns the state of each Discovery Server.
func (e *Engine) Servers() []transport.Server { return e.participant.Servers() }
