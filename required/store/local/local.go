// Package local keeps samples and records on a local disk, in a log.
//
// A commit is one frame (frame.go), appended to the newest segment file
// (segment.go) and synced once. The frame begins with a listing of what it changes
// (listing.go), and the samples follow. Nothing else has to be durable: the catalog
// in memory (catalog.go) is what the listings add up to, and a segment's index file
// (index.go) only saves Open the reading of its frames. Space comes back a segment
// at a time, once what is still needed of it has been appended anew (reclaim.go).
//
// Three rules make a crash safe at any moment:
//
//   - A frame is written only after the one before it is synced, and a segment whose
//     write has failed is never written again. So only the last frame can be torn.
//   - The catalog changes only after the frame that says so is synced.
//   - The log itself lists its segments. A file that it does not list means nothing.
//
// Start reading at commit.go. docs/store.md gives the format.
package local

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"sync"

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
	errClosed   = errors.New("the store is closed")
	errReadOnly = errors.New("the store is open for reading only")
)

// Options are the settings of a Store. The zero value is ready for use.
type Options struct {
	// Logger is told of damage, disk errors and migration. Nil discards all of it.
	Logger *slog.Logger

	// ReadOnly opens a store that exists, and changes nothing in it.
	ReadOnly bool

	fs          vfs.FS // nil for the operating system's
	segmentSize int64  // in place of one that suits the disk
	lenient     bool   // open what can be opened of a damaged store
	manual      bool   // the test calls tidy itself
}

// Store is a [store.Store] in one directory, which one process uses at a time.
// Its locks are taken in the order of its fields.
type Store struct {
	dir     string
	options Options
	lock    io.Closer
	space   *space
	damage  damageList

	// writing is held by whoever appends to the log.
	writing sync.Mutex
	log     logWriter

	// reading is held for reading while a segment's file is read, and is waited
	// for before a file is reused or deleted.
	reading sync.RWMutex
	closed  bool // changes under both writing and reading

	// The catalog changes under both writing and mu, so either lets one look at it.
	// No disk is waited for under mu.
	mu sync.RWMutex
	catalog

	format1 *format1 // nil unless the log began as a store of format 1

	wake   chan struct{}
	stop   context.CancelFunc
	upkeep sync.WaitGroup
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
	switch {
	case err == nil:
		return nil
	case errors.Is(err, ErrDamaged) && !options.lenient:
		return fmt.Errorf("store %s: %w (see 'ackd verify --salvage')", dir, err)
	}
	return fmt.Errorf("store %s: %w", dir, err)
}

func open(dir string, options Options) (s *Store, err error) {
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	if options.fs == nil {
		options.fs = ownerOnly{vfs.Default}
		if dir, err = filepath.Abs(dir); err != nil {
			return nil, err
		}
	}
	s = &Store{
		dir:     dir,
		options: options,
		damage:  damageList{log: options.Logger},
		catalog: newCatalog(),
		wake:    make(chan struct{}, 1),
	}
	if err := s.claim(); err != nil {
		return nil, err
	}
	s.space = newSpace(options.fs, dir, options.segmentSize)
	if err := s.replay(); err != nil {
		s.format1.close()
		return nil, errors.Join(err, s.lock.Close())
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	if options.ReadOnly {
		return s, nil
	}
	// For a store that exists, the first write tries again and returns the cause.
	if err := s.settle(); err != nil && s.log.version == 0 {
		return nil, errors.Join(err, s.Close())
	}
	s.space.fillBallast()
	if !options.manual {
		s.upkeep.Go(func() { s.keepUp(ctx) })
	}
	return s, nil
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
	if !s.options.ReadOnly {
		s.seal()
		s.space.release()
	}
	if s.log.settled {
		// Without an index, damage to the last frame cannot be told from a torn write.
		if err := s.writeIndexes(context.Background()); err != nil {
			s.options.Logger.Warn("the store could not write an index, which the next start will rebuild", "error", err)
		}
	}
	s.reading.Lock()
	defer s.reading.Unlock()
	s.closed = true
	s.format1.close()
	return s.lock.Close()
}
