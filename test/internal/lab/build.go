//go:build linux

package lab

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// Ackd returns the path of the ackd binary, built from the checkout, with the
// race detector if the test has it.
func Ackd(tb T) string {
	tb.Helper()
	return ackdBinary(tb, race)
}

func ackdBinary(tb T, race bool) string {
	tb.Helper()
	if path := os.Getenv("ACKD_BINARY"); path != "" {
		return path
	}
	path, err := ackdBuilds[race]()
	if err != nil {
		tb.Fatalf("%v", err)
	}
	return path
}

// ackdBuilds is the builds with and without the race detector.
var ackdBuilds = map[bool]func() (string, error){
	true:  sync.OnceValues(func() (string, error) { return buildAckd(true) }),
	false: sync.OnceValues(func() (string, error) { return buildAckd(false) }),
}

func buildAckd(race bool) (string, error) {
	if err := noteSources(); err != nil {
		return "", err
	}
	// One place for each checkout is enough: go build leaves a current binary alone.
	name := fmt.Sprintf("ackd-%.6x-race-%t", sha256.Sum256([]byte(Root())), race)
	dir, err := inCache(name, func(dir string) error {
		return runBuild("go", "build", fmt.Sprintf("-race=%t", race), "-o", filepath.Join(dir, "ackd"), "./cmd/ackd")
	})
	return filepath.Join(dir, "ackd"), err
}

// noteSources looks at each source file, because go test reuses a cached result
// until a file that the test itself looked at has changed.
func noteSources() error {
	return filepath.WalkDir(Root(), func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != Root() && strings.HasPrefix(entry.Name(), "."):
			return filepath.SkipDir
		}
		_, _ = os.Stat(path) // only the look matters
		return nil
	})
}

// inCache runs build on a folder of the user's cache, under a lock that keeps
// other test binaries out, and returns the folder.
func inCache(name string, build func(dir string) error) (string, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "ackd", name)
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return "", fmt.Errorf("lock %s: %w", dir, err)
	}
	return dir, build(dir)
}

func runBuild(name string, args ...string) error {
	cmd := exec.Command(name, args...)
	cmd.Dir = Root()
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", cmd, err, output)
	}
	return nil
}
