// Package memory is a [store.Store] that keeps everything in memory. It is
// deterministic, and meant for tests and simulations.
package memory

import (
	"bytes"
	"cmp"
	"maps"
	"math"
	"slices"
	"sync"

	"ackd/required/store"
	"ackd/rtps"
)

// Store keeps samples and records in memory. It stays usable after Close, so
// that one Store can outlive several runs of a simulated daemon.
type Store struct {
	mu       sync.Mutex
	streams  map[store.StreamID][]store.Sample // each in rising order
	records  map[store.Key][]byte
	used     int64
	capacity int64
	failure  error
}

var _ store.Store = (*Store)(nil)

// New returns an empty store of unlimited capacity.
func New() *Store {
	return &Store{
		streams:  map[store.StreamID][]store.Sample{},
		records:  map[store.Key][]byte{},
		capacity: math.MaxInt64,
	}
}

// SetCapacity sets the number of bytes from which Room counts down.
func (s *Store) SetCapacity(capacity int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.capacity = capacity
}

// Fail makes each Commit return err and write nothing, until it is called with nil.
func (s *Store) Fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = err
}

// Len returns the number of samples stored.
func (s *Store) Len() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := 0
	for _, samples := range s.streams {
		n += len(samples)
	}
	return n
}

// Load implements [store.Store]. Records and streams come in the order of their keys.
func (s *Store) Load(apply func(store.Change)) error {
	var records, entries store.Change
	s.mu.Lock()
	for _, key := range slices.Sorted(maps.Keys(s.records)) {
		records.Records = append(records.Records, store.Record{Key: key, Value: bytes.Clone(s.records[key])})
	}
	for _, id := range slices.Sorted(maps.Keys(s.streams)) {
		for _, sample := range s.streams[id] {
			entries.Added = append(entries.Added, sample.Entry)
		}
	}
	s.mu.Unlock()
	apply(records)
	apply(entries)
	return nil
}

// Commit implements [store.Store].
func (s *Store) Commit(batch *store.Batch) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure != nil {
		return s.failure
	}
	for _, sample := range batch.Samples {
		samples := s.streams[sample.Stream]
		if i, found := search(samples, sample.Number); !found {
			sample.Size = len(sample.InlineQoS) + len(sample.Payload)
			s.streams[sample.Stream] = slices.Insert(samples, i, clone(sample))
			s.used += int64(sample.Size)
		}
	}
	for _, record := range batch.Records {
		if record.Value == nil {
			delete(s.records, record.Key)
		} else {
			s.records[record.Key] = bytes.Clone(record.Value)
		}
	}
	for _, span := range batch.Removed {
		samples := s.streams[span.Stream]
		from, to := within(samples, span)
		for _, sample := range samples[from:to] {
			s.used -= int64(sample.Size)
		}
		s.streams[span.Stream] = slices.Delete(samples, from, to)
	}
	return nil
}

// Read implements [store.Store].
func (s *Store) Read(spans []store.Span) ([]store.Sample, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var out []store.Sample
	for _, span := range spans {
		samples := s.streams[span.Stream]
		from, to := within(samples, span)
		for _, sample := range samples[from:to] {
			out = append(out, clone(sample))
		}
	}
	return out, nil
}

// Room implements [store.Store].
func (s *Store) Room() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return max(s.capacity-s.used, 0)
}

// Close does nothing.
func (s *Store) Close() error { return nil }

func search(samples []store.Sample, number rtps.SequenceNumber) (int, bool) {
	return slices.BinarySearchFunc(samples, number, func(s store.Sample, n rtps.SequenceNumber) int {
		return cmp.Compare(s.Number, n)
	})
}

// within returns the bounds of the samples that the span covers.
func within(samples []store.Sample, span store.Span) (from, to int) {
	from, _ = search(samples, span.First)
	to, found := search(samples, span.Last)
	if found {
		to++
	}
	return from, max(from, to)
}

func clone(sample store.Sample) store.Sample {
	sample.InlineQoS = append([]byte(nil), sample.InlineQoS...)
	sample.Payload = append([]byte(nil), sample.Payload...)
	return sample
}
