package local

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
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

// watched returns options with small segments, so that a short workload has many.
func watched(files vfs.FS, watch func(errorfs.Op) error) Options {
	return Options{fs: errorfs.Wrap(files, errorfs.InjectorFunc(watch)), segmentSize: 8 << 10, manual: true}
}

func newRandom() *rand.Rand { return rand.New(rand.NewPCG(1, 1)) }

func isSync(op errorfs.Op) bool {
	return op.Kind == errorfs.OpFileSync || op.Kind == errorfs.OpFileSyncData || op.Kind == errorfs.OpFileSyncTo
}

// history returns a workload's batches, and what a store holds before each and after the last.
func history(t *testing.T, length int) (batches []store.Batch, states []storetest.Contents) {
	model, workload := memory.New(), storetest.NewWorkload(2)
	for range length {
		batch := workload.Next()
		for i := range batch.Samples { // the test disk is slow, and is copied at each cut
			batch.Samples[i].Payload = batch.Samples[i].Payload[:min(len(batch.Samples[i].Payload), 150)]
		}
		batches, states = append(batches, batch), append(states, storetest.Dump(t, model))
		storetest.Commit(t, model, batch)
	}
	return batches, append(states, storetest.Dump(t, model))
}

// powerCut is a disk as a power cut has left it, after so many batches.
type powerCut struct {
	disk      *vfs.MemFS
	committed int
}

// cutter cuts the power before each sync. Each cut leaves a disk on which none of
// the unsynced data survives, one with half and one with all.
type cutter struct {
	disk      *vfs.MemFS
	random    *rand.Rand
	committed int
	cuts      []powerCut
}

func (c *cutter) watch(op errorfs.Op) error {
	if isSync(op) {
		c.cut()
	}
	return nil
}

func (c *cutter) cut() {
	for _, survives := range []int{0, 50, 100} {
		c.cuts = append(c.cuts, powerCut{c.disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: survives, RNG: c.random}), c.committed})
	}
}

// faults opens each disk. It must hold all of the batch that was under way or none
// of it, and go on from there.
func (c *cutter) faults(t *testing.T, batches []store.Batch, states []storetest.Contents) (faults []string) {
	for i, cut := range c.cuts {
		options, next := Options{fs: cut.disk, manual: true}, min(cut.committed+1, len(batches))
		s, err := Open(testDir, options)
		if err != nil {
			faults = append(faults, fmt.Sprintf("cut %d: %v", i, err))
			continue
		}
		got := storetest.Dump(t, s)
		how := got.Differs(states[cut.committed])
		if how == "" || got.Differs(states[next]) == "" {
			if cut.committed < len(batches) { // the daemon gets it again from its writer
				storetest.Commit(t, s, batches[cut.committed])
			}
			if err = errors.Join(s.tidy(t.Context()), s.Close()); err == nil {
				s, err = Open(testDir, Options{fs: cut.disk.CrashClone(vfs.CrashCloneCfg{}), ReadOnly: true})
			}
			if err != nil {
				faults = append(faults, fmt.Sprintf("cut %d, going on: %v", i, err))
				continue
			}
			how = storetest.Dump(t, s).Differs(states[next])
		}
		if how != "" || len(s.Damage()) > 0 {
			faults = append(faults, fmt.Sprintf("cut %d, after %d batches: %s %v", i, cut.committed, how, s.Damage()))
		}
		mustClose(t, s)
		c.cuts[i].disk = nil
	}
	return faults
}

// churn reclaims the oldest segment whatever it holds, so that files are recycled.
func churn(t *testing.T, s *Store) error {
	if len(s.segments) > 2 {
		if err := s.reclaim(t.Context(), s.segments[0]); err != nil {
			return err
		}
	}
	return s.tidy(t.Context())
}

func cutPower(t *testing.T, length int, wrap func(vfs.FS) vfs.FS) (cuts int, faults []string) {
	batches, states := history(t, length)
	c := cutter{disk: vfs.NewCrashableMem(), random: newRandom()}
	options := watched(wrap(c.disk), c.watch)
	s := mustOpen(t, testDir, options)
	for i := range batches {
		storetest.Commit(t, s, batches[i])
		if c.committed++; i%2 == 0 {
			check(t, churn(t, s))
		}
		if i == length*2/3 {
			mustClose(t, s)
			s = mustOpen(t, testDir, options)
		}
	}
	c.cut()
	mustClose(t, s)
	return len(c.cuts), c.faults(t, batches, states)
}

func TestPowerLossAtEverySync(t *testing.T) {
	cuts, faults := cutPower(t, storetest.Sized(50, 14), func(disk vfs.FS) vfs.FS { return disk })
	t.Logf("%d power cuts", cuts)
	for _, fault := range faults {
		t.Error(fault)
	}
}

// lyingDisk does not sync the files that it creates, or else its directories.
type lyingDisk struct {
	vfs.FS
	directories bool
}

type unsyncedFile struct{ vfs.File }

func (unsyncedFile) SyncData() error { return nil }
func (unsyncedFile) Sync() error     { return nil }

func (d lyingDisk) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	f, err := d.FS.Create(name, category)
	if !d.directories && strings.HasSuffix(name, segmentSuffix) {
		f = unsyncedFile{f}
	}
	return f, err
}

func (d lyingDisk) OpenDir(name string) (vfs.File, error) {
	f, err := d.FS.OpenDir(name)
	if d.directories && name == testDir {
		f = unsyncedFile{f}
	}
	return f, err
}

func TestPowerLossCatchesAMissingSync(t *testing.T) {
	for _, directories := range []bool{false, true} {
		if _, faults := cutPower(t, 4, func(disk vfs.FS) vfs.FS { return lyingDisk{disk, directories} }); len(faults) == 0 {
			t.Errorf("no power cut lost anything, though syncs were left out (of directories: %t)", directories)
		}
	}
}

// A frame that a killed process had not synced is in the kernel's cache. The next
// process reports its samples as stored, so they must survive a power cut.
func TestWhatAKillLeftUnsyncedIsSyncedByOpen(t *testing.T) {
	disk, options := vfs.NewCrashableMem(), Options{manual: true}
	options.fs = lyingDisk{FS: disk}
	killed := mustOpen(t, testDir, options)
	want := storetest.Samples(storetest.Span(1, 1, 5), 100)
	storetest.Commit(t, killed, store.Batch{Samples: want})
	check(t, killed.lock.Close())
	killed.closed, options.fs = true, disk
	storetest.Expect(t, storetest.Dump(t, mustOpen(t, testDir, options)).Samples, want)
	options.fs = disk.CrashClone(vfs.CrashCloneCfg{})
	storetest.Expect(t, storetest.Dump(t, mustOpen(t, testDir, options)).Samples, want)
}

func TestFailingWrites(t *testing.T) {
	batches, states := history(t, storetest.Sized(16, 8))
	for failAt := int64(1); ; failAt += int64(storetest.Sized(1, 5)) {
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
				_ = churn(t, s) // if it fails, so does the next commit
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
		expectContents(t, fmt.Sprint("after a stop, when write ", failAt, " failed"), mustOpen(t, testDir, Options{fs: disk, ReadOnly: true}), states[len(batches)])
		if !failed && writes.Load() < failAt {
			t.Logf("the workload has %d writes", writes.Load())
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
