package local

import (
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/required/store"
	"ackd/required/store/internal/layout"
)

const (
	// A write is padded to the end of its block, which the kernel would otherwise
	// have to read first. The next frame overwrites the padding.
	blockSize = 4 << 10
	// keptBuffer is the largest frame whose memory is kept for the next.
	keptBuffer = 2 << 20
)

// logWriter is the end of the log.
type logWriter struct {
	head   *segment // nil until a frame needs a new segment
	file   vfs.File
	end    int64
	lastID segmentID

	settled   bool     // what Open found is durable
	version   int      // that the format file gives
	leftovers []string // files that the log does not list

	// Memory that one commit leaves for the next.
	codec   runCodec
	samples []*store.Sample
	listed  []listed
	removed layout.Spans
	buffer  []byte
}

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
	w := &s.log
	w.removed = layout.Merge(w.removed, batch.Removed)
	w.samples = layout.Ordered(w.samples[:0], batch.Samples)
	defer clear(w.samples)
	samples := slices.DeleteFunc(w.samples, func(sample *store.Sample) bool {
		known := s.streams[sample.Stream]
		// What the batch also removes need not reach the disk at all.
		return known != nil && known.contains(sample.Number) || w.removed.Cover(&sample.Entry)
	})
	l := listing{records: batch.Records, removed: w.removed}
	if len(samples)+len(l.records)+len(l.removed) == 0 {
		return nil
	}
	return explain(s.dir, s.options, s.write(&l, samples, nil))
}

// write appends one frame to the log, syncs it, and then changes the catalog. The
// samples are in order of stream and number. If dropped is set, the frame also
// takes that segment out of the log. The caller holds s.writing.
func (s *Store) write(l *listing, samples []*store.Sample, dropped *segment) error {
	w := &s.log
	if err := s.settle(); err != nil {
		return err
	}
	if w.end >= s.space.segmentSize(len(s.segments)) {
		s.seal()
	}
	seg, first := w.head, w.head == nil
	if first {
		var err error
		if seg, w.file, err = s.createSegment(); err != nil {
			return err
		}
		l.segments = append(s.extents(dropped), seg.extent)
	} else if dropped != nil {
		l.segments = s.extents(dropped)
	}
	l.runs = w.runsOf(samples)
	b, body := buildFrame(w.buffer, seg.tag, w.end, l, samples)
	end := w.end + int64(len(b))
	b = append(b, make([]byte, -end&(blockSize-1))...)
	if w.buffer = b; cap(b) > keptBuffer {
		w.buffer = nil
	}
	fileSize := max(seg.fileSize, w.end+int64(len(b)))
	err := s.space.admit(fileSize - seg.fileSize)
	if err == nil {
		err = s.writeSynced(b)
	}
	if err != nil {
		if first {
			s.seal()
			_ = s.options.fs.Remove(s.path(seg.segmentName, segmentSuffix)) // if it stays, no listing names it
		}
		return err
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if first {
		s.segments = append(s.segments, seg)
	}
	if first || len(l.removed) > 0 {
		s.nudge()
	}
	w.head, w.end, seg.fileSize = seg, end, fileSize
	return s.apply(seg, l, body)
}

// writeSynced writes at the end of the log. After a failure nobody knows what the
// file holds there, and a second sync would report success all the same. So the
// segment ends before it, as the next one's first listing will say.
func (s *Store) writeSynced(b []byte) error {
	w := &s.log
	_, err := w.file.WriteAt(b, w.end)
	if err == nil {
		err = w.file.SyncData()
	}
	if err != nil {
		s.seal()
	}
	return err
}

// seal ends the segment that is being written. The caller holds s.writing.
func (s *Store) seal() {
	w := &s.log
	if w.file != nil {
		_ = w.file.Close() // all that counts has been synced
	}
	if w.head != nil {
		s.mu.Lock()
		w.head.length = w.end
		s.mu.Unlock()
	}
	w.head, w.file, w.end = nil, nil, 0
}

// runsOf lists samples that will lie end to end.
func (w *logWriter) runsOf(samples []*store.Sample) (runs []run) {
	var offset int64
	for i, sample := range samples {
		length := int64(layout.SampleSize(sample))
		w.listed, offset = append(w.listed, listed{layout.EntryOf(sample), offset, length}), offset+length
		if len(w.listed) == runSamples || i == len(samples)-1 || samples[i+1].Stream != sample.Stream {
			runs, w.listed = append(runs, w.codec.pack(sample.Stream, w.listed)), w.listed[:0]
		}
	}
	return runs
}
