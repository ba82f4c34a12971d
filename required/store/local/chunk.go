package local

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"ackd/ack"
	"ackd/required/store"
	"ackd/required/store/internal/layout"
	"ackd/rtps"
)

// The first byte of a key says what its value is.
const (
	kindIndex   byte = 'i' // the samples of a chunk that are still stored
	kindPayload byte = 'p' // the samples themselves, with some that have been removed
	kindRecord  byte = 'r'
	kindUse     byte = 'u' // a chunk whose samples are in a segment
)

var chunkKinds = [...]byte{kindIndex, kindPayload}

const (
	// chunkSamples is part of the format: a chunk's samples lie among the
	// chunkSamples numbers that end at its key.
	chunkSamples = 128
	// chunkBytes bounds what a read of one sample costs, and what one bad block loses.
	chunkBytes = 32 << 10
)

// key is the key of a chunk's index or payloads: the kind, the stream and the
// chunk's last number. A seek for a number thus finds the chunk that holds it.
type key [17]byte

func chunkKey(kind byte, stream store.StreamID, last rtps.SequenceNumber) key {
	k := key{kind}
	binary.BigEndian.PutUint64(k[1:], uint64(stream))
	binary.BigEndian.PutUint64(k[9:], uint64(last))
	return k
}

func (k key) stream() store.StreamID { return store.StreamID(binary.BigEndian.Uint64(k[1:])) }
func (k key) last() rtps.SequenceNumber {
	return rtps.SequenceNumber(binary.BigEndian.Uint64(k[9:]))
}

// chunk is a decoded index value.
type chunk struct {
	stream  store.StreamID
	last    rtps.SequenceNumber
	written int // the length of the payload value
	at      location
	entries []store.Entry // never empty
}

func (c *chunk) key(kind byte) key { return chunkKey(kind, c.stream, c.last) }

func (c *chunk) String() string {
	return placeOf(store.Span{Stream: c.stream, Range: ack.Range{
		First: c.entries[0].Number, Last: c.entries[len(c.entries)-1].Number,
	}})
}

func placeOf(span store.Span) string {
	if span.First == span.Last {
		return fmt.Sprintf("sample %d of stream %s", span.First, span.Stream)
	}
	return fmt.Sprintf("samples %s of stream %s", span.Range, span.Stream)
}

func (c *chunk) appendIndex(b []byte) []byte {
	if c.at.segment != 0 { // a zero, which no length is, comes before a location
		b = binary.LittleEndian.AppendUint64(append(b, 0), uint64(c.at.segment))
		b = binary.LittleEndian.AppendUint64(b, uint64(c.at.offset))
	}
	return layout.AppendEntries(binary.AppendUvarint(b, uint64(c.written)), c.entries)
}

// parse fills c from a key and its index value, reusing c's memory.
func (c *chunk) parse(rawKey, value []byte) (err error) {
	if c.at = (location{}); len(value) > 17 && value[0] == 0 {
		c.at = location{segmentID(binary.LittleEndian.Uint64(value[1:])), int64(binary.LittleEndian.Uint64(value[9:]))}
		value = value[17:]
	}
	written, n := binary.Uvarint(value)
	if len(rawKey) != len(key{}) || n <= 0 || written > math.MaxInt32 {
		return layout.ErrMalformed
	}
	k := key(rawKey)
	c.stream, c.last, c.written = k.stream(), k.last(), int(written)
	if c.entries, err = layout.ParseEntries(c.entries[:0], c.stream, value[n:]); err != nil {
		return err
	}
	if len(c.entries) == 0 || c.entries[0].Number <= c.last-chunkSamples || c.entries[len(c.entries)-1].Number > c.last {
		return layout.ErrMalformed
	}
	return nil
}

var errAbsent = errors.New("the index lists a sample that is not there")

// pick appends to out the samples in a chunk's payload value that the entries
// name, as views into it. It also returns why any of them is missing.
func pick(out []store.Sample, value []byte, entries []store.Entry) (_ []store.Sample, cause error) {
	want := len(out) + len(entries)
	var sample store.Sample
	for len(value) > 0 && len(entries) > 0 {
		var err error
		if value, err = layout.ParseSample(&sample, entries[0].Stream, value); err != nil {
			cause = err
			continue
		}
		for len(entries) > 0 && entries[0].Number < sample.Number {
			entries = entries[1:]
		}
		if len(entries) > 0 && entries[0].Number == sample.Number {
			out, entries = append(out, sample), entries[1:]
		}
	}
	switch {
	case len(out) == want:
		return out, nil
	case cause == nil:
		return out, errAbsent
	}
	return out, cause
}
