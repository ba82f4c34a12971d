//go:build linux

// Bench measures ackd beside its peers, in network namespaces, and prints the tables
// of docs/performance.md.
//
//	test/run bench [-rounds N] [-side ackd|peer] [-cpu-profile FILE] [ROW...]
//
// The two sides of a row take turns, each run in a new lab. A ratio is taken
// within a round, and the table gives the median of the rounds and their range.
// A run in which a sample does not arrive is an error, and gives no figure.
//
// Stores and captures go under TMPDIR, which must be on a disk with 10 GB free.
// The exit status is 1 if a run failed, and 2 for a mistake in the command.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// bench is what all runs share.
type bench struct {
	rounds    int
	only      side     // if set, the other side is not run
	ackdFlags []string // added to each "ackd run"
	scratch   string
	recording *recording // made by the first row that needs it
}

func main() {
	b := new(bench)
	selected, err := b.parseFlags()
	if err == nil {
		err = b.makeScratch()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	interrupts := make(chan os.Signal, 1)
	signal.Notify(interrupts, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-interrupts
		b.exit(1)
	}()

	var results []result
	status := 0
	for _, r := range selected {
		outcome := b.measure(r)
		if outcome.failed {
			status = 1
		}
		results = append(results, outcome)
	}
	writeTables(os.Stdout, results)
	fmt.Println(machine())
	b.exit(status)
}

func (b *bench) exit(status int) {
	if err := os.RemoveAll(b.scratch); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
	}
	os.Exit(status)
}

// parseFlags returns the rows that the command names.
func (b *bench) parseFlags() ([]row, error) {
	flag.IntVar(&b.rounds, "rounds", 0, "runs of each side of a row (default 3, and fewer for slow or steady rows)")
	flag.Func("side", "run only `ackd or peer`; in a growth row, ackd is the larger size", func(name string) error {
		if b.only = side(name); b.only != ackdSide && b.only != peerSide {
			return errors.New("want ackd or peer")
		}
		return nil
	})
	flag.Func("cpu-profile", "have each daemon write its profile to `FILE`, so that the last one's stays", func(file string) error {
		file, err := filepath.Abs(file)
		b.ackdFlags = append(b.ackdFlags, "--cpu-profile", file)
		return err
	})
	flag.Func("ackd-flag", "add a `FLAG` such as --tap=off to each daemon's; may be repeated", func(text string) error {
		b.ackdFlags = append(b.ackdFlags, text)
		return nil
	})
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: bench [FLAG...] [ROW...]")
		flag.PrintDefaults()
		fmt.Fprintln(os.Stderr, "\nA ROW is a name or a glob. The default is all of them:")
		for _, r := range rows() {
			fmt.Fprintf(os.Stderr, "  %-22s %s\n", r.name, r.what)
		}
	}
	flag.Parse()
	if b.rounds < 0 {
		return nil, errors.New("-rounds must be positive")
	}
	return selectRows(rows(), flag.Args())
}

func selectRows(all []row, patterns []string) ([]row, error) {
	if len(patterns) == 0 {
		return all, nil
	}
	var selected []row
	for _, pattern := range patterns {
		fitting := slices.DeleteFunc(slices.Clone(all), func(r row) bool {
			fits, _ := path.Match(pattern, r.name) // a bad pattern fits nothing
			return !fits
		})
		if len(fitting) == 0 {
			return nil, fmt.Errorf("no row is named %q; -help lists them, and flags come first", pattern)
		}
		selected = append(selected, fitting...)
	}
	return selected, nil
}

// makeScratch makes the folder that every lab's files go in.
func (b *bench) makeScratch() error {
	var disk unix.Statfs_t
	if err := unix.Statfs(os.TempDir(), &disk); err != nil {
		return fmt.Errorf("%s: %w", os.TempDir(), err)
	}
	if disk.Type == unix.TMPFS_MAGIC {
		return fmt.Errorf("%s is in memory, where a sync costs nothing; set TMPDIR to a folder on a disk", os.TempDir())
	}
	var err error
	if b.scratch, err = os.MkdirTemp("", "bench"); err != nil {
		return err
	}
	return os.Setenv("TMPDIR", b.scratch)
}

// machine describes the hardware, for the foot of the table.
func machine() string {
	field := func(file, name string) string {
		text, _ := os.ReadFile(file) // the field is then empty
		_, value, _ := strings.Cut(string(text), name)
		value, _, _ = strings.Cut(value, "\n")
		return strings.Trim(value, " \t:")
	}
	return fmt.Sprintf("%d cores of %s, %s of memory, Linux %s, %s", runtime.NumCPU(), field("/proc/cpuinfo", "model name"),
		field("/proc/meminfo", "MemTotal"), field("/proc/sys/kernel/osrelease", ""), runtime.Version())
}
