package doctor

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"ackd/cmd/ackd/internal/report"
)

const (
	// leastFree leaves some room above the reserve that the store keeps.
	leastFree = 512 << 20
	// slowestSync is the time for which a DDS writer waits by default before its write fails.
	slowestSync = 100 * time.Millisecond
)

func checkDisk(data string) Check {
	const name, elsewhere = "disk", "ackd doctor --data ANOTHER-DIR"
	dir := nearestExisting(data)
	sync, err := timeSync(dir)
	if _, absent := os.Stat(data); errors.Is(err, fs.ErrPermission) && errors.Is(absent, fs.ErrNotExist) {
		return lacking(name, `sudo install -d -m 700 -o "$(id -un)" `+quote(data), "this user cannot write in %s", dir)
	} else if errors.Is(err, fs.ErrPermission) { // and it may be somebody else's for good reason
		return lacking(name, elsewhere, "this user cannot write in %s", dir)
	} else if err != nil {
		return lacking(name, elsewhere, "%v", err)
	}
	usage, err := vfs.Default.GetDiskUsage(dir)
	switch {
	case err != nil:
		return lacking(name, elsewhere, "the free space of %s is unknown: %v", dir, err)
	case usage.AvailBytes < leastFree:
		return lacking(name, elsewhere, "%s has only %d MiB free", dir, usage.AvailBytes>>20)
	case isMemory(dir):
		return lacking(name, elsewhere, "%s is in memory, so what is held there is lost at a reboot", dir)
	case sync > slowestSync:
		return lacking(name, elsewhere, "a sync in %s takes %s, which would hold writers back", dir, report.Duration(sync.Seconds()))
	}
	return fine(name, "%s has %.1f GiB free, and a sync takes %s", dir, float64(usage.AvailBytes)/(1<<30), report.Duration(sync.Seconds()))
}

// nearestExisting returns the directory in which path is, or would be made.
func nearestExisting(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	for path != filepath.Dir(path) {
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			break
		}
		path = filepath.Dir(path)
	}
	return path
}

// timeSync returns the median time to append a page to a file and sync it.
func timeSync(dir string) (time.Duration, error) {
	file, err := os.CreateTemp(dir, ".ackd-doctor-")
	if err != nil {
		return 0, err
	}
	defer os.Remove(file.Name())
	defer file.Close()
	var times [5]time.Duration
	for i := range times {
		start := time.Now()
		if _, err := file.Write(make([]byte, 4096)); err != nil {
			return 0, err
		}
		if err := file.Sync(); err != nil {
			return 0, err
		}
		times[i] = time.Since(start)
	}
	slices.Sort(times[:])
	return times[len(times)/2], nil
}
