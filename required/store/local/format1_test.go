package local

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/required/store"
	"ackd/required/store/internal/storetest"
	"ackd/required/store/memory"
)

const fixtureStream store.StreamID = 0xfedcba9876543210

// fixtureBatches are what every fixture holds: the first from a run that was
// stopped, and the second from a later one.
func fixtureBatches() [2]store.Batch {
	span, samples := storetest.Span, storetest.Samples
	return [2]store.Batch{{
		Samples: slices.Concat(samples(span(1, 1, 21), 40), samples(span(fixtureStream, 1<<32, 1<<32+1), 600)),
		Records: []store.Record{{Key: "kept", Value: slices.Repeat([]byte("in a blob file "), 20)}, {Key: "deleted/later", Value: []byte("x")}},
	}, {
		Samples: samples(span(1, 30, 35), 60),
		Records: []store.Record{{Key: "deleted/later"}, {Key: "empty", Value: []byte{}}},
		Removed: []store.Span{span(1, 4, 5)},
	}}
}

// eachFormat1 runs a test on a store that format 1's release left by a crash, and
// on one that it closed. model holds the same.
func eachFormat1(t *testing.T, test func(t *testing.T, w written, model *memory.Store)) {
	for _, fixture := range []string{"format-1", "stopped-format-1"} {
		t.Run(fixture, func(t *testing.T) {
			disk, model := vfs.NewCrashableMem(), memory.New()
			check(t, makeDirectory(disk, testDir))
			entries, err := os.ReadDir("testdata/" + fixture)
			check(t, err)
			for _, entry := range entries {
				content, err := os.ReadFile("testdata/" + fixture + "/" + entry.Name())
				check(t, errors.Join(err, writeSynced(disk, testDir+"/"+entry.Name(), content)))
			}
			check(t, syncDirectory(disk, testDir))
			for _, batch := range fixtureBatches() {
				storetest.Commit(t, model, batch)
			}
			test(t, written{disk, storetest.Dump(t, model)}, model)
		})
	}
}

func (w written) expectMigrated(t *testing.T) {
	t.Helper()
	for name, content := range w.files(t) {
		if isFormat1File(name) || name == formatFile && string(content) != "ackd store 2\n" {
			t.Errorf("%s is left as it was", name)
		}
	}
}

func TestPowerLossAtEverySyncOfTheMigration(t *testing.T) {
	eachFormat1(t, func(t *testing.T, w written, model *memory.Store) {
		// The store is used before the migration and after it.
		batches := []store.Batch{
			{Samples: storetest.Samples(storetest.Span(1, 20, 23), 40), Records: []store.Record{{Key: "empty"}}, Removed: []store.Span{storetest.Span(1, 1, 2)}},
			{Removed: []store.Span{storetest.Span(1, 10, 31)}},
		}
		states := []storetest.Contents{w.Contents}
		for _, batch := range batches {
			storetest.Commit(t, model, batch)
			states = append(states, storetest.Dump(t, model))
		}
		c := cutter{disk: w.disk, random: newRandom()}
		options := watched(w.disk, c.watch)
		options.segmentSize = 500
		s := mustOpen(t, testDir, options)
		for _, batch := range batches {
			storetest.Commit(t, s, batch)
			c.committed++
			check(t, s.tidy(t.Context()))
			c.cut()
			w.expectMigrated(t)
		}
		t.Logf("%d power cuts", len(c.cuts))
		for _, fault := range c.faults(t, batches, states) {
			t.Error(fault)
		}
	})
}

// sizedDisk says that it has as much free as the test likes.
type sizedDisk struct {
	vfs.FS
	free *atomic.Uint64
}

func (d sizedDisk) GetDiskUsage(string) (vfs.DiskUsage, error) {
	return vfs.DiskUsage{TotalBytes: 16 << 20, AvailBytes: d.free.Load()}, nil
}

func TestFormat1DeliversOnAFullDisk(t *testing.T) {
	eachFormat1(t, func(t *testing.T, w written, model *memory.Store) {
		var free atomic.Uint64
		var log bytes.Buffer
		options := Options{fs: sizedDisk{w.disk, &free}, manual: true, Logger: slog.New(slog.NewTextHandler(&log, nil))}
		s := mustOpen(t, testDir, options)
		delivered := store.Batch{Removed: []store.Span{storetest.Span(1, 1, 35)}}
		if err := s.Commit(&delivered); !errors.Is(err, syscall.ENOSPC) {
			t.Errorf("with nothing free, Commit returned %v", err)
		}
		expectContents(t, "with nothing free", s, w.Contents)

		// There is room for removals, and none for a copy.
		free.Store(100 << 10)
		storetest.Commit(t, s, delivered)
		storetest.Commit(t, model, delivered)
		if err := s.tidy(t.Context()); !errors.Is(err, errNoRoom) || !strings.Contains(log.String(), "room to migrate") {
			t.Errorf("the upkeep returned %v, and the log says: %s", err, &log)
		}
		mustClose(t, s)
		s = mustOpen(t, testDir, options)
		expectContents(t, "after a restart", s, storetest.Dump(t, model))

		// Once all is delivered, there is nothing to copy.
		delivered.Removed[0] = storetest.Span(fixtureStream, 1, 1<<33)
		storetest.Commit(t, s, delivered)
		storetest.Commit(t, model, delivered)
		check(t, s.tidy(t.Context()))
		w.expectMigrated(t)
		expectContents(t, "after the migration", s, storetest.Dump(t, model))
	})
}

func TestDamageInFormat1(t *testing.T) {
	eachFormat1(t, func(t *testing.T, sound written, _ *memory.Store) {
		for name, content := range sound.files(t) {
			// Pebble takes damage near the end of its write-ahead log for the end.
			if len(content) == 0 || strings.HasSuffix(name, ".log") {
				continue
			}
			for how, content := range map[string][]byte{
				"flipped early": flipped(content, len(content)/7), "flipped": flipped(content, len(content)/2),
				"flipped late": flipped(content, len(content)-3), "cut short": content[:len(content)/2], "missing": nil,
			} {
				w, what := sound.with(t, name, content), fmt.Sprint(name, " ", how)
				w.clone().expectHonest(t, what)
				// The migration must not hide it.
				if s, err := Open(testDir, w.options()); err == nil {
					check(t, s.tidy(t.Context()))
					mustClose(t, s)
					w.expectHonest(t, what+", and migrated")
				}
			}
		}
	})
}
