package local

import (
	"bytes"
	"errors"
	"io"
	"strings"

	"github.com/cockroachdb/pebble/v2/record"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Pebble takes damage in its manifest for the end of it, and then deletes the
// files that the rest had named. So the store keeps a copy, written only after
// the manifest is synced: whatever the copy has, the manifest must have too.
const copyPrefix = "COPY-OF-"

func isManifest(files vfs.FS, path string) bool {
	return strings.HasPrefix(files.PathBase(path), "MANIFEST-")
}

func copyOf(files vfs.FS, manifest string) string {
	return files.PathJoin(files.PathDir(manifest), copyPrefix+files.PathBase(manifest))
}

// copiedManifests is a file system that keeps the copies.
type copiedManifests struct{ vfs.FS }

func (c copiedManifests) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if !isManifest(c, name) {
		return c.FS.Create(name, category)
	}
	second, err := c.FS.Create(copyOf(c, name), category)
	if err != nil {
		return nil, err
	}
	first, err := c.FS.Create(name, category)
	if err != nil {
		return nil, errors.Join(err, second.Close())
	}
	f := &copiedFile{File: first, copy: second}
	// Pebble's marker could otherwise survive a power cut without the manifest that it names.
	if err := syncDirectory(c.FS, c.PathDir(name)); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func (c copiedManifests) Remove(name string) error {
	if isManifest(c, name) {
		_ = c.FS.Remove(copyOf(c, name)) // there may be none
	}
	return c.FS.Remove(name)
}

type copiedFile struct {
	vfs.File
	copy     vfs.File
	unsynced []byte
}

func (f *copiedFile) Write(p []byte) (int, error) {
	f.unsynced = append(f.unsynced, p...)
	return f.File.Write(p)
}

func (f *copiedFile) Sync() error {
	if err := f.File.Sync(); err != nil {
		return err
	}
	_, err := f.copy.Write(f.unsynced)
	f.unsynced = f.unsynced[:0]
	return err
}

func (f *copiedFile) Close() error {
	return errors.Join(f.File.Close(), f.copy.Sync(), f.copy.Close())
}

// mendedManifest returns what a damaged manifest should hold, or nil if it is sound.
func mendedManifest(files vfs.FS, path string) ([]byte, error) {
	second, err := readFile(files, copyOf(files, path))
	if err != nil {
		return nil, err
	}
	intact := 0
	for records := record.NewReader(bytes.NewReader(second), 0); ; intact = int(records.Offset()) {
		edit, err := records.Next()
		if err == nil {
			_, err = io.Copy(io.Discard, edit)
		}
		if err != nil {
			break
		}
	}
	first, err := readFile(files, path)
	if err != nil || bytes.HasPrefix(first, second[:intact]) {
		return nil, err
	}
	return second[:intact], nil
}
