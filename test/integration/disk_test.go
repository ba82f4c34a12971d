//go:build linux

package integration

import (
	"path/filepath"
	"testing"

	"ackd/test/internal/lab"
)

// onSmallDisk starts a daemon whose store is on a file system of 32 MB, and returns where that is.
func onSmallDisk(host *lab.Host, flags ...string) (ackd *lab.Daemon, disk string) {
	disk = host.Disk("32m")
	ackd = host.NewDaemon(flags...)
	ackd.Data = filepath.Join(disk, "data")
	return ackd.Start(), disk
}

func awaitDiskFull(t *testing.T, ackd *lab.Daemon, writer *lab.Publisher) {
	t.Helper()
	ackd.AwaitTopic(topic, "a block by the store", func(s lab.Topic) bool { return s.Blocked == "store" })
	writer.AwaitEvent(lab.Blocked, 1)
	ackd.Await("the reason", func(r lab.Report) bool { return !r.Daemon.Ready && r.Daemon.Problem != "" })
}

func TestDiskFilledByAnotherProgramStopsAcknowledgmentsButNotDelivery(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		ackd, disk := onSmallDisk(robot, forLogger...)
		writer := publisher(robot, vendor.writer, "--size=10000", "--limit=10", eager)
		writer.Write(20)
		writer.Flush()
		robot.Shell("! cat /dev/zero >%s/filler", disk)
		writer.Begin(130)
		awaitDiskFull(t, ackd, writer)

		reader := robot.Subscriber(vendor.reader, asLogger, brokered)
		reader.AwaitSamples(lab.Span(1, 20))
		robot.Shell("rm %s/filler", disk)
		if state := wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 150)); state.TotalLost() > 0 {
			t.Errorf("samples were given up: %v", state.Lost)
		}
		ackd.Await("readiness", func(r lab.Report) bool { return r.Daemon.Ready })
	})
}

func TestSpaceComesBackAfterDelivery(t *testing.T) {
	const count = 700 // of 60 KB, which is more than the disk
	robot := newLab(t).Host("robot")
	ackd, _ := onSmallDisk(robot, forLogger...)
	writer := publisher(robot, lab.FastDDS, "--size=60000", "--limit=20", "--rate=200", "--heartbeat=50")
	writer.Begin(count)
	awaitDiskFull(t, ackd, writer)
	state := wantDelivered(t, ackd, robot.Subscriber(lab.Cyclone, asLogger, brokered), brokeredPath, lab.Span(1, count))
	if state.TotalLost() > 0 {
		t.Errorf("samples were given up: %v", state.Lost)
	}
}
