//go:build linux

package cluster

import (
	"fmt"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ackd/required/store"
	"ackd/required/store/internal/storetest"
	"ackd/required/store/local"
	"ackd/rtps"
)

// BenchmarkStores sets the local store beside three servers on this machine.
func BenchmarkStores(b *testing.B) {
	b.Run("local", func(b *testing.B) {
		storetest.Benchmark(b, func(t testing.TB) func() store.Store {
			dir := t.TempDir()
			return func() store.Store { return must(local.Open(dir, local.Options{})) }
		})
	})
	for _, servers := range []struct{ name, storage string }{{"nats", ""}, {"nats-synced", "sync_interval: always"}} {
		b.Run(servers.name, func(b *testing.B) {
			_, url := startCluster(b, servers.storage)
			storetest.Benchmark(b, in(url))
		})
	}
}

// BenchmarkFleet finds what a group commit costs the three servers together, as
// more daemons follow it. One operation stores ten samples of 1 KB with a record,
// and removes the ten before.
func BenchmarkFleet(b *testing.B) {
	servers, url := startCluster(b, "sync_interval: always")
	for _, count := range []int{1, 20} {
		b.Run(fmt.Sprint("daemons=", count), func(b *testing.B) {
			var writer *daemon
			for range count {
				writer = startDaemon(b, Options{URL: url, Domain: count})
			}
			before, next := cpuTime(b, servers), rtps.SequenceNumber(1)
			for b.Loop() {
				storetest.Commit(b, writer, store.Batch{
					Samples: storetest.Samples(storetest.Span(1, next, next+9), 1000),
					Records: []store.Record{{Key: "progress", Value: make([]byte, 400)}},
					Removed: []store.Span{storetest.Span(1, next-10, next-1)},
				})
				next += 10
			}
			b.ReportMetric(float64(cpuTime(b, servers)-before)/float64(b.N), "server-cpu-ns/op")
		})
	}
}

// cpuTime returns the processor time that the servers have had.
func cpuTime(b *testing.B, servers []*server) (total time.Duration) {
	for _, s := range servers {
		var now unix.Timespec
		const wholeProcess = 2 // as clock_getcpuclockid makes its ids
		check(b, unix.ClockGettime(int32(^s.process.Process.Pid<<3|wholeProcess), &now))
		total += time.Duration(now.Nano())
	}
	return total
}
