package cluster

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"

	"ackd/ack"
	"ackd/required/store"
	"ackd/required/store/internal/layout"
	"ackd/rtps"
)

// A message says all but the payloads in its headers, which is all that other
// daemons are sent of it.
const (
	headerBy      = "Ackd-By"
	headerEntries = "Ackd-Entries" // of a chunk
	headerRemoved = "Ackd-Removed" // of a tombstone
	headerParts   = "Ackd-Parts"   // the messages that hold a body too large for one
)

const (
	// itemsPerMessage keeps the entries or ranges of a message under JetStream's
	// 64 KiB of headers.
	itemsPerMessage = 1024
	// itemCost is the most that one of them takes there.
	itemCost = 60
)

var headerEncoding = base64.RawStdEncoding

// message is one message of a stream's log: a chunk of samples, or a tombstone
// for numbers that have been removed.
type message struct {
	sequence uint64
	numbers  []ack.Range // rising
	index    []byte      // a chunk's entries, and nil for a tombstone
	parts    []uint64
	own      bool

	seen        time.Time
	count, live int64 // how many numbers it names, and for how many it is the latest message
}

func (m *message) tombstone() bool { return m.index == nil }

func newChunk(entries []store.Entry) *message {
	m := &message{index: layout.AppendEntries(nil, entries)}
	var numbers ack.Set
	for _, e := range entries {
		numbers.Add(ack.Range{First: e.Number, Last: e.Number})
	}
	m.numbers = numbers.Ranges()
	return m
}

func (m *message) entries(id store.StreamID) []store.Entry {
	entries, _ := layout.ParseEntries(nil, id, m.index) // parseMessage has checked it
	return entries
}

func (m *message) header(by string) nats.Header {
	header := nats.Header{headerBy: {by}}
	if !m.tombstone() {
		header.Set(headerEntries, headerEncoding.EncodeToString(m.index))
		setParts(header, m.parts)
		return header
	}
	var bounds []uint64
	for _, r := range m.numbers {
		bounds = append(bounds, uint64(r.First), uint64(r.Last))
	}
	header.Set(headerRemoved, encodeNumbers(bounds))
	return header
}

func parseMessage(id store.StreamID, header nats.Header) (*message, error) {
	if text := header.Get(headerRemoved); text != "" {
		return parseTombstone(text)
	}
	index, err := headerEncoding.DecodeString(header.Get(headerEntries))
	if err != nil {
		return nil, err
	}
	entries, err := layout.ParseEntries(nil, id, index)
	if err != nil || len(entries) == 0 || entries[len(entries)-1].Number > rtps.MaxSequenceNumber {
		return nil, layout.ErrMalformed
	}
	m := newChunk(entries)
	m.parts, err = decodeNumbers(header.Get(headerParts))
	return m, err
}

func parseTombstone(text string) (*message, error) {
	bounds, err := decodeNumbers(text)
	if err != nil || len(bounds) == 0 || len(bounds)%2 != 0 {
		return nil, layout.ErrMalformed
	}
	var numbers ack.Set
	for ; len(bounds) > 0; bounds = bounds[2:] {
		if bounds[0] > bounds[1] || bounds[1] > uint64(rtps.MaxSequenceNumber) {
			return nil, layout.ErrMalformed
		}
		numbers.Add(ack.Range{First: rtps.SequenceNumber(bounds[0]), Last: rtps.SequenceNumber(bounds[1])})
	}
	return &message{numbers: numbers.Ranges()}, nil
}

func setParts(header nats.Header, parts []uint64) {
	if len(parts) > 0 {
		header.Set(headerParts, encodeNumbers(parts))
	}
}

// encodeNumbers writes each number as its difference from the one before.
func encodeNumbers(numbers []uint64) string {
	var b []byte
	var previous uint64
	for _, n := range numbers {
		b, previous = binary.AppendVarint(b, int64(n-previous)), n
	}
	return headerEncoding.EncodeToString(b)
}

func decodeNumbers(text string) (numbers []uint64, err error) {
	b, err := headerEncoding.DecodeString(text)
	if err != nil {
		return nil, errors.Join(layout.ErrMalformed, err)
	}
	for previous := uint64(0); len(b) > 0; {
		difference, n := binary.Varint(b)
		if n <= 0 {
			return nil, layout.ErrMalformed
		}
		previous += uint64(difference)
		numbers, b = append(numbers, previous), b[n:]
	}
	return numbers, nil
}

func parseStreamID(text string) (store.StreamID, error) {
	id, err := strconv.ParseUint(text, 16, 64)
	return store.StreamID(id), err
}
