package local

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"ackd/required/store"
	"ackd/required/store/internal/storetest"
	"ackd/required/store/memory"
)

const testDir = "data/store"

// smallDisk makes the store choose its smallest memtables, so that a short
// workload has flushes and compactions.
type smallDisk struct{ vfs.FS }

func (smallDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{TotalBytes: 16 << 20, AvailBytes: 1 << 30}, nil
}

func watched(files vfs.FS, watch func(errorfs.Op) error) Options {
	return Options{fs: smallDisk{errorfs.Wrap(files, errorfs.InjectorFunc(watch))}, bulkBatch: 8 << 10}
}

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(1, 1)) }

func isSync(op errorfs.Op) bool {
	return op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData || op.Kind == errorfs.OpFileSyncTo
}

// history returns a workload's batches, and what a store holds before each and after the last.
func history(t *testing.T, length int) (batches []store.Batch, states []storetest.Contents) {
	model, workload := memory.New(), storetest.NewWorkload(2)
	for range length {
		batches, states = append(batches, workload.Next()), append(states, storetest.Dump(t, model))
		storetest.Commit(t, model, batches[len(batches)-1])
	}
	return batches, append(states, storetest.Dump(t, model))
}

// uncutReuse keeps a cut out of the one call in which Pebble's test disk would deadlock.
type uncutReuse struct {
	vfs.FS
	cutting *sync.Mutex
}

func (u uncutReuse) ReuseForWrite(oldName, newName string, category vfs.DiskWriteCategory) (vfs.File, error) {
	u.cutting.Lock()
	defer u.cutting.Unlock()
	return u.FS.ReuseForWrite(oldName, newName, category)
}

// cutPower runs a workload, and cuts the power before each sync and at the
// end. Each cut leaves a disk for each percentage of unsynced data that survives.
func cutPower(t *testing.T, length int, survivals []int, wrap func(vfs.FS) vfs.FS) (cuts int, faults []string) {
	type cut struct {
		disk      *vfs.MemFS
		committed int
	}
	batches, states := history(t, length)
	disk, random := vfs.NewCrashableMem(), newRandom()
	var mu sync.Mutex
	var all []cut
	var committed atomic.Int64
	cutNow := func() {
		mu.Lock()
		defer mu.Unlock()
		n := int(committed.Load())
		for _, survives := range survivals {
			all = append(all, cut{disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: survives, RNG: random}), n})
		}
	}
	options := watched(wrap(uncutReuse{disk, &mu}), func(op errorfs.Op) error {
		if isSync(op) {
			cutNow()
		}
		return nil
	})
	s := mustOpen(t, testDir, options)
	for i := range batches {
		storetest.Commit(t, s, batches[i])
		mu.Lock() // no cut may see a batch beyond the next
		committed.Add(1)
		mu.Unlock()
		switch i {
		case length / 3:
			check(t, s.reclaim(t.Context(), true))
		case length * 2 / 3:
			mustClose(t, s)
			s = mustOpen(t, testDir, options)
		}
	}
	cutNow()
	mustClose(t, s)

	for i, cut := range all {
		s, err := Open(testDir, Options{fs: smallDisk{cut.disk}})
		if err != nil {
			faults = append(faults, fmt.Sprintf("cut %d: %v", i, err))
			continue
		}
		if cut.committed < length { // the daemon gets it again from its writer
			storetest.Commit(t, s, batches[cut.committed])
		}
		if how := storetest.Dump(t, s).Differs(states[min(cut.committed+1, length)]); how != "" || len(s.Damage()) > 0 {
			faults = append(faults, fmt.Sprintf("cut %d, after %d batches: %s %v", i, cut.committed, how, s.Damage()))
		}
		mustClose(t, s)
	}
	return len(all), faults
}

func TestPowerLossAtEverySync(t *testing.T) {
	cuts, faults := cutPower(t, storetest.Sized(30, 7), []int{0, 50}, func(disk vfs.FS) vfs.FS { return disk })
	t.Logf("%d power cuts", cuts)
	for _, fault := range faults {
		t.Error(fault)
	}
}

// lyingDisk does not sync Pebble's logs.
type lyingDisk struct{ vfs.FS }

type unsyncedFile struct{ vfs.File }

func (unsyncedFile) SyncData() error { return nil }
func (unsyncedFile) Sync() error     { return nil }

func (d lyingDisk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := d.FS.Create(name, category)
	if category == "pebble-wal" {
		f = unsyncedFile{f}
	}
	return f, err
}

func TestPowerLossCatchesAMissingSync(t *testing.T) {
	if _, faults := cutPower(t, 4, []int{0}, func(disk vfs.FS) vfs.FS { return lyingDisk{disk} }); len(faults) == 0 {
		t.Error("no power cut lost anything, though the log was never synced")
	}
}

func TestFailingWrites(t *testing.T) {
	batches, states := history(t, storetest.Sized(16, 5))
	for failAt := int64(1); ; failAt += 5 {
		disk := vfs.NewCrashableMem()
		mustClose(t, mustOpen(t, testDir, Options{fs: disk}))
		var writes atomic.Int64
		var mended atomic.Bool
		s := mustOpen(t, testDir, watched(disk, func(op errorfs.Op) error {
			changes := op.Kind.ReadOrWrite() == errorfs.OpIsWrite && op.Kind != errorfs.OpLock && op.Kind != errorfs.OpFileClose
			if changes && !mended.Load() && writes.Add(1) >= failAt {
				return syscall.EIO
			}
			return nil
		}))
		for i := range batches {
			err := s.Commit(&batches[i])
			if err == nil {
				continue
			}
			if !errors.Is(err, syscall.EIO) {
				t.Fatalf("write %d failed, and Commit returned %v", failAt, err)
			}
			spans, want := inBoth(states[i], states[i+1])
			readsGoOn(t, s, spans, want)
			mended.Store(true)
			storetest.Eventually(t, "the store writes again", func() bool { return s.Commit(&batches[i]) == nil })
		}
		after := mustOpen(t, testDir, Options{fs: disk.CrashClone(vfs.CrashCloneCfg{})})
		if how := storetest.Dump(t, after).Differs(states[len(batches)]); how != "" {
			t.Fatalf("after write %d failed: %s", failAt, how)
		}
		failed := mended.Swap(true)
		mustClose(t, after)
		mustClose(t, s)
		if !failed && writes.Load() < failAt {
			t.Logf("failed every fifth of %d writes", writes.Load())
			return
		}
	}
}

// inBoth returns what is stored both before and after a batch.
func inBoth(before, after storetest.Contents) (spans []store.Span, want []store.Sample) {
	for _, sample := range before.Samples {
		if slices.Contains(after.Entries, sample.Entry) {
			spans, want = append(spans, storetest.Span(sample.Stream, sample.Number, sample.Number)), append(want, sample)
		}
	}
	return spans, want
}

// readsGoOn reads as a daemon does, which tries again after an error.
func readsGoOn(t *testing.T, s *Store, spans []store.Span, want []store.Sample) {
	t.Helper()
	storetest.Eventually(t, "the store can be read", func() bool {
		got, err := s.Read(spans)
		if err == nil {
			storetest.Expect(t, got, want)
		}
		return err == nil
	})
}

func TestAFailingReadIsNoDamage(t *testing.T) {
	disk, span := vfs.NewMem(), storetest.Span(1, 1, 50)
	s := mustOpen(t, testDir, Options{fs: disk})
	storetest.Commit(t, s, store.Batch{Samples: storetest.Samples(span, 1000)})
	mustClose(t, s)
	var failing atomic.Bool
	s = mustOpen(t, testDir, watched(disk, func(op errorfs.Op) error {
		if failing.Load() && op.Kind == errorfs.OpFileReadAt {
			return syscall.EIO
		}
		return nil
	}))
	failing.Store(true)
	if _, err := s.Read([]store.Span{span}); err == nil || errors.Is(err, ErrDamaged) || len(s.Damage()) > 0 {
		t.Errorf("Read returned %v, and found the damage %v", err, s.Damage())
	}
	failing.Store(false)
	readsGoOn(t, s, []store.Span{span}, storetest.Samples(span, 1000))
}

func TestStalledDisk(t *testing.T) {
	var stalling atomic.Bool
	stalled, resume := make(chan struct{}, 100), make(chan struct{})
	s := mustOpen(t, testDir, watched(vfs.NewMem(), func(op errorfs.Op) error {
		if isSync(op) && stalling.Load() {
			stalled <- struct{}{}
			<-resume
		}
		return nil
	}))
	old, all := storetest.Span(1, 1, 50), storetest.Span(1, 1, 60)
	storetest.Commit(t, s, store.Batch{Samples: storetest.Samples(old, 1000)})

	stalling.Store(true)
	done := make(chan error, 1)
	go func() { done <- s.Commit(&store.Batch{Samples: storetest.Samples(all, 1000)}) }()
	<-stalled
	got, err := s.Read([]store.Span{old})
	if s.Room() <= 0 || err != nil || len(done) > 0 {
		t.Errorf("in a stall, Room is %d, Read returned %v, and %d commits were done", s.Room(), err, len(done))
	}
	stalling.Store(false)
	close(resume)
	storetest.Expect(t, got, storetest.Samples(old, 1000))
	check(t, <-done)
	storetest.Expect(t, storetest.Read(t, s, all), storetest.Samples(all, 1000))
}
