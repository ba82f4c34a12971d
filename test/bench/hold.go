//go:build linux

package main

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"ackd/test/internal/lab"
)

func holdRow(name, size string, l load) row {
	return row{
		name: name, what: "Holding " + size + " from a flat-out Cyclone DDS writer", beside: "A Cyclone DDS reader in memory", figures: []figure{rate},
		measure: func(t *trial, s side) []float64 {
			robot, desk := t.hosts(lab.Offloads)
			writer := publisher(robot, lab.Cyclone, l)
			return []float64{t.publishTo(s, desk, writer, l)}
		},
	}
}

// publishTo is publish with ackd on a host, or with a Cyclone reader in its place.
func (t *trial) publishTo(s side, host *lab.Host, writer *lab.Publisher, l load) float64 {
	if s == peerSide {
		reader := subscriber(host, lab.Cyclone, l)
		writer.Meet(reader)
		speed := publish(writer, l)
		t.wantArrived(reader, l.count)
		return speed
	}
	ackd := t.daemon(host, topic)
	writer.AwaitAckd()
	speed := publish(writer, l)
	t.wantAccepted(ackd, l.count)
	ackd.Stop()
	return speed
}

func publishDirect(t *trial, s side) []float64 {
	l := load{100_000, 1000}
	robot, desk := t.hosts(lab.Offloads)
	writer, live := publisher(robot, lab.Cyclone, l), subscriber(desk, lab.Cyclone, l, asLogger)
	writer.Meet(live)
	speed := t.publishTo(s, robot, writer, l)
	t.wantArrived(live, l.count)
	return []float64{speed}
}

// ddsperf cannot be told a count, so both sides are timed over a window of its stream.
const (
	ddsperfTopic  = "DDSPerfRDataKS"
	ddsperfWindow = 2 // seconds
)

// ddsperfTotal finds the time, and the samples received and lost, in the line that "ddsperf sub" prints each second.
var ddsperfTotal = regexp.MustCompile(`\] ([\d.]+) +size \d+ total (\d+) lost (\d+)`)

// progress is how many samples had arrived and been lost at a time in seconds.
type progress struct{ time, arrived, lost float64 }

func holdDDSPerf(t *trial, s side) []float64 {
	lab.NeedTools(t, "ddsperf")
	robot, desk := t.hosts(lab.Offloads)
	watch := watchDDSPerf
	if s == ackdSide {
		watch = watchAckd
	}
	from, to := watch(t, desk, func() { robot.Start("ddsperf", "-D", "20", "-k", "all", "pub", "size", "1k") })
	if to.lost > from.lost {
		t.Fatalf("%.0f samples were lost", to.lost-from.lost)
	}
	return []float64{(to.arrived - from.arrived) / (to.time - from.time)}
}

func watchDDSPerf(t *trial, host *lab.Host, startPublisher func()) (from, to progress) {
	sub := host.Start("ddsperf", "-D", "20", "-k", "all", "sub")
	startPublisher()
	var lines [][]string
	for len(lines) <= ddsperfWindow {
		if sub.Exited() {
			t.Fatalf("ddsperf sub printed too few totals")
		}
		time.Sleep(100 * time.Millisecond)
		lines = ddsperfTotal.FindAllStringSubmatch(sub.Stdout(), -1)
	}
	parse := func(line []string) (p progress) {
		_, err := fmt.Sscan(strings.Join(line[1:], " "), &p.time, &p.arrived, &p.lost)
		t.check(err)
		return p
	}
	return parse(lines[0]), parse(lines[ddsperfWindow])
}

func watchAckd(t *trial, host *lab.Host, startPublisher func()) (from, to progress) {
	ackd := t.daemon(host, ddsperfTopic)
	startPublisher()
	began := time.Now()
	look := func() progress {
		state := ackd.AwaitTopic(ddsperfTopic, "samples", func(s lab.Topic) bool { return s.Accepted > 0 })
		return progress{time.Since(began).Seconds(), float64(state.Accepted), float64(state.TotalLost())}
	}
	from = look()
	time.Sleep(ddsperfWindow * time.Second)
	to = look()
	ackd.Stop()
	return from, to
}
