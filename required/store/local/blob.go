package local

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math/bits"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble 2.1 panics, also in its own goroutines, when it finds a blob file damaged
// or missing. So the store finds out first, and gives it an error of another kind.
var (
	errChecksum = errors.New("its checksum does not match")
	errMissing  = errors.New("it is missing")
)

// blobFooter is the length of a blob file's end, which starts with its checksum.
// All else in the file is blocks, which end with theirs and are read whole.
const blobFooter = 38

const checksumSize = 4

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksumIs reports whether sum holds Pebble's checksum of data.
func checksumIs(sum, data []byte) bool {
	const mask = 0xa282ead8
	return binary.LittleEndian.Uint32(sum) == bits.RotateLeft32(crc32.Checksum(data, castagnoli), 17)+mask
}

func blockIsIntact(block []byte) bool {
	end := len(block) - checksumSize
	return end > 0 && checksumIs(block[end:], block[:end])
}

// checkedBlobs is a file system that checks each read of a blob file.
type checkedBlobs struct{ vfs.FS }

func (c checkedBlobs) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	f, err := c.FS.Open(name, options...)
	switch {
	case !strings.HasSuffix(name, ".blob"):
		return f, err
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("file %s: %w", c.PathBase(name), errMissing)
	case err != nil:
		return nil, err
	}
	blob := &checkedBlob{File: f, name: c.PathBase(name)}
	info, err := f.Stat()
	if err == nil {
		blob.footer = max(info.Size()-blobFooter, 0)
		_, err = blob.ReadAt(make([]byte, blobFooter), blob.footer)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return blob, nil
}

type checkedBlob struct {
	vfs.File
	name   string
	footer int64 // where it starts
}

func (f *checkedBlob) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	if err != nil && !errors.Is(err, io.EOF) {
		return n, err
	}
	if n == len(p) && (offset == f.footer && checksumIs(p, p[checksumSize:]) || offset < f.footer && blockIsIntact(p)) {
		return n, nil
	}
	return 0, fmt.Errorf("file %s, at byte %d: %w", f.name, offset, errChecksum)
}

// blobWrite is the size of the writes to a blob file. Pebble would make one for
// each block, and the kernel takes larger ones for less.
const blobWrite = 512 << 10

var blobBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, blobWrite) }}

func (c checkedBlobs) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := c.FS.Create(name, category)
	if err != nil || !strings.HasSuffix(name, ".blob") {
		return f, err
	}
	buffer := blobBuffers.Get().(*bufio.Writer)
	buffer.Reset(f)
	return &bufferedBlob{f, buffer}, nil
}

type bufferedBlob struct {
	vfs.File
	buffer *bufio.Writer
}

func (f *bufferedBlob) Write(p []byte) (int, error) { return f.buffer.Write(p) }
func (f *bufferedBlob) Sync() error                 { return errors.Join(f.buffer.Flush(), f.File.Sync()) }
func (f *bufferedBlob) SyncData() error             { return errors.Join(f.buffer.Flush(), f.File.SyncData()) }
func (f *bufferedBlob) Close() error {
	defer blobBuffers.Put(f.buffer)
	return errors.Join(f.buffer.Flush(), f.File.Close())
}
