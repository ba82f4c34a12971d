//go:build linux

package cluster

import (
	"testing"

	"ackd/required/store"
	"ackd/required/store/internal/storetest"
	"ackd/required/store/local"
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
