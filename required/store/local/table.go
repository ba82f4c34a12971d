package local

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"

	"github.com/cockroachdb/pebble/v2/objstorage"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/block"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// examineTable finds the bad blocks of a table. One that cannot be opened at all
// is shown to Pebble as an empty one.
func (s *Store) examineTable(name string) error {
	mended := s.mended
	path := mended.PathJoin(s.dir, name)
	bad, err := badBlocks(mended.FS, path)
	switch {
	case err != nil:
		s.damage.note("file "+name, err)
		mended.contents[path], err = blankTable()
	case len(bad) > 0:
		s.damage.note("file "+name, fmt.Errorf("%d of its blocks cannot be read", len(bad)))
		mended.bad[path] = bad
	}
	return err
}

// badBlocks returns the offsets of the data blocks that cannot be read back.
func badBlocks(files vfs.FS, path string) (map[int64]bool, error) {
	f, err := files.Open(path)
	if err != nil {
		return nil, err
	}
	readable, err := sstable.NewSimpleReadable(f)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	table, err := sstable.NewReader(context.Background(), readable, sstable.ReaderOptions{})
	if err != nil {
		return nil, errors.Join(err, readable.Close())
	}
	defer table.Close()
	layout, err := table.Layout()
	if err != nil {
		return nil, err
	}
	bad := map[int64]bool{}
	for _, handle := range layout.Data {
		data := make([]byte, handle.Length+block.TrailerLen)
		if _, err := f.ReadAt(data, int64(handle.Offset)); err != nil || !blockIsIntact(data) {
			bad[int64(handle.Offset)] = true
		}
	}
	if len(bad) > 0 {
		return bad, nil
	}
	return nil, table.ValidateBlockChecksums()
}

func blankTable() ([]byte, error) {
	var table objstorage.MemObj
	err := sstable.NewWriter(&table, sstable.WriterOptions{TableFormat: sstable.TableFormatPebblev4}).Close()
	return table.Data(), err
}

// knownBadTable fails at once on a bad block, in which Pebble would otherwise
// search for a flipped bit at each seek.
type knownBadTable struct {
	vfs.File
	bad map[int64]bool
}

func (t knownBadTable) ReadAt(p []byte, offset int64) (int, error) {
	n, err := t.File.ReadAt(p, offset)
	if t.bad[offset] && (err != nil || offset > 0 || !t.reachesTheEnd(n)) {
		return 0, errChecksum
	}
	return n, err
}

// reachesTheEnd tells the read of a small table as a whole from that of its first block.
func (t knownBadTable) reachesTheEnd(n int) bool {
	info, err := t.Stat()
	return err == nil && info.Size() == int64(n)
}

// withSoundTables runs use on a view without the tables that have bad blocks, or
// on nil if there are none. A read merges all the tables, so one bad block hides
// what the others have among its keys.
func (s *Store) withSoundTables(use func(*view) error) (err error) {
	if len(s.mended.bad) == 0 {
		return use(nil)
	}
	sound := *s.mended
	sound.contents = maps.Clone(sound.contents)
	for path := range sound.bad {
		if sound.contents[path], err = blankTable(); err != nil {
			return err
		}
	}
	e, err := s.openEngineOn(&sound, reading)
	if err != nil {
		return err
	}
	return errors.Join(s.withView(e, func(v *view) error {
		v.damage = &damageList{log: slog.New(slog.DiscardHandler)} // what it lacks follows from what is named
		return use(v)
	}), e.close())
}
