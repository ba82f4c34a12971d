package local

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	segmentSuffix = ".segment"
	indexSuffix   = ".index"
)

// segmentID gives the order of the segments.
type segmentID uint64

// segmentName names a segment's files. Each of its frames begins with the tag.
type segmentName struct {
	id  segmentID
	tag uint64
}

const nameFormat = "%08d-%016x"

func (n segmentName) String() string { return fmt.Sprintf(nameFormat, n.id, n.tag) }

// parseName returns the segment that a file belongs to, if it does to one.
func parseName(file string) (n segmentName, ok bool) {
	stem := strings.TrimSuffix(strings.TrimSuffix(file, segmentSuffix), indexSuffix)
	_, err := fmt.Sscanf(stem, "%d-%x", &n.id, &n.tag)
	return n, err == nil && stem != file && stem == n.String() && n.id != format1Segment
}

// segment is one file of the log. Once it is sealed it has a length, and never changes.
type segment struct {
	extent
	fileSize int64 // a recycled file may be longer than its frames

	// What would have to be written again, were the segment to go. Its removals count
	// only if they have been written again before, and until hides has gone.
	sampleBytes, recordBytes, removalBytes int64
	hides                                  segmentID

	indexed atomic.Bool // its index file is written

	// Only the upkeep knows of these.
	badSamples bool // those that are left in it cannot be moved
	badFrames  bool // it has no index, and none can be made
}

func (s *Store) path(name segmentName, suffix string) string {
	return s.options.fs.PathJoin(s.dir, name.String()+suffix)
}

// withFrames runs use on one of a segment's files.
func (s *Store) withFrames(name segmentName, suffix string, use func(frameReader) error) error {
	file, err := s.options.fs.Open(s.path(name, suffix))
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	return use(frameReader{file, info.Size(), name.tag})
}

// scanSegment visits the frames of a sealed segment. One that cannot be read is
// an error, unless the store is lenient.
func (s *Store) scanSegment(of extent, visit func(*frame) error) error {
	place := "file " + of.String() + segmentSuffix
	err := s.withFrames(of.segmentName, segmentSuffix, func(r frameReader) error {
		if r.size < of.length {
			if err := s.damaged(place, errShort); err != nil {
				return err
			}
		}
		r.size = min(r.size, of.length)
		return r.scan(visit, func(at int64, cause error) error {
			return s.damaged(fmt.Sprintf("%s, at byte %d", place, at), cause)
		})
	})
	if errors.Is(err, fs.ErrNotExist) {
		return s.damaged(place, errMissing)
	}
	return err
}

// createSegment makes the file of a new segment, from a spare one if there is any.
// To sync what overwrites a file's blocks, the file system need not write its own
// tables too.
func (s *Store) createSegment() (seg *segment, file vfs.File, err error) {
	var tag [8]byte
	_, _ = rand.Read(tag[:]) // it never fails
	s.log.lastID++
	seg = &segment{extent: extent{segmentName: segmentName{s.log.lastID, binary.LittleEndian.Uint64(tag[:])}}}
	files, path := s.options.fs, s.path(seg.segmentName, segmentSuffix)
	if spare, ok := s.space.takeSpare(); ok && files.Rename(spare.path, path) == nil {
		seg.fileSize = spare.size
		if file, err = files.OpenReadWrite(path, vfs.WriteCategoryUnspecified); err == nil {
			dropCache(file) // the kernel would count a small write to a large cached page as all of it
		}
	} else {
		file, err = files.Create(path, vfs.WriteCategoryUnspecified)
	}
	if err == nil {
		if err = syncDirectory(files, s.dir); err == nil {
			return seg, file, nil
		}
		_ = file.Close() // nothing was written
	}
	_ = files.Remove(path) // if it stays, no listing names it
	return nil, nil, err
}
