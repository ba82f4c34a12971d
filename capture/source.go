package capture

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"
	"time"
)

// A format parses one kind of capture file.
type format interface {
	// next fills in the next frame. It returns io.EOF between records, and
	// io.ErrUnexpectedEOF within one.
	next(*Frame) error
	// dropped is how many frames the file says that its writer missed.
	dropped() uint64
}

// A source is one file or stream of a capture, read one frame ahead.
type source struct {
	name     string
	stream   io.Reader // nil if name is a path to open
	progress *atomic.Int64

	regular bool // a file that can be opened again, and has a size
	size    int64
	start   time.Time // of the first frame

	file     *os.File
	input    meter
	inflater *inflater
	format   format
	frame    Frame
	end      error // why there is no frame
}

// open finds the format and reads the first frame.
func (s *source) open() error {
	in := s.stream
	if in == nil {
		if err := s.openFile(); err != nil {
			return err
		}
		in = s.file
	}
	s.input = meter{in: in, progress: s.progress}
	if s.end = s.detect(); s.end != nil {
		if err := s.failure(); err != nil {
			return err
		}
		return s.named(s.end)
	}
	if s.advance(); s.end == nil {
		s.start = s.frame.Time
	}
	return nil
}

func (s *source) openFile() (err error) {
	if s.file, err = os.Open(s.name); err != nil {
		return err
	}
	info, err := s.file.Stat()
	if err != nil {
		return err
	}
	if info.IsDir() {
		return fmt.Errorf("%s is a directory: name the capture files in it", s.name)
	}
	s.regular, s.size = info.Mode().IsRegular(), info.Size()
	return nil
}

func (s *source) advance() { s.end = s.format.next(&s.frame) }

// failure returns the error that ended the source, unless the fault lies in
// the captured bytes themselves.
func (s *source) failure() error {
	switch {
	case s.input.err != nil:
		return s.named(s.input.err)
	case s.inflater != nil && s.inflater.refusal != nil:
		return s.named(s.inflater.refusal)
	default:
		return nil
	}
}

func (s *source) named(err error) error {
	if s.name == "" {
		return err
	}
	return fmt.Errorf("%s: %w", s.name, err)
}

// rewind closes a regular file until its turn comes, so that a set of any size
// costs few descriptors and buffers.
func (s *source) rewind() {
	s.progress.Add(-s.input.bytes)
	s.close()
	s.end = nil
}

func (s *source) close() {
	if s.inflater != nil {
		s.inflater.close()
	}
	if s.file != nil {
		_ = s.file.Close() // only read from
	}
	s.file, s.inflater, s.format, s.frame = nil, nil, nil, Frame{}
}

// maxRead keeps what was read in the processor's cache until it is parsed.
const maxRead = 128 << 10

// A meter counts the bytes read from the real input, and remembers its error,
// which the parsers above it would pass off as damage.
type meter struct {
	in       io.Reader
	progress *atomic.Int64
	bytes    int64
	err      error
}

func (m *meter) Read(p []byte) (int, error) {
	n, err := m.in.Read(p[:min(len(p), maxRead)])
	m.bytes += int64(n)
	m.progress.Add(int64(n))
	if err != nil && !errors.Is(err, io.EOF) {
		m.err = err
	}
	return n, err
}
