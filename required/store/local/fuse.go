package local

import (
	"errors"
	"io"
	"io/fs"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// fuse is the file system that Pebble sees. Pebble ends the process when a
// write to its log or manifest fails, so it must never learn of one.
//
// The first failure blows the fuse. From then on every change is reported as
// done and left undone, which keeps the directory just as a crash at that moment
// would have left it. The store then closes this Pebble and opens another,
// which recovers as after any crash. A failed sync is thus never retried.
type fuse struct {
	vfs.FS
	cause atomic.Pointer[error]
	blown func() // must not block
}

// err returns the failure that blew the fuse, or nil.
func (f *fuse) err() error {
	if cause := f.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

func (f *fuse) blow(cause error) {
	if f.cause.CompareAndSwap(nil, &cause) {
		f.blown()
	}
}

// change makes a change to the disk, unless the fuse has blown.
func (f *fuse) change(do func() error) error {
	if f.err() == nil {
		if err := do(); err != nil {
			f.blow(err)
		}
	}
	return nil
}

// open returns a file to write to. Once the fuse has blown it is a stand-in.
func (f *fuse) open(do func() (vfs.File, error)) (vfs.File, error) {
	var file vfs.File
	err := f.change(func() (err error) {
		file, err = do()
		return err
	})
	if file == nil {
		file = vfs.NewMemFile(nil)
	}
	return &fusedFile{File: file, fuse: f}, err
}

func (f *fuse) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.open(func() (vfs.File, error) { return f.FS.Create(name, category) })
}

func (f *fuse) OpenDir(name string) (vfs.File, error) {
	return f.open(func() (vfs.File, error) { return f.FS.OpenDir(name) })
}

func (f *fuse) ReuseForWrite(oldName, newName string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.open(func() (vfs.File, error) { return f.FS.ReuseForWrite(oldName, newName, category) })
}

// Lock does nothing, since the store holds the lock through all of Pebble's lives.
func (f *fuse) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

func (f *fuse) Rename(oldName, newName string) error {
	return f.change(func() error { return f.FS.Rename(oldName, newName) })
}

func (f *fuse) Remove(name string) error {
	return f.change(func() error {
		if err := f.FS.Remove(name); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
}

type fusedFile struct {
	vfs.File
	fuse *fuse
}

func (f *fusedFile) Write(p []byte) (int, error) {
	return len(p), f.fuse.change(func() error {
		_, err := f.File.Write(p)
		return err
	})
}

func (f *fusedFile) Sync() error     { return f.fuse.change(f.File.Sync) }
func (f *fusedFile) SyncData() error { return f.fuse.change(f.File.SyncData) }

func (f *fusedFile) SyncTo(length int64) (fullSync bool, err error) {
	err = f.fuse.change(func() (err error) {
		fullSync, err = f.File.SyncTo(length)
		return err
	})
	return fullSync, err
}

// Preallocate is only a hint: the write that follows will tell if there is room.
func (f *fusedFile) Preallocate(offset, length int64) error {
	return f.fuse.change(func() error {
		_ = f.File.Preallocate(offset, length)
		return nil
	})
}

func (f *fusedFile) Close() error {
	if err := f.File.Close(); err != nil {
		f.fuse.blow(err)
	}
	return nil
}
