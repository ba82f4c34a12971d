package local

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"

	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/required/store"
	"ackd/required/store/internal/layout"
)

// A frame is a header, a listing and a body of samples. The header's fields are at
// these offsets. The segment's tag comes first: it is random, so neither a payload
// nor what a recycled file held before can pass for a frame.
const (
	atChecksum     = 8 // of the rest of the header and the listing, seeded by the frame's offset
	atBodyChecksum = 12
	atListingSize  = 16
	atBodySize     = 24
	headerSize     = 32
)

var errFrame = errors.New("a write that was synced can no longer be read")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// frame is a frame that has been read, but for its body.
type frame struct {
	listing
	start, body, end int64
	bodyChecksum     uint32
}

// buildFrame encodes into buffer the frame that goes at an offset of a segment. It
// also returns the offset of the body.
func buildFrame(buffer []byte, tag uint64, at int64, l *listing, samples []*store.Sample) (b []byte, body int64) {
	b = l.append(append(buffer[:0], make([]byte, headerSize)...))
	split := len(b)
	for _, sample := range samples {
		b = layout.AppendSample(b, sample)
	}
	binary.LittleEndian.PutUint64(b, tag)
	binary.LittleEndian.PutUint32(b[atBodyChecksum:], crc32.Checksum(b[split:], castagnoli))
	binary.LittleEndian.PutUint64(b[atListingSize:], uint64(split-headerSize))
	binary.LittleEndian.PutUint64(b[atBodySize:], uint64(len(b)-split))
	binary.LittleEndian.PutUint32(b[atChecksum:], crc32.Update(uint32(at), castagnoli, b[atBodyChecksum:split]))
	return b, at + int64(split)
}

// frameReader reads the frames of one file.
type frameReader struct {
	file vfs.File
	size int64 // beyond which no frame begins, and no listing ends
	tag  uint64
}

// read returns the bytes from one offset to another, or fewer if the file ends.
func (r frameReader) read(from, to int64) ([]byte, error) {
	b := make([]byte, max(min(to, r.size)-from, 0))
	n, err := readAt(r.file, b, from)
	return b[:n], err
}

// readAt is ReadAt for which the end of the file is no error.
func readAt(file io.ReaderAt, b []byte, offset int64) (int, error) {
	n, err := file.ReadAt(b, offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

// frameAt returns the frame at an offset, or errFrame if no intact one begins there.
func (r frameReader) frameAt(at int64) (f frame, err error) {
	const likely = 1 << 10 // one read does for most listings
	b, err := r.read(at, at+likely)
	if err != nil {
		return f, err
	}
	if len(b) < headerSize || binary.LittleEndian.Uint64(b) != r.tag {
		return f, errFrame
	}
	listingSize, bodySize := binary.LittleEndian.Uint64(b[atListingSize:]), binary.LittleEndian.Uint64(b[atBodySize:])
	if listingSize > uint64(r.size-at-headerSize) || bodySize > math.MaxInt64/4 {
		return f, errFrame
	}
	f.start, f.body = at, at+headerSize+int64(listingSize)
	f.end, f.bodyChecksum = f.body+int64(bodySize), binary.LittleEndian.Uint32(b[atBodyChecksum:])
	if f.body-at <= int64(len(b)) {
		b = b[:f.body-at]
	} else if b, err = r.read(at, f.body); err != nil {
		return f, err
	}
	if len(b) < headerSize || binary.LittleEndian.Uint32(b[atChecksum:]) != crc32.Update(uint32(at), castagnoli, b[atBodyChecksum:]) {
		return f, errFrame
	}
	if f.listing, err = parseListing(b[headerSize:]); err != nil {
		return f, errFrame
	}
	return f, nil
}

// whole reports whether all of a frame's body has reached the file.
func (r frameReader) whole(f *frame) (bool, error) {
	body, err := r.read(f.body, f.end)
	return f.end <= r.size && crc32.Checksum(body, castagnoli) == f.bodyChecksum, err
}

// scan visits the intact frames in order. It tells skipped of each stretch that
// has none, also of one at the end. An error of skipped ends the scan.
func (r frameReader) scan(visit func(*frame) error, skipped func(at int64, cause error) error) error {
	for at, skipping := int64(0), false; at < r.size; {
		f, err := r.frameAt(at)
		if err == nil {
			if err := visit(&f); err != nil {
				return err
			}
			at, skipping = f.end, false
			continue
		}
		if !skipping || !errors.Is(err, errFrame) {
			if err := skipped(at, err); err != nil {
				return err
			}
		}
		if at, err = r.nextTag(at + 1); err != nil {
			if err := skipped(at, err); err != nil {
				return err
			}
		}
		skipping = true
	}
	return nil
}

// nextTag returns the first offset from at on where a frame may begin. With an
// error, it returns where to go on.
func (r frameReader) nextTag(at int64) (int64, error) {
	const window = 64 << 10
	tag := binary.LittleEndian.AppendUint64(nil, r.tag)
	for ; at < r.size; at += window {
		b, err := r.read(at, at+window+int64(len(tag)))
		if i := bytes.Index(b, tag); i >= 0 {
			return at + int64(i), nil
		}
		if err != nil {
			return at + window, fmt.Errorf("at byte %d: %w", at, err)
		}
	}
	return r.size, nil
}
