package lab

import (
	"os"
	"os/exec"
	"path/filepath"
)

// T is what the lab needs of a test. The benchmark, which is a command, has its own.
type T interface {
	Name() string
	Helper()
	Cleanup(func())
	Failed() bool
	Logf(format string, args ...any)
	Errorf(format string, args ...any)
	Fatalf(format string, args ...any)
	Skipf(format string, args ...any)
}

// Unavailable skips a test that this machine cannot run. In CI, where nothing
// may be missing, it fails the test instead.
func Unavailable(tb T, format string, args ...any) {
	tb.Helper()
	if os.Getenv("CI") == "true" {
		tb.Fatalf(format, args...)
	}
	tb.Skipf(format, args...)
}

// NeedRoot calls Unavailable unless the test runs as root.
func NeedRoot(tb T) {
	tb.Helper()
	if os.Geteuid() != 0 {
		Unavailable(tb, "needs root; test/run arranges it")
	}
}

// NeedTools calls Unavailable unless each program is on the PATH.
func NeedTools(tb T, names ...string) {
	tb.Helper()
	for _, name := range names {
		if _, err := exec.LookPath(name); err != nil {
			Unavailable(tb, "needs %s; test/run installs it", name)
		}
	}
}

// Root is the top of the checkout: the nearest folder with a go.mod, from the working directory up.
func Root() string {
	dir, _ := os.Getwd() // on failure, what is then looked for is not found
	for dir != filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
		dir = filepath.Dir(dir)
	}
	return dir
}
