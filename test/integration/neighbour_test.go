//go:build linux

package integration

import (
	"syscall"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

// These are about what ackd tells of the system that it joins, and about doing it no harm.

func TestReaderThatHoldsUpAWriterIsNamed(t *testing.T) {
	l := newLab(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	ackd := robot.Daemon("--require=/planner@" + topic)
	writer := publisher(robot, lab.Cyclone, "--size=10000")
	reader := desk.Subscriber(lab.Cyclone, "--node=/planner", longLease)
	writer.Meet(reader)
	writer.Stream()
	reader.AwaitEvent(lab.Sample, 20)
	reader.Signal(syscall.SIGSTOP)
	writer.AwaitEvent(lab.Blocked, 1)

	report := ackd.Await("the reader's lag", func(r lab.Report) bool {
		lag := r.Writer(writer.GUID()).Reader(reader.GUID()).Lag
		return lag.Samples > 0 && lag.Seconds > 1
	})
	if seen := report.Writer(writer.GUID()).Reader(reader.GUID()); seen.Node != "/planner" || seen.Host != "desk" || seen.Process == "" {
		t.Errorf("the reader is known as node %q, host %q and process %q", seen.Node, seen.Host, seen.Process)
	}
	wantMention(t, ackd.Must("status"), "/planner", "desk")
}

func TestSharedMemoryPairIsUnobservableAndNotHealthy(t *testing.T) {
	robot := newLab(t).Host("robot")
	ackd := robot.Daemon(requireLogger)
	writer, reader := publisher(robot, lab.FastDDS, "--shm"), robot.Subscriber(lab.FastDDS, "--shm", asLogger)
	writer.Meet(reader)
	writer.Stream()
	report := ackd.Await("samples to be let go", func(r lab.Report) bool { return r.Topic(topic).Lost["unverified"] > 0 })
	all := lab.Span(1, writer.Pause())

	seen := report.Writer(writer.GUID()).Reader(reader.GUID())
	if seen.State != "unobservable" {
		t.Errorf("the reader is %q, want unobservable", seen.State)
	}
	wantMention(t, seen.Reason, "shared memory")
	wantDelivered(t, ackd, reader, directPath, all)
	wantNone(t, "called received, which ackd did not send", seen.Received.Without(reader.Samples().FromAckd().Numbers()))
	wantStatus(t, ackd.Run("wait", "--timeout=10s"), 0)
	wantStatus(t, ackd.Run("wait", "--timeout=1s", "--strict"), 1)
}

func TestLargeSamplesCrossALinkThatDropsIPFragments(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		desk.DropFragments()
		ackd := robot.Daemon(forLogger...)
		publishAndLeave(robot, vendor.writer, 10, "--size=1450,20000,200000", "--rate=20")
		wantDelivered(t, ackd, desk.Subscriber(vendor.reader, asLogger, brokered), brokeredPath, lab.Span(1, 10))
	})
}

// Cyclone turns to multicast as soon as two readers offer it.
func TestAckdCausesNoMulticastData(t *testing.T) {
	l := newLab(t)
	robot, server, desk, spare := l.Host("robot"), l.Host("server"), l.Host("desk"), l.Host("spare")
	const multicastData = "ip daddr 224.0.0.0/4 udp length > 1200"
	byWriter, byAckd := robot.Count(multicastData), server.Count(multicastData)
	ackd := server.Daemon(requireLogger, requireAudit, serveBrokered)
	writer, direct := publisher(robot, lab.Cyclone, "--size=1200"), desk.Subscriber(lab.Cyclone)
	writer.Meet(direct)
	served := []*lab.Subscriber{desk.Subscriber(lab.Cyclone, asLogger, brokered), spare.Subscriber(lab.Cyclone, asAudit, brokered)}
	writer.Write(100)
	for _, reader := range served {
		wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 100))
	}
	// Discovery may fill a datagram now and then.
	if byWriter() > 20 || byAckd() > 20 {
		t.Errorf("the writer multicast %d large datagrams, and ackd %d", byWriter(), byAckd())
	}

	writer.Meet(spare.Subscriber(lab.Cyclone))
	writer.Stream()
	l.Await("a second ordinary reader to cause multicast", func() bool { return byWriter() > 50 })
}

func TestIdleDaemonIsQuietAndShowsControlTraffic(t *testing.T) {
	const window, packetsPerSecond = 3 * time.Second, 30
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, server, desk := l.Host("robot"), l.Host("server"), l.Host("desk")
		ackd := robot.Daemon(requireLogger)
		writer, reader := publisher(robot, vendor.writer, eager), desk.Subscriber(vendor.reader, asLogger)
		writer.Meet(reader)
		writer.Write(50)
		wantDelivered(t, ackd, reader, directPath, lab.Span(1, 50))
		ackd.Await("the pair's rates", func(r lab.Report) bool {
			traffic := r.Writer(writer.GUID()).Reader(reader.GUID()).Traffic
			return traffic.HeartbeatRate > 0 && traffic.AckNackRate > 0
		})

		// From the start of a daemon that meets both, whose host sends nothing else.
		ackd.Stop()
		sent := server.Count("meta l4proto udp")
		server.Daemon(requireLogger)
		writer.AwaitAckd()
		time.Sleep(time.Second) // for its first quick rounds of SPDP
		atStart, began := sent(), time.Now()
		time.Sleep(window)
		if idle := sent() - atStart; atStart > 500 || float64(idle) > packetsPerSecond*time.Since(began).Seconds() {
			t.Errorf("ackd sent %d packets to join, and %d in the next %v", atStart, idle, window)
		}
	})
}
