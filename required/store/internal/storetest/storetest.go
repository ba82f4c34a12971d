// Package storetest is the one suite of tests and benchmarks that every store passes.
package storetest

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// Span returns the span of a stream from first to last.
func Span(stream store.StreamID, first, last rtps.SequenceNumber) store.Span {
	return store.Span{Stream: stream, Range: ack.Range{First: first, Last: last}}
}

// Sample returns a sample whose every field follows from its stream and number.
func Sample(stream store.StreamID, number rtps.SequenceNumber, size int) store.Sample {
	var seed [32]byte
	binary.LittleEndian.PutUint64(seed[:], uint64(stream))
	binary.LittleEndian.PutUint64(seed[8:], uint64(number))
	s := store.Sample{
		Entry:     store.Entry{Stream: stream, Number: number, Received: 1.7e18 + store.Stamp(number%1e9)*1000},
		Timestamp: rtps.Time(number) << 8,
		Payload:   make([]byte, size),
	}
	_, _ = rand.NewChaCha8(seed).Read(s.Payload) // never fails
	if number%3 == 0 {
		s.HasInstance, s.Instance = true, rtps.KeyHash{byte(number), 15: 1}
	}
	if number%7 == 0 {
		s.Status, s.KeyOnly = rtps.StatusDisposed, true
		s.InlineQoS = []byte{0x71, 0, 4, 0, 0, 0, 0, 1, 1, 0, 0, 0}
	}
	s.Size = len(s.InlineQoS) + size
	return s
}

// Samples returns the [Sample] of each number in the span.
func Samples(span store.Span, size int) []store.Sample {
	var samples []store.Sample
	for number := span.First; number <= span.Last; number++ {
		samples = append(samples, Sample(span.Stream, number, size))
	}
	return samples
}

// Commit commits a batch that must succeed.
func Commit(t testing.TB, s store.Store, batch store.Batch) {
	t.Helper()
	if err := s.Commit(&batch); err != nil {
		t.Fatalf("Commit: %v", err)
	}
}

// Read reads spans that must be readable.
func Read(t testing.TB, s store.Store, spans ...store.Span) []store.Sample {
	t.Helper()
	samples, err := s.Read(spans)
	if err != nil {
		t.Fatalf("Read: %v", err)
	}
	return samples
}

// Eventually waits up to 30 seconds for a condition.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// Sized returns the size of a workload, which is smaller under the race detector.
func Sized(full, underRace int) int {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		return underRace
	}
	return full
}

// Contents is all that a store holds, in the order of keys, streams and numbers.
type Contents struct {
	Records []store.Record
	Entries []store.Entry
	Samples []store.Sample
}

// Dump loads a store and reads all its samples. It checks the order of Load.
func Dump(t testing.TB, s store.Store) Contents {
	t.Helper()
	var c Contents
	last := map[store.StreamID]rtps.SequenceNumber{}
	err := s.Load(func(change store.Change) {
		if len(change.Removed) > 0 || len(change.Records) > 0 && len(c.Entries) > 0 {
			t.Errorf("Load reported removals, or records after entries")
		}
		for _, record := range change.Records {
			c.Records = append(c.Records, store.Record{Key: record.Key, Value: bytes.Clone(record.Value)})
		}
		for _, entry := range change.Added {
			if entry.Number <= last[entry.Stream] {
				t.Errorf("Load reported number %d after %d", entry.Number, last[entry.Stream])
			}
			last[entry.Stream] = entry.Number
		}
		c.Entries = append(c.Entries, change.Added...)
	})
	if err != nil {
		t.Fatalf("Load: %v", err)
	}
	slices.SortFunc(c.Records, func(a, b store.Record) int { return cmp.Compare(a.Key, b.Key) })
	slices.SortStableFunc(c.Entries, func(a, b store.Entry) int { return cmp.Compare(a.Stream, b.Stream) })
	var spans []store.Span
	for i, entry := range c.Entries {
		if i == 0 || entry.Stream != c.Entries[i-1].Stream {
			spans = append(spans, Span(entry.Stream, 1, last[entry.Stream]))
		}
	}
	c.Samples = Read(t, s, spans...)
	return c
}

// Differs says how c differs from want, or returns "".
func (c Contents) Differs(want Contents) string {
	sameRecord := func(a, b store.Record) bool {
		return a.Key == b.Key && bytes.Equal(a.Value, b.Value) && (a.Value == nil) == (b.Value == nil)
	}
	if !slices.EqualFunc(c.Records, want.Records, sameRecord) {
		return fmt.Sprintf("records are %.40q, want %.40q", c.Records, want.Records)
	}
	if !slices.Equal(c.Entries, want.Entries) {
		return fmt.Sprintf("%d entries differ from the %d wanted", len(c.Entries), len(want.Entries))
	}
	return differ(c.Samples, want.Samples)
}

// Same reports whether two samples are equal in every field.
func Same(a, b store.Sample) bool {
	return a.Entry == b.Entry && a.Timestamp == b.Timestamp && a.KeyOnly == b.KeyOnly &&
		bytes.Equal(a.InlineQoS, b.InlineQoS) && bytes.Equal(a.Payload, b.Payload)
}

func differ(got, want []store.Sample) string {
	for i := range min(len(got), len(want)) {
		if !Same(got[i], want[i]) {
			return fmt.Sprintf("sample %d is %+v, want %+v with its payload", i, got[i].Entry, want[i].Entry)
		}
	}
	if len(got) != len(want) {
		return fmt.Sprintf("%d samples, want %d", len(got), len(want))
	}
	return ""
}

// Expect fails the test unless got and want are the same samples.
func Expect(t testing.TB, got, want []store.Sample) {
	t.Helper()
	if how := differ(got, want); how != "" {
		t.Fatal(how)
	}
}
