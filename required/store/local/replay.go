package local

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// replay builds the catalog from the directory, and changes nothing there.
func (s *Store) replay() error {
	files, err := s.options.fs.List(s.dir)
	if err != nil {
		return err
	}
	extents, err := s.findSegments(files)
	if err != nil {
		return err
	}
	listed := map[segmentName]bool{}
	for _, e := range extents {
		if err := s.replaySegment(e); err != nil {
			return err
		}
		listed[e.segmentName], s.log.lastID = true, max(s.log.lastID, e.id)
	}
	for _, file := range files {
		if name, ok := parseName(file); ok && !listed[name] || isFormat1File(file) && s.format1 == nil {
			s.log.leftovers, s.log.lastID = append(s.log.leftovers, file), max(s.log.lastID, name.id)
		}
	}
	return nil
}

// findSegments returns the log's segments, which its last listing of them names.
func (s *Store) findSegments(files []string) (extents []extent, err error) {
	var names []segmentName
	for _, file := range files {
		if name, ok := parseName(file); ok {
			names = append(names, name)
		}
	}
	slices.SortFunc(names, func(a, b segmentName) int { return cmp.Or(cmp.Compare(b.id, a.id), cmp.Compare(b.tag, a.tag)) })
	for _, name := range slices.Compact(names) {
		if len(extents) > 0 && extents[0].id == name.id {
			continue
		}
		index, indexed := s.readIndex(name)
		if len(index.segments) > 0 {
			return append(index.segments, extents...), nil
		}
		if indexed && len(extents) == 0 { // its successor would have the list
			if err := s.damaged("the segment after "+name.String(), errMissing); err != nil {
				return nil, err
			}
		}
		list, length, err := s.findEnd(name)
		if err != nil {
			return nil, err
		}
		if length > 0 {
			extents = slices.Insert(extents, 0, extent{name, length})
		}
		// Without a list the segment is damaged, which its replay will say.
		if len(list) > 0 {
			return append(list[:len(list)-1], extents...), nil
		}
	}
	// Before its first frame, the log is empty or a database of format 1. That wrote its
	// format file last, so the files of one without it have never held a sample.
	if s.log.version == 1 || s.log.version > 1 && slices.ContainsFunc(files, isFormat1File) {
		extents = slices.Insert(extents, 0, extent{length: 1})
	}
	return extents, nil
}

// findEnd returns the length of a segment that a crash may have cut off, and its
// last list of segments. The length is zero if no frame was ever completed.
func (s *Store) findEnd(name segmentName) (list []extent, length int64, err error) {
	err = s.withFrames(name, segmentSuffix, func(r frameReader) error {
		dropCache(r.file) // after a failed sync, the cache has what the disk does not
		var last *frame
		accept := func() {
			if length = last.end; len(last.segments) > 0 {
				list = last.segments
			}
		}
		if err := r.scan(func(f *frame) error {
			if last != nil { // any frame proves that all before it were synced
				accept()
			}
			last, length = f, f.start
			return nil
		}, func(_ int64, cause error) error {
			if errors.Is(cause, errFrame) {
				return nil
			}
			return s.damaged("file "+name.String()+segmentSuffix, cause)
		}); err != nil || last == nil {
			return err
		}
		whole, err := r.whole(last)
		if err != nil {
			return s.damaged("file "+name.String()+segmentSuffix, err)
		}
		if whole {
			accept()
		}
		return nil
	})
	if errors.Is(err, fs.ErrNotExist) {
		err = s.damaged("file "+name.String()+segmentSuffix, errMissing)
	}
	return list, length, err
}

func (s *Store) replaySegment(e extent) error {
	seg := &segment{extent: e, fileSize: e.length}
	s.segments = append(s.segments, seg)
	if e.id == format1Segment {
		return s.replayFormat1(seg)
	}
	if info, err := s.options.fs.Stat(s.path(e.segmentName, segmentSuffix)); err == nil {
		seg.fileSize = info.Size()
	}
	apply := func(l *listing, base int64) error {
		if err := s.apply(seg, l, base); err != nil {
			return s.damaged("segment "+e.String(), err)
		}
		return nil
	}
	if index, ok := s.readIndex(e.segmentName); ok {
		seg.indexed.Store(true)
		return apply(&index, 0)
	}
	return s.scanSegment(e, func(f *frame) error { return apply(&f.listing, f.body) })
}

// settle makes durable what Open has found, before anything is built on it. A
// process that was killed may have left a frame that only the kernel's cache has.
func (s *Store) settle() error {
	w, files := &s.log, s.options.fs
	if w.settled {
		return nil
	}
	var unsynced []string
	if n := len(s.segments); n == 1 && s.format1 != nil {
		unsynced = s.format1.logs
	} else if n > 0 && !s.segments[n-1].indexed.Load() {
		unsynced = []string{s.path(s.segments[n-1].segmentName, segmentSuffix)}
	}
	for _, path := range unsynced {
		file, err := files.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
		if err == nil {
			err = errors.Join(file.SyncData(), file.Close())
		}
		if err != nil {
			return err
		}
	}
	for _, file := range w.leftovers {
		_ = files.Remove(files.PathJoin(s.dir, file)) // the next Open tries again
	}
	// From here on an older release must refuse the store, as it would miss the log.
	if w.version < formatVersion {
		s.space.release()
		if err := writeFormat(files, s.dir); err != nil {
			return err
		}
	}
	w.settled, w.version, w.leftovers = true, formatVersion, nil
	return nil
}
