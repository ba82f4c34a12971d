package local

import (
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/required/store"
	"ackd/required/store/internal/storetest"
	"ackd/required/store/memory"
	"ackd/rtps"
)

func mustOpen(t testing.TB, dir string, options Options) *Store {
	t.Helper()
	s, err := Open(dir, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { mustClose(t, s) })
	return s
}

func mustClose(t testing.TB, s *Store) {
	t.Helper()
	if err := s.Close(); err != nil {
		t.Errorf("Close: %v", err)
	}
}

func onDisk(t testing.TB) func() store.Store {
	dir := t.TempDir()
	return func() store.Store {
		s, err := Open(dir, Options{})
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
}

func TestContract(t *testing.T) { storetest.Run(t, onDisk) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestContractWithSegments(t *testing.T) {
	storetest.Run(t, func(t testing.TB) func() store.Store {
		options := Options{fs: smallDisk{vfs.NewMem()}, bulkBatch: 1000}
		return func() store.Store { return mustOpen(t, testDir, options) }
	})
}

func TestAFewSamplesDoNotPinTheirSegments(t *testing.T) {
	s := mustOpen(t, testDir, Options{fs: smallDisk{vfs.NewMem()}})
	var want []store.Sample
	for first := rtps.SequenceNumber(1); first < 50; first += 10 {
		samples := storetest.Samples(storetest.Span(1, first, first+9), 60_000)
		storetest.Commit(t, s, store.Batch{Samples: samples})
		storetest.Commit(t, s, store.Batch{Removed: []store.Span{storetest.Span(1, first+1, first+9)}})
		want = append(want, samples[0])
	}
	before, err := s.listSegments()
	check(t, errors.Join(err, s.sweepSegments(false)))
	if after, err := s.listSegments(); len(before) == 0 || len(after) > 0 || err != nil {
		t.Errorf("of the segments %v, %v are left: %v", before, after, err)
	}
	storetest.Expect(t, storetest.Dump(t, s).Samples, want)
}

func TestSamplesThatComeSinglyEndUpInFewChunks(t *testing.T) {
	count := rtps.SequenceNumber(storetest.Sized(3000, 1200))
	s, model := mustOpen(t, testDir, Options{fs: smallDisk{vfs.NewMem()}}), memory.New()
	random := rand.New(rand.NewPCG(3, 0))
	for n := rtps.SequenceNumber(1); n <= count; n++ {
		batch := store.Batch{Samples: storetest.Samples(storetest.Span(1, n, n+rtps.SequenceNumber(random.IntN(2))), 100)}
		if n > count/2 && random.IntN(2) == 0 || n%gatherRun < 4 { // also in the commits that gather
			removed := n - 1 - rtps.SequenceNumber(random.IntN(2*gatherRun))
			batch.Removed = []store.Span{storetest.Span(1, removed, removed)}
		}
		storetest.Commit(t, s, batch)
		storetest.Commit(t, model, batch)
		if n != count/2 {
			continue
		}
		chunks := 0
		check(t, s.read(func(v *view) error { return v.allChunks(func(*chunk) error { chunks++; return nil }) }))
		if chunks > gatherRun+int(n)/8 {
			t.Errorf("%d commits have left %d chunks", n, chunks)
		}
	}
	if how := storetest.Dump(t, s).Differs(storetest.Dump(t, model)); how != "" {
		t.Error(how)
	}
}
