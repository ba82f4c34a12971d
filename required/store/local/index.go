package local

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/required/store"
	"ackd/required/store/internal/layout"
	"ackd/rtps"
)

// A sealed segment's index is one listing that does what all of its frames do: their
// removals, the last record of each key, and the samples that were still stored when
// it was made. Each stream with bytes in the segment has a run, if only an empty one.
//
// An index file is one frame without a body. It is never synced, since one that is
// torn or missing is made again from the segment.

// readIndex returns what a segment's index file says, if that is intact.
func (s *Store) readIndex(name segmentName) (l listing, ok bool) {
	err := s.withFrames(name, indexSuffix, func(r frameReader) error {
		f, err := r.frameAt(0)
		l = f.listing
		return err
	})
	return l, err == nil
}

// contents returns a segment's index, and whether that came from its file. The
// caller holds s.writing, or else the segment is sealed.
func (s *Store) contents(seg *segment) (l listing, fromFile bool, err error) {
	if seg.id == format1Segment {
		return s.format1.contents, false, nil
	}
	if seg.indexed.Load() {
		if l, ok := s.readIndex(seg.segmentName); ok {
			return l, true, nil
		}
	}
	l, err = s.buildIndex(seg)
	return l, false, err
}

func (s *Store) buildIndex(seg *segment) (l listing, err error) {
	of := seg.extent
	if of.length == 0 {
		of.length = s.log.end
	}
	var removed []store.Span
	records, runs := map[store.Key][]byte{}, map[store.StreamID][]framedRun{}
	if err := s.scanSegment(of, func(f *frame) error {
		removed = append(removed, f.removed...)
		for _, r := range f.records {
			records[r.Key] = r.Value
		}
		for _, r := range f.runs {
			r.packed = slices.Clone(r.packed)
			runs[r.stream] = append(runs[r.stream], framedRun{r, firstOf(r), f.body})
		}
		return nil
	}); err != nil {
		return l, err
	}
	l.removed = layout.Merge(nil, removed)
	for _, key := range slices.Sorted(maps.Keys(records)) {
		l.records = append(l.records, store.Record{Key: key, Value: records[key]})
	}
	for _, id := range slices.Sorted(maps.Keys(runs)) {
		if l.runs, err = s.joinRuns(l.runs, seg, id, runs[id]); err != nil {
			return l, err
		}
	}
	return l, nil
}

// framedRun is a run, its first number, and the offset of its frame's body.
type framedRun struct {
	run
	first rtps.SequenceNumber
	base  int64
}

// joinRuns appends to out the fewest runs that list what is still stored of a
// stream's runs in a segment.
func (s *Store) joinRuns(out []run, seg *segment, id store.StreamID, runs []framedRun) ([]run, error) {
	var codec runCodec
	var pending []listed // in rising order
	before := len(out)
	// Samples that were moved, or filled a hole, came after higher ones. With the runs
	// in order of their first, all below the next one's first is complete.
	slices.SortStableFunc(runs, func(a, b framedRun) int { return cmp.Compare(a.first, b.first) })
	for i, r := range runs {
		samples, err := codec.unpack(r.run, r.base)
		if err != nil {
			return out, err
		}
		s.mu.RLock()
		samples = s.storedIn(seg, samples)
		s.mu.RUnlock()
		overlaps := len(pending) > 0 && len(samples) > 0 && samples[0].Number < pending[len(pending)-1].Number
		if pending = append(pending, samples...); overlaps {
			slices.SortFunc(pending, func(a, b listed) int { return cmp.Compare(a.Number, b.Number) })
		}
		rest := pending
		for ; len(rest) >= runSamples && (i+1 == len(runs) || rest[runSamples-1].Number < runs[i+1].first); rest = rest[runSamples:] {
			out = append(out, codec.pack(id, rest[:runSamples]))
		}
		if len(rest) < len(pending) {
			pending = pending[:copy(pending, rest)]
		}
	}
	if len(pending) > 0 || len(out) == before {
		out = append(out, codec.pack(id, pending))
	}
	return out, nil
}

// writeIndexes writes the index files that sealed segments lack.
func (s *Store) writeIndexes(ctx context.Context) (err error) {
	s.mu.RLock()
	wanting := slices.DeleteFunc(slices.Clone(s.segments), func(seg *segment) bool {
		return seg.length == 0 || seg.id == format1Segment || seg.indexed.Load() || seg.badFrames
	})
	s.mu.RUnlock()
	for _, seg := range wanting {
		if ctx.Err() == nil {
			err = errors.Join(err, s.writeIndex(seg))
		}
	}
	return err
}

func (s *Store) writeIndex(seg *segment) error {
	l, err := s.buildIndex(seg)
	if seg.badFrames = errors.Is(err, ErrDamaged); err != nil {
		return err
	}
	// Open takes the list of segments from the newest, and no other need have one.
	s.mu.RLock()
	if seg == s.segments[len(s.segments)-1] {
		l.segments = s.extents(nil)
	}
	s.mu.RUnlock()
	b, _ := buildFrame(nil, seg.tag, 0, &l, nil)
	file, err := s.options.fs.Create(s.path(seg.segmentName, indexSuffix), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	_, err = file.Write(b)
	err = errors.Join(err, file.Close())
	seg.indexed.Store(err == nil)
	return err
}
