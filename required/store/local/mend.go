package local

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

var (
	errManifest = errors.New("it differs from its copy")
	errLog      = errors.New("a write that was synced can no longer be read")
)

// examine looks for the damage that Pebble would pass over in silence, or die of.
// It is an error, unless the store is lenient: Pebble is then shown mended files.
func (s *Store) examine() error {
	s.mended = &mendedFiles{FS: s.options.fs, contents: map[string][]byte{}, bad: map[string]map[int64]bool{}}
	if s.options.lenient {
		s.options.fs = s.mended
	}
	if err := errors.Join(s.examineManifest(), s.examineLogs()); err != nil {
		return err
	}
	return s.examineFiles()
}

// replace notes that a file is damaged, if there is content to put in its place.
func (s *Store) replace(path string, content []byte, cause error) error {
	if content == nil {
		return nil
	}
	place := "file " + s.mended.PathBase(path)
	if !s.options.lenient {
		return fmt.Errorf("%w: %s: %w", ErrDamaged, place, cause)
	}
	s.damage.note(place, cause)
	s.mended.contents[path] = content
	return nil
}

func (s *Store) examineManifest() error {
	found, err := pebble.Peek(s.dir, s.mended.FS)
	if err != nil || !found.Exists {
		return asDamage(err)
	}
	content, err := mendedManifest(s.mended.FS, found.ManifestFilename)
	return errors.Join(err, s.replace(found.ManifestFilename, content, errManifest))
}

func (s *Store) examineLogs() error {
	logs, err := listLogs(s.mended.FS, s.dir)
	for _, log := range logs {
		content, err := readFile(s.mended.FS, log.path)
		if err == nil {
			content, err = mendedLog(content, uint32(log.number))
		}
		if err := errors.Join(err, s.replace(log.path, content, errLog)); err != nil {
			return err
		}
	}
	return err
}

// examineFiles looks for the files that the manifest names. A lenient store also
// reads its tables through.
func (s *Store) examineFiles() error {
	e, err := s.openEngine(reading)
	if err != nil {
		return err
	}
	var tables, blobs []string
	version := e.db.DebugCurrentVersion()
	for _, level := range version.Levels {
		for table := range level.All() {
			tables = append(tables, table.TableBacking.DiskFileNum.String()+".sst")
		}
	}
	for blob := range version.BlobFiles.All() {
		blobs = append(blobs, blob.Physical.FileNum.String()+".blob")
	}
	err = e.close()
	for _, name := range slices.Concat(tables, blobs) {
		path := s.mended.PathJoin(s.dir, name)
		if _, absent := s.mended.Stat(path); errors.Is(absent, fs.ErrNotExist) {
			err = errors.Join(err, s.replace(path, []byte{}, errMissing))
			s.mended.missing = append(s.mended.missing, name)
		}
	}
	for _, name := range tables {
		if s.options.lenient {
			err = errors.Join(err, s.examineTable(name))
		}
	}
	return err
}

type logFile struct {
	path   string
	number int
}

// listLogs returns Pebble's write-ahead logs, oldest first.
func listLogs(files vfs.FS, dir string) (logs []logFile, err error) {
	names, err := files.List(dir)
	for _, name := range names {
		digits, isLog := strings.CutSuffix(name, ".log")
		if number, err := strconv.Atoi(digits); isLog && err == nil {
			logs = append(logs, logFile{files.PathJoin(dir, name), number})
		}
	}
	slices.SortFunc(logs, func(a, b logFile) int { return a.number - b.number })
	return logs, err
}

// dropSpareLogs deletes the logs that Pebble kept for reuse, once all is flushed.
func (s *Store) dropSpareLogs() error {
	logs, err := listLogs(s.options.fs, s.dir)
	for _, log := range logs[:max(len(logs)-1, 0)] {
		err = errors.Join(err, s.options.fs.Remove(log.path))
	}
	return err
}

// readFile returns a file's content, and nothing for one that does not exist.
func readFile(files vfs.FS, path string) ([]byte, error) {
	f, err := files.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	content, err := io.ReadAll(f)
	return content, errors.Join(err, f.Close())
}

// mendedFiles is a file system in which some files read as they should.
type mendedFiles struct {
	vfs.FS
	contents map[string][]byte
	bad      map[string]map[int64]bool // the offsets of a table's bad blocks
	missing  []string                  // are listed all the same
}

func (m *mendedFiles) List(dir string) ([]string, error) {
	names, err := m.FS.List(dir)
	return append(names, m.missing...), err
}

func (m *mendedFiles) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if content, ok := m.contents[name]; ok {
		return vfs.NewMemFile(content), nil
	}
	f, err := m.FS.Open(name, options...)
	if bad := m.bad[name]; bad != nil && err == nil {
		f = knownBadTable{f, bad}
	}
	return f, err
}

// withoutOldOptions is a file system in which Pebble's notes of its own options
// are empty. They have no checksum, and are written anew at each start.
type withoutOldOptions struct{ vfs.FS }

func (w withoutOldOptions) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if strings.HasPrefix(w.PathBase(name), "OPTIONS-") {
		return vfs.NewMemFile(nil), nil
	}
	return w.FS.Open(name, options...)
}
