package local

import (
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	ballastFile = "RESERVE"
	probeFile   = "PROBE"

	// memTables is how many memtables may exist at once.
	memTables = 3

	// writeCost is the disk space that a byte of a batch takes at its peak: once in
	// the log, once in a blob file, and a share of the headers and the index.
	writeCost = 3
)

// space is the store's budget on its disk.
//
// Removing a sample takes space before it frees any, so a reserve stays free. A
// part of it is held as a ballast file, which no other program can fill, and is
// let go when the disk is full all the same.
type space struct {
	files vfs.FS
	dir   string

	memTable    int64
	reserve     int64
	ballastSize int64

	ballast atomic.Int64 // held now
	tables  atomic.Int64 // what a compaction may have to copy
}

func newSpace(files vfs.FS, dir string) *space {
	total := int64(math.MaxInt64)
	if usage, err := files.GetDiskUsage(dir); err == nil && usage.TotalBytes > 0 {
		total = int64(min(usage.TotalBytes, math.MaxInt64))
	}
	s := &space{files: files, dir: dir}
	s.memTable = min(max(total/128, 128<<10), 4<<20)
	s.reserve = min(max(total/8, 2<<20), 256<<20)
	s.ballastSize = min(s.reserve/2, 32<<20)
	return s
}

// free returns the free bytes of the disk, or plenty if it does not tell.
func (s *space) free() int64 {
	const plenty = 1 << 50
	usage, err := s.files.GetDiskUsage(s.dir)
	if err != nil || usage.TotalBytes == 0 {
		return plenty
	}
	return int64(min(usage.AvailBytes, plenty))
}

func (s *space) room() int64 {
	return max(s.free()+s.ballast.Load()-s.reserve-s.tables.Load(), 0) / writeCost
}

// pressed reports whether the disk is nearly as full as the store lets it get.
func (s *space) pressed() bool { return s.room() < s.reserve/writeCost }

// Room implements [store.Store].
func (s *Store) Room() int64 { return s.space.room() }

// admit refuses a write that cannot fit, which is cheaper than to recover from
// it. It reports whether the write takes a large part of what is free.
func (s *space) admit(size int64) (tight bool, err error) {
	need, free := 2*size, s.free()
	switch {
	case free < need+2*s.memTable:
		s.dropBallast()
		free = s.free()
	case free > need+s.reserve:
		s.fillBallast()
	}
	if free < need {
		return true, fmt.Errorf("%w: %d bytes are needed, and %d are free", syscall.ENOSPC, need, free)
	}
	return size > s.memTable && size > free/16, nil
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

func (s *space) dropBallast() {
	s.ballast.Store(0)
	_ = s.files.Remove(s.files.PathJoin(s.dir, ballastFile)) // often there is none
}

// probe tries a small synced write.
func (s *space) probe() error {
	s.dropBallast()
	path := s.files.PathJoin(s.dir, probeFile)
	if err := writeSynced(s.files, path, make([]byte, 64<<10)); err != nil {
		_ = s.files.Remove(path) // it may not have been made
		return err
	}
	return s.files.Remove(path)
}

// trimmedLogs is a file system that does not recycle a log above a size. Pebble
// keeps a few logs for ever, each as large as the largest batch that it took.
type trimmedLogs struct {
	vfs.FS
	limit int64
}

func (t trimmedLogs) ReuseForWrite(oldName, newName string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if info, err := t.Stat(oldName); err != nil || info.Size() <= t.limit {
		return t.FS.ReuseForWrite(oldName, newName, category)
	}
	if err := t.Remove(oldName); err != nil {
		return nil, err
	}
	return t.Create(newName, category)
}
