//go:build linux

package main

import (
	"fmt"
	"time"

	"ackd/test/internal/lab"
)

const durable = "--durability=transient-local"

func catchUpRow(name, size string, vendor lab.Vendor, l load, lossPercent int) row {
	stack := map[lab.Vendor]string{lab.Cyclone: "Cyclone DDS", lab.FastDDS: "Fast DDS"}[vendor]
	what := fmt.Sprintf("Catching up a %s reader, %s", stack, size)
	options := []lab.Option{lab.Offloads}
	if lossPercent > 0 {
		what += fmt.Sprintf(", at %d%% loss", lossPercent)
		options = nil // or one drop would take a whole train of segments
	}
	return row{
		name: name, what: what, beside: "Its own transient-local catch-up", figures: []figure{rate},
		measure: func(t *trial, s side) []float64 {
			robot, desk := t.hosts(options...)
			desk.Loss(lossPercent)
			if s == peerSide {
				publish(publisher(robot, vendor, l, durable), l)
				return []float64{t.catchUp(desk, vendor, l, durable)}
			}
			ackd := t.daemon(robot, topic)
			t.fill(robot, ackd, l)
			ackd.Restart() // so that nothing comes from its memory; the page cache stays warm
			speed := t.catchUp(desk, vendor, l, asLogger)
			ackd.Stop()
			return []float64{speed}
		},
	}
}

// fill leaves the load with ackd, from a writer that then exits.
func (t *trial) fill(host *lab.Host, ackd *lab.Daemon, l load) {
	writer := publisher(host, lab.Cyclone, l, "--batch")
	writer.AwaitAckd()
	publish(writer, l)
	writer.Stop()
	t.wantAccepted(ackd, l.count)
}

// catchUp starts a reader, and returns its samples a second from its match to the last sample.
func (t *trial) catchUp(host *lab.Host, vendor lab.Vendor, l load, option string) float64 {
	reader := subscriber(host, vendor, l, option)
	done := t.wantArrived(reader, l.count)
	if done.Duplicates > 0 || done.OutOfOrder > 0 {
		t.Fatalf("the reader got %d repeats, and %d samples out of order", done.Duplicates, done.OutOfOrder)
	}
	return float64(l.count) / (done.Last - reader.AwaitEvent(lab.Matched, 1).Time)
}

func backlogGrowth(t *trial, s side) []float64 {
	l := load{s.tenfold(1_000_000), 100}
	robot, desk := t.hosts(lab.Offloads)
	ackd := t.daemon(robot, topic)
	t.fill(robot, ackd, l)
	filling, seconds := crash(ackd, l.count)
	speed := t.catchUp(desk, lab.Cyclone, l, asLogger)
	peak := max(filling, ackd.Process().Usage().PeakResident)
	ackd.Stop()
	return []float64{megabytes(peak), seconds, speed}
}

// shareGrowth has a daemon keep every second sample, so that no two of its backlog are neighbours.
func shareGrowth(t *trial, s side) []float64 {
	count := s.tenfold(1_000_000)
	robot, _ := t.hosts(lab.Offloads)
	ackd := robot.NewDaemon(t.ackdFlags...).Configure(unbounded+"    share: {modulo: 2, remainder: 1}\n", topic).Start()
	l := load{2 * count, 100}
	writer := publisher(robot, lab.Cyclone, l, "--batch")
	writer.AwaitAckd()
	publish(writer, l)
	writer.Stop()
	t.wantAccepted(ackd, count)
	filling, seconds := crash(ackd, count)
	peak := max(filling, ackd.Process().Usage().PeakResident)
	ackd.Stop()
	return []float64{megabytes(peak), seconds}
}

// crash kills a daemon, and returns its peak memory and how long the next takes to hold its samples again.
func crash(ackd *lab.Daemon, held int) (resident int64, seconds float64) {
	resident = ackd.Process().Usage().PeakResident
	ackd.Kill()
	killed := time.Now()
	ackd.Start().AwaitHeld(topic, held)
	return resident, time.Since(killed).Seconds()
}
