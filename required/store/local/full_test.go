//go:build linux

package local

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"ackd/required/store"
	"ackd/required/store/internal/storetest"
	"ackd/rtps"
)

const diskVariable = "ACKD_TEST_DISK"

// onSmallDisk runs the test again in a mount namespace of its own, and there
// returns a tmpfs of 24 MiB. In the first run it returns "".
func onSmallDisk(t *testing.T) string {
	if dir := os.Getenv(diskVariable); dir != "" {
		check(t, syscall.Mount("disk", dir, "tmpfs", 0, "size=24m"))
		return dir
	}
	if os.Geteuid() != 0 && os.Getenv("CI") != "true" {
		t.Skip("needs root, to mount a tmpfs")
	}
	t.Parallel()
	again := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	again.Env = append(os.Environ(), diskVariable+"="+t.TempDir())
	again.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	if output, err := again.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
	return ""
}

// filler commits the next hundred samples of a stream.
type filler struct {
	*Store
	last rtps.SequenceNumber
}

func (f *filler) add() error {
	err := f.Commit(&store.Batch{Samples: storetest.Samples(storetest.Span(1, f.last+1, f.last+100), 1100)})
	if err == nil {
		f.last += 100
	}
	return err
}

// deliver checks and removes the samples from first on, and waits for their space.
func (f *filler) deliver(t *testing.T, first rtps.SequenceNumber, room int64) {
	t.Helper()
	span := storetest.Span(1, first, f.last)
	readsGoOn(t, f.Store, []store.Span{span}, storetest.Samples(span, 1100))
	storetest.Eventually(t, "a removal works", func() bool { return f.Commit(&store.Batch{Removed: []store.Span{span}}) == nil })
	storetest.Eventually(t, "the space is back", func() bool { return f.Room() >= room })
}

func TestSpaceComesBackAfterDelivery(t *testing.T) {
	disk := onSmallDisk(t)
	if disk == "" {
		return
	}
	f := filler{Store: mustOpen(t, filepath.Join(disk, "store"), Options{})}
	empty := f.Room()
	for range 2 {
		first := f.last + 1
		for f.Room() > 0 {
			check(t, f.add())
		}
		if held := f.last - first; held < 15_000 {
			t.Errorf("24 MiB hold only %d samples of 1.1 KB", held)
		}
		f.deliver(t, first, empty*9/10)
	}
}

func TestAnotherProgramFillsTheDisk(t *testing.T) {
	disk := onSmallDisk(t)
	if disk == "" {
		return
	}
	dir, junk := filepath.Join(disk, "store"), filepath.Join(disk, "junk")
	fill := func(name string) {
		if err := os.WriteFile(junk+name, make([]byte, 24<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("filling the disk: %v", err)
		}
	}
	f := filler{Store: mustOpen(t, dir, Options{})}
	for range 50 {
		check(t, f.add())
	}

	// The reserve lets a delivery make room without help.
	if fill("1"); f.Room() != 0 {
		t.Errorf("a full disk has room for %d bytes", f.Room())
	}
	f.deliver(t, 1, 500_000)

	// With even the reserve gone, commits fail, and what is stored can be read, also after a restart.
	first := f.last + 1
	var err error
	for err == nil {
		err = f.add()
	}
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("on a full disk, Commit returned %v", err)
	}
	mustClose(t, f.Store)
	fill("2")
	f.Store = mustOpen(t, dir, Options{})
	span := storetest.Span(1, first, f.last)
	readsGoOn(t, f.Store, []store.Span{span}, storetest.Samples(span, 1100))
	if err := f.add(); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("after a restart on a full disk, Commit returned %v", err)
	}

	check(t, os.Remove(junk+"1"))
	storetest.Eventually(t, "the store writes again", func() bool { return f.add() == nil })
	f.deliver(t, first, 5<<20)
}
