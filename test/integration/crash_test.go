//go:build linux

package integration

import (
	"slices"
	"syscall"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

func awaitAckdGone(l *lab.Lab, writer *lab.Publisher) {
	l.Await("the writer to drop ackd", func() bool { return !slices.ContainsFunc(writer.Matches(), lab.GUID.IsAckd) })
}

func TestDaemonBackWithinItsLeaseLosesNothing(t *testing.T) {
	ends := map[string]func(*lab.Daemon){
		"kill":    (*lab.Daemon).Kill,
		"planned": func(d *lab.Daemon) { d.StopWith(syscall.SIGUSR1) },
	}
	each(t, []string{"kill", "planned"}, func(t *testing.T, how string) {
		eachCrossing(t, func(t *testing.T, vendor pair) {
			l := newLab(t)
			robot, desk := l.Host("robot"), l.Host("desk")
			ackd := robot.Daemon(requireLogger, requireAudit, serveBrokered, "--lease=30s")
			identity := ackd.Status().Daemon.Prefix
			writer := publisher(robot, vendor.writer, "--rate=50")
			present := desk.Subscriber(vendor.reader, asAudit, brokered)
			writer.Stream()
			for range 2 {
				present.AwaitSamples(lab.Span(1, writer.AwaitMore(25)))
				ends[how](ackd)
				writer.AwaitMore(25)
				ackd.Start()
			}
			all := lab.Span(1, writer.Pause())

			state := wantDelivered(t, ackd, desk.Subscriber(vendor.reader, asLogger, brokered), brokeredPath, all)
			if state.Accepted != len(all) || state.TotalLost() > 0 {
				t.Errorf("of %d samples, %d were accepted and %v lost", len(all), state.Accepted, state.Lost)
			}
			// After a crash, the samples whose acknowledgments were not yet stored come again.
			present.AwaitSamples(all)
			if how == "planned" {
				wantExactly(t, present.Samples(), all)
			}
			for _, matched := range present.Events().Of(lab.Matched) {
				ofOneLife := present.Samples().Where(func(e lab.Event) bool { return e.GUID == matched.GUID })
				wantNone(t, "repeated by one life of the daemon", ofOneLife.Numbers().Repeats())
			}
			if now := ackd.Status().Daemon.Prefix; now != identity {
				t.Errorf("the daemon was %s, and came back as %s", identity, now)
			}
			if drops := writer.Events().Of(lab.Matched).Where(func(e lab.Event) bool { return e.Change < 0 }); len(drops) > 0 {
				t.Errorf("the writer lost a reader:\n%v", drops)
			}
		})
	})
}

func TestDaemonBackAfterItsLeaseReportsTheHole(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		ackd := robot.Daemon(requireLogger, serveBrokered, "--lease=3s")
		writer := publisher(robot, vendor.writer, eager)
		writer.Write(20)
		writer.Flush()
		ackd.Kill()
		awaitAckdGone(l, writer)
		writer.Write(15)
		ackd.Start()
		writer.AwaitAckd()
		writer.Write(20)

		reader := desk.Subscriber(vendor.reader, asLogger, brokered)
		state := wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 55).Without(lab.Span(21, 35)))
		if state.Lost["never_seen"] != 15 || state.TotalLost() != 15 {
			t.Errorf("the losses are %v, want 15 never seen", state.Lost)
		}
	})
}

func TestDaemonSaysGoodbyeAndReturnsAsAnother(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		l := newLab(t)
		robot := l.Host("robot")
		ackd := robot.Daemon(requireLogger, "--lease=5m") // so that only a goodbye can end the match
		writer := robot.Publisher(vendor)
		for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
			writer.AwaitAckd()
			identity := ackd.Status().Daemon.Prefix
			ackd.StopWith(signal)
			awaitAckdGone(l, writer)
			if ackd.Start().Status().Daemon.Prefix == identity {
				t.Errorf("after %q the daemon came back under the GUID that it had given up", signal)
			}
		}
	})
}

func TestDeadDaemonStallsAPublisherOnlyForItsLease(t *testing.T) {
	const lease = 3 * time.Second
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		robot := newLab(t).Host("robot")
		ackd := robot.Daemon(requireLogger, "--lease", lease.String())
		writer := publisher(robot, vendor, "--size=20000", "--limit=10", eager)
		writer.Write(5)
		writer.Flush()
		ackd.Kill()
		killed := time.Now()
		writer.Write(60)

		blocked := writer.AwaitEvent(lab.Blocked, 1)
		resumed := writer.AwaitEvent(lab.Wrote, writer.Events().Of(lab.Blocked).Numbers()[len(writer.Events().Of(lab.Blocked))-1])
		// The default lease is 10 s, so this tells the two apart even on a busy machine.
		if stall := resumed.At().Sub(killed); stall > 3*lease {
			t.Errorf("the writer blocked at sample %d, and went on only after %v", blocked.N, stall)
		}
	})
}

func TestStuckReaderDelaysNobody(t *testing.T) {
	each(t, []string{"frozen", "slow"}, func(t *testing.T, how string) {
		eachCrossing(t, func(t *testing.T, vendor pair) {
			l := newLab(t)
			robot, desk := l.Host("robot"), l.Host("desk")
			ackd := robot.Daemon(requireLogger, requireAudit, serveBrokered)
			// Far more than fits a writer's history, or ackd's window.
			writer := publisher(robot, vendor.writer, "--size=8000", "--limit=50", "--rate=200", eager)
			options := []string{asLogger, brokered, longLease}
			if how == "slow" {
				options = append(options, "--limit=2", "--poll=1000")
			}
			stuck, healthy := desk.Subscriber(vendor.reader, options...), desk.Subscriber(vendor.reader, asAudit, brokered)
			writer.Write(1)
			stuck.AwaitSamples(lab.Span(1, 1))
			if how == "frozen" {
				stuck.Signal(syscall.SIGSTOP)
			}

			writer.Write(299)
			writer.Flush()
			healthy.AwaitSamples(lab.Span(1, 300))
			wantExactly(t, healthy.Samples(), lab.Span(1, 300))
			if got := len(stuck.Got()); got > 150 {
				t.Fatalf("the others finished only when the stuck reader had %d samples", got)
			}
			if how == "frozen" {
				stuck.Signal(syscall.SIGCONT)
				wantDelivered(t, ackd, stuck, brokeredPath, lab.Span(1, 300))
			}
		})
	})
}
