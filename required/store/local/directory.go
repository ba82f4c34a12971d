package local

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/required/store"
)

// The format file is read before anything else in the directory is touched. It is
// written before the first segment.
const (
	formatFile    = "FORMAT"
	formatLine    = "ackd store %d\n"
	formatVersion = 2

	lockFile = "LOCK"
)

var errFormat = errors.New("it should read " + strconv.Quote(fmt.Sprintf(formatLine, formatVersion)))

// claim locks the store's directory, which it makes if need be.
func (s *Store) claim() (err error) {
	files := s.options.fs
	if err := finishSalvage(files, s.dir); err != nil {
		return err
	}
	if _, err := s.inspect(); err != nil {
		return err
	}
	if !s.options.ReadOnly {
		if err := makeDirectory(files, s.dir); err != nil {
			return err
		}
	}
	if s.lock, err = files.Lock(files.PathJoin(s.dir, lockFile)); err != nil {
		// Only the lock file's creation fails with a path.
		if _, ok := errors.AsType[*fs.PathError](err); !ok {
			return ErrInUse
		}
		return err
	}
	// Another process may have made the store before the lock was ours.
	if s.log.version, err = s.inspect(); err != nil {
		return errors.Join(err, s.lock.Close())
	}
	return nil
}

// inspect returns the format of the store, or zero if it is yet to be made.
func (s *Store) inspect() (version int, err error) {
	text, err := readFile(s.options.fs, s.options.fs.PathJoin(s.dir, formatFile))
	if errors.Is(err, fs.ErrNotExist) {
		names, _ := s.options.fs.List(s.dir) // one that cannot be listed cannot be opened either
		switch {
		case slices.ContainsFunc(names, func(name string) bool {
			return strings.HasSuffix(name, segmentSuffix) || strings.HasSuffix(name, ".sst")
		}):
			return formatVersion, s.damaged("file "+formatFile, errMissing)
		case s.options.ReadOnly:
			return 0, ErrNoStore
		}
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	if _, err := fmt.Sscanf(string(text), formatLine, &version); err != nil || version < 1 {
		return formatVersion, s.damaged("file "+formatFile, fmt.Errorf("it reads %.64q, and %w", text, errFormat))
	}
	if version > formatVersion {
		return 0, fmt.Errorf("%w: it has format %d, and this release reads format %d", store.ErrNewerFormat, version, formatVersion)
	}
	return version, nil
}

// finishSalvage puts a salvaged store in its place, if a crash has left that empty.
func finishSalvage(files vfs.FS, dir string) error {
	_, errOld := files.Stat(dir)
	if _, errNew := files.Stat(dir + salvagedSuffix); errNew == nil && errors.Is(errOld, fs.ErrNotExist) {
		return errors.Join(files.Rename(dir+salvagedSuffix, dir), syncDirectory(files, files.PathDir(dir)))
	}
	return nil
}

func readFile(files vfs.FS, path string) ([]byte, error) {
	f, err := files.Open(path)
	if err != nil {
		return nil, err
	}
	content, err := io.ReadAll(f)
	return content, errors.Join(err, f.Close())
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
