// Package store defines where held samples and the state around them are kept.
// Its subpackages keep them on a local disk and in NATS JetStream.
package store

import (
	"errors"
	"fmt"

	"ackd/ack"
	"ackd/rtps"
)

// StreamID names one run of one source of samples on one topic. Every daemon
// derives the same id for the same stream.
type StreamID uint64

// String returns the id as 16 hex digits.
func (id StreamID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// Stamp is a time of reception in nanoseconds since 1970. The stamps of one
// daemon rise strictly, so they also order the samples of different streams.
type Stamp int64

// Entry is what the daemon keeps in memory about a stored sample.
type Entry struct {
	Stream   StreamID
	Number   rtps.SequenceNumber // in the source's own numbering
	Size     int                 // of payload and inline QoS together
	Received Stamp
	Status   rtps.StatusInfo // set for a dispose or an unregister

	Instance    rtps.KeyHash
	HasInstance bool
}

// Sample is a stored sample, as its writer sent it.
type Sample struct {
	Entry
	Timestamp rtps.Time // the source timestamp
	KeyOnly   bool      // Payload is a serialized key
	InlineQoS []byte    // a little-endian parameter list, or empty
	Payload   []byte
}

// Span is a run of consecutive samples of one stream.
type Span struct {
	Stream StreamID
	ack.Range
}

// Key names a record. It is a path of up to 255 bytes, whose parts consist of
// lower-case letters, digits and hyphens and are joined by slashes.
type Key string

// Record is a piece of state that is not a sample. The store does not look into
// its value, and the last one written wins. A nil value deletes the record.
type Record struct {
	Key   Key
	Value []byte
}

// Batch is a set of writes, applied in the order of its fields.
type Batch struct {
	Samples []Sample
	Records []Record
	Removed []Span
}

// Empty reports whether the batch would write nothing.
func (b *Batch) Empty() bool { return len(b.Samples)+len(b.Records)+len(b.Removed) == 0 }

// Change tells of writes that are already durable, without their payloads.
type Change struct {
	Records []Record
	Added   []Entry
	Removed []Span
}

// ErrNewerFormat is the cause when a later release of ackd wrote the store.
var ErrNewerFormat = errors.New("the store has a newer format than this ackd reads")

// Store keeps samples and records. Commit is called by one goroutine at a time.
// Read and Room may be called beside it, and do not wait for it.
type Store interface {
	// Load reports all that is stored: the records first, and then the entries,
	// those of each stream in rising order. apply must not keep the slices.
	Load(apply func(Change)) error

	// Commit returns nil only once the whole batch would survive a crash. After a
	// crash or an error, no record or removal is in effect without the batch's
	// samples, and the same batch may be committed again. Commit does not keep
	// the batch.
	Commit(batch *Batch) error

	// Read returns the samples of the spans, in that order. The caller owns them.
	// A sample that is absent or damaged for good is left out. An error means
	// that it is worth trying again.
	Read(spans []Span) ([]Sample, error)

	// Room returns how many more bytes of samples may be committed. A reserve lies
	// beyond it, for the batch that crosses the line and for removals.
	Room() int64

	Close() error
}

// Shared is a store that several daemons use at once.
type Shared interface {
	Store

	// Changes carries what other daemons have committed since Load. A daemon's
	// own writes, and repeats, may appear too.
	Changes() <-chan Change

	// Want names the topics that this daemon could deliver, each with the number of
	// its roles' readers that the daemon reaches. The store spreads their leases
	// over the daemons that reach the most. It does not block.
	Want(topics map[string]int)

	// Holds reports whether this daemon has the topic's lease at this moment, by
	// its own clock. It does not block.
	Holds(topic string) bool
}
