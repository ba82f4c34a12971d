package transport

import "time"

// LastHeard returns when the peer last sent anything.
func (peer *Peer) LastHeard() time.Time { return peer.heard }
