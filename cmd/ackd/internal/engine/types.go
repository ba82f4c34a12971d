package engine

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"ackd/required/store"
	"ackd/rtps/xtypes"
	"ackd/transport"
)

const (
	// typeKind is the first part of the key of a type's record.
	typeKind = "type/"

	limitTypes limit = "types"
	// The daemon knows at most so many types, of so many bytes of replies in all.
	maxTypes, maxTypeBytes = 4096, 8 << 20
	// maxOversized is how many replies past the limit a type is asked for. Such a
	// reply is not read, so it may have been for another type.
	maxOversized = 3

	// A request is repeated after askSoonest, and then ever more slowly.
	askSoonest, askLatest = 50 * time.Millisecond, time.Minute
	// typePatience is how long a reply is waited for before a finding says that none came.
	typePatience = 2 * time.Second
)

var errTypeRoom = fmt.Errorf("the daemon has %d types or %d MiB of them in use", maxTypes, maxTypeBytes>>20)

// types is what the daemon has learnt through the TypeLookup service, or asks for.
type types struct {
	byID    map[xtypes.ID]*dataType
	pending []*dataType // in the order in which they were first asked for
	bytes   int
	// compared saves comparing two types at each tick.
	compared map[typePair]*xtypes.Difference
}

// dataType is one type that an endpoint has announced. It is pending, until it is
// either known or refused.
type dataType struct {
	id   xtypes.ID
	size int // of the replies that told of it

	known   *xtypes.Type
	key     *xtypes.Key
	problem error // why it is refused, or, if it is known, why it has no key

	*lookup // nil unless it is pending
}

// lookup is the requests for one type through the TypeLookup service (DDS-XTypes
// 7.6.3.3), with the replies so far.
type lookup struct {
	library xtypes.Library
	replies [][]byte
	missing []xtypes.ID

	began, askAt time.Time
	attempts     int
	oversized    int
	asked        []*transport.Peer // only these are believed
}

// typeRecord keeps a type as its peer told it.
type typeRecord struct {
	Replies [][]byte `json:"replies"`
}

// find returns what there is of an announced type, or nil.
func (all *types) find(info xtypes.Information) *dataType { return all.byID[info.Best()] }

// expects reports whether an announced type is pending, and may be known at any moment.
func (all *types) expects(now time.Time, info xtypes.Information) bool {
	d := all.find(info)
	return d != nil && d.lookup != nil && now.Sub(d.began) < typePatience
}

func (all *types) add(now time.Time, id xtypes.ID) *dataType {
	d := &dataType{id: id, lookup: &lookup{missing: []xtypes.ID{id}, began: now}}
	if all.byID == nil {
		all.byID = map[xtypes.ID]*dataType{}
	}
	all.byID[id], all.pending = d, append(all.pending, d)
	return d
}

// take adds a reply to a pending type, which may end its lookup.
func (all *types) take(d *dataType, reply xtypes.Reply, payload []byte) {
	d.library.Add(reply)
	d.replies, d.size, all.bytes = append(d.replies, slices.Clone(payload)), d.size+len(payload), all.bytes+len(payload)
	known, missing, err := d.library.Resolve(d.id)
	switch d.missing = missing; {
	case err != nil:
		all.refuse(d, err)
	case d.size > 2*xtypes.MaxSize:
		all.refuse(d, fmt.Errorf("%w: more than %d bytes of replies", xtypes.ErrLimit, 2*xtypes.MaxSize))
	case known != nil:
		d.known, d.lookup, all.pending = known, nil, without(all.pending, d)
		d.key, d.problem = xtypes.KeyOf(known)
	}
}

func (all *types) refuse(d *dataType, cause error) {
	all.bytes -= d.size
	d.size, d.problem, d.lookup, all.pending = 0, cause, nil, without(all.pending, d)
}

// askForTypes asks the endpoints of a held topic for the types that are not yet known.
// Peers that announce the same type are asked in turn.
func (t *topic) askForTypes(now time.Time) {
	e := t.engine
	var order []*dataType
	peers := map[*dataType][]*transport.Peer{}
	for _, remote := range t.remotesOfInterest() {
		id := remote.Data.TypeInformation.Best()
		d := e.types.byID[id]
		if d == nil && !id.IsZero() && e.makeRoomForTypes(1, 0) {
			d = e.types.add(now, id)
		}
		if d != nil && d.lookup != nil {
			if peers[d] = append(peers[d], remote.Peer); len(peers[d]) == 1 {
				order = append(order, d)
			}
		}
	}
	for _, d := range order {
		peer := peers[d][d.attempts%len(peers[d])]
		if newcomer := slices.IndexFunc(peers[d], func(p *transport.Peer) bool { return !slices.Contains(d.asked, p) }); newcomer >= 0 {
			peer, d.attempts, d.askAt = peers[d][newcomer], 0, now
		}
		if !now.Before(d.askAt) {
			d.ask(now, peer)
		}
		t.reconcileAt(d.askAt)
	}
}

// remotesOfInterest lists the writers whose samples are taken, and the readers that
// are to be served and may have another type than those.
func (t *topic) remotesOfInterest() (remotes []*transport.Remote) {
	for _, pub := range t.publications {
		if pub.writer != nil {
			remotes = append(remotes, pub.remote)
		}
	}
	for _, s := range t.subscriptions {
		differs := func(c *class) bool { return !c.writer.TypeInformation.Same(s.remote.Data.TypeInformation) }
		if s.servable() && slices.ContainsFunc(t.classes, differs) {
			remotes = append(remotes, s.remote)
		}
	}
	return remotes
}

func (l *lookup) ask(now time.Time, peer *transport.Peer) {
	peer.RequestTypes(now, l.missing)
	if !slices.Contains(l.asked, peer) {
		l.asked = append(l.asked, peer)
	}
	l.askAt = now.Add(min(askSoonest<<min(l.attempts, 16), askLatest))
	l.attempts++
}

// forget lets go of a peer that has left.
func (all *types) forget(peer *transport.Peer) {
	for _, d := range all.pending {
		d.asked = without(d.asked, peer)
	}
}

// TypeReply makes the handler of each domain a [transport.TypeHandler].
func (e *Engine) TypeReply(now time.Time, peer *transport.Peer, payload []byte) {
	reply, err := xtypes.ParseReply(payload)
	for _, d := range slices.Clone(e.types.pending) {
		if d.lookup == nil || !slices.Contains(d.asked, peer) {
			continue
		}
		l := d.lookup
		switch {
		case errors.Is(err, xtypes.ErrLimit):
			if d.oversized++; d.oversized >= maxOversized {
				e.types.refuse(d, err)
			}
		case !slices.ContainsFunc(d.missing, reply.Has):
		case !e.makeRoomForTypes(0, len(payload)):
			e.types.refuse(d, errTypeRoom)
		case d.lookup != nil: // it was not itself dropped to make room
			if e.types.take(d, reply, payload); d.lookup != nil {
				d.attempts = 0
				d.ask(now, peer)
			}
		}
		if d.lookup == nil && e.types.byID[d.id] == d {
			e.lookupEnded(now, d, l.replies)
		}
	}
}

func (e *Engine) lookupEnded(now time.Time, d *dataType, replies [][]byte) {
	if d.known == nil {
		e.refused[limitTypes]++
		e.log.Warn("a type is refused", "id", d.id, "cause", d.problem)
	} else {
		e.log.Info("a type is learnt", "type", d.known.String(), "id", d.id)
		value, _ := json.Marshal(typeRecord{replies}) // it always marshals
		e.ledger.Put(store.Record{Key: store.Key(typeKind + d.id.String()), Value: value})
	}
	for _, t := range e.topicList {
		if slices.Contains(t.typeIDs(), d.id) {
			t.reconcile(now)
		}
	}
}

// typeIDs lists the types of the topic's classes, and then those of its readers.
func (t *topic) typeIDs() (ids []xtypes.ID) {
	for _, c := range t.classes {
		ids = append(ids, c.writer.TypeInformation.Best())
	}
	for _, s := range t.subscriptions {
		ids = append(ids, s.remote.Data.TypeInformation.Best())
	}
	return ids
}

// makeRoomForTypes reports whether so many more types and bytes fit. If need be, it
// forgets the types that no class and no reader has.
func (e *Engine) makeRoomForTypes(count, bytes int) bool {
	all := &e.types
	fits := func() bool { return len(all.byID)+count <= maxTypes && all.bytes+bytes <= maxTypeBytes }
	if fits() {
		return true
	}
	unused := maps.Clone(all.byID)
	for _, t := range e.topicList {
		for _, id := range t.typeIDs() {
			delete(unused, id)
		}
	}
	for id, d := range unused {
		if d.known != nil {
			e.ledger.Put(store.Record{Key: store.Key(typeKind + id.String())})
		}
		all.refuse(d, errTypeRoom)
		delete(all.byID, id)
	}
	if !fits() && count > 0 {
		e.refused[limitTypes]++
	}
	return fits()
}

// applyType takes in a stored type, which this daemon or another has learnt.
func (e *Engine) applyType(r store.Record) error {
	name, ok := strings.CutPrefix(string(r.Key), typeKind)
	if !ok || r.Value == nil {
		return nil
	}
	var id xtypes.ID
	var saved typeRecord
	if err := errors.Join(id.UnmarshalText([]byte(name)), json.Unmarshal(r.Value, &saved)); err != nil {
		return fmt.Errorf("record %s: %w", r.Key, err)
	}
	d := e.types.byID[id]
	if d == nil {
		d = e.types.add(time.Time{}, id)
	}
	for _, payload := range saved.Replies {
		if reply, err := xtypes.ParseReply(payload); err == nil && d.lookup != nil {
			e.types.take(d, reply, payload)
			e.revision = -1 // all topics are to be reconciled
		}
	}
	return nil
}
