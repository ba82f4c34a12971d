//go:build linux

package main

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"slices"
	"syscall"
	"time"

	"ackd/test/internal/lab"
)

// measure runs the rounds of a row, and stops at the first run that fails.
func (b *bench) measure(r row) result {
	outcome := result{row: r, runs: make(map[side][][]float64)}
	order := []side{peerSide, ackdSide}
	for round := range cmp.Or(b.rounds, r.rounds, 3) {
		for _, s := range order {
			if b.only != "" && s != b.only {
				continue
			}
			t := &trial{bench: b, name: fmt.Sprintf("%s/%s/%d", r.name, s, round+1)}
			began := time.Now()
			values := t.run(r, s)
			if t.failed {
				outcome.failed = true
				return outcome
			}
			t.Logf("%s (took %.1f s)", describe(r.figures, values), time.Since(began).Seconds())
			outcome.runs[s] = append(outcome.runs[s], values)
		}
		slices.Reverse(order) // so that neither always runs in the other's wake
	}
	return outcome
}

// trial is one run of one side. To the lab it is a test.
type trial struct {
	*bench
	name     string
	failed   bool
	cleanups []func()
}

func (t *trial) run(r row, s side) (values []float64) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer func() {
			for _, cleanup := range slices.Backward(t.cleanups) {
				cleanup()
			}
		}()
		syscall.Sync() // or this run would pay for the last one's files
		values = r.measure(t, s)
	}()
	<-done
	return values
}

func (t *trial) Name() string     { return t.name }
func (t *trial) Helper()          {}
func (t *trial) Cleanup(f func()) { t.cleanups = append(t.cleanups, f) }
func (t *trial) Failed() bool     { return t.failed }

func (t *trial) Logf(format string, args ...any) {
	fmt.Fprintf(os.Stderr, "%s: %s\n", t.name, fmt.Sprintf(format, args...))
}

func (t *trial) Errorf(format string, args ...any) {
	t.failed = true
	t.Logf(format, args...)
}

func (t *trial) Fatalf(format string, args ...any) {
	t.Errorf(format, args...)
	runtime.Goexit()
}

func (t *trial) Skipf(format string, args ...any) { t.Fatalf(format, args...) }

func (t *trial) check(err error) {
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// hosts makes a lab with a publisher's host and one other.
func (t *trial) hosts(options ...lab.Option) (robot, desk *lab.Host) {
	l := lab.New(t, options...)
	l.Patience = 5 * time.Minute
	return l.Host("robot"), l.Host("desk")
}

const (
	topic    = "readings"
	asLogger = "--user-data=role=logger"
)

// unbounded holds a topic for the logger, with no pacing and no budget in the way.
const unbounded = `
topics:
  - name: %q
    required: [{role: logger}]
    catch_up_rate: unlimited
    resource_limits: {max_bytes: 64GiB}
`

func (t *trial) daemon(host *lab.Host, topic string, flags ...string) *lab.Daemon {
	return host.NewDaemon(slices.Concat(flags, t.ackdFlags)...).Configure(unbounded, topic).Start()
}

// wantAccepted checks that ackd has stored each sample.
func (t *trial) wantAccepted(ackd *lab.Daemon, count int) {
	state := ackd.AwaitTopic(topic, "every sample", func(s lab.Topic) bool { return s.Accepted+s.TotalLost() >= count })
	// An unverified sample was stored, and only its receipt is unproven.
	if state.Accepted != count || state.TotalLost() > state.Lost["unverified"] {
		t.Fatalf("of %d samples, ackd accepted %d and gave up %v", count, state.Accepted, state.Lost)
	}
}

// subscriber starts a reader that ends once it has the load.
func subscriber(host *lab.Host, vendor lab.Vendor, l load, options ...string) *lab.Subscriber {
	return host.Subscriber(vendor, append(options, "--quiet", l.sizeOption(), fmt.Sprint("--expect=", l.count))...)
}

// wantArrived waits for the end of a subscriber, checks that it got each sample intact, and returns its totals.
func (t *trial) wantArrived(reader *lab.Subscriber, count int) lab.Event {
	done := reader.AwaitEvent(lab.Done, 1)
	if done.Unique != count || done.Corrupt > 0 {
		t.Fatalf("of %d samples, the reader got %d, and %d were damaged", count, done.Unique, done.Corrupt)
	}
	return done
}

// publisher starts a writer that is flat out, unless the options give a rate.
func publisher(host *lab.Host, vendor lab.Vendor, l load, options ...string) *lab.Publisher {
	return host.Publisher(vendor, append([]string{"--quiet", "--rate=0", l.sizeOption()}, options...)...)
}

// publish has the load written, and returns the samples a second until the last
// acknowledgment. The first sample goes ahead, so that the joining is not timed.
func publish(writer *lab.Publisher, l load) float64 {
	writer.Begin(1)
	writer.Flush()
	began := time.Now()
	writer.Begin(l.count - 1)
	writer.Flush()
	return float64(l.count-1) / writer.AwaitEvent(lab.Acknowledged, 2).At().Sub(began).Seconds()
}
