package local

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/required/store"
	"ackd/rtps"
)

// withEngine runs use beside Commit, without waiting for the disk.
func (s *Store) withEngine(use func(*engine) error) error {
	if !s.inUse.TryRLock() {
		return errReopening
	}
	defer s.inUse.RUnlock()
	if s.engine == nil {
		return errClosed
	}
	return use(s.engine)
}

// view is the store at one moment. It notes damage and goes on past it.
type view struct {
	store       *Store
	engine      *engine
	damage      *damageList
	lenient     bool  // it goes on past a bad block of a table, and takes a bad sector for damage
	sound       *view // stands in where a damaged table hides the others, if set
	blind       bool  // such a table has been met
	firstDamage error
	index       *pebble.Iterator
	payloads    *pebble.Iterator // made when first needed
	from, to    key
	chunk       chunk

	segment   vfs.File // that was read last
	segmentID segmentID
	buffer    []byte
}

func (s *Store) withView(e *engine, use func(*view) error) error {
	index, err := e.db.NewIter(nil)
	if err != nil {
		return err
	}
	v := &view{store: s, engine: e, damage: &s.damage, lenient: s.options.lenient, index: index}
	defer func() {
		v.closeSegment()
		// An iterator's Close only repeats its last error, which has been dealt with.
		if _ = v.index.Close(); v.payloads != nil {
			_ = v.payloads.Close()
		}
	}()
	return use(v)
}

func (v *view) note(place string, cause error) {
	v.damage.note(place, cause)
	if v.firstDamage == nil {
		v.firstDamage = fmt.Errorf("%w: %s: %s", ErrDamaged, place, firstLine(cause))
	}
}

// passing returns nil if err is damage, and otherwise the error to try again after.
func (v *view) passing(err error) error {
	if cause := v.engine.fuse.err(); cause != nil {
		return cause // Pebble is missing the files that it believes it wrote
	}
	if isDamage(err) || v.lenient && errors.Is(err, syscall.EIO) {
		return nil
	}
	return err
}

// errEnough ends a scan early.
var errEnough = errors.New("enough")

// scan visits the keys from from up to, but without, to. visit returns nil,
// errEnough or an error that passes.
func (v *view) scan(from, to []byte, visit func(key, value []byte) error) error {
	it := v.index
	it.SetBounds(from, to)
	var after []byte // the last key seen, to go on from after an error
	for valid := it.First(); ; {
		for ; valid; valid = it.Next() {
			after = append(after[:0], it.Key()...)
			value, err := it.ValueAndErr()
			if err != nil {
				break
			}
			if err := visit(after, value); errors.Is(err, errEnough) {
				return nil
			} else if err != nil {
				return err
			}
		}
		cause := it.Error()
		if cause == nil {
			return nil
		}
		if err := v.passing(cause); err != nil {
			return err
		}
		if after != nil {
			from = append(bytes.Clone(after), 0)
		}
		if !valid && !v.lenient {
			v.blind = true
			v.note("what follows "+describe(from), cause)
			return nil
		}
		fresh, err := it.Clone(pebble.CloneOptions{})
		if err != nil {
			return err
		}
		_ = it.Close() // it can only repeat the cause
		it, v.index = fresh, fresh
		next := v.firstReadable(from, to)
		if valid { // the key could be read, and its value could not
			v.note(describe(after), cause)
		} else {
			v.note(fmt.Sprintf("what lies between %s and %s", describe(from), describe(next)), cause)
			if v.blind = true; v.sound != nil {
				if err := v.sound.scan(from, next, visit); err != nil {
					return err
				}
			}
		}
		if bytes.Compare(next, to) >= 0 {
			return nil
		}
		from, after = next, nil
		valid = it.SeekGE(next)
	}
}

// firstReadable finds the end of a damaged block, which Pebble cannot step over.
// It reads keys as numbers as wide as to, widens its stride from from until a
// seek works, and then bisects.
func (v *view) firstReadable(from, to []byte) []byte {
	readable := func(key []byte) bool {
		it, err := v.index.Clone(pebble.CloneOptions{}) // one that has failed goes on failing
		if err != nil {
			return false
		}
		it.SeekGE(key)
		return it.Close() == nil
	}
	if readable(from) {
		return from
	}
	width := len(to)
	asKey := func(n *big.Int) []byte { return n.FillBytes(make([]byte, width)) }
	padded := make([]byte, width)
	copy(padded, from)
	bad, good := new(big.Int).SetBytes(padded), new(big.Int).SetBytes(to)
	for stride := big.NewInt(1); ; stride.Lsh(stride, 4) {
		half := new(big.Int).Sub(good, bad)
		if half.Rsh(half, 1).Sign() == 0 {
			return asKey(good)
		}
		if stride.Cmp(half) < 0 {
			half.Set(stride)
		}
		if probe := half.Add(half, bad); readable(asKey(probe)) {
			good = probe
		} else {
			bad = probe
		}
	}
}

// describe names a key, or a place between keys, for a report of damage.
func describe(rawKey []byte) string {
	switch {
	case rawKey[0] == kindRecord:
		return fmt.Sprintf("record %q", bytes.TrimRight(rawKey[1:], "\x00"))
	case rawKey[0] == kindIndex && len(rawKey) >= len(key{}):
		k := key(rawKey)
		return fmt.Sprintf("the index of stream %s at number %d", k.stream(), uint64(k.last()))
	case rawKey[0] == kindPayload && len(rawKey) >= len(key{}):
		k := key(rawKey)
		return fmt.Sprintf("the samples of stream %s at number %d", k.stream(), uint64(k.last()))
	}
	return "the end"
}

// records visits all records. visit may keep them.
func (v *view) records(visit func(store.Record) error) error {
	const toldApart = 64 // bytes of a key, in the search for the end of a bad block
	end := [toldApart]byte{kindRecord + 1}
	return v.scan([]byte{kindRecord}, end[:], func(key, value []byte) error {
		return visit(store.Record{Key: store.Key(key[1:]), Value: append([]byte{}, value...)})
	})
}

// allChunks visits every chunk. visit must not keep it.
func (v *view) allChunks(visit func(*chunk) error) error {
	v.from, v.to = key{kindIndex}, key{kindIndex + 1}
	return v.chunksBetween(visit)
}

// chunks visits each chunk whose numbers, from its first entry to its key,
// overlap first to last. visit must not keep it.
func (v *view) chunks(stream store.StreamID, first, last rtps.SequenceNumber, visit func(*chunk) error) error {
	v.from, v.to = chunkKey(kindIndex, stream, first), chunkKey(kindIndex, stream, last+chunkSamples)
	return v.chunksBetween(func(c *chunk) error {
		if c.entries[0].Number > last {
			return errEnough
		}
		if err := visit(c); err != nil || c.last < last {
			return err
		}
		return errEnough
	})
}

func (v *view) chunksBetween(visit func(*chunk) error) error {
	return v.scan(v.from[:], v.to[:], func(key, value []byte) error {
		if err := v.chunk.parse(key, value); err != nil {
			v.note(describe(key), err)
			return nil
		}
		return visit(&v.chunk)
	})
}

// samples appends to out those of the chunk's samples that are intact. They are
// views, valid until the next call.
func (v *view) samples(out []store.Sample, c *chunk) (_ []store.Sample, err error) {
	if c.at.segment != 0 {
		value, err := v.fromSegment(c)
		if err == nil {
			out, err = pick(out, value, c.entries)
		} else if passing := v.passing(err); passing != nil {
			return out, passing
		}
		if err != nil {
			v.note(c.String(), fmt.Errorf("file %d%s: %w", c.at.segment, segmentSuffix, err))
		}
		return out, nil
	}
	if v.payloads == nil {
		bounds := &pebble.IterOptions{LowerBound: []byte{kindPayload}, UpperBound: []byte{kindPayload + 1}}
		if v.payloads, err = v.index.Clone(pebble.CloneOptions{IterOptions: bounds}); err != nil {
			return out, err
		}
	}
	var value []byte
	k := c.key(kindPayload)
	if v.payloads.SeekGE(k[:]) && bytes.Equal(v.payloads.Key(), k[:]) {
		value, err = v.payloads.ValueAndErr()
	} else if err = v.payloads.Error(); err != nil {
		if v.blind = true; v.sound != nil {
			return v.sound.samples(out, c)
		}
	}
	if err == nil {
		out, err = pick(out, value, c.entries)
	} else if passing := v.passing(err); passing != nil {
		return out, passing
	} else {
		_ = v.payloads.Close() // after an error in a value, its seeks are not to be trusted
		v.payloads = nil
	}
	if err != nil {
		v.note(c.String(), err)
	}
	return out, nil
}
