package simulation

import (
	"flag"
	"os"
	"slices"
	"testing"
)

var (
	firstSeed = flag.Uint64("seed", 0, "run from this seed, and only this one unless -seeds is set")
	seedCount = flag.Uint64("seeds", 0, "run so many seeds")
	tracing   = flag.Bool("trace", false, "print every packet, commit and fault")
)

const quickSeeds = 100

func TestSeeds(t *testing.T) {
	first, count := max(*firstSeed, 1), *seedCount
	if count == 0 {
		if count = quickSeeds; *firstSeed != 0 {
			count = 1
		}
	}
	met := map[string]int{}
	var samples, abandoned int
	for seed := first; seed < first+count; seed++ {
		w := newWorld(seed)
		if *tracing {
			w.trace = os.Stdout
		}
		s := newScenario(w)
		if broken := s.play(); broken != nil {
			t.Errorf("-seed %d: %v; after %q", seed, broken, s.audit.faults)
		}
		for _, name := range s.audit.faults {
			met[name]++
		}
		samples, abandoned = samples+len(s.audit.samples), abandoned+len(s.audit.abandoned)
	}
	t.Logf("%d seeds, %d samples, %d of them given up and counted; faults: %v", count, samples, abandoned, met)
	for _, f := range faults {
		if met[f.name] == 0 && count >= quickSeeds {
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
		{"trusting the base of an ACKNACK", func(d *daemon) { d.newWitness = newCredulous }, []promise{quorum}},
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
