package lab

import (
	"os"
	"path/filepath"
)

// PublicCaptures returns the files that fit a pattern in the folder named by
// $ACKD_PUBLIC_CAPTURES, and skips the test if none is named. Those captures are
// other people's, so they are not in the repository.
func PublicCaptures(tb T, pattern string) []string {
	tb.Helper()
	dir := os.Getenv("ACKD_PUBLIC_CAPTURES")
	if dir == "" {
		tb.Skipf("ACKD_PUBLIC_CAPTURES names no folder")
	}
	files, err := filepath.Glob(filepath.Join(dir, pattern))
	if len(files) == 0 {
		tb.Fatalf("no %s in %s: %v", pattern, dir, err)
	}
	return files
}
