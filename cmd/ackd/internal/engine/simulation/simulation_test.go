package simulation

import (
	"flag"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"ackd/required"
)

var (
	firstSeed = flag.Uint64("seed", 0, "run from this seed, and only this one unless -seeds is set")
	seedCount = flag.Uint64("seeds", 0, "run so many seeds")
	tracing   = flag.Bool("trace", false, "print every packet, commit and fault")
)

const quickSeeds = 100

// tally sums up many seeds.
type tally struct {
	sync.Mutex
	faults              map[string]int
	broken              map[promise]int
	samples, unknowable int
}

func (t *tally) add(s *scenario, broken *violation) {
	t.Lock()
	defer t.Unlock()
	for _, name := range s.audit.faults {
		t.faults[name]++
	}
	if broken != nil {
		t.broken[broken.promise]++
	}
	t.samples, t.unknowable = t.samples+len(s.audit.samples), t.unknowable+s.audit.unknowable
}

func TestSeeds(t *testing.T) {
	first, count := max(*firstSeed, 1), *seedCount
	if count == 0 {
		if count = quickSeeds; *firstSeed != 0 {
			count = 1
		}
	}
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // a seed's heap is tiny, and collecting it is a tenth of the time
	sum := tally{faults: map[string]int{}, broken: map[promise]int{}}
	var started atomic.Uint64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := started.Add(1); n <= count; n = started.Add(1) {
				seed := first + n - 1
				w := newWorld(seed)
				if *tracing {
					w.trace = os.Stdout
				}
				s := newScenario(w)
				broken := s.play()
				if sum.add(s, broken); broken != nil {
					t.Errorf("-seed %d: %v; after %q", seed, broken, s.audit.faults)
				}
			}
		})
	}
	workers.Wait()
	t.Logf("%d seeds, %d samples, %d of which took a resend; faults: %v", count, sum.samples, sum.unknowable, sum.faults)
	for p, n := range sum.broken {
		t.Logf("%d seeds broke the promise that %s", n, p)
	}
	for _, f := range faults {
		if sum.faults[f.name] == 0 && count >= quickSeeds {
			t.Errorf("no seed had the fault %q", f.name)
		}
	}
}

func TestASeedReplaysByteForByte(t *testing.T) {
	for seed := range uint64(12) {
		first, second := newWorld(seed), newWorld(seed)
		newScenario(first).play()
		newScenario(second).play()
		if first.digest != second.digest || first.digest == 0 {
			t.Errorf("seed %d: the daemon's output has the checksums %08x and %08x", seed, first.digest, second.digest)
		}
	}
}

func TestTheChecksCatchAFlawedDaemon(t *testing.T) {
	for _, c := range []struct {
		name   string
		flaw   func(*daemon)
		breaks []promise
	}{
		{"acknowledging before the sync", func(d *daemon) { d.hasty = true }, []promise{durability}},
		{"trusting the base of an ACKNACK", func(d *daemon) { d.newTracker = newCredulous }, []promise{quorum}},
		{"letting go although the tap shows trouble", func(d *daemon) { d.newTracker = func() tapTracker { return tapless{} } }, []promise{delivery}},
		{"letting nothing go", func(d *daemon) { d.rules.Strict = true }, []promise{economy}},
		{"sending a backlog at once", func(d *daemon) {
			for _, rule := range d.rules.Topics {
				rule.Settings.CatchUpRate = required.Unpaced
			}
		}, []promise{pace}},
	} {
		t.Run(c.name, func(t *testing.T) {
			for seed := uint64(1); seed <= quickSeeds; seed++ {
				s := newScenario(newWorld(seed))
				c.flaw(s.daemon)
				if broken := s.play(); broken != nil && slices.Contains(c.breaks, broken.promise) {
					t.Logf("seed %d: %v", seed, broken)
					return
				}
			}
			t.Errorf("none of %d seeds broke the promise that %s", quickSeeds, c.breaks[0])
		})
	}
}
