package local

import (
	"errors"
	"slices"

	"ackd/required/store"
	"ackd/rtps"
)

const (
	// longRun is the number of chunks from which one range deletion is cheaper
	// than a deletion each. Pebble sorts a memtable's range deletions anew for each
	// reader after a write, so there must be few.
	longRun = 64

	// A chunk is written again once no more than one part in sparse is still
	// stored, so that a few old instances do not pin all that came with them.
	sparse = 4
)

// freed is the disk space that a removal has made garbage.
type freed struct {
	span  store.Span
	bytes int64
}

// remove takes the committer's spans out of the chunks that hold them.
func (c *committer) remove(v *view) error {
	var stream store.StreamID
	next := rtps.SequenceNumber(0) // of the stream, all below it has been seen to
	for _, span := range c.removed {
		if span.Stream != stream {
			stream, next = span.Stream, 0
		}
		if span.First = max(span.First, next); span.Last < span.First {
			continue
		}
		var bytes int64
		c.emptied = c.emptied[:0]
		if err := v.chunks(stream, span.First, span.Last, func(ch *chunk) error {
			next = ch.last + 1
			n, err := c.thin(v, ch)
			bytes += int64(n)
			return err
		}); err != nil {
			return err
		}
		if err := c.deleteEmptied(span); err != nil {
			return err
		}
		if n := len(c.freed) - 1; n >= 0 && c.freed[n].span.Stream == stream {
			c.freed[n].span.Last = span.Last
			c.freed[n].bytes += bytes
		} else if bytes > 0 {
			c.freed = append(c.freed, freed{span, bytes})
		}
	}
	return nil
}

// thin takes out of one chunk all that the batch removes, and returns the bytes freed.
func (c *committer) thin(v *view, ch *chunk) (int, error) {
	before := len(ch.entries)
	ch.entries = slices.DeleteFunc(ch.entries, func(e store.Entry) bool { return c.removed.Cover(&e) })
	if len(ch.entries) == before {
		return 0, nil
	}
	if len(ch.entries) == 0 {
		c.emptied = append(c.emptied, ch.last)
		return ch.written, c.vacate(ch)
	}
	const header = 32 // about what a sample takes beside its payload
	kept := 0
	for _, e := range ch.entries {
		kept += header + e.Size
	}
	// A chunk that is being emptied from the front will soon go as a whole.
	draining := ch.last-ch.entries[0].Number < rtps.SequenceNumber(len(ch.entries)) && len(ch.entries) > 1
	if draining || kept > ch.written/sparse {
		return 0, c.putIndex(ch)
	}
	samples, err := v.samples(nil, ch)
	if err != nil {
		return 0, err
	}
	if len(samples) < len(ch.entries) {
		return 0, c.putIndex(ch) // leave the damage for Read to find, so that it is counted
	}
	return ch.written, c.rewrite(ch, samples)
}

// deleteEmptied deletes the chunks that the span has left empty.
func (c *committer) deleteEmptied(span store.Span) (err error) {
	single := c.emptied
	// All but the last have their key within the span, and only empty chunks between them.
	if n := len(single) - 1; n >= longRun {
		err = c.deleteChunks(span.Stream, single[0], single[n-1])
		single = single[n:]
	}
	for _, last := range single {
		for _, kind := range chunkKinds {
			k := chunkKey(kind, span.Stream, last)
			err = errors.Join(err, c.out.Delete(k[:], nil))
		}
	}
	return err
}

// deleteChunks deletes the chunks whose keys lie from first to last.
func (c *committer) deleteChunks(stream store.StreamID, first, last rtps.SequenceNumber) (err error) {
	for _, kind := range chunkKinds {
		from, to := chunkKey(kind, stream, first), chunkKey(kind, stream, last+1)
		err = errors.Join(err, c.out.DeleteRange(from[:], to[:], nil))
	}
	return err
}

// noticeGarbage wakes the upkeep when the garbage becomes worth reclaiming.
func (s *Store) noticeGarbage() {
	if s.garbage.announce(s.space.memTable/4) || s.space.pressed() {
		s.nudge()
	}
}
