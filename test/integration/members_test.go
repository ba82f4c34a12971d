//go:build linux

package integration

import (
	"slices"
	"testing"

	"ackd/test/internal/lab"
)

const requireTwoLoggers = "--require=logger:2@" + topic

// awaitCaughtUp waits until ackd knows that a reader is a member with nothing owed to it.
func awaitCaughtUp(ackd *lab.Daemon, reader *lab.Subscriber) {
	reader.AwaitAckd()
	ackd.Await("the reader to have caught up", func(r lab.Report) bool {
		return slices.ContainsFunc(r.Topic(topic).Role("logger").Members, func(m lab.Member) bool {
			return m.Reader.GUID == reader.GUID() && m.Lag.Samples == 0
		})
	})
}

func TestQuorumOfTwoNeedsTwoReadersAndNotOneRestarted(t *testing.T) {
	eachPair(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk, spare := l.Host("robot"), l.Host("desk"), l.Host("spare")
		ackd := robot.Daemon(requireTwoLoggers)
		writer := publisher(robot, vendor.writer)
		writer.Write(20)
		first := desk.Subscriber(vendor.reader, asLogger)
		first.AwaitSamples(lab.Span(1, 20))
		awaitCaughtUp(ackd, first)

		// It is back well within the lease of its former self.
		first.Kill()
		restarted := desk.Subscriber(vendor.reader, asLogger)
		awaitCaughtUp(ackd, restarted)
		wantStillHeld(t, ackd, 20)
		wantNone(t, "sent again to the member that had them", restarted.Samples().FromAckd().Numbers())
		ackd.Await("the former reader to be shown as stale", func(r lab.Report) bool {
			state := r.Writer(writer.GUID()).Reader(first.GUID()).State
			return state == "silent" || state == "gone"
		})

		wantDelivered(t, ackd, spare.Subscriber(vendor.reader, asLogger), directPath, lab.Span(1, 20))
	})
}

func TestTwoReadersAliveOnOneHostAreTwoMembers(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		ackd := robot.Daemon(requireTwoLoggers, serveBrokered)
		publishAndLeave(robot, vendor, 20)
		first, second := desk.Subscriber(vendor, asLogger, brokered), desk.Subscriber(vendor, asLogger, brokered)
		wantDelivered(t, ackd, first, brokeredPath, lab.Span(1, 20))
		wantDelivered(t, ackd, second, brokeredPath, lab.Span(1, 20))
	})
}

func TestNamedMemberStaysItselfAtAnotherAddress(t *testing.T) {
	const named = "--participant-data=role=logger;member=rover;"
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, rover := l.Host("robot"), l.Host("rover")
		ackd := robot.Daemon(requireTwoLoggers, serveBrokered)
		writer := publisher(robot, vendor.writer)
		writer.Write(20)
		before := rover.Subscriber(vendor.reader, named, brokered)
		before.AwaitSamples(lab.Span(1, 20))
		awaitCaughtUp(ackd, before)
		before.Kill()
		writer.Write(20)

		rover.Readdress()
		after := rover.Subscriber(vendor.reader, named, brokered)
		after.AwaitSamples(lab.Span(21, 40))
		wantStillHeld(t, ackd, 40)
		wantExactly(t, after.Samples(), lab.Span(21, 40))
	})
}

// The readers of one Cyclone process share one position for each writer, so
// what ackd does for one of them also happens to the others.
func TestReadersThatShareAProcessLoseNothing(t *testing.T) {
	each(t, paths, func(t *testing.T, on path) {
		eachPair(t, func(t *testing.T, vendor pair) {
			l := newLab(t)
			robot, desk := l.Host("robot"), l.Host("desk")
			ackd := robot.Daemon(requireLogger, requireAudit, serveBrokered)
			writer := publisher(robot, vendor.writer)
			writer.Write(20)
			process := desk.Subscriber(vendor.reader, on.option(), asLogger, asAudit)
			awaitRole := func(role string, last int, readers ...int) {
				process.Await("all the samples of "+role, func(events lab.Events) bool {
					got := events.Of(lab.Sample).Where(func(e lab.Event) bool { return slices.Contains(readers, e.Endpoint) })
					return len(lab.Span(1, last).Without(got.Numbers())) == 0
				})
			}
			awaitRole("logger", 20, 0)
			awaitRole("audit", 20, 1)

			// One reader is made again beside another that has gone on.
			process.Close(1)
			writer.Write(20)
			awaitRole("logger", 40, 0)
			process.Open("role=audit")
			awaitRole("audit", 40, 1, 2)

			// Then both are, one after the other.
			process.Close(0)
			process.Close(2)
			writer.Write(20)
			process.Open("role=logger")
			awaitRole("logger", 60, 0, 3)
			process.Open("role=audit")
			awaitRole("audit", 60, 1, 2, 4)
			ackd.AwaitEmpty(topic)
		})
	})
}

func TestRoleByHostNeedsNoChangeToTheReader(t *testing.T) {
	l := newLab(t)
	robot, desk, other := l.Host("robot"), l.Host("desk"), l.Host("other")
	ackd := robot.NewDaemon(serveBrokered).Configure(`
topics:
  - name: readings
    required: [{role: audit, match: {host: %s}}]
`, desk.Addr).Start()
	publishAndLeave(robot, lab.Cyclone, 20)

	stranger := other.Subscriber(lab.Cyclone, brokered)
	wantStillHeld(t, ackd, 20)
	wantDelivered(t, ackd, desk.Subscriber(lab.FastDDS, brokered), brokeredPath, lab.Span(1, 20))
	wantNone(t, "held for the role, and sent to a volatile reader without it", stranger.Got())
}

func TestRoleWithNoTopicCoversWhatItHasRead(t *testing.T) {
	l := newLab(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	ackd := robot.Daemon("--require=logger")
	writer, unread := robot.Publisher(lab.Cyclone), robot.Publisher(lab.Cyclone, "--topic=other")
	first := desk.Subscriber(lab.Cyclone, asLogger)
	writer.AwaitAckd()
	first.Stop()
	ackd.Restart()
	ackd.Await("the writer", func(r lab.Report) bool { return r.Writer(writer.GUID()).Topic == topic })
	writer.AwaitAckd()
	writer.Write(20)
	unread.Write(20)

	wantDelivered(t, ackd, desk.Subscriber(lab.Cyclone, asLogger), directPath, lab.Span(1, 20))
	if other := ackd.Status().Topic("other"); other.Accepted != 0 {
		t.Errorf("ackd took %d samples of a topic that no role reads", other.Accepted)
	}
}
