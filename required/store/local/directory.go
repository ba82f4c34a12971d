package local

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/required/store"
)

// The format file is read before anything else in the directory is touched. It
// is written last, so that a store without it has never held a sample.
const (
	formatFile    = "FORMAT"
	formatLine    = "ackd store %d\n"
	formatVersion = 1
)

// claim locks the store's directory, and reports whether the store is yet to be made.
func claim(dir string, options Options) (lock *pebble.Lock, fresh bool, err error) {
	files := options.fs
	if err = finishSalvage(files, dir); err != nil {
		return nil, false, err
	}
	if _, err = inspect(dir, options); err != nil {
		return nil, false, err
	}
	if !options.ReadOnly {
		if err = makeDirectory(files, dir); err != nil {
			return nil, false, err
		}
	}
	if lock, err = pebble.LockDirectory(dir, files); err != nil {
		// Only the lock file's creation fails with a path.
		if _, ok := errors.AsType[*fs.PathError](err); !ok {
			err = ErrInUse
		}
		return nil, false, err
	}
	// Another process may have made the store before the lock was ours.
	if fresh, err = inspect(dir, options); err != nil {
		return nil, false, errors.Join(err, lock.Close())
	}
	return lock, fresh, nil
}

// inspect checks that dir holds a store of a known format, or else may get one.
func inspect(dir string, options Options) (fresh bool, err error) {
	switch err = checkFormat(options.fs, dir); {
	case errors.Is(err, fs.ErrNotExist) && holdsTables(options.fs, dir):
		err = fmt.Errorf("%w: the file %s is missing", ErrDamaged, formatFile)
	case errors.Is(err, fs.ErrNotExist) && options.ReadOnly:
		return false, ErrNoStore
	case errors.Is(err, fs.ErrNotExist):
		return true, nil
	}
	if options.lenient && errors.Is(err, ErrDamaged) {
		return false, nil
	}
	return false, err
}

func holdsTables(files vfs.FS, dir string) bool {
	names, _ := files.List(dir) // one that cannot be listed cannot be opened either
	return slices.ContainsFunc(names, func(name string) bool { return strings.HasSuffix(name, ".sst") })
}

// finishSalvage puts a salvaged store in its place, if a crash has left that empty.
func finishSalvage(files vfs.FS, dir string) error {
	_, errOld := files.Stat(dir)
	if _, errNew := files.Stat(dir + salvagedSuffix); errNew == nil && errors.Is(errOld, fs.ErrNotExist) {
		return errors.Join(files.Rename(dir+salvagedSuffix, dir), syncDirectory(files, files.PathDir(dir)))
	}
	return nil
}

func checkFormat(files vfs.FS, dir string) error {
	f, err := files.Open(files.PathJoin(dir, formatFile))
	if err != nil {
		return err
	}
	text, err := io.ReadAll(io.LimitReader(f, 64))
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	var version int
	if _, err := fmt.Sscanf(string(text), formatLine, &version); err != nil || version < 1 {
		return fmt.Errorf("%w: the file %s reads %q, and should read %q",
			ErrDamaged, formatFile, text, fmt.Sprintf(formatLine, formatVersion))
	}
	if version > formatVersion {
		return fmt.Errorf("%w: it has format %d, and this release reads format %d",
			store.ErrNewerFormat, version, formatVersion)
	}
	return nil
}

func writeFormat(files vfs.FS, dir string) error {
	path := files.PathJoin(dir, formatFile)
	if err := writeSynced(files, path+".new", fmt.Appendf(nil, formatLine, formatVersion)); err != nil {
		return err
	}
	if err := files.Rename(path+".new", path); err != nil {
		return err
	}
	return syncDirectory(files, dir)
}

func writeSynced(files vfs.FS, path string, content []byte) error {
	f, err := files.Create(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	if _, err = f.Write(content); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// makeDirectory makes dir and its parents so that they survive a power cut.
func makeDirectory(files vfs.FS, dir string) error {
	parent := files.PathDir(dir)
	if _, err := files.Stat(dir); !errors.Is(err, fs.ErrNotExist) || parent == dir {
		return err
	}
	if err := makeDirectory(files, parent); err != nil {
		return err
	}
	if err := files.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return syncDirectory(files, parent)
}

func syncDirectory(files vfs.FS, dir string) error {
	f, err := files.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// ownerOnly is a file system whose new files only their owner can open.
type ownerOnly struct{ vfs.FS }

func (o ownerOnly) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := o.FS.Create(name, category)
	if err != nil {
		return nil, err
	}
	restrict(name)
	return f, nil
}

func (o ownerOnly) Lock(name string) (io.Closer, error) {
	lock, err := o.FS.Lock(name)
	if err != nil {
		return nil, err
	}
	restrict(name)
	return lock, nil
}

// restrict passes over an error, since some file systems have no modes at all.
func restrict(name string) { _ = os.Chmod(name, 0o600) }
