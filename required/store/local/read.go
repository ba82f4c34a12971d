package local

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/ack"
	"ackd/required/store"
	"ackd/required/store/internal/layout"
	"ackd/rtps"
)

// readGap is the most bytes between two samples that cost less than another read.
const readGap = 1 << 10

// stretch is a part of a segment that is read at once, and the samples in it.
type stretch struct {
	segment  *segment
	stream   store.StreamID
	from, to int64
	samples  []location
}

// readPlan is where the samples of a read are.
type readPlan struct {
	stretches []stretch
	samples   []location
	bytes     int64
}

func (p *readPlan) add(c *catalog, stream store.StreamID, at location) {
	p.samples = append(p.samples, at)
	if n := len(p.stretches); n > 0 {
		last := &p.stretches[n-1]
		if gap := at.offset - last.to; last.segment.id == at.segment && last.stream == stream && gap >= 0 && gap <= readGap {
			p.bytes, last.to = p.bytes+gap+at.length, at.offset+at.length
			last.samples = p.samples[len(p.samples)-len(last.samples)-1:]
			return
		}
	}
	p.bytes += at.length
	p.stretches = append(p.stretches, stretch{c.segment(at.segment), stream, at.offset, at.offset + at.length, p.samples[len(p.samples)-1:]})
}

// Read implements [store.Store]. The samples of one call share one buffer.
func (s *Store) Read(spans []store.Span) ([]store.Sample, error) {
	s.reading.RLock()
	defer s.reading.RUnlock()
	if s.closed {
		return nil, errClosed
	}
	var plan readPlan
	s.mu.RLock()
	for _, span := range spans {
		if known := s.streams[span.Stream]; known != nil {
			for at := range known.within(span.Range) {
				plan.add(&s.catalog, span.Stream, at)
			}
		}
	}
	s.mu.RUnlock()
	return s.fetch(&plan)
}

// fetch returns those samples of a plan that are intact, and notes the others.
func (s *Store) fetch(plan *readPlan) (samples []store.Sample, err error) {
	samples = make([]store.Sample, 0, len(plan.samples))
	buffer := make([]byte, plan.bytes)
	files := fileReader{store: s, suffix: segmentSuffix}
	defer files.close()
	for i := range plan.stretches {
		part, before := &plan.stretches[i], len(samples)
		b := buffer[:part.to-part.from]
		buffer = buffer[len(b):]
		var cause error
		if part.segment.id == format1Segment {
			samples, cause = s.format1.read(samples, part, b)
		} else if b, cause = files.read(part.segment, b, part.from); cause == nil {
			samples, cause = part.parse(samples, b)
		}
		if cause == nil {
			continue
		}
		if !s.isDamage(cause) {
			return nil, cause
		}
		if part.segment.id != format1Segment {
			cause = fmt.Errorf("file %s%s: %w", part.segment, segmentSuffix, cause)
		}
		for _, span := range missingFrom(part.stream, part.samples, samples[before:]) {
			s.damage.note(placeOf(span), cause)
		}
	}
	return samples, nil
}

// parse appends to out the intact samples in the stretch's bytes, as views into
// them. It also returns why any is missing.
func (p *stretch) parse(out []store.Sample, b []byte) (_ []store.Sample, cause error) {
	var sample store.Sample
	for _, at := range p.samples {
		from := at.offset - p.from
		if from+at.length > int64(len(b)) {
			return out, errShort
		}
		switch _, err := layout.ParseSample(&sample, p.stream, b[from:from+at.length]); {
		case err != nil:
			cause = err
		case sample.Number != at.number:
			cause = errAbsent
		default:
			out = append(out, sample)
		}
	}
	return out, cause
}

// missingFrom returns the wanted samples that got lacks. Both are in rising order.
func missingFrom(stream store.StreamID, wanted []location, got []store.Sample) (missing []store.Span) {
	for _, at := range wanted {
		if len(got) > 0 && got[0].Number == at.number {
			got = got[1:]
		} else {
			missing = appendNumber(missing, stream, at.number)
		}
	}
	return missing
}

// appendNumber adds a number to spans, as part of the last if it continues that.
func appendNumber(spans []store.Span, stream store.StreamID, number rtps.SequenceNumber) []store.Span {
	if n := len(spans) - 1; n >= 0 && spans[n].Stream == stream && spans[n].Last+1 == number {
		spans[n].Last = number
		return spans
	}
	return append(spans, store.Span{Stream: stream, Range: ack.Range{First: number, Last: number}})
}

// fileReader reads from segments' files of one kind, and keeps the last one open.
type fileReader struct {
	store   *Store
	suffix  string
	segment *segment
	file    vfs.File
}

// read fills b from an offset, and returns it, cut short if the file ends.
func (r *fileReader) read(seg *segment, b []byte, offset int64) (_ []byte, err error) {
	if r.segment != seg {
		r.close()
		file, err := r.store.options.fs.Open(r.store.path(seg.segmentName, r.suffix))
		if errors.Is(err, fs.ErrNotExist) {
			return nil, errMissing
		} else if err != nil {
			return nil, err
		}
		r.segment, r.file = seg, file
	}
	n, err := readAt(r.file, b, offset)
	return b[:n], err
}

func (r *fileReader) close() {
	if r.file != nil {
		_ = r.file.Close() // it was only read
	}
	r.segment, r.file = nil, nil
}
