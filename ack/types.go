package ack

import (
	"ackd/rtps/xtypes"
)

// maxTypeBytes bounds the TypeObjects that a Tracker keeps, and maxTypes the types
// that it keeps resolved.
const maxTypeBytes, maxTypes = 8 << 20, 1 << 10

// types is what participants have told each other through the TypeLookup service.
type types struct {
	library  xtypes.Library
	resolved map[xtypes.Information]resolvedType // also those that could not be
}

type resolvedType struct {
	typ *xtypes.Type
	key *xtypes.Key
}

// add takes a reply. One that does not parse may be of a later version of the service.
func (all *types) add(payload []byte, l *limits) {
	reply, err := xtypes.ParseReply(payload)
	before := all.library.Size()
	if err != nil || !l.admit(LimitDiscovery, before < maxTypeBytes) {
		return
	}
	if all.library.Add(reply); all.library.Size() > before {
		all.resolved = nil
	}
}

// Type returns the type that an endpoint announces, and its key. They are nil unless
// the traffic has had them, as it does when a peer with another type, or ackd, asks.
func (t *Tracker) Type(info xtypes.Information) (*xtypes.Type, *xtypes.Key) {
	all := &t.receiver.discovery.types
	r, done := all.resolved[info]
	if done || info.IsZero() {
		return r.typ, r.key
	}
	for _, id := range [...]xtypes.ID{info.Complete, info.Minimal} {
		if r.typ, _, _ = all.library.Resolve(id); r.typ != nil {
			r.key, _ = xtypes.KeyOf(r.typ) // nil if it has none
			break
		}
	}
	if all.resolved == nil || len(all.resolved) >= maxTypes {
		all.resolved = map[xtypes.Information]resolvedType{}
	}
	all.resolved[info] = r
	return r.typ, r.key
}
