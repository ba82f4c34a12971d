// Package local keeps samples and records on a local disk, in Pebble.
//
// Consecutive samples of a batch are packed into chunks, so that the cost of a
// key is shared, and each chunk has a small index value, so that Load never
// reads a payload. docs/store.md gives the format.
package local

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/required/store"
)

// The causes for which Open refuses a directory, beside [store.ErrNewerFormat].
var (
	ErrInUse   = errors.New("it is in use by another ackd")
	ErrNoStore = errors.New("there is no store")
	ErrDamaged = errors.New("it is damaged")
)

var (
	errClosed    = errors.New("the store is closed")
	errReadOnly  = errors.New("the store is open for reading only")
	errReopening = errors.New("the store is being reopened after a disk error")
)

// Options are the settings of a Store. The zero value is ready for use.
type Options struct {
	// Logger is told of damage and disk errors, and at debug level of Pebble's
	// own work. Nil discards all of it.
	Logger *slog.Logger

	// ReadOnly opens a store that exists, and changes nothing in it.
	ReadOnly bool

	fs        vfs.FS // nil for the operating system's
	bulkBatch int    // in place of defaultBulkBatch
	lenient   bool   // open what can be opened of a damaged store
}

// Store is a [store.Store] in one directory, which one process uses at a time.
type Store struct {
	dir     string
	options Options
	lock    *pebble.Lock
	space   *space
	damage  damageList
	mended  *mendedFiles

	// writing is held by Commit, and by whoever replaces the engine.
	writing   sync.Mutex
	committer committer
	failure   error // why the engine is not writable
	retryAt   time.Time
	closed    bool

	// inUse is held for reading while the engine is used beside Commit.
	inUse  sync.RWMutex
	engine *engine // nil if it could not be reopened

	// reading is held for reading by each view beside Commit, which may need any segment.
	reading sync.RWMutex

	// frozen is set once a compaction has met damage, which it would meet again.
	frozen atomic.Bool

	garbage garbage
	wake    chan struct{}
	stop    context.CancelFunc
	upkeep  sync.WaitGroup
}

var _ store.Store = (*Store)(nil)

// Open opens the store in dir, and creates it if there is none. On a disk that
// is full or failing it still opens a store that exists: Commit then returns
// the cause, until the disk works again.
func Open(dir string, options Options) (*Store, error) {
	s, err := open(dir, options)
	if err != nil {
		return nil, explain(dir, options, err)
	}
	return s, nil
}

func explain(dir string, options Options, err error) error {
	if errors.Is(err, ErrDamaged) && !options.lenient {
		return fmt.Errorf("store %s: %w (see 'ackd verify --salvage')", dir, err)
	}
	return fmt.Errorf("store %s: %w", dir, err)
}

func open(dir string, options Options) (*Store, error) {
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	options.bulkBatch = cmp.Or(options.bulkBatch, defaultBulkBatch)
	if options.fs == nil {
		options.fs = ownerOnly{vfs.Default}
		var err error
		if dir, err = filepath.Abs(dir); err != nil {
			return nil, err
		}
	}
	lock, fresh, err := claim(dir, options)
	if err != nil {
		return nil, err
	}
	s := &Store{
		dir:     dir,
		options: options,
		lock:    lock,
		space:   newSpace(options.fs, dir),
		damage:  damageList{log: options.Logger},
		wake:    make(chan struct{}, 1),
	}
	if options.lenient {
		if err := checkFormat(options.fs, dir); err != nil {
			s.damage.note("file "+formatFile, err)
		}
	}
	if err := s.start(fresh); err != nil {
		return nil, errors.Join(err, s.closeEngine(), lock.Close())
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	if !options.ReadOnly {
		s.space.fillBallast()
		s.garbage.suspectAll()
		s.upkeep.Go(func() { s.keepUp(ctx) })
		s.nudge()
	}
	return s, nil
}

func (s *Store) start(fresh bool) (err error) {
	if !fresh {
		if err := s.examine(); err != nil {
			return err
		}
	}
	switch {
	case s.options.ReadOnly:
		s.engine, err = s.openEngine(reading)
	case fresh:
		if s.engine, err = s.openEngine(creating); err == nil {
			err = writeFormat(s.options.fs, s.dir)
		}
	default:
		if s.engine, s.failure = s.openEngine(writing); s.failure != nil {
			s.engine, err = s.openEngine(reading)
		}
	}
	return err
}

// Close ends the use of the store. It waits for a Commit that is under way.
func (s *Store) Close() error {
	s.stop()
	s.upkeep.Wait()
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.closed {
		return nil
	}
	s.closed = true
	var err error
	if !s.options.ReadOnly {
		s.space.dropBallast()
	}
	e := s.engine
	if e.writable() {
		// Damage to the last batch of a log cannot be told from a write that was cut off.
		err = e.db.Flush()
	}
	s.inUse.Lock()
	defer s.inUse.Unlock()
	if err = errors.Join(err, s.closeEngine()); err == nil && e.writable() {
		err = s.dropSpareLogs()
	}
	return errors.Join(err, s.lock.Close())
}
