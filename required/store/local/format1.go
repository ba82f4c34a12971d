package local

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/cockroachdb/pebble/v2"
	pebblerecord "github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/required/store"
	"ackd/required/store/internal/layout"
	"ackd/rtps"
)

// A store of format 1 is a Pebble database. It is opened for reading only, and
// serves as the log's oldest segment: what is removed or rewritten afterwards is
// said in later segments, as for any other. To migrate is to reclaim that segment.
// So the store delivers from the start, also with no room for a copy, and a crash
// during the migration is one like any other.
const format1Segment segmentID = 0

// The first byte of a key says what its value is. The keys of a chunk go on with
// its stream and last number.
const (
	kindIndex   = 'i'
	kindPayload = 'p'
	kindRecord  = 'r'
)

var (
	errManifest = errors.New("its manifest differs from the copy")
	errNoRoom   = errors.New("there is no room to migrate")
)

var isFormat1File = regexp.MustCompile(`^(\d+\.(sst|blob|log|samples)|(COPY-OF-)?MANIFEST-\d+|OPTIONS-\d+|marker\..*|temporary\..*|PROBE)$`).MatchString

type format1 struct {
	files    vfs.FS
	dir      string
	db       *pebble.DB // nil once it is closed
	logs     []string   // Pebble's write-ahead logs
	contents listing
	useCopy  bool // of the manifest, which is damaged
	waited   bool // the log has said that there is no room
}

// replayFormat1 opens the database, and takes it into the catalog.
func (s *Store) replayFormat1(seg *segment) error {
	f := &format1{files: s.options.fs, dir: s.dir}
	s.format1 = f
	for _, step := range []func() error{f.checkManifest, func() error { return f.open(s.options.lenient) }, f.listRecords, f.listSamples} {
		if err := guarded(step); err != nil {
			if err := s.damaged("the database of format 1", err); err != nil {
				return err
			}
		}
	}
	return s.apply(seg, &f.contents, 0)
}

// format1Error is an error of Pebble's that does not come from the operating system.
type format1Error struct{ error }

// guarded runs a use of Pebble, which panics at some kinds of damage.
func guarded(use func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
		if _, system := errors.AsType[syscall.Errno](err); err != nil && (!system || errors.Is(err, fs.ErrNotExist)) {
			err = format1Error{err}
		}
	}()
	return use()
}

// checkManifest compares the manifest with the copy that format 1 kept of it. Pebble
// takes damage in a manifest for its end, and would pass over the files after that.
func (f *format1) checkManifest() error {
	found, err := pebble.Peek(f.dir, f.files)
	if err != nil || !found.Exists {
		return err
	}
	manifest, err := readFile(f.files, found.ManifestFilename)
	if err != nil {
		return err
	}
	second, _ := readFile(f.files, copyOf(f.files, found.ManifestFilename)) // a power cut may have left none
	for edits := pebblerecord.NewReader(bytes.NewReader(second), 0); ; {
		edit, err := edits.Next()
		if err == nil {
			_, err = io.Copy(io.Discard, edit)
		}
		if err != nil {
			return nil //nolint:nilerr // the copy's last edit may be torn
		}
		if !bytes.HasPrefix(manifest, second[:edits.Offset()]) {
			f.useCopy = true
			return errManifest
		}
	}
}

func (f *format1) open(lenient bool) error {
	names, err := f.files.List(f.dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		if isFormat1File(name) && strings.HasSuffix(name, ".log") {
			f.logs = append(f.logs, f.files.PathJoin(f.dir, name))
		}
	}
	f.db, err = pebble.Open(f.dir, &pebble.Options{
		FS: pebbleFiles{f.files, f.useCopy}, Logger: pebbleLog{}, ReadOnly: true, DisableTableStats: true, DisableConsistencyCheck: lenient,
		// Whoever made the read gets the error too. The default ends the process.
		EventListener: &pebble.EventListener{DataCorruption: func(pebble.DataCorruptionInfo) {}},
	})
	return err
}

// scan visits the keys of one kind from a key on, until visit returns false.
func (f *format1) scan(from []byte, visit func(key, value []byte) (bool, error)) error {
	if f.db == nil {
		return nil
	}
	it, err := f.db.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: []byte{from[0] + 1}})
	if err != nil {
		return err
	}
	defer it.Close() // it only repeats the last error
	for more := it.First(); more; more = more && it.Next() {
		value, err := it.ValueAndErr()
		if err == nil {
			more, err = visit(it.Key(), value)
		}
		if err != nil {
			return err
		}
	}
	return it.Error()
}

func (f *format1) listRecords() error {
	return f.scan([]byte{kindRecord}, func(key, value []byte) (bool, error) {
		f.contents.records = append(f.contents.records, store.Record{Key: store.Key(key[1:]), Value: append([]byte{}, value...)})
		return true, nil
	})
}

// listSamples gives the samples the offsets that they would have end to end.
func (f *format1) listSamples() error {
	const overhead = 32 // about what a sample takes beside its size
	var codec runCodec
	var pending []listed
	var offset int64
	flush := func() {
		if len(pending) > 0 {
			f.contents.runs, pending = append(f.contents.runs, codec.pack(pending[0].Stream, pending)), pending[:0]
		}
	}
	defer flush()
	var c chunk
	return f.scan([]byte{kindIndex}, func(key, value []byte) (bool, error) {
		err := c.parse(key, value)
		for _, e := range c.entries {
			if len(pending) == runSamples || len(pending) > 0 && pending[0].Stream != e.Stream {
				flush()
			}
			length := int64(e.Size) + overhead
			pending, offset = append(pending, listed{e, offset, length}), offset+length
		}
		return true, err
	})
}

// chunk is an index value: some samples of a stream, which were written together.
type chunk struct {
	file    uint64 // the number of the file that has the samples, or zero if Pebble does
	offset  int64
	length  uint64
	entries []store.Entry // of those that are still stored
}

func (c *chunk) parse(key, value []byte) (err error) {
	from := layout.Cursor{Rest: value}
	if *c = (chunk{entries: c.entries[:0]}); len(value) > 0 && value[0] == 0 {
		from.Take(1)
		c.file, c.offset = from.Uint64(), int64(from.Uint64())
	}
	if c.length = from.Uvarint(); from.Failed || len(key) != 17 || c.length > math.MaxInt32 {
		return layout.ErrMalformed
	}
	c.entries, err = layout.ParseEntries(c.entries, store.StreamID(binary.BigEndian.Uint64(key[1:])), from.Rest)
	return err
}

// read appends to out the intact samples of a stretch, copied into buffer. It also
// returns why any is missing.
func (f *format1) read(out []store.Sample, part *stretch, buffer []byte) (_ []store.Sample, cause error) {
	wanted, complete := part.samples, len(out)+len(part.samples)
	take := func(b []byte) []byte {
		n := copy(buffer, b)
		b, buffer = buffer[:n:n], buffer[n:]
		return b
	}
	var c chunk
	from := binary.BigEndian.AppendUint64([]byte{kindIndex}, uint64(part.stream))
	err := guarded(func() error {
		return f.scan(binary.BigEndian.AppendUint64(from, uint64(wanted[0].number)), func(key, value []byte) (bool, error) {
			if err := c.parse(key, value); err != nil || !bytes.HasPrefix(key, from) {
				return false, err
			}
			body, err := f.samplesOf(key, &c)
			if _, damage := errors.AsType[format1Error](err); damage {
				cause = err
			} else if err != nil {
				return false, err
			}
			for len(body) > 0 && len(wanted) > 0 {
				var sample store.Sample
				if body, err = layout.ParseSample(&sample, part.stream, body); err != nil {
					cause = err
					continue
				}
				for len(wanted) > 0 && wanted[0].number < sample.Number {
					wanted = wanted[1:]
				}
				if len(wanted) > 0 && wanted[0].number == sample.Number {
					sample.InlineQoS, sample.Payload = take(sample.InlineQoS), take(sample.Payload)
					out, wanted = append(out, sample), wanted[1:]
				}
			}
			return len(wanted) > 0 && rtps.SequenceNumber(binary.BigEndian.Uint64(key[9:])) < wanted[len(wanted)-1].number, nil
		})
	})
	switch {
	case len(out) == complete:
		return out, nil
	case err != nil:
		return out, err
	case cause != nil:
		return out, cause
	}
	return out, errAbsent
}

// samplesOf returns the bytes of the chunk with an index key.
func (f *format1) samplesOf(key []byte, c *chunk) (body []byte, err error) {
	err = guarded(func() error {
		if c.file == 0 {
			value, closer, err := f.db.Get(append([]byte{kindPayload}, key[1:]...))
			if err != nil {
				return err
			}
			body = slices.Clone(value)
			return closer.Close()
		}
		file, err := f.files.Open(f.files.PathJoin(f.dir, strconv.FormatUint(c.file, 10)+".samples"))
		if err != nil {
			return err
		}
		defer file.Close()
		body = make([]byte, c.length)
		n, err := readAt(file, body, c.offset)
		body = body[:n]
		return err
	})
	return body, err
}

// migrate moves all that the database holds into the log, if there is room for it.
func (s *Store) migrate(ctx context.Context) error {
	s.mu.RLock()
	seg := s.segment(format1Segment)
	if seg == nil || seg.sampleBytes > 0 && seg.badSamples {
		s.mu.RUnlock()
		return nil
	}
	needed, onlyRecords := s.needed(seg), seg.sampleBytes == 0
	s.mu.RUnlock()
	// A copy that does not finish frees nothing, and would take the room of new samples.
	if needed += needed / 4; needed > s.Room()*writeCost && !onlyRecords {
		if !s.format1.waited {
			s.options.Logger.Warn("the store delivers from its old format until there is room to migrate it; "+
				"only then does the space of what was delivered come back", "needed_bytes", needed)
		}
		s.format1.waited = true
		return errNoRoom
	}
	s.options.Logger.Info("the store is migrating from format 1, and is in use meanwhile", "bytes", needed)
	if err := s.reclaim(ctx, seg); err != nil || s.format1.db != nil {
		return err
	}
	s.options.Logger.Info("the store has migrated to format 2")
	return nil
}

func (f *format1) close() {
	if f != nil && f.db != nil {
		_ = guarded(f.db.Close) // it was only read, and a panic at damage leaves it complaining of leaks
		f.db, f.contents = nil, listing{}
	}
}

// remove deletes the database, once the log no longer lists it.
func (f *format1) remove() error {
	f.close()
	names, err := f.files.List(f.dir)
	for _, name := range names {
		if isFormat1File(name) {
			err = errors.Join(err, f.files.Remove(f.files.PathJoin(f.dir, name)))
		}
	}
	return err
}

// pebbleFiles is the directory as Pebble sees it.
type pebbleFiles struct {
	vfs.FS
	useCopy bool
}

func (p pebbleFiles) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	if p.useCopy && strings.HasPrefix(p.PathBase(name), "MANIFEST-") {
		name = copyOf(p, name)
	}
	return p.FS.Open(name, options...)
}

func copyOf(files vfs.FS, manifest string) string {
	return files.PathJoin(files.PathDir(manifest), "COPY-OF-"+files.PathBase(manifest))
}

// Lock does nothing, since the store holds the lock.
func (pebbleFiles) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

// List hides Pebble's notes of its options, which a power cut may have left torn.
func (p pebbleFiles) List(dir string) ([]string, error) {
	names, err := p.FS.List(dir)
	return slices.DeleteFunc(names, func(name string) bool { return strings.HasPrefix(name, "OPTIONS-") }), err
}

type pebbleLog struct{}

func (pebbleLog) Infof(string, ...any)  {}
func (pebbleLog) Errorf(string, ...any) {}

// Fatalf must not return.
func (pebbleLog) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }
