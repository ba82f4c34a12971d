package formats

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// Save writes files to a temporary folder, under names that say nothing of
// their format, and returns their paths.
func Save(tb testing.TB, files ...[]byte) []string {
	tb.Helper()
	dir := tb.TempDir()
	paths := make([]string, len(files))
	for i, file := range files {
		paths[i] = filepath.Join(dir, fmt.Sprint("trace", i))
		if err := os.WriteFile(paths[i], file, 0o600); err != nil {
			tb.Fatal(err)
		}
	}
	return paths
}
