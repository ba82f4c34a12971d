package local

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// retryInterval is the least time between two tries at writing again. Reads
// fail during a try, so they get their turn in between.
const retryInterval = 200 * time.Millisecond

// engine is one life of Pebble, from opening it to its first disk error.
type engine struct {
	db   *pebble.DB
	fuse *fuse
	mode mode
}

type mode int

const (
	reading mode = iota
	writing
	creating
)

func (e *engine) writable() bool { return e != nil && e.mode != reading && e.fuse.err() == nil }

func (s *Store) openEngine(mode mode) (*engine, error) { return s.openEngineOn(s.options.fs, mode) }

func (s *Store) openEngineOn(files vfs.FS, mode mode) (*engine, error) {
	e := &engine{mode: mode, fuse: &fuse{FS: withoutOldOptions{checkedBlobs{files}}, blown: s.nudge}}
	if mode != reading {
		e.fuse.FS = trimmedLogs{copiedManifests{e.fuse.FS}, 2 * s.space.memTable}
	}
	db, err := pebble.Open(s.dir, s.pebbleOptions(e))
	if e.db = db; err == nil && e.fuse.err() != nil {
		_ = e.close() // returns nil, now that the fuse has blown
	} else if err == nil {
		return e, nil
	}
	return nil, cmp.Or(e.fuse.err(), asDamage(err))
}

// close closes Pebble. Once the fuse has blown, nothing that it says is news.
func (e *engine) close() (err error) {
	defer func() {
		if e.fuse.err() != nil {
			// A rewrite that fails leaks a file, and Pebble then panics as its last step.
			_, err = recover(), nil
		}
	}()
	return e.db.Close()
}

func (s *Store) closeEngine() error {
	s.committer.segment.close()
	e := s.engine
	if s.engine = nil; e == nil {
		return nil
	}
	return e.close()
}

// replaceEngine opens Pebble anew, and for reading if the mode asked for fails.
func (s *Store) replaceEngine(mode mode) (err error) {
	s.inUse.Lock()
	defer s.inUse.Unlock()
	if err := s.closeEngine(); err != nil {
		s.options.Logger.Debug("closing Pebble", "error", err)
	}
	s.committer.forget()
	if s.engine, err = s.openEngine(mode); err != nil && mode != reading {
		s.engine, _ = s.openEngine(reading) // the first error is the one to tell
	}
	return err
}

// fallBack replaces an engine whose fuse has blown by one that reads what is
// really on the disk. The caller holds s.writing.
func (s *Store) fallBack() {
	if s.engine == nil || s.engine.fuse.err() == nil {
		return
	}
	s.failure = s.engine.fuse.err()
	s.options.Logger.Warn("the store cannot write, and will try again", "error", s.failure)
	s.space.dropBallast()
	if err := s.replaceEngine(reading); err != nil {
		s.options.Logger.Warn("the store cannot read either", "error", err)
	}
}

// resume makes sure of a writable engine. The caller holds s.writing.
func (s *Store) resume() error {
	if s.engine.writable() {
		return nil
	}
	s.fallBack()
	if time.Now().Before(s.retryAt) {
		return s.failure
	}
	// The probe spares readers a reopening that is bound to fail.
	if s.failure = s.space.probe(); s.failure == nil {
		s.failure = s.replaceEngine(writing)
	}
	if s.failure != nil {
		s.retryAt = time.Now().Add(retryInterval)
		return s.failure
	}
	s.options.Logger.Info("the store writes again")
	s.nudge()
	return nil
}

func (s *Store) pebbleOptions(e *engine) *pebble.Options {
	frozen := s.frozen.Load()
	o := &pebble.Options{
		FS:                      e.fuse,
		Logger:                  pebbleLog{s.options.Logger},
		FormatMajorVersion:      pebble.FormatValueSeparation,
		ReadOnly:                e.mode == reading,
		ErrorIfNotExists:        e.mode != creating,
		DisableConsistencyCheck: s.options.lenient,

		DisableAutomaticCompactions: frozen,
		DisableTableStats:           frozen,

		MemTableSize:                uint64(s.space.memTable),
		MemTableStopWritesThreshold: memTables,
		CacheSize:                   memTables*s.space.memTable + 2<<20, // memtables are charged to it
		MaxOpenFiles:                256,
		MaxManifestFileSize:         s.space.memTable,

		// Each flush makes one table and one blob file, since each file costs a sync.
		FlushSplitBytes:       math.MaxInt32,
		L0CompactionThreshold: 16,
		L0StopWritesThreshold: math.MaxInt32,
		LBaseMaxBytes:         1 << 30,

		EventListener: &pebble.EventListener{
			BackgroundError:    func(err error) { s.backgroundError(e, err, frozen) },
			BlobFileRewriteEnd: func(info pebble.BlobFileRewriteInfo) { s.backgroundError(e, info.Err, frozen) },
			// Whoever made the read gets the error too. The default ends the process.
			DataCorruption: func(pebble.DataCorruptionInfo) {},
			FlushEnd:       func(pebble.FlushInfo) { s.nudge() },
		},
	}
	for i := range o.Levels {
		// Sensor data hardly shrinks, and the CPU is shared with the publisher.
		o.Levels[i].Compression = func() *sstable.CompressionProfile { return sstable.NoCompression }
		o.Levels[i].BlockSize = 16 << 10
		o.TargetFileSizes[i] = 32 * s.space.memTable // counts the blobs referred to
	}
	o.Experimental.ReadSamplingMultiplier = -1 // what was read is about to be removed
	o.Experimental.EnableColumnarBlocks = func() bool { return true }
	o.Experimental.ValueSeparationPolicy = func() pebble.ValueSeparationPolicy {
		// Payloads are written once to a blob file, and compactions move only keys.
		return pebble.ValueSeparationPolicy{
			Enabled:               true,
			MinimumSize:           256,
			MaxBlobReferenceDepth: math.MaxInt32,
			TargetGarbageRatio:    0.25,
		}
	}
	return o
}

// backgroundError ends an engine whose flush or compaction failed, which Pebble
// would retry without a pause.
func (s *Store) backgroundError(e *engine, err error, frozen bool) {
	switch {
	case err == nil, e.fuse.err() != nil, errors.Is(err, context.Canceled), errors.Is(err, pebble.ErrCancelledCompaction):
	case !isDamage(err):
		e.fuse.blow(err)
	case !frozen:
		s.damage.note("a file that was to be compacted", err)
		s.frozen.Store(true)
		e.fuse.blow(fmt.Errorf("%w: %s", ErrDamaged, firstLine(err)))
	}
}

type pebbleLog struct{ log *slog.Logger }

func (l pebbleLog) Infof(format string, args ...any) {
	l.log.Debug("pebble", "text", fmt.Sprintf(format, args...))
}

func (l pebbleLog) Errorf(format string, args ...any) { l.Infof(format, args...) }

// Fatalf must not return. Behind the fuse it is only called for a broken invariant.
func (l pebbleLog) Fatalf(format string, args ...any) {
	panic("pebble: " + fmt.Sprintf(format, args...))
}
