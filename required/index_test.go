package required

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

func TestTheIndexAgreesWithAMapOverManyPages(t *testing.T) {
	const numbers = 8 * pageEntries
	random := rand.New(rand.NewPCG(1, 1))
	someRange := func(longest int64) ack.Range {
		first := rtps.SequenceNumber(1 + random.Int64N(numbers))
		return ack.Range{First: first, Last: first + rtps.SequenceNumber(random.Int64N(longest))}
	}
	var x index
	model := map[rtps.SequenceNumber]entry{}
	within := func(r ack.Range) (entries []entry, bytes int64) {
		for _, number := range slices.Sorted(maps.Keys(model)) {
			if number >= r.First && number <= r.Last {
				entries, bytes = append(entries, model[number]), bytes+model[number].size
			}
		}
		return entries, bytes
	}
	for range 200 {
		for added := someRange(2 * pageEntries); added.First <= added.Last; added.First++ {
			if _, known := model[added.First]; !known {
				model[added.First] = entry{added.First, random.Int64N(1 << 20), store.Stamp(random.Int64()), instanceID(random.IntN(9))}
				x.add(model[added.First])
			}
		}
		var scattered ack.Set
		var size int64
		for range random.IntN(12) {
			scattered.Add(someRange(1 << random.IntN(9)))
		}
		for number, e := range model {
			if scattered.Contains(number) {
				size += e.size
			}
		}
		if got := x.size(scattered); got != size {
			t.Fatalf("%v has %d bytes, want %d", scattered, got, size)
		}
		r := someRange(3 * pageEntries)
		entries, bytes := within(r)
		if !slices.Equal(slices.Collect(x.within(r)), entries) || x.size(ack.SetOf(r)) != bytes || x.remove(r) != bytes {
			t.Fatalf("the index differs from the map in %v", r)
		}
		for _, e := range entries {
			delete(model, e.number)
		}
	}
}
