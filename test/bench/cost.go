//go:build linux

package main

import (
	"fmt"
	"os"
	"strings"
	"time"

	"ackd/test/internal/lab"
)

// flow is the topics of one publisher, which share a rate and a size.
type flow struct{ topics, rate, size int }

var (
	smallSamples = []flow{{1, 1000, 1000}}
	// robotMix is 50 topics, with 3,040 samples and 5 MB a second.
	robotMix = []flow{{20, 10, 100}, {15, 50, 1000}, {10, 200, 300}, {2, 30, 10_000}, {3, 10, 100_000}}
)

// route is how a role's reader gets its samples.
type route string

const (
	away     route = "role away"
	direct   route = "direct"
	brokered route = "brokered"
)

// costSeconds is how long the flows of a cost row last.
const costSeconds = 5

func costRow(name, what string, flows []flow, r route) row {
	return row{
		name: name, what: what + ", " + string(r), beside: "Cyclone DDS readers of the same", rounds: 2,
		figures: []figure{{name: "processor", unit: "% of a core"}, {name: "bytes written for each held", alone: true}},
		measure: func(t *trial, s side) []float64 { return t.cost(s, flows, r) },
	}
}

// cost has KEEP_LAST writers publish at their rates, and returns what that costs
// ackd, or readers in its place. ackd has its default settings.
func (t *trial) cost(s side, flows []flow, r route) []float64 {
	robot, desk := t.hosts(lab.Offloads)
	var ackd *lab.Daemon
	var measured []*lab.Process
	if s == ackdSide {
		ackd = robot.Daemon(append([]string{"--require=logger@flow*", "--serve-partition=held"}, t.ackdFlags...)...)
		measured = append(measured, ackd.Process())
	}
	var writers []*lab.Publisher
	var readers []*lab.Subscriber
	var samples, bytes int
	for i, f := range flows {
		l := load{f.topics * f.rate * costSeconds, f.size}
		samples, bytes = samples+l.count, bytes+l.count*l.size
		topics := []string{fmt.Sprintf("--topic=flow%d_", i), fmt.Sprint("--topics=", f.topics)}
		writer := publisher(robot, lab.Cyclone, l, append(topics, "--history=2000", fmt.Sprint("--rate=", f.topics*f.rate))...)
		// A reader that ended at its last sample could not be asked what it has used.
		options, matches := append([]string{"--quiet", l.sizeOption()}, topics...), f.topics
		switch {
		case s == peerSide:
			readers = append(readers, robot.Subscriber(lab.Cyclone, options...))
			measured = append(measured, readers[i].Process)
		case r == direct:
			readers, matches = append(readers, desk.Subscriber(lab.Cyclone, append(options, asLogger)...)), 2*f.topics
		case r == brokered:
			readers = append(readers, desk.Subscriber(lab.Cyclone, append(options, asLogger, "--partition=held")...))
		}
		writer.AwaitEvent(lab.Matched, matches)
		writers = append(writers, writer)
	}
	time.Sleep(time.Second) // a match comes before the first exchange of heartbeats

	before := t.usage(measured...)
	for i, f := range flows {
		writers[i].Begin(f.topics * f.rate * costSeconds)
	}
	for _, writer := range writers {
		writer.Flush()
	}
	after := t.usage(measured...)

	if ackd != nil {
		t.awaitAccepted(ackd, samples, r == brokered)
		ackd.Stop()
	}
	for i, reader := range readers {
		reader.Stop()
		t.wantArrived(reader, flows[i].topics*flows[i].rate*costSeconds)
	}
	return []float64{100 * (after.cpu - before.cpu).Seconds() / costSeconds, float64(after.written-before.written) / float64(bytes)}
}

// awaitAccepted waits until ackd has stored so many samples over all topics, and if
// need be delivered them.
func (t *trial) awaitAccepted(ackd *lab.Daemon, count int, delivered bool) {
	var accepted, held int
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(200 * time.Millisecond) {
		accepted, held = 0, 0
		for _, state := range ackd.Topics() {
			accepted, held = accepted+state.Accepted, held+state.Held
		}
		if accepted == count && (held == 0 || !delivered) {
			return
		}
	}
	t.Fatalf("of %d samples, ackd accepted %d and holds %d", count, accepted, held)
}

type usage struct {
	cpu     time.Duration
	written int64 // the bytes of the pages that it has had the kernel write to a disk
}

func (t *trial) usage(processes ...*lab.Process) (sum usage) {
	for _, p := range processes {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/io", p.PID()))
		t.check(err)
		_, field, _ := strings.Cut(string(text), "\nwrite_bytes:")
		var written int64
		_, err = fmt.Sscan(field, &written)
		t.check(err)
		sum.cpu, sum.written = sum.cpu+p.Usage().CPU, sum.written+written
	}
	return sum
}
