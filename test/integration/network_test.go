//go:build linux

package integration

import (
	"slices"
	"testing"

	"ackd/test/internal/lab"
)

func TestSamplesStayHeldWhileAcknowledgmentsCannotGetBack(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		ackd := robot.Daemon(forLogger...)
		writer := publisher(robot, vendor.writer)
		reader := desk.Subscriber(vendor.reader, asLogger, brokered, longLease)
		writer.Write(10)
		wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 10))

		desk.LossOut(100)
		writer.Write(10)
		ackd.AwaitHeld(topic, 10)
		wantStillHeld(t, ackd, 10)
		desk.LossOut(0)
		wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 20))
	})
}

// The reader goes on announcing itself, and the writer overwrites what it missed.
func TestReaderThatIsHeardButCannotHearGetsWhatItMissed(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		ackd := robot.Daemon(requireLogger)
		writer := publisher(robot, vendor.writer, "--history=10", "--rate=20")
		reader := desk.Subscriber(vendor.reader, asLogger, shortLease)
		writer.Meet(reader)
		writer.Write(20)
		reader.AwaitSamples(lab.Span(1, 20))

		desk.Loss(100)
		writer.Write(80)
		desk.Loss(0)
		writer.Write(20)
		wantDelivered(t, ackd, reader, directPath, lab.Span(1, 120))
	})
}

func TestPartitionLongerThanEveryLease(t *testing.T) {
	each(t, paths, func(t *testing.T, on path) {
		eachCrossing(t, func(t *testing.T, vendor pair) {
			l := newLab(t)
			robot, rover := l.Host("robot"), l.Host("rover")
			ackd := robot.Daemon(requireLogger, serveBrokered, "--lease=4s")
			writer := publisher(robot, vendor.writer, shortLease, eager)
			reader := rover.Subscriber(vendor.reader, asLogger, on.option(), shortLease)
			writer.Write(20)
			wantDelivered(t, ackd, reader, on, lab.Span(1, 20))

			rover.Cut()
			writer.Write(20)
			l.Await("the reader and the writer to give each other up", func() bool {
				return len(reader.Matches()) == 0 && !slices.Contains(writer.Matches(), reader.GUID())
			})
			writer.Write(20)
			rover.Heal()
			reader.AwaitAckd()
			writer.Write(20)
			wantDelivered(t, ackd, reader, on, lab.Span(1, 80))
		})
	})
}

func TestDaemonServesFromItsHostsNewAddress(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		ackd := robot.Daemon(forLogger...)
		reader := desk.Subscriber(vendor.reader, asLogger, brokered)
		publishAndLeave(robot, vendor.writer, 20)
		wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 20))

		robot.Readdress()
		publishAndLeave(robot, vendor.writer, 20, "--first=21")
		// What went out before ackd noticed was acknowledged to the old address, and comes again.
		reader.AwaitSamples(lab.Span(1, 40))
		ackd.AwaitEmpty(topic)
	})
}

func TestDaemonOutlastsABouncingInterface(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		ackd := robot.Daemon(requireLogger, requireAudit, serveBrokered)
		writer := publisher(robot, vendor.writer, eager)
		reader := desk.Subscriber(vendor.reader, asLogger, brokered)
		reader.AwaitAckd()
		writer.Stream()
		for range 3 {
			robot.LinkDown()
			writer.AwaitMore(40)
			robot.LinkUp()
			writer.AwaitMore(40)
		}
		all := lab.Span(1, writer.Pause())

		newcomer := desk.Subscriber(vendor.reader, asAudit, brokered)
		wantDelivered(t, ackd, newcomer, brokeredPath, all)
		wantDelivered(t, ackd, reader, brokeredPath, all)
	})
}

func dropIPv4(hosts ...*lab.Host) {
	for _, host := range hosts {
		host.Shell("ip -4 address flush dev eth0")
	}
}

func TestIPv6(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		dropIPv4(robot, desk)
		ackd := robot.Daemon(requireLogger, "--ipv6")
		writer := publisher(robot, vendor, "--ipv6", "--size=32,5000", eager)
		writer.Write(20)
		reader := desk.Subscriber(vendor, "--ipv6", asLogger)
		writer.Meet(reader)
		wantDelivered(t, ackd, reader, directPath, lab.Span(1, 20))

		// These reach it from the writer, so only the tap can prove them.
		writer.Write(20)
		ackd.Await("all to be proven", func(r lab.Report) bool {
			return len(r.Writer(writer.GUID()).Role("logger").Satisfied) == 40
		})
	})
}

func TestDuplicatedDatagramsChangeNothing(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, server, desk := l.Host("robot"), l.Host("server"), l.Host("desk")
		robot.Duplicate(server)
		server.Duplicate(desk)
		desk.Duplicate(server)
		desk.Loss(20)
		ackd := server.Daemon(forLogger...)
		publishAndLeave(robot, vendor.writer, 100, "--size=32,3000")
		reader := desk.Subscriber(vendor.reader, asLogger, brokered)
		if state := wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 100)); state.Accepted != 100 {
			t.Errorf("%d samples were accepted, want 100", state.Accepted)
		}
	})
}
