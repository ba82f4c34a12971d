package engine

import (
	"net/netip"
	"time"
)

// SetServers replaces the Discovery Servers.
func (e *Engine) SetServers(now time.Time, servers []netip.AddrPort) {
	e.participant.SetServers(now, servers)
}
