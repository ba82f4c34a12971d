package cluster

import (
	"math"
	"sync/atomic"

	"github.com/nats-io/nats.go/jetstream"
)

// budget is the room in the samples' stream. A share of its limit is kept for
// tombstones, and for what other daemons write between two looks.
type budget struct {
	spent   atomic.Int64 // by this daemon, ever
	ceiling atomic.Int64 // what spent may reach
}

// mark returns the point in this daemon's writes from which a measurement counts.
func (b *budget) mark() int64 { return b.spent.Load() }

func (b *budget) spend(bytes int) { b.spent.Add(int64(bytes)) }

func (b *budget) measure(info *jetstream.StreamInfo, mark int64) {
	limit := info.Config.MaxBytes
	if limit <= 0 {
		limit = math.MaxInt64 / 2
	}
	b.ceiling.Store(mark + limit - limit/8 - int64(info.State.Bytes))
}

// Room implements [store.Store]. Half is left for what the store adds to each sample.
func (s *Store) Room() int64 { return max(s.budget.ceiling.Load()-s.budget.spent.Load(), 0) / 2 }
