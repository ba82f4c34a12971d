//go:build unix

package local

import (
	"errors"
	"flag"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"

	"ackd/required/store"
	"ackd/required/store/internal/storetest"
	"ackd/required/store/memory"
)

var newFixture = flag.String("new-fixture", "", "write the fixture of this release's format to this `directory`")

// A fixture is written once, and never again: every later release must open it.
func TestFixturesOpen(t *testing.T) {
	batches, model := fixtureBatches(), memory.New()
	for _, batch := range batches {
		storetest.Commit(t, model, batch)
	}
	if *newFixture != "" {
		dir := t.TempDir()
		s := mustOpen(t, dir, Options{})
		storetest.Commit(t, s, batches[0])
		mustClose(t, s)
		s = mustOpen(t, dir, Options{})
		storetest.Commit(t, s, batches[1])
		s.space.release()
		check(t, os.CopyFS(*newFixture, os.DirFS(dir)))
	}
	fixtures, err := filepath.Glob("testdata/format-*")
	if err != nil || len(fixtures) != formatVersion {
		t.Fatalf("the fixtures are %v, want one for each format: %v", fixtures, err)
	}
	for _, fixture := range fixtures {
		dir := t.TempDir()
		check(t, os.CopyFS(dir, os.DirFS(fixture)))
		s := mustOpen(t, dir, Options{})
		if how := storetest.Dump(t, s).Differs(storetest.Dump(t, model)); how != "" {
			t.Errorf("%s: %s", fixture, how)
		}
		storetest.Commit(t, s, store.Batch{Samples: storetest.Samples(storetest.Span(1, 36, 36), 1)})
	}
}

// snapshot returns the mode, time and content of each file.
func snapshot(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	entries, err := os.ReadDir(dir)
	check(t, err)
	for _, entry := range entries {
		info, err := entry.Info()
		check(t, err)
		content, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		check(t, err)
		files[entry.Name()] = fs.FormatFileInfo(info) + info.ModTime().String() + string(content)
	}
	return files
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata/format-1")))
	check(t, os.WriteFile(filepath.Join(dir, formatFile), []byte("ackd store 3\nand more\n"), 0o600))
	before := snapshot(t, dir)
	_, errOpen := Open(dir, Options{})
	_, errVerify := Verify(dir)
	_, _, errSalvage := Salvage(dir, nil)
	for _, err := range []error{errOpen, errVerify, errSalvage} {
		if !errors.Is(err, store.ErrNewerFormat) {
			t.Errorf("got %v", err)
		}
	}
	if !maps.Equal(snapshot(t, dir), before) {
		t.Error("the directory has changed")
	}
}

func TestVerifyChangesNothing(t *testing.T) {
	for _, fixture := range []string{"testdata/format-1", "testdata/format-2"} {
		dir := t.TempDir()
		check(t, os.CopyFS(dir, os.DirFS(fixture)))
		before := snapshot(t, dir)
		if findings, err := Verify(dir); err != nil || findings.Samples != 27 || findings.Records != 2 || len(findings.Damage) > 0 {
			t.Errorf("%s: Verify returned %+v, %v", fixture, findings, err)
		}
		after := snapshot(t, dir)
		if after[lockFile] = before[lockFile]; !maps.Equal(after, before) {
			t.Errorf("%s: the directory has changed", fixture)
		}
	}
	if _, err := Verify(t.TempDir()); !errors.Is(err, ErrNoStore) {
		t.Errorf("in an empty directory, Verify returned %v", err)
	}
}

func TestOnlyTheOwnerHasAccess(t *testing.T) {
	top := filepath.Join(t.TempDir(), "data")
	dir := filepath.Join(top, "store")
	for range 2 {
		s := mustOpen(t, dir, Options{})
		storetest.Commit(t, s, fixtureBatches()[0])
		if _, err := Open(dir, Options{ReadOnly: true}); !errors.Is(err, ErrInUse) {
			t.Errorf("a second Open returned %v", err)
		}
		check(t, filepath.WalkDir(top, func(path string, entry fs.DirEntry, _ error) error {
			if info, err := entry.Info(); err == nil && info.Mode().Perm()&0o077 != 0 {
				t.Errorf("%s has the mode %v", path, info.Mode())
			}
			return nil
		}))
		mustClose(t, s)
	}
}
