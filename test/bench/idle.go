//go:build linux

package main

import (
	"fmt"
	"slices"
	"time"

	"ackd/test/internal/lab"
)

// idleGrowth gives each topic a live writer, a live reader of one role, and a
// sample that is held for another.
func idleGrowth(t *trial, s side) []float64 {
	const settling, window = 5 * time.Second, 10 * time.Second
	topics := s.tenfold(10)
	robot, desk := t.hosts(lab.Offloads)
	ackd := t.daemon(robot, "idle*", "--require=audit@idle*")
	option := fmt.Sprint("--idle-topics=", topics)
	robot.Publisher(lab.Cyclone, option, durable)
	desk.Subscriber(lab.Cyclone, option, durable, asLogger)
	time.Sleep(settling)

	before, began := t.usage(ackd.Process()), time.Now()
	time.Sleep(window)
	after, elapsed := t.usage(ackd.Process()), time.Since(began)

	asMeant := slices.DeleteFunc(ackd.Topics(), func(state lab.Topic) bool { return state.Held != 1 || state.Role("logger").Present != 1 })
	if len(asMeant) != topics {
		t.Fatalf("only %d of %d topics have a held sample and a reader", len(asMeant), topics)
	}
	peak := ackd.Process().Usage().PeakResident
	ackd.Stop()
	return []float64{100 * (after.cpu - before.cpu).Seconds() / elapsed.Seconds(), megabytes(peak), float64(after.written - before.written)}
}
