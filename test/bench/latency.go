//go:build linux

package main

import (
	"os"
	"slices"
	"syscall"
	"time"

	"ackd/test/internal/lab"
)

func latency(t *trial, s side) []float64 {
	l := load{2000, 100}
	robot, desk := t.hosts(lab.Offloads)
	writer := publisher(robot, lab.Cyclone, l, "--rate=1000")
	var reader *lab.Subscriber
	var syncMedian, syncP99 float64
	if s == ackdSide {
		defer t.daemon(robot, topic, "--serve-partition=held").Stop()
		writer.AwaitAckd()
		reader = subscriber(desk, lab.Cyclone, l, asLogger, "--partition=held")
		reader.AwaitAckd()
	} else {
		syncMedian, syncP99 = t.diskSync(l.size)
		reader = subscriber(desk, lab.Cyclone, l)
		writer.Meet(reader)
	}
	time.Sleep(500 * time.Millisecond) // a match comes before the first exchange of heartbeats
	publish(writer, l)
	done := t.wantArrived(reader, l.count)
	return []float64{1e6 * (done.LatencyMedian + syncMedian), 1e6 * (done.LatencyP99 + syncP99)}
}

// diskSync returns the seconds that it takes to append a record to a file beside the store, and to sync it.
func (t *trial) diskSync(size int) (median, p99 float64) {
	file, err := os.CreateTemp(t.scratch, "sync")
	t.check(err)
	defer file.Close()
	times := make([]float64, 1000)
	for i := range times {
		began := time.Now()
		_, err := file.Write(make([]byte, size))
		t.check(err)
		t.check(syscall.Fdatasync(int(file.Fd())))
		times[i] = time.Since(began).Seconds()
		time.Sleep(time.Millisecond - time.Since(began))
	}
	slices.Sort(times)
	return times[len(times)/2], times[len(times)*99/100]
}
