package engine

import (
	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
	"ackd/transport"
)

// maxCachedKeys bounds the serialized keys that a topic remembers.
const maxCachedKeys = 1 << 16

// keyCache gives a serialized key to a disposal that has only a key hash, as those
// of Fast DDS do. OpenDDS needs one always, and Cyclone DDS if the key is too long
// to be its own hash.
type keyCache struct {
	layout   *rtps.KeyLayout
	encoding rtps.Encoding // of the latest sample
	byHash   map[rtps.KeyHash][]byte
}

func (c *keyCache) use(layout *rtps.KeyLayout) {
	if layout != c.layout {
		*c = keyCache{layout: layout, encoding: rtps.EncodingCDR, byHash: map[rtps.KeyHash][]byte{}}
	}
}

func (c *keyCache) complete(a *required.Arrival) *required.Arrival {
	hash := a.QoS.KeyHash
	switch {
	case !a.QoS.HasKeyHash || a.KeyOnly:
	case len(a.Payload) > 0:
		c.encoding, _ = rtps.EncodingOf(a.Payload)
		if c.byHash[hash] == nil && len(c.byHash) < maxCachedKeys && !c.layout.Reversible() {
			c.byHash[hash], _ = c.layout.AppendKeyOfSample(nil, a.Payload) // a misfit leaves it unknown
		}
	case a.QoS.Status != 0:
		key := c.byHash[hash]
		if key == nil {
			key, _ = c.layout.Classic().AppendKeyOfHash(nil, hash, c.encoding) // a digest leaves it unknown
		}
		if len(key) > 0 {
			whole := *a
			whole.Payload, whole.KeyOnly = key, true
			return &whole
		}
	}
	return a
}

// outgoing puts a stored sample in the form that a reader's stack understands.
func (e *Engine) outgoing(s *store.Sample, to *transport.Peer, daemon bool, out *transport.Outgoing) {
	*out = transport.Outgoing{Stream: uint64(s.Stream), Number: s.Number, Timestamp: s.Timestamp, Payload: s.Payload, KeyOnly: s.KeyOnly}
	if len(s.InlineQoS) > 0 {
		// Coherent sets and group order are left out: they count in the source's numbers.
		q, _ := rtps.ParseInlineQoS(s.InlineQoS, rtps.VendorUnknown) // the ledger wrote it
		out.QoS = rtps.InlineQoS{KeyHash: q.KeyHash, HasKeyHash: q.HasKeyHash, Status: q.Status, RelatedSample: q.RelatedSample}
	}
	// Only a daemon is told whose sample it is. OpenDDS would discard it as history.
	if daemon {
		header, _ := e.ledger.Source(s.Stream)
		out.QoS.OriginalWriter = rtps.SampleIdentity{Writer: header.Source, Sequence: s.Number}
	}
	// Fast DDS 2 takes a serialized key for a hash.
	if s.KeyOnly && s.HasInstance && to.Data.Vendor == rtps.VendorFastDDS {
		if !out.QoS.HasKeyHash {
			out.QoS.KeyHash, out.QoS.HasKeyHash = s.Instance, true
		}
		out.Payload, out.KeyOnly = nil, false
	}
}
