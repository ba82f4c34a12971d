package transport

import "time"

// LastHeard returns when the peer last sent anything.
func (peer *Peer) LastHeard() time.Time { return peer.heard }

// Leaving reports whether the peer has said goodbye.
func (peer *Peer) Leaving() bool { return peer.leaving }
