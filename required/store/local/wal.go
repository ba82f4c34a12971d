package local

import (
	"bytes"
	"encoding/binary"

	"github.com/cockroachdb/pebble/v2/record"
)

// Pebble notices damage in its write-ahead log only if the log goes on into another
// block, and cannot read past it. The store syncs each batch before it writes the
// next, so here any intact batch proves that all before it was once whole.
//
// A log is cut into blocks, and a batch into fragments that end with their block.
// A fragment's header is a checksum, a length, a kind and the log's number. In all
// but a store's first log, an offset follows.
const (
	logBlock    = 32 << 10
	shortHeader = 4 + 2 + 1 + 4
	longHeader  = shortHeader + 8

	shortKinds = 5 // the first of four with a short header
	longKinds  = 9
)

type fragment struct {
	first, last bool // of its batch
	data        []byte
	size        int
}

// fragmentAt returns the fragment at the front of b, if it is intact and of that log.
func fragmentAt(b []byte, log uint32) (f fragment, ok bool) {
	if len(b) < shortHeader || b[6] < shortKinds || b[6] >= longKinds+4 || binary.LittleEndian.Uint32(b[7:]) != log {
		return f, false
	}
	header := shortHeader
	if b[6] >= longKinds {
		header = longHeader
	}
	if f.size = header + int(binary.LittleEndian.Uint16(b[4:])); f.size > len(b) {
		return f, false
	}
	position := (b[6] - shortKinds) % 4 // whole, first, middle or last
	f.first, f.last, f.data = position <= 1, position == 0 || position == 3, b[header:f.size]
	return f, checksumIs(b, b[6:f.size])
}

// intactBatches returns the batches that a log has whole, and whether one is
// missing before the last of them.
func intactBatches(content []byte, log uint32) (batches [][]byte, damaged bool) {
	var batch []byte // nil unless one has begun
	skipped := false
	for at := 0; at < len(content); {
		f, ok := fragmentAt(content[at:], log)
		if !ok {
			if padding := logBlock-at%logBlock < longHeader && content[at] == 0; !padding {
				batch, skipped = nil, true
			}
			at++
			continue
		}
		if at += f.size; f.first {
			batch, damaged = []byte{}, skipped
		}
		if batch == nil {
			continue
		}
		if batch = append(batch, f.data...); f.last {
			batches, batch = append(batches, batch), nil
		}
	}
	return batches, damaged
}

// mendedLog returns a damaged log without what is damaged, or nil if it is sound.
func mendedLog(content []byte, log uint32) ([]byte, error) {
	batches, damaged := intactBatches(content, log)
	if !damaged {
		return nil, nil
	}
	mended := bytes.NewBuffer([]byte{})
	w := record.NewWriter(mended)
	for _, batch := range batches {
		if _, err := w.WriteRecord(batch); err != nil {
			return nil, err
		}
	}
	err := w.Close()
	return mended.Bytes(), err
}
