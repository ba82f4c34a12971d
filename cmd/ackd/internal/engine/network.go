package engine

import (
	"net/netip"
	"time"
)

// SetPeers replaces the addresses that are asked by unicast, and the allowed networks.
func (e *Engine) SetPeers(now time.Time, peers []netip.AddrPort, allow []netip.Prefix) {
	e.participant.SetAllow(now, allow)
	e.participant.SetPeers(now, peers)
}
