package simulation

import (
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"ackd/required"
	"ackd/rtps"
)

// BenchmarkAckNack times the engine alone, while every reader catches up at 100
// samples a second. ns/acknack is the median cost of taking an ACKNACK in and doing
// what follows from it. all-ns/acknack shares out all the engine's time, with its
// timers, sending and releasing.
func BenchmarkAckNack(b *testing.B) {
	for _, readers := range []int{100, 1000} {
		for _, topics := range []int{10, 100} {
			for _, backlog := range []int{1000, 10000} {
				b.Run(fmt.Sprintf("readers=%d/topics=%d/backlog=%d", readers, topics, backlog), func(b *testing.B) {
					for b.Loop() {
						timeCatchUp(b, readers, topics, backlog)
					}
				})
			}
		}
	}
}

// threadTime leaves out what other programs take of the machine.
func threadTime() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t) // the clock always exists
	return time.Duration(t.Nano())
}

func timeCatchUp(b *testing.B, readers, topics, backlog int) {
	s := newStage(b)
	d := s.startDaemon("ackd", required.Settings{CatchUpRate: 100}, required.Requirement{Role: "logger", Quorum: readers / topics})
	for i := range topics {
		w := s.startProcess(d.host, rtps.VendorCyclone).publish(fmt.Sprint(i))
		s.wait(20 * time.Millisecond)
		w.publishSerials(1, backlog)
	}
	s.wait(time.Second)
	var inboxes []*inbox
	for i := range readers {
		inboxes = append(inboxes, s.startProcess(s.newHost(), rtps.VendorFastDDS).listenAs(fmt.Sprintf("%smember=%d;", asLogger, i), fmt.Sprint(i%topics)))
		s.wait(100 * time.Microsecond)
	}
	s.wait(500 * time.Millisecond)

	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var costs []time.Duration
	var all time.Duration
	d.around = func(datagram []byte, step func()) {
		start := threadTime()
		step()
		cost := threadTime() - start
		if all += cost; contains(datagram, rtps.KindAckNack) {
			costs = append(costs, cost)
		}
	}
	s.wait(2 * time.Second)
	for _, in := range inboxes {
		if n := len(in.serials); n < 200 || n >= backlog || in.serials[n-1] != n {
			b.Fatalf("a reader has %d samples, and so was not catching up in order", n)
		}
	}
	slices.Sort(costs)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(costs[len(costs)/2]), "ns/acknack")
	b.ReportMetric(float64(all)/float64(len(costs)), "all-ns/acknack")
}
