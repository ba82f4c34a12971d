package engine

import (
	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
	"ackd/rtps/xtypes"
	"ackd/transport"
)

// This file converts between the ways in which stacks name an instance: by a serialized
// key, or by a key hash (RTPS 2.5, 9.6.4.8). See TestKeysOfEveryShape and
// TestOneInstanceIsOneWhicheverVendorWroteIt.

// withKey adds the serialized key to a disposal that has only a key hash, as those of
// Fast DDS 2 and 3 do. It is stored with that key, since the hash may be a digest whose
// key is later forgotten.
func (t *topic) withKey(class required.Class, a *required.Arrival) *required.Arrival {
	if len(a.Payload) > 0 || a.QoS.Status == 0 {
		return a
	}
	k := t.keys.byClass[class]
	if k == nil {
		return a
	}
	v, ok := k.valueOf(nil, a)
	if !ok {
		return a
	}
	whole := *a
	whole.Payload, _ = k.AppendKey(nil, v, k.dialect, k.header) // one too long for its headers stays a hash
	whole.KeyOnly = whole.Payload != nil
	return &whole
}

// outgoing puts a stored sample in the form that a reader's stack understands.
func (t *topic) outgoing(s *store.Sample, to *transport.Peer, daemon bool, out *transport.Outgoing) {
	*out = transport.Outgoing{Stream: uint64(s.Stream), Number: s.Number, Timestamp: s.Timestamp, Payload: s.Payload, KeyOnly: s.KeyOnly}
	if len(s.InlineQoS) > 0 {
		// Coherent sets and group order are left out: they count in the source's numbers.
		q, _ := rtps.ParseInlineQoS(s.InlineQoS, rtps.VendorUnknown) // the ledger wrote it
		out.QoS = rtps.InlineQoS{KeyHash: q.KeyHash, HasKeyHash: q.HasKeyHash, Status: q.Status, RelatedSample: q.RelatedSample}
	}
	if out.QoS == (rtps.InlineQoS{}) && !daemon {
		return
	}
	header, _ := t.engine.ledger.Source(s.Stream)
	// Only a daemon is told whose sample it is. OpenDDS would discard it as history.
	if daemon {
		out.QoS.OriginalWriter = rtps.SampleIdentity{Writer: header.Source, Sequence: s.Number}
	}
	dialect := to.Data.Dialect()
	if k := t.keys.byClass[header.Class]; k != nil && (daemon || dialect != k.dialect) {
		k.translate(out, dialect, daemon)
	}
	// Fast DDS up to 3.1 takes a serialized key for a hash.
	if out.KeyOnly && hashesOnly(dialect) && (out.QoS.HasKeyHash || s.HasInstance) {
		if !out.QoS.HasKeyHash {
			out.QoS.KeyHash, out.QoS.HasKeyHash = s.Instance, true
		}
		out.Payload, out.KeyOnly = nil, false
	}
}

// translate names a sample's instance for a reader of another dialect than its
// writer's. Fast DDS trusts a key hash, so the writer's own would make a second
// instance there. Where the key cannot be read, the sample stays as it came.
func (k *classKey) translate(out *transport.Outgoing, to xtypes.Dialect, daemon bool) {
	var buf [xtypes.MaxKeySize]byte
	v, ok := k.valueOf(buf[:0], &required.Arrival{QoS: out.QoS, Payload: out.Payload, KeyOnly: out.KeyOnly})
	if !ok {
		return
	}
	switch q := &out.QoS; {
	case daemon: // it may never learn the type, and passes the key on as it is
		q.KeyHash, q.HasKeyHash, to = k.Instance(v), true, xtypes.Cyclone0
	case q.Status != 0 && hashesOnly(to):
		hash, err := k.Hash(v, to, k.representation)
		q.KeyHash, q.HasKeyHash = hash, err == nil
		return
	default:
		q.KeyHash, q.HasKeyHash = rtps.KeyHash{}, false
	}
	like := k.header
	if out.KeyOnly {
		like = out.Payload
	} else if len(out.Payload) > 0 {
		return
	}
	if key, err := k.AppendKey(nil, v, to, like); err == nil {
		out.Payload, out.KeyOnly = key, true
	}
}
