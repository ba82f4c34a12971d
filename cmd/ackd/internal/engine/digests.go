package engine

import (
	"fmt"
	"strings"

	"ackd/required/store"
	"ackd/rtps"
	"ackd/rtps/xtypes"
)

const (
	// digestKind is the first part of the key of a digest's record.
	digestKind = "digest/"
	// maxDigests bounds the keys that are remembered, over all topics.
	maxDigests = 1 << 16
)

// digests remembers the keys behind key hashes that are MD5 digests (RTPS 2.5,
// 9.6.4.8). Fast DDS 2 and 3 dispose of an instance by its hash alone, perhaps after a
// restart of the daemon, and other stacks need the key: see TestKeysOfEveryShape. At
// the limit, one that has not been seen lately makes room.
type digests struct {
	put    func(store.Record)
	byHash map[digestID]*digestEntry
	queue  []digestID
}

type digestID struct {
	key  string // the name of a classKey
	hash rtps.KeyHash
}

type digestEntry struct {
	value  xtypes.Value
	stored bool // it has a record
	seen   bool // it has been used since it last came to the head of the queue
}

func (id digestID) recordKey() store.Key {
	return store.Key(digestKind + id.key + "/" + id.hash.String())
}

func (all *digests) find(key string, hash rtps.KeyHash) xtypes.Value {
	if e := all.byHash[digestID{key, hash}]; e != nil {
		return e.value
	}
	return nil
}

// remember copies a value, and has it stored if it must outlast the daemon.
func (all *digests) remember(key string, hash rtps.KeyHash, v xtypes.Value, lasting bool) {
	id := digestID{key, hash}
	e := all.byHash[id]
	if e == nil {
		e = all.add(id, v)
	} else {
		e.seen = true
	}
	if lasting && !e.stored {
		e.stored = true
		all.put(store.Record{Key: id.recordKey(), Value: e.value})
	}
}

func (all *digests) add(id digestID, v xtypes.Value) *digestEntry {
	for len(all.queue) >= maxDigests {
		oldest := all.queue[0]
		all.queue = all.queue[1:]
		e := all.byHash[oldest]
		if e.seen {
			e.seen, all.queue = false, append(all.queue, oldest)
			continue
		}
		if delete(all.byHash, oldest); e.stored {
			all.put(store.Record{Key: oldest.recordKey()})
		}
	}
	if all.byHash == nil {
		all.byHash = map[digestID]*digestEntry{}
	}
	e := &digestEntry{value: make(xtypes.Value, len(v))}
	copy(e.value, v) // append would move the caller's buffer to the heap
	all.byHash[id], all.queue = e, append(all.queue, id)
	return e
}

func (all *digests) apply(r store.Record) error {
	name, ok := strings.CutPrefix(string(r.Key), digestKind)
	if !ok || r.Value == nil {
		return nil
	}
	key, hash, _ := strings.Cut(name, "/")
	id := digestID{key: key}
	if err := id.hash.UnmarshalText([]byte(hash)); err != nil {
		return fmt.Errorf("record %s: %w", r.Key, err)
	}
	if all.byHash[id] == nil {
		all.add(id, r.Value).stored = true
	}
	return nil
}
