package local

import (
	"cmp"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"ackd/required/store"
	"ackd/required/store/internal/layout"
	"ackd/rtps"
)

// knownStreams bounds the streams whose highest number Commit remembers.
const knownStreams = 1 << 16

// Commit implements [store.Store]. A sample that is stored already stays as it is.
func (s *Store) Commit(batch *store.Batch) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	switch {
	case s.closed:
		return errClosed
	case s.options.ReadOnly:
		return errReadOnly
	}
	err := s.resume()
	if err == nil {
		err = s.commit(batch)
		s.fallBack()
	}
	if err != nil {
		return explain(s.dir, s.options, err)
	}
	return nil
}

// committer turns a batch into Pebble's writes. It keeps its memory from one
// batch to the next.
type committer struct {
	highest map[store.StreamID]rtps.SequenceNumber // no chunk's key is above it
	loose   map[store.StreamID]looseRun
	out     *pebble.Batch

	segment   segmentWriter
	bulkChunk int // the size from which a chunk goes into the segment, or zero for none
	vacated   map[segmentID]bool

	samples []*store.Sample // to be written
	removed layout.Spans
	freed   []freed
	emptied []rtps.SequenceNumber
	entries []store.Entry
	index   []byte
}

func (c *committer) forget() { c.highest = nil }

func (s *Store) commit(batch *store.Batch) error {
	c := &s.committer
	defer func() { clear(c.samples[:min(len(batch.Samples), cap(c.samples))]) }()
	c.removed, c.freed = layout.Merge(c.removed, batch.Removed), c.freed[:0]
	c.samples = layout.Ordered(c.samples[:0], batch.Samples)
	if len(c.removed) > 0 {
		// What the batch also removes need not reach the disk at all.
		c.samples = slices.DeleteFunc(c.samples, func(s *store.Sample) bool { return c.removed.Cover(&s.Entry) })
	}
	if err := s.sift(); err != nil {
		return err
	}
	size, bulkChunk := sizeOf(c.samples, batch.Records), 0
	if payloadOf(c.samples) >= s.options.bulkBatch {
		if err := s.prepareSegment(); err != nil {
			return err
		}
		size, bulkChunk = size/16, s.options.bulkBatch/10
	}
	err := s.write(size, func() error {
		due := c.dueRuns()
		c.bulkChunk = bulkChunk
		err := c.pack(c.samples, c.noteChunk)
		c.bulkChunk = 0
		if err := errors.Join(err, c.putRecords(batch.Records)); err != nil || len(c.removed)+len(due) == 0 {
			return err
		}
		return s.withView(s.engine, func(v *view) error {
			err := c.remove(v)
			for _, span := range due {
				err = errors.Join(err, c.gather(v, span))
			}
			return err
		})
	})
	if err != nil {
		return err
	}
	for _, f := range c.freed {
		s.garbage.add(f.span, f.bytes)
	}
	if len(c.freed) > 0 {
		s.noticeGarbage()
	}
	return nil
}

func payloadOf(samples []*store.Sample) (bytes int) {
	for _, s := range samples {
		bytes += len(s.Payload)
	}
	return bytes
}

// sizeOf returns about how large Pebble's batch will be.
func sizeOf(samples []*store.Sample, records []store.Record) int {
	const perItem = 64
	size := 4 << 10
	for _, s := range samples {
		size += perItem + len(s.InlineQoS) + len(s.Payload) + len(s.Payload)/256
	}
	for _, r := range records {
		size += perItem + len(r.Key) + len(r.Value)
	}
	return size
}

// write syncs what fill puts in the committer's batch, all of it or none.
func (s *Store) write(size int, fill func() error) error {
	e := s.engine
	out := e.db.NewBatchWithSize(size, pebble.WithMaxRetainedSizeBytes(int(s.space.memTable)))
	s.committer.out = out
	defer func() {
		s.committer.out = nil
		if w := &s.committer.segment; cap(w.pending) > int(s.space.memTable) {
			w.pending = nil
		} else {
			w.pending = w.pending[:0]
		}
		_ = out.Close() // fails only for a second Close
	}()
	if err := fill(); err != nil || out.Empty() {
		return err
	}
	written := int64(out.Len())
	tight, err := s.space.admit(written + int64(len(s.committer.segment.pending)))
	if err == nil {
		err = s.syncSegment()
	}
	if err != nil {
		return err
	}
	if err = out.Commit(pebble.Sync); err == nil && tight {
		err = e.db.Flush() // so that Room sees the space that the batch takes
	}
	if written > s.space.memTable {
		s.garbage.suspectLogs()
		s.nudge()
	}
	return cmp.Or(e.fuse.err(), err)
}

// sift leaves in the committer's samples those that belong in new chunks. Nearly
// always that is all of them, as they lie above all that their stream has stored.
func (s *Store) sift() error {
	c := &s.committer
	kept := c.samples[:0]
	for rest := c.samples; len(rest) > 0; {
		stream, n := rest[0].Stream, 1
		for n < len(rest) && rest[n].Stream == stream {
			n++
		}
		highest, err := s.highestOf(stream)
		if err != nil {
			return err
		}
		c.highest[stream] = max(highest, rest[n-1].Number)
		for _, sample := range rest[:n] {
			placed := false
			if sample.Number <= highest {
				if placed, err = s.placeInChunk(sample); err != nil {
					return err
				}
			}
			if !placed {
				kept = append(kept, sample)
			}
		}
		rest = rest[n:]
	}
	c.samples = kept
	return nil
}

func (s *Store) highestOf(stream store.StreamID) (rtps.SequenceNumber, error) {
	c := &s.committer
	highest, known := c.highest[stream]
	if known {
		return highest, nil
	}
	if c.highest == nil || len(c.highest) >= knownStreams {
		c.highest, c.loose = map[store.StreamID]rtps.SequenceNumber{}, map[store.StreamID]looseRun{}
	}
	highest = -1
	err := s.withView(s.engine, func(v *view) error {
		from, to := chunkKey(kindIndex, stream, 0), chunkKey(kindIndex, stream, rtps.MaxSequenceNumber+1)
		if v.index.SetBounds(from[:], to[:]); v.index.Last() && len(v.index.Key()) == len(from) {
			highest = key(v.index.Key()).last()
		} else if err := v.index.Error(); err != nil {
			highest = rtps.MaxSequenceNumber // not known, so look at each sample
			return v.passing(err)
		}
		return nil
	})
	return highest, err
}

// placeInChunk deals with a sample whose number lies within a stored chunk,
// and reports whether it was one.
func (s *Store) placeInChunk(sample *store.Sample) (placed bool, err error) {
	err = s.withView(s.engine, func(v *view) error {
		return v.chunks(sample.Stream, sample.Number, sample.Number, func(c *chunk) error {
			placed = true
			if slices.ContainsFunc(c.entries, func(e store.Entry) bool { return e.Number == sample.Number }) {
				return nil
			}
			samples, err := v.samples([]store.Sample{*sample}, c)
			if err != nil {
				return err
			}
			return s.write(c.written+sample.Size, func() error { return s.committer.rewrite(c, samples) })
		})
	})
	return placed, err
}

// pack writes runs of consecutive samples as chunks, and tells of each.
func (c *committer) pack(samples []*store.Sample, packed func(samples []*store.Sample, payload int)) error {
	for rest := samples; len(rest) > 0; {
		n, size := 1, len(rest[0].Payload)
		for ; n < min(len(rest), chunkSamples); n++ {
			if rest[n].Stream != rest[0].Stream || rest[n].Number != rest[n-1].Number+1 || size+len(rest[n].Payload) > chunkBytes {
				break
			}
			size += len(rest[n].Payload)
		}
		if err := c.putChunk(rest[n-1].Number, rest[:n]); err != nil {
			return err
		}
		packed(rest[:n], size)
		rest = rest[n:]
	}
	return nil
}

// rewrite replaces what a chunk holds.
func (c *committer) rewrite(ch *chunk, samples []store.Sample) error {
	return errors.Join(c.vacate(ch), c.putChunk(ch.last, layout.Ordered(nil, samples)))
}

func (c *committer) putChunk(last rtps.SequenceNumber, samples []*store.Sample) error {
	packed := chunk{stream: samples[0].Stream, last: last, entries: c.entries[:0]}
	for _, sample := range samples {
		packed.written += layout.SampleSize(sample)
		packed.entries = append(packed.entries, layout.EntryOf(sample))
	}
	c.entries = packed.entries
	if c.bulkChunk > 0 && packed.written >= c.bulkChunk {
		return c.putInSegment(&packed, samples)
	}

	// Encode straight into Pebble's batch, which saves a copy of each payload.
	k := packed.key(kindPayload)
	op := c.out.SetDeferred(len(k), packed.written)
	copy(op.Key, k[:])
	value := op.Value[:0]
	for _, sample := range samples {
		value = layout.AppendSample(value, sample)
	}
	return errors.Join(op.Finish(), c.putIndex(&packed))
}

func (c *committer) putIndex(of *chunk) error {
	k := of.key(kindIndex)
	c.index = of.appendIndex(c.index[:0])
	return c.out.Set(k[:], c.index, nil)
}

func (c *committer) putRecords(records []store.Record) (err error) {
	for _, record := range records {
		c.index = append(append(c.index[:0], kindRecord), record.Key...)
		if record.Value == nil {
			err = c.out.Delete(c.index, nil)
		} else {
			err = c.out.Set(c.index, record.Value, nil)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
