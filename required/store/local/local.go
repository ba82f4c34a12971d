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
// Start reading at commit.go.
//
// # Format
//
// The directory has mode 0700 and its files 0600. The file FORMAT reads "ackd store 2".
// A release refuses a higher number before it touches anything, and opens every lower
// one: testdata has a store of each format. Format 1 is a Pebble database (format1.go).
//
// A segment is the file NUMBER-TAG.segment, where the tag is 8 random bytes. It is
// sealed at 16 MiB, or a 64th of a smaller disk. What follows its last frame means
// nothing. A run is some samples of one stream. Fixed fields are little-endian and have
// their size in brackets. The others are varints.
//
//   - Frame: tag (8); CRC-32C of the rest up to the samples, seeded by the frame's
//     offset (4); CRC-32C of the samples (4); length of the listing (8); length of the
//     samples (8); listing; samples.
//   - Listing: number of segments, and those; number of removals, and those; length of
//     the records, and those; runs up to its end. The removals take effect before the runs.
//   - Segment: number; tag (8); length, or 0 while it is written. A segment's first
//     frame lists all that the log has, and so does a frame that takes one out.
//   - Removal: distance from the last one of the same stream, or else 0, the stream (8)
//     and the first number; last number less first.
//   - Records: one Snappy block. Each record in it is the length of its key; key; length
//     of its value plus 1, or 0 for a deletion; value.
//   - Run: stream (8); length of the rest; length of the entries; up to 256 entries; a
//     place for each.
//   - Place: the sample's length beyond its size, times 2, plus 1 if its signed distance
//     from the end of the last follows. The first counts from the start of the frame's
//     samples.
//
// Package layout has the encodings of an entry and a sample.
//
// NUMBER-TAG.index is one frame without samples, whose listing does what all of the
// segment's do. Its places count from the start of the segment. A full segment has an
// index, and after a clean stop every segment has. Open reads the indexes, and the
// listings of any segment that has none. It reads no payload but that of the last
// commit before a crash.
//
// # Damage
//
// An index and its segment's listings can replace each other. So a damaged index is made
// again, and damage to a segment that has its index costs only the samples that were
// hit. Open refuses the rest, and Salvage loses this of it:
//
//   - A listing, in a segment with no index: that commit, with its removals.
//   - A segment together with its index: what was in it.
//   - FORMAT: nothing.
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
