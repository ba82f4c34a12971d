package local

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"ackd/ack"
	"ackd/required/store"
	"ackd/required/store/internal/layout"
	"ackd/required/store/internal/storetest"
	"ackd/rtps"
)

// written is a disk with a store, and what the store holds.
type written struct {
	disk *vfs.MemFS
	storetest.Contents
}

// writeStore fills three segments with four batches each. It either closes the
// store, or leaves it as kill -9 would, with an index for the first segment only.
func writeStore(t *testing.T, crash bool) written {
	disk := vfs.NewCrashableMem()
	s := mustOpen(t, testDir, Options{fs: disk, manual: true})
	for i := range rtps.SequenceNumber(12) {
		storetest.Commit(t, s, store.Batch{
			Samples: storetest.Samples(storetest.Span(1, 20*i+1, 20*i+20), 300),
			Records: []store.Record{{Key: "progress", Value: []byte{byte(i)}}},
		})
		if i == 3 || i == 7 {
			s.seal()
		}
		if i == 4 {
			check(t, s.writeIndexes(t.Context()))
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
	check(t, syncDirectory(w.disk, testDir))
	return w
}

func flipped(content []byte, at int) []byte {
	content = bytes.Clone(content)
	content[at] ^= 0x10
	return content
}

func (w written) options() Options { return Options{fs: w.disk, manual: true} }

// expectGenuine fails the test for a sample that is not as it was written.
func expectGenuine(t *testing.T, what string, samples []store.Sample) {
	t.Helper()
	for _, sample := range samples {
		if !storetest.Same(sample, storetest.Sample(sample.Stream, sample.Number, len(sample.Payload))) {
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
		got.Samples, err = s.Read([]store.Span{storetest.Span(1, 1, 9999), storetest.Span(fixtureStream, 1, 1<<33)})
	}
	expectGenuine(t, what, got.Samples)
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
	expectGenuine(t, what, saved.Samples)
	if len(s.Damage()) > 0 || int64(len(saved.Samples)) != findings.Samples {
		t.Fatalf("%s: %d of %d intact samples are saved, with the damage %v", what, len(saved.Samples), findings.Samples, s.Damage())
	}
	return len(saved.Samples)
}

func TestDamageInEveryFile(t *testing.T) {
	for _, crash := range []bool{false, true} {
		sound := writeStore(t, crash)
		files := sound.files(t)
		for name, content := range files {
			if content = bytes.TrimRight(content, "\x00"); len(content) == 0 {
				continue
			}
			// A bit costs one sample where there is an index, and else at most one batch.
			least := len(sound.Samples) - 1
			if _, indexed := files[strings.Replace(name, segmentSuffix, indexSuffix, 1)]; !indexed {
				least = len(sound.Samples) - 20
			}
			for at := 0; at < len(content); at += 1 + at*storetest.Sized(1, 40)/8 {
				if saved := sound.with(t, name, flipped(files[name], at)).expectHonest(t, fmt.Sprint(name, " with a bit flipped at ", at)); saved < least {
					t.Errorf("a bit at %d of %s's %d bytes leaves %d samples", at, name, len(content), saved)
				}
			}
			if crash && strings.HasPrefix(name, "00000003") {
				continue // a log that ends early is what a crash leaves
			}
			for how, content := range map[string][]byte{" cut short": content[:len(content)/2], " missing": nil} {
				if saved := sound.with(t, name, content).expectHonest(t, name+how); saved < len(sound.Samples)*2/3 {
					t.Errorf("%s%s leaves %d samples", name, how, saved)
				}
			}
		}
	}
}

func TestASegmentThatIsGoneWithItsIndexIsMissed(t *testing.T) {
	sound := writeStore(t, true)
	for _, prefix := range []string{"00000001", "00000002"} {
		w := sound
		for name := range sound.files(t) {
			if strings.HasPrefix(name, prefix) {
				w = w.with(t, name, nil)
			}
		}
		if _, err := Open(testDir, w.options()); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), prefix) {
			t.Errorf("without segment %s, Open returned %v", prefix, err)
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
	if !lost.Cover(&w.Samples[29].Entry) || findings.Samples != int64(len(w.Samples)-1) {
		t.Fatalf("Verify finds %+v", findings)
	}
	var log bytes.Buffer
	options := w.options()
	options.ReadOnly, options.Logger = true, slog.New(slog.NewTextHandler(&log, nil))
	storetest.Expect(t, storetest.Dump(t, mustOpen(t, testDir, options)).Samples, intact)
	if !strings.Contains(log.String(), "sample 30 of stream 0000000000000001") {
		t.Errorf("the log says: %s", &log)
	}
}

// A damaged sample stays listed until it is removed, or nobody would count it.
func TestADamagedStoreGoesOnWorking(t *testing.T) {
	w := withBadPayload(t)
	s := mustOpen(t, testDir, w.options())
	damaged := s.segments[0]
	check(t, s.reclaim(t.Context(), damaged))
	check(t, s.tidy(t.Context()))
	mustClose(t, s)
	s = mustOpen(t, testDir, w.options())
	got := storetest.Dump(t, s)
	if storetest.Expect(t, got.Samples, slices.Delete(slices.Clone(w.Samples), 29, 30)); len(got.Entries) != len(w.Entries) {
		t.Errorf("%d of %d samples are listed", len(got.Entries), len(w.Entries))
	}
	storetest.Commit(t, s, store.Batch{Removed: []store.Span{storetest.Span(1, 30, 30)}})
	if check(t, s.tidy(t.Context())); s.segment(damaged.id) != nil {
		t.Error("the damaged segment stays")
	}
}

// A publisher chooses its payloads, and a recycled file holds old frames.
func TestOnlyTheSegmentsOwnFramesCount(t *testing.T) {
	disk := vfs.NewCrashableMem()
	s := mustOpen(t, testDir, Options{fs: disk, segmentSize: 16 << 10, manual: true})
	for n := range rtps.SequenceNumber(3) {
		storetest.Commit(t, s, store.Batch{Samples: storetest.Samples(storetest.Span(1, n+1, n+1), 4000)})
	}
	old, err := readFile(disk, s.path(s.segments[0].segmentName, segmentSuffix))
	check(t, err)
	s.seal()
	storetest.Commit(t, s, store.Batch{Removed: []store.Span{storetest.Span(1, 1, 3)}})
	check(t, s.tidy(t.Context()))
	s.seal()
	want := storetest.Sample(2, 1, 0)
	want.Payload, want.Size = old[:5000], 5000
	if storetest.Commit(t, s, store.Batch{Samples: []store.Sample{want}}); s.log.head.fileSize != int64(len(old)) {
		t.Fatal("the first segment's file was not used again")
	}
	crashed := mustOpen(t, testDir, Options{fs: disk.CrashClone(vfs.CrashCloneCfg{})})
	storetest.Expect(t, storetest.Dump(t, crashed).Samples, []store.Sample{want})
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

// FuzzListing gives the catalog listings whose checksum would have been right.
func FuzzListing(f *testing.F) {
	batch := fixtureBatches()[1]
	var w logWriter
	l := listing{[]extent{{segmentName{1, 2}, 3}}, layout.Merge(nil, batch.Removed), batch.Records, w.runsOf(layout.Ordered(nil, batch.Samples))}
	f.Add(l.append(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		l, err := parseListing(b)
		if err != nil {
			return
		}
		c, seg := newCatalog(), &segment{}
		c.segments = append(c.segments, seg)
		for range 2 { // the second replaces each sample
			if c.apply(seg, &l, 0) != nil {
				return
			}
		}
		var bytes int64
		for _, s := range c.streams {
			for at := range s.within(ack.Range{Last: rtps.MaxSequenceNumber}) {
				bytes += at.length + listingCost
			}
		}
		if bytes != seg.sampleBytes {
			t.Errorf("the samples take %d bytes, and the segment counts %d", bytes, seg.sampleBytes)
		}
	})
}

func FuzzFrames(f *testing.F) {
	const tag = 7
	first, _ := buildFrame(nil, tag, 0, &listing{records: fixtureBatches()[0].Records}, nil)
	second, _ := buildFrame(nil, tag, int64(len(first)), &listing{}, nil)
	f.Add(append(first, second...))
	f.Fuzz(func(t *testing.T, b []byte) {
		var end int64
		check(t, frameReader{vfs.NewMemFile(b), int64(len(b)), tag}.scan(func(f *frame) error {
			if f.start < end || f.body > int64(len(b)) {
				t.Errorf("after %d, a frame lies at %d-%d of %d bytes", end, f.start, f.body, len(b))
			}
			end = f.end
			return nil
		}, func(int64, error) error { return nil }))
	})
}
