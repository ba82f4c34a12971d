package capture

import (
	"cmp"
	"errors"
	"io"
	"os"
	"slices"
	"sync/atomic"
	"time"
)

// maxMerged bounds the files that are open at once, and so their buffers.
const maxMerged = 8

// A Reader yields the frames of one capture, which may span several files.
type Reader struct {
	waiting []*source // not yet reached, by the time of their first frame
	merging []*source // each holds its next frame
	current *source   // the one whose frame was handed out last

	frames   uint64
	last     time.Time
	warnings warnings
	read     atomic.Int64
	size     int64
}

// NewReader reads a capture from a stream, which it neither seeks nor closes.
// It waits for the first frame, and from then on hands out each frame as soon
// as it is whole, so the stream may be a live pipe.
func NewReader(in io.Reader) (*Reader, error) {
	return newReader([]*source{{stream: in}})
}

// Open reads the named files as one capture. "-" is standard input. The format
// of each is found from its content, and their order from their timestamps:
// a rotated set is read in sequence, and files that overlap are merged.
func Open(paths ...string) (*Reader, error) {
	if len(paths) == 0 {
		return nil, errors.New("no capture file was named")
	}
	sources := make([]*source, len(paths))
	for i, path := range paths {
		switch {
		case path != "-":
			sources[i] = &source{name: path}
		case slices.Index(paths, "-") < i:
			return nil, errors.New("standard input (-) can be read only once")
		default:
			sources[i] = &source{name: "standard input", stream: os.Stdin}
		}
	}
	return newReader(sources)
}

// newReader looks into every source, so that a wrong one fails at once.
func newReader(sources []*source) (*Reader, error) {
	r := &Reader{waiting: sources}
	sized := true
	for _, s := range sources {
		s.progress = &r.read
		err := s.open()
		if err != nil && (len(sources) == 1 || !endsBeforeFrames(err)) {
			r.Close()
			return nil, err
		}
		r.size += s.size
		sized = sized && s.regular
		if s.regular && len(sources) > 1 {
			s.rewind()
		}
	}
	if !sized {
		r.size = 0
	}
	slices.SortStableFunc(r.waiting, func(a, b *source) int {
		// Of two rotated files, the one with the longer name has the higher number.
		return cmp.Or(a.start.Compare(b.start), cmp.Compare(len(a.name), len(b.name)), cmp.Compare(a.name, b.name))
	})
	return r, nil
}

// Next returns the next frame, which is valid until the following call. At the
// end it returns [io.EOF], also where a file is cut off or damaged: see
// [Reader.Warnings].
func (r *Reader) Next() (*Frame, error) {
	if s := r.current; s != nil {
		if s.advance(); s.end != nil {
			if err := r.retire(s); err != nil {
				return nil, err
			}
		}
	}
	s := r.earliest()
	for len(r.waiting) > 0 && len(r.merging) < maxMerged && (s == nil || r.waiting[0].start.Before(s.frame.Time)) {
		if err := r.admit(); err != nil {
			return nil, err
		}
		s = r.earliest()
	}
	if r.current = s; s == nil {
		return nil, io.EOF
	}
	r.frames++
	r.last = s.frame.Time
	return &s.frame, nil
}

func (r *Reader) earliest() *source {
	var first *source
	for _, s := range r.merging {
		if first == nil || s.frame.Time.Before(first.frame.Time) {
			first = s
		}
	}
	return first
}

// admit starts on the first waiting source.
func (r *Reader) admit() error {
	s := r.waiting[0]
	r.waiting = r.waiting[1:]
	r.merging = append(r.merging, s)
	if s.format == nil && s.end == nil {
		if err := s.open(); err != nil && !endsBeforeFrames(err) {
			return err
		}
	}
	if s.end != nil {
		return r.retire(s)
	}
	return nil
}

// retire closes a source that has ended, and records how it ended.
func (r *Reader) retire(s *source) error {
	r.current = nil
	r.merging = slices.DeleteFunc(r.merging, func(m *source) bool { return m == s })
	warn := func(kind WarningKind, count uint64, cause error) {
		r.warnings.add(Warning{Kind: kind, Count: count, Frame: r.frames, Time: r.last, File: s.name, Cause: cause})
	}
	if s.format != nil && s.format.dropped() > 0 {
		warn(Dropped, s.format.dropped(), nil)
	}
	failure := s.failure()
	s.close()
	switch {
	case failure != nil:
		return failure
	case errors.Is(s.end, io.EOF):
	case errors.Is(s.end, io.ErrUnexpectedEOF), endsBeforeFrames(s.end):
		warn(CutOff, 1, nil)
	default:
		warn(Damaged, 1, s.end)
	}
	return nil
}

// Warnings returns the flaws of the files that have been read to their end.
func (r *Reader) Warnings() []Warning { return r.warnings.all() }

// Progress returns how many bytes of input have been read, and how many there
// are in all, which is 0 if any input is a stream. Unlike the other methods, it
// may be called from any goroutine.
func (r *Reader) Progress() (read, total int64) { return r.read.Load(), r.size }

// Close releases the files that the Reader opened. Next then returns [io.EOF].
// The files were only read, so there is no error to report.
func (r *Reader) Close() {
	for _, s := range slices.Concat(r.merging, r.waiting) {
		s.close()
	}
	r.waiting, r.merging, r.current = nil, nil, nil
}
