package local

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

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

func TestContractWithSmallSegments(t *testing.T) {
	storetest.Run(t, func(t testing.TB) func() store.Store {
		options := Options{fs: vfs.NewMem(), segmentSize: 4 << 10}
		return func() store.Store { return mustOpen(t, testDir, options) }
	})
}

func expectContents(t *testing.T, when string, s store.Store, want storetest.Contents) {
	t.Helper()
	if how := storetest.Dump(t, s).Differs(want); how != "" {
		t.Fatalf("%s: %s", when, how)
	}
}

// Segments go in any order, and with them the removals and deletions that they
// held. Nothing may come back, with the index files or without.
func TestReclaimingAnySegmentChangesNothing(t *testing.T) {
	for seed := range uint64(storetest.Sized(10, 2)) {
		disk, random := vfs.NewMem(), rand.New(rand.NewPCG(seed, 1))
		options := Options{fs: disk, segmentSize: 1 << random.IntN(12), manual: true}
		s, model := mustOpen(t, testDir, options), memory.New()
		for i := range 150 {
			batch := scattered(random)
			storetest.Commit(t, model, batch)
			storetest.Commit(t, s, batch)
			switch random.IntN(8) {
			case 0:
				check(t, s.writeIndexes(t.Context()))
			case 1:
				mustClose(t, s)
				for _, seg := range s.segments {
					if random.IntN(2) == 0 {
						check(t, disk.Remove(s.path(seg.segmentName, indexSuffix)))
					}
				}
				s = mustOpen(t, testDir, options)
				expectContents(t, fmt.Sprintf("seed %d, batch %d", seed, i), s, storetest.Dump(t, model))
			case 2, 3, 4, 5:
				if n := len(s.segments); n > 1 { // mostly young ones, which hide what the old have
					check(t, s.reclaim(t.Context(), s.segments[max(random.IntN(n-1), random.IntN(n-1))]))
				}
			}
		}

		// With all removed, nothing of it is left in memory or needed on the disk.
		everything := store.Batch{Removed: []store.Span{storetest.Span(1, 0, 999), storetest.Span(2, 0, 999)}}
		for key := range s.records {
			everything.Records = append(everything.Records, store.Record{Key: key})
		}
		storetest.Commit(t, s, everything)
		for range len(s.segments) + 2 {
			s.seal()
			check(t, s.reclaim(t.Context(), s.segments[0]))
		}
		if last := s.segments[len(s.segments)-1]; len(s.streams)+len(s.records) > 0 || s.needed(last) != 0 {
			t.Errorf("seed %d leaves %d streams, %d records and %d bytes", seed, len(s.streams), len(s.records), s.needed(last))
		}
	}
}

// scattered returns a batch over so few numbers and keys that they are often used again.
func scattered(random *rand.Rand) (batch store.Batch) {
	span := func(most int) store.Span {
		first := rtps.SequenceNumber(1 + random.IntN(400))
		return storetest.Span(store.StreamID(1+random.IntN(2)), first, first+rtps.SequenceNumber(random.IntN(most)))
	}
	for range random.IntN(3) {
		batch.Samples = append(batch.Samples, storetest.Samples(span(1<<random.IntN(9)), 5)...)
	}
	for range random.IntN(4) {
		batch.Removed = append(batch.Removed, span(1<<random.IntN(7)))
	}
	record := store.Record{Key: store.Key(fmt.Sprint("key-", random.IntN(20)))}
	if random.IntN(2) == 0 {
		record.Value = []byte{byte(random.Uint32())}
	}
	batch.Records = append(batch.Records, record)
	return batch
}

// meter counts what is done to a disk.
type meter struct {
	syncs, creations, changes atomic.Int64
}

func (m *meter) watch(op errorfs.Op) error {
	if isSync(op) {
		m.syncs.Add(1)
	}
	if op.Kind == errorfs.OpCreate && strings.HasSuffix(op.Path, segmentSuffix) {
		m.creations.Add(1)
	}
	if op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
		m.changes.Add(1)
	}
	return nil
}

func TestACommitIsOneSync(t *testing.T) {
	var m meter
	options := watched(vfs.NewMem(), m.watch)
	options.segmentSize = 0
	s := mustOpen(t, testDir, options)
	storetest.Commit(t, s, store.Batch{Records: []store.Record{{Key: "first", Value: []byte{}}}})
	for i, size := range []int{10, 1000, 300_000} {
		n, before := rtps.SequenceNumber(10*i), m.syncs.Load()
		storetest.Commit(t, s, store.Batch{
			Samples: storetest.Samples(storetest.Span(1, n+1, n+10), size),
			Records: []store.Record{{Key: "progress", Value: []byte{byte(i)}}},
			Removed: []store.Span{storetest.Span(1, n-2, n)},
		})
		if syncs := m.syncs.Load() - before; syncs != 1 {
			t.Errorf("a commit of samples of %d bytes took %d syncs", size, syncs)
		}
	}
	before := m.changes.Load()
	if check(t, s.tidy(t.Context())); m.changes.Load() != before {
		t.Error("with nothing to do, the upkeep writes")
	}
}

func diskUse(t *testing.T, disk vfs.FS) (files int, bytes int64) {
	names, err := disk.List(testDir)
	check(t, err)
	for _, name := range names {
		info, err := disk.Stat(testDir + "/" + name)
		check(t, err)
		bytes += info.Size()
	}
	return len(names), bytes
}

// Many topics keep their samples for a while, and one sample in twenty stays for good.
func TestSamplesThatStayDoNotPinTheRest(t *testing.T) {
	const size, keptFor = 200, 100
	topics := int64(storetest.Sized(50, 10))
	var m meter
	disk := vfs.NewMem()
	options := watched(disk, m.watch)
	options.segmentSize = topics * 2560
	s, model := mustOpen(t, testDir, options), memory.New()
	rounds := rtps.SequenceNumber(storetest.Sized(1000, 800))
	for n := rtps.SequenceNumber(1); n <= rounds; n++ {
		var batch store.Batch
		for id := range store.StreamID(topics) {
			batch.Samples = append(batch.Samples, storetest.Sample(id, n, size))
			if (int(n)+int(id))%20 != 0 {
				batch.Removed = append(batch.Removed, storetest.Span(id, n-keptFor, n-keptFor))
			}
		}
		storetest.Commit(t, s, batch)
		storetest.Commit(t, model, batch)
		check(t, s.tidy(t.Context()))
	}
	const onDisk = size + 64 // with its header, and its share of the listing
	taken, stored := int64(rounds)*topics*onDisk, int64(model.Len())*onDisk
	written := int64(s.log.lastID) * options.segmentSize
	if _, used := diskUse(t, disk); used > 2*stored+(maxSpares+2)*options.segmentSize || written > taken*3/2 {
		t.Errorf("%d bytes were written for %d taken, and %d are used for %d stored", written, taken, used, stored)
	}
	if made := m.creations.Load(); made > int64(s.log.lastID)/2 {
		t.Errorf("%d of %d segments were new files", made, s.log.lastID)
	}
	mustClose(t, s)
	expectContents(t, "after a restart", mustOpen(t, testDir, options), storetest.Dump(t, model))
}

func TestRestartsLeaveFewFiles(t *testing.T) {
	const restarts = 200
	disk := vfs.NewMem()
	for n := range rtps.SequenceNumber(restarts) {
		s := mustOpen(t, testDir, Options{fs: disk, manual: true})
		storetest.Commit(t, s, store.Batch{Samples: storetest.Samples(storetest.Span(1, n+1, n+1), 100)})
		check(t, s.tidy(t.Context()))
		mustClose(t, s)
	}
	if files, _ := diskUse(t, disk); files > 30 {
		t.Errorf("%d restarts leave %d files", restarts, files)
	}
	storetest.Expect(t, storetest.Dump(t, mustOpen(t, testDir, Options{fs: disk})).Samples, storetest.Samples(storetest.Span(1, 1, restarts), 100))
}

func TestReadsBesideReclaiming(t *testing.T) {
	s := mustOpen(t, testDir, Options{fs: vfs.NewMem(), segmentSize: 8 << 10, manual: true})
	span := storetest.Span(1, 1, 40)
	want := storetest.Samples(span, 500)
	storetest.Commit(t, s, store.Batch{Samples: want})
	done := make(chan struct{})
	go func() {
		defer close(done)
		for range 200 {
			s.writing.Lock()
			s.seal()
			oldest := s.segments[0]
			s.writing.Unlock()
			if err := s.reclaim(t.Context(), oldest); err != nil {
				t.Error(err)
			}
		}
	}()
	defer func() { <-done }()
	for {
		storetest.Expect(t, storetest.Read(t, s, span), want)
		select {
		case <-done:
			return
		default:
		}
	}
}
