package local

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	ballastFile = "RESERVE"

	// maxSpares is how many files of reclaimed segments are kept for new ones.
	maxSpares = 4

	// writeCost allows for what a small sample takes on the disk beside its payload.
	writeCost = 2
)

// space is the store's budget on its disk.
//
// Removing a sample takes space before it frees any, so a reserve stays free. A
// part of it is held as a ballast file, which no other program can fill, and is
// let go when the disk is full all the same.
type space struct {
	files vfs.FS
	dir   string

	segment     int64
	reserve     int64
	ballastSize int64

	ballast atomic.Int64 // held now

	mu     sync.Mutex // no disk is waited for under it
	spares []spare
}

// spare is the file of a segment that the log no longer lists.
type spare struct {
	path string
	size int64
}

func newSpace(files vfs.FS, dir string, segment int64) *space {
	total := int64(math.MaxInt64)
	if usage, err := files.GetDiskUsage(dir); err == nil && usage.TotalBytes > 0 {
		total = int64(min(usage.TotalBytes, math.MaxInt64))
	}
	s := &space{files: files, dir: dir, segment: segment}
	if segment == 0 {
		s.segment = min(max(total/64, 64<<10), 16<<20)
	}
	s.reserve = min(max(total/8, 2<<20), 256<<20)
	s.ballastSize = min(s.reserve/2, 32<<20)
	return s
}

// segmentSize returns the length at which a segment is sealed, in a log of so many.
// Each lists all the others, so a log of very many has longer ones.
func (s *space) segmentSize(segments int) int64 { return s.segment * min(1+int64(segments)/1024, 8) }

// free returns the free bytes of the disk, or plenty if it does not tell.
func (s *space) free() int64 {
	const plenty = 1 << 50
	usage, err := s.files.GetDiskUsage(s.dir)
	if err != nil || usage.TotalBytes == 0 {
		return plenty
	}
	return int64(min(usage.AvailBytes, plenty))
}

// available returns what is free, and what the store could let go of.
func (s *space) available() int64 {
	bytes := s.free() + s.ballast.Load()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, spare := range s.spares {
		bytes += spare.size
	}
	return bytes
}

// Room implements [store.Store].
func (s *Store) Room() int64 { return max(s.space.available()-s.space.reserve, 0) / writeCost }

// forMoving returns how many bytes may be moved, which leaves some for removals,
// and whether the disk is nearly as full as the store lets it get.
func (s *space) forMoving() (room int64, pressed bool) {
	available := s.available()
	return available / 2, available < 2*s.reserve
}

// admit refuses to let a file grow by more than is free, which is cheaper than to
// recover from a write that has failed.
func (s *space) admit(growth int64) error {
	if growth == 0 {
		return nil
	}
	free := s.free()
	switch {
	case free < growth+s.segment:
		s.release()
		free = s.free()
	case free > growth+s.reserve:
		s.fillBallast()
	}
	if free < growth {
		return fmt.Errorf("%w: %d bytes are needed, and %d are free", syscall.ENOSPC, growth, free)
	}
	return nil
}

// recycle keeps a file for a later segment, or deletes it.
func (s *space) recycle(path string) error {
	if info, err := s.files.Stat(path); err == nil && info.Size() >= s.segment/2 && info.Size() <= 2*s.segment {
		s.mu.Lock()
		wanted := len(s.spares) < maxSpares
		if wanted {
			s.spares = append(s.spares, spare{path, info.Size()})
		}
		s.mu.Unlock()
		if wanted {
			return nil
		}
	}
	return s.files.Remove(path)
}

func (s *space) takeSpare() (taken spare, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ok = len(s.spares) > 0; ok {
		taken, s.spares = s.spares[0], s.spares[1:]
	}
	return taken, ok
}

// fillBallast takes the ballast if there is room for it. Without it the store
// works as well, so a failure is left for the next call to mend.
func (s *space) fillBallast() {
	if s.ballast.Load() > 0 || s.free() < s.reserve {
		return
	}
	f, err := s.files.Create(s.files.PathJoin(s.dir, ballastFile), vfs.WriteCategoryUnspecified)
	if err != nil {
		return
	}
	held := s.ballastSize
	if errors.Join(f.Preallocate(0, held), f.Close()) != nil {
		held = 1 // this file system cannot preallocate
	}
	s.ballast.Store(held)
}

// release deletes the ballast and the spare files.
func (s *space) release() {
	s.ballast.Store(0)
	_ = s.files.Remove(s.files.PathJoin(s.dir, ballastFile)) // often there is none
	for spare, ok := s.takeSpare(); ok; spare, ok = s.takeSpare() {
		_ = s.files.Remove(spare.path) // the next Open tries again
	}
}
