package local

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/required/store"
	"ackd/required/store/internal/layout"
)

// Pebble writes each byte twice, to its log and then to a blob file, which halves
// what the disk can take. So the chunks of a large batch are appended to a segment
// file instead, which is synced before the batch that points into it.
const (
	defaultBulkBatch = 100 << 10
	segmentSuffix    = ".samples"
)

// segmentID names a segment. It is never used twice.
type segmentID uint64

// location is where in a segment a chunk's samples are. It is zero for a chunk in Pebble.
type location struct {
	segment segmentID
	offset  int64
}

// use is the key that says that a chunk needs a segment: the kind, the segment, and
// the chunk's payload key. Its value is the chunk's offset and length.
type use [1 + 8 + len(key{})]byte

func useOf(segment segmentID, chunk key) use {
	u := use{kindUse}
	binary.BigEndian.PutUint64(u[1:], uint64(segment))
	copy(u[9:], chunk[:])
	return u
}

// uses visits, without their entries, the chunks in the segments from first to last.
func (v *view) uses(first, last segmentID, visit func(chunk) error) error {
	from, to := useOf(first, key{}), useOf(last, key{kindPayload + 1})
	return v.scan(from[:], to[:], func(rawKey, value []byte) error {
		if len(rawKey) != len(use{}) || len(value) != 16 {
			v.note("the list of a segment's chunks", layout.ErrMalformed)
			return nil
		}
		k := key(rawKey[9:])
		at := location{segmentID(binary.BigEndian.Uint64(rawKey[1:])), int64(binary.LittleEndian.Uint64(value))}
		return visit(chunk{stream: k.stream(), last: k.last(), written: int(binary.LittleEndian.Uint64(value[8:])), at: at})
	})
}

// segmentWriter appends to the newest segment, which lasts no longer than its engine.
type segmentWriter struct {
	id      segmentID
	size    int64
	file    vfs.File // nil until the first write
	pending []byte   // goes out with the batch
}

func (s *Store) segmentPath(id segmentID) string {
	return s.options.fs.PathJoin(s.dir, strconv.FormatUint(uint64(id), 10)+segmentSuffix)
}

func (s *Store) listSegments() (ids []segmentID, err error) {
	names, err := s.options.fs.List(s.dir)
	for _, name := range names {
		digits, isSegment := strings.CutSuffix(name, segmentSuffix)
		if id, err := strconv.ParseUint(digits, 10, 64); isSegment && err == nil {
			ids = append(ids, segmentID(id))
		}
	}
	return ids, err
}

// prepareSegment makes sure of a segment with room.
func (s *Store) prepareSegment() error {
	w := &s.committer.segment
	if w.file != nil && w.size < 4*s.space.memTable {
		return nil
	}
	if w.close(); w.id == 0 {
		ids, err := s.listSegments()
		if err != nil {
			return err
		}
		w.id = slices.Max(append(ids, segmentID(max(time.Now().UnixNano(), 0))))
	}
	w.id++
	return nil
}

func (w *segmentWriter) close() {
	if w.file != nil {
		_ = w.file.Close() // the fuse keeps the error
	}
	w.file, w.size = nil, 0
}

// putInSegment is putChunk for a chunk that goes into the segment.
func (c *committer) putInSegment(packed *chunk, samples []*store.Sample) error {
	w := &c.segment
	packed.at = location{w.id, w.size + int64(len(w.pending))}
	for _, sample := range samples {
		w.pending = layout.AppendSample(w.pending, sample)
	}
	u := useOf(w.id, packed.key(kindPayload))
	value := binary.LittleEndian.AppendUint64(c.index[:0], uint64(packed.at.offset))
	value = binary.LittleEndian.AppendUint64(value, uint64(packed.written))
	return errors.Join(c.out.Set(u[:], value, nil), c.putIndex(packed))
}

// syncSegment makes what is pending durable.
func (s *Store) syncSegment() (err error) {
	w, files := &s.committer.segment, s.engine.fuse
	if len(w.pending) == 0 {
		return nil
	}
	if w.file == nil {
		if w.file, err = files.Create(s.segmentPath(w.id), vfs.WriteCategoryUnspecified); err != nil {
			return err
		}
		err = syncDirectory(files, s.dir)
	}
	n, errWrite := w.file.Write(w.pending)
	w.size += int64(n)
	return errors.Join(err, errWrite, w.file.SyncData(), files.err())
}

// vacate notes that a chunk is about to be deleted, or written again.
func (c *committer) vacate(ch *chunk) error {
	if ch.at.segment == 0 {
		return nil
	}
	if c.vacated == nil {
		c.vacated = map[segmentID]bool{}
	}
	c.vacated[ch.at.segment] = true
	u := useOf(ch.at.segment, ch.key(kindPayload))
	return c.out.Delete(u[:], nil)
}

// fromSegment returns a chunk's samples as they are in its segment, valid until the
// next call. Of a file that is cut short, it returns what is left.
func (v *view) fromSegment(c *chunk) (_ []byte, err error) {
	if v.segment == nil || v.segmentID != c.at.segment {
		v.closeSegment()
		if v.segment, err = v.store.options.fs.Open(v.store.segmentPath(c.at.segment)); err != nil {
			return nil, err
		}
		v.segmentID = c.at.segment
	}
	v.buffer = slices.Grow(v.buffer[:0], c.written)[:c.written]
	n, err := v.segment.ReadAt(v.buffer, c.at.offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return v.buffer[:n], err
}

func (v *view) closeSegment() {
	if v.segment != nil {
		_ = v.segment.Close() // it was only read
		v.segment = nil
	}
}

// sweepSegments deletes the segments that chunks have left, or all that are unused.
func (s *Store) sweepSegments(all bool) (err error) {
	s.writing.Lock()
	ids := slices.Collect(maps.Keys(s.committer.vacated))
	s.committer.vacated = nil
	s.writing.Unlock()
	if all {
		ids, err = s.listSegments()
	}
	for _, id := range ids {
		unused, errEmpty := s.emptySegment(id)
		if unused {
			// A read that began before may still be on its way into the file.
			s.reading.Lock()
			s.reading.Unlock() //nolint:staticcheck // only the wait matters
			errEmpty = s.options.fs.Remove(s.segmentPath(id))
		}
		if !errors.Is(errEmpty, fs.ErrNotExist) {
			err = errors.Join(err, errEmpty)
		}
	}
	return err
}

// emptySegment reports whether no chunk needs a segment. If less than half of it is
// in use, it first moves those chunks into Pebble.
func (s *Store) emptySegment(id segmentID) (unused bool, err error) {
	s.writing.Lock() // so all that a view shows is durable
	defer s.writing.Unlock()
	if !s.engine.writable() {
		return false, errReopening
	}
	info, err := s.options.fs.Stat(s.segmentPath(id))
	if err != nil {
		return false, err
	}
	c := &s.committer
	err = s.withView(s.engine, func(v *view) error {
		var users []chunk
		used := 0
		err := v.uses(id, id, func(ch chunk) error {
			users, used = append(users, ch), used+ch.written
			return nil
		})
		if err != nil || v.firstDamage != nil || int64(used) > info.Size()/2 {
			return err
		}
		if id == c.segment.id {
			c.segment.close()
		}
		moved := 0
		err = s.write(used, func() (err error) {
			for _, user := range users {
				err = errors.Join(err, v.chunks(user.stream, user.last, user.last, func(ch *chunk) error {
					samples, err := v.samples(nil, ch)
					if err != nil || ch.at != user.at || len(samples) < len(ch.entries) {
						return err // damage is left for Read to find, so that it is counted
					}
					moved++
					return c.rewrite(ch, samples)
				}))
			}
			return err
		})
		unused = err == nil && moved == len(users)
		return err
	})
	if err != nil {
		err = fmt.Errorf("segment %d: %w", id, err)
	}
	return unused, err
}
