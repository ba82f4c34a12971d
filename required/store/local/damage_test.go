package local

import (
	"bytes"
	"errors"
	"io/fs"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"ackd/required/store"
	"ackd/required/store/internal/layout"
	"ackd/required/store/internal/storetest"
	"ackd/rtps"
)

// written is a disk with a store of several tables, and what the store holds.
type written struct {
	disk *vfs.MemFS
	storetest.Contents
}

// writeStore fills a store, and either closes it or leaves it as kill -9 would.
func writeStore(t *testing.T, crash bool) written {
	disk := vfs.NewCrashableMem()
	s := mustOpen(t, testDir, Options{fs: smallDisk{disk}})
	for i := range rtps.SequenceNumber(12) {
		storetest.Commit(t, s, store.Batch{
			Samples: storetest.Samples(storetest.Span(1, 20*i+1, 20*i+20), 300),
			Records: []store.Record{{Key: "progress", Value: []byte{byte(i)}}},
		})
		if s.options.bulkBatch = defaultBulkBatch; i%4 == 1 { // the next batch goes into a segment
			s.options.bulkBatch = 1000
		}
		if i == 3 || i == 7 {
			check(t, s.engine.db.Flush())
		}
	}
	w := written{disk, storetest.Dump(t, s)}
	if crash {
		// Damage to the very last batch looks like a write that was cut off.
		storetest.Commit(t, s, store.Batch{Records: []store.Record{{Key: "never-there"}}})
		w = w.clone()
	}
	mustClose(t, s)
	return w
}

func (w written) clone() written {
	return written{w.disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: newRandom()}), w.Contents}
}

func (w written) files(t *testing.T) map[string][]byte {
	names, err := w.disk.List(testDir)
	check(t, err)
	files := map[string][]byte{}
	for _, name := range names {
		files[name], err = readFile(w.disk, testDir+"/"+name)
		check(t, err)
	}
	return files
}

// with returns a copy in which a file has other content, or is missing for nil.
func (w written) with(t *testing.T, name string, content []byte) written {
	w = w.clone()
	check(t, w.disk.Remove(testDir+"/"+name))
	if content != nil {
		check(t, writeSynced(w.disk, testDir+"/"+name, content))
	}
	return w
}

func flipped(content []byte, at int) []byte {
	content = bytes.Clone(content)
	content[at] ^= 0x10
	return content
}

func (w written) options() Options { return Options{fs: smallDisk{w.disk}} }

// expectGenuine fails the test for a sample that is not as it was written.
func (w written) expectGenuine(t *testing.T, what string, samples []store.Sample) {
	t.Helper()
	for _, sample := range samples {
		if i := int(sample.Number) - 1; i >= len(w.Samples) || !storetest.Same(sample, w.Samples[i]) {
			t.Fatalf("%s: sample %d is handed out damaged", what, sample.Number)
		}
	}
}

// expectNamed uses a store as a daemon does, and reports whether anything is amiss.
func (w written) expectNamed(t *testing.T, what string, s *Store) (harmed bool) {
	t.Helper()
	var got storetest.Contents
	err := s.Load(func(c store.Change) {
		got.Records, got.Entries = append(got.Records, c.Records...), append(got.Entries, c.Added...)
	})
	if err == nil {
		storetest.Eventually(t, "a read ends", func() bool {
			got.Samples, err = s.Read([]store.Span{storetest.Span(1, 1, 9999)})
			return err == nil || errors.Is(err, ErrDamaged)
		})
	}
	w.expectGenuine(t, what, got.Samples)
	switch harmed = got.Differs(w.Contents) != ""; {
	case err != nil && !errors.Is(err, ErrDamaged):
		t.Fatalf("%s: %v", what, err)
	case harmed && len(s.Damage()) == 0, err == nil && len(got.Entries) != len(w.Entries):
		t.Fatalf("%s: a loss is not named, or cannot be counted: %s", what, got.Differs(w.Contents))
	}
	return harmed
}

// expectHonest checks that damage either does no harm, or is named by the store
// and by Verify, and that Salvage leaves a sound store. It returns the samples saved.
func (w written) expectHonest(t *testing.T, what string) int {
	t.Helper()
	findings, verifyErr := verify(testDir, w.options())
	if verifyErr != nil && !errors.Is(verifyErr, ErrDamaged) {
		t.Fatalf("%s: Verify: %v", what, verifyErr)
	}
	harmed := true
	if s, err := Open(testDir, w.clone().options()); err == nil {
		harmed = w.expectNamed(t, what, s)
		mustClose(t, s)
	} else if !errors.Is(err, ErrDamaged) {
		t.Fatalf("%s: Open: %v", what, err)
	}
	switch found := verifyErr != nil || len(findings.Damage) > 0; {
	case harmed && !found:
		t.Fatalf("%s: Verify finds nothing", what)
	case !found:
		return len(w.Samples)
	case verifyErr != nil:
		return 0
	}

	_, _, err := salvage(testDir, w.options(), func(store.Store, Findings) error { return nil })
	check(t, err)
	s := mustOpen(t, testDir, w.options())
	defer mustClose(t, s)
	saved := storetest.Dump(t, s)
	w.expectGenuine(t, what, saved.Samples)
	if len(s.Damage()) > 0 || int64(len(saved.Samples)) != findings.Samples {
		t.Fatalf("%s: %d of %d intact samples are saved, with the damage %v", what, len(saved.Samples), findings.Samples, s.Damage())
	}
	return len(saved.Samples)
}

func TestDamageInEveryFile(t *testing.T) {
	for _, crash := range []bool{false, true} {
		sound := writeStore(t, crash)
		for name, content := range sound.files(t) {
			if len(content) == 0 {
				continue
			}
			// At most one of the three tables is lost, or one batch of the log.
			least := len(sound.Samples) * 2 / 3
			for _, at := range []int{len(content) / 7, len(content) / 2, len(content) - 3}[:storetest.Sized(3, 1)] {
				if saved := sound.with(t, name, flipped(content, at)).expectHonest(t, name+" with a bit flipped"); saved < least {
					t.Errorf("a bit at %d of %s's %d bytes leaves %d samples", at, name, len(content), saved)
				}
			}
			if crash && strings.HasSuffix(name, ".log") {
				continue // a log that ends early is what a crash leaves
			}
			for how, content := range map[string][]byte{" cut short": content[:len(content)/2], " missing": nil} {
				if saved := sound.with(t, name, content).expectHonest(t, name+how); saved < least {
					t.Errorf("%s%s leaves %d samples", name, how, saved)
				}
			}
		}
	}
}

// withBadPayload returns a store in which a bit of sample 30 has flipped.
func withBadPayload(t *testing.T) written {
	w := writeStore(t, false)
	for name, content := range w.files(t) {
		if at := bytes.Index(content, w.Samples[29].Payload); at >= 0 {
			return w.with(t, name, flipped(content, at))
		}
	}
	t.Fatal("no file has the payload")
	return w
}

func TestADamagedPayloadIsNamed(t *testing.T) {
	w := withBadPayload(t)
	findings, err := verify(testDir, w.options())
	check(t, err)
	lost := layout.Merge(nil, findings.Lost)
	intact := slices.DeleteFunc(slices.Clone(w.Samples), func(s store.Sample) bool { return lost.Cover(&s.Entry) })
	if !lost.Cover(&w.Samples[29].Entry) || findings.Samples != int64(len(intact)) {
		t.Fatalf("Verify finds %+v", findings)
	}
	var log bytes.Buffer
	options := w.options()
	options.ReadOnly, options.Logger = true, slog.New(slog.NewTextHandler(&log, nil))
	storetest.Expect(t, storetest.Dump(t, mustOpen(t, testDir, options)).Samples, intact)
	if !strings.Contains(log.String(), "samples 21-40 of stream 0000000000000001") {
		t.Errorf("the log says: %s", &log)
	}
}

func TestADamagedStoreGoesOnWorking(t *testing.T) {
	w := withBadPayload(t)
	s := mustOpen(t, testDir, w.options())
	fresh := storetest.Span(1, 241, 300)
	batch := store.Batch{Samples: storetest.Samples(fresh, 300), Removed: []store.Span{storetest.Span(1, 1, 29), storetest.Span(1, 32, 240)}}
	storetest.Commit(t, s, batch)
	storetest.Eventually(t, "the rewriting of a file meets the damage", func() bool {
		_ = s.reclaim(t.Context(), true) // the engine may be between two lives
		return s.frozen.Load()
	})
	storetest.Eventually(t, "the store writes", func() bool { return s.Commit(&batch) == nil })
	readsGoOn(t, s, []store.Span{storetest.Span(1, 1, 300)}, storetest.Samples(fresh, 300))
}

func TestOneBadBlockOfALargeTable(t *testing.T) {
	w := written{disk: vfs.NewCrashableMem()}
	s := mustOpen(t, testDir, Options{fs: w.disk})
	count := rtps.SequenceNumber(storetest.Sized(800, 400))
	var odd, even store.Batch // each sample is then a chunk, so small that it stays in the table
	for n := rtps.SequenceNumber(1); n < count; n += 2 {
		odd.Samples, even.Samples = append(odd.Samples, storetest.Sample(1, n, 100)), append(even.Samples, storetest.Sample(1, n+1, 100))
	}
	storetest.Commit(t, s, odd)
	storetest.Commit(t, s, even)
	w.Contents = storetest.Dump(t, s)
	mustClose(t, s)
	for name, content := range w.files(t) {
		for _, at := range []int{len(content) / 30, len(content) / 2} { // in the index, and in the payloads
			if !strings.HasSuffix(name, ".sst") {
				continue
			}
			if saved := w.with(t, name, flipped(content, at)).expectHonest(t, name); saved < int(count)-250 {
				t.Errorf("a bit at %d of %d leaves %d samples", at, len(content), saved)
			}
		}
	}
}

func TestSamplesOutliveTheirIndex(t *testing.T) {
	w := writeStore(t, false)
	s := mustOpen(t, testDir, w.options())
	for _, k := range []key{chunkKey(kindIndex, 1, 40), chunkKey(kindIndex, 1, 60)} { // in Pebble, and in a segment
		check(t, s.engine.db.Set(k[:], []byte{0xff}, nil))
	}
	mustClose(t, s)
	if saved := w.expectHonest(t, "an index"); saved != len(w.Samples) {
		t.Errorf("%d of %d samples are saved", saved, len(w.Samples))
	}
}

func TestPowerLossDuringASalvage(t *testing.T) {
	w := withBadPayload(t)
	want, err := verify(testDir, w.options())
	check(t, err)
	var cuts []*vfs.MemFS
	options := watched(w.disk, func(op errorfs.Op) error {
		if isSync(op) && op.Path == "data" {
			cuts = append(cuts, w.clone().disk)
		}
		return nil
	})
	_, old, err := salvage(testDir, options, func(store.Store, Findings) error { return nil })
	check(t, err)
	if _, err := w.disk.Stat(old); errors.Is(err, fs.ErrNotExist) || len(cuts) < 3 {
		t.Fatalf("the old store is not kept, or there were only %d cuts", len(cuts))
	}
	for i, disk := range cuts {
		if got := storetest.Dump(t, mustOpen(t, testDir, Options{fs: disk})); int64(len(got.Samples)) != want.Samples {
			t.Errorf("cut %d leaves %d of %d samples", i, len(got.Samples), want.Samples)
		}
	}
}

func FuzzLog(f *testing.F) {
	disk := vfs.NewMem()
	s := mustOpen(f, testDir, Options{fs: disk})
	for range 3 {
		storetest.Commit(f, s, store.Batch{Records: []store.Record{{Key: "key", Value: []byte("value")}}})
	}
	logs, err := listLogs(disk, testDir)
	check(f, err)
	content, err := readFile(disk, logs[0].path)
	check(f, err)
	if batches, damaged := intactBatches(content, uint32(logs[0].number)); len(batches) != 3 || damaged {
		f.Fatalf("a log of 3 batches reads as %d, damaged: %t", len(batches), damaged)
	}
	f.Add(content, uint32(logs[0].number))
	f.Fuzz(func(t *testing.T, content []byte, log uint32) {
		if batches, _ := intactBatches(content, log); len(slices.Concat(batches...)) > len(content) {
			t.Error("the batches are larger than their log")
		}
	})
}
