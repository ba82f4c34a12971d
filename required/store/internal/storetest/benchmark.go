//go:build unix

package storetest

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"ackd/required/store"
	"ackd/rtps"
)

// batchBytes is what a reliable writer has in flight before it waits for an ACKNACK.
const batchBytes = 500_000

// Benchmark measures a store. One operation is one sample.
func Benchmark(b *testing.B, place Place) {
	for _, size := range []int{100, 1000, 60_000} {
		b.Run(fmt.Sprintf("hold/%dB", size), func(b *testing.B) {
			s := newSubject(b, place)
			measure(b, size, func() { fill(b, s, size, batchBytes/size, nil) })
		})
		b.Run(fmt.Sprintf("catch-up/%dB", size), func(b *testing.B) {
			s := newSubject(b, place)
			fill(b, s, size, batchBytes/size, nil)
			measure(b, size, func() { drain(b, s, batchBytes/size) })
		})
	}
	b.Run("keep-last/100B", func(b *testing.B) {
		const instances = 10_000
		s := newSubject(b, place)
		latest := make([]rtps.SequenceNumber, instances)
		measure(b, 100, func() {
			fill(b, s, 100, 1000, func(number rtps.SequenceNumber) (replaced rtps.SequenceNumber) {
				instance := uint64(number) * uint64(number) * 0x9e3779b97f4a7c15 >> 32 % instances
				replaced, latest[instance] = latest[instance], number
				return replaced
			})
		})
	})
	b.Run("one-by-one/100B", func(b *testing.B) {
		s := newSubject(b, place)
		measure(b, 100, func() { fill(b, s, 100, 1, nil) })
	})
	b.Run("load/100B", func(b *testing.B) {
		s := newSubject(b, place)
		fill(b, s, 100, batchBytes/100, nil)
		s.stop()
		measure(b, 0, func() {
			s.Store = s.open()
			loaded := 0
			if err := s.Load(func(c store.Change) { loaded += len(c.Added) }); err != nil || loaded != b.N {
				b.Fatalf("loaded %d of %d entries: %v", loaded, b.N, err)
			}
		})
	})
}

// measure times work, and reports the rate and this process's CPU time.
func measure(b *testing.B, size int, work func()) {
	b.SetBytes(int64(size))
	b.ResetTimer()
	before := cpuTime(b)
	work()
	b.StopTimer()
	b.ReportMetric(float64(cpuTime(b)-before)/float64(b.N), "cpu-ns/op")
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "samples/s")
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// fill commits b.N samples, and with each batch a record, as a daemon does. If
// replace is set, it names the sample that each new one removes.
func fill(b *testing.B, s store.Store, size, perBatch int, replace func(rtps.SequenceNumber) rtps.SequenceNumber) {
	sample := Sample(1, 1, size)
	batch := store.Batch{Records: []store.Record{{Key: "daemon/1/progress", Value: make([]byte, 64)}}}
	for i := range b.N {
		sample.Number = rtps.SequenceNumber(i + 1)
		sample.Received += 10_000
		batch.Samples = append(batch.Samples, sample)
		if replace != nil {
			if old := replace(sample.Number); old > 0 {
				batch.Removed = append(batch.Removed, Span(1, old, old))
			}
		}
		if len(batch.Samples) == perBatch || i == b.N-1 {
			Commit(b, s, batch)
			batch.Samples, batch.Removed = batch.Samples[:0], batch.Removed[:0]
		}
	}
}

// drain reads and removes b.N samples, as a delivery does.
func drain(b *testing.B, s store.Store, perRead int) {
	for first := 1; first <= b.N; first += perRead {
		span := Span(1, rtps.SequenceNumber(first), rtps.SequenceNumber(min(first+perRead-1, b.N)))
		if got := Read(b, s, span); int64(len(got)) != span.Len() {
			b.Fatalf("read %d samples of %v", len(got), span.Range)
		}
		Commit(b, s, store.Batch{Removed: []store.Span{span}})
	}
}
