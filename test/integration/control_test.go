//go:build linux

package integration

import (
	"slices"
	"testing"

	"ackd/test/internal/lab"
)

// These run with no ackd. They show that the other tests would fail without it,
// and what the stacks do by themselves where ackd has to do the same.

func TestWithoutAckdOnlyAReaderThatIsThereGetsSamples(t *testing.T) {
	eachPair(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		writer := robot.Publisher(vendor.writer, eager)
		elsewhere := desk.Subscriber(vendor.reader, asLogger, brokered)
		writer.Write(20)
		writer.Flush() // it is told that all is acknowledged

		late := desk.Subscriber(vendor.reader, asLogger)
		writer.Meet(late)
		writer.Stream()
		late.AwaitEvent(lab.Sample, 5)
		wantNone(t, "from before the reader came", late.Got().Within(lab.Span(1, 20)))
		wantNone(t, "heard in ackd's partition", elsewhere.Got())
	})
}

func TestWithoutAckdCycloneKeepsNothingPersistent(t *testing.T) {
	robot := newLab(t).Host("robot")
	before := robot.Publisher(lab.Cyclone, persistent)
	before.Write(10)
	before.Stop()
	after, reader := robot.Publisher(lab.Cyclone, persistent, "--first=11"), robot.Subscriber(lab.Cyclone, persistent)
	after.Meet(reader)
	after.Stream()
	reader.AwaitEvent(lab.Sample, 5)
	wantNone(t, "of the former writer", reader.Got().Within(lab.Span(1, 10)))
}

func TestWithoutAckdTheStrongerOwnerSilencesTheWeaker(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		robot := newLab(t).Host("robot")
		reader := robot.Subscriber(vendor, "--exclusive")
		weak, strong := owners(robot, vendor)
		weak.Meet(reader)
		strong.Meet(reader)
		wantStrongerOwnerToWin(t, weak, strong, reader, weak.Flush)
	})
}

func TestWithoutAckdIPFragmentLossStarvesAReader(t *testing.T) {
	l := newLab(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	desk.DropFragments()
	writer := robot.Publisher(lab.FastDDS, "--reliability=best-effort", "--size=32,20000")
	reader := desk.Subscriber(lab.FastDDS, "--reliability=best-effort")
	writer.Stream()
	reader.AwaitEvent(lab.Sample, 10)
	wantNone(t, "above the MTU", reader.Samples().Where(func(e lab.Event) bool { return e.Size > 32 }).Numbers())
}

func TestWithoutAckdAReaderSeesTheWritersSkew(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		robot := newLab(t).Host("robot")
		writer, reader := robot.Publisher(vendor), robot.Subscriber(vendor)
		writer.Meet(reader)
		writer.Skew(-farBehind)
		writer.Write(1)
		sample := reader.AwaitEvent(lab.Sample, 1)
		if age := sample.At().UnixNano() - sample.SourceTimestamp; age < int64(farBehind) {
			t.Errorf("the sample seems %d ns old, want %v", age, farBehind)
		}
	})
}

func TestWithoutAckdADisposalReachesAReaderOfTheSameVendor(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		robot := newLab(t).Host("robot")
		writer, reader := robot.Publisher(vendor, "--keys=3", eager), robot.Subscriber(vendor)
		writer.Meet(reader)
		endInstances(writer)
		wantEndedInstances(t, reader)
	})
}

func TestWithoutAckdCycloneJudgesEveryPairing(t *testing.T) {
	_, _, matched := everyPairing(newLab(t).Host("robot"))
	// Offered is at least requested for 10 of 16 durabilities, 3 of 4 reliabilities and orders, and 6 of 9 deadlines.
	if got, want := len(slices.Concat(matched...)), 10*3*3*6; got != want {
		t.Errorf("Cyclone matched %d pairs, want %d", got, want)
	}
}

func TestWithoutAckdPeersMeetUnderEachSettingThatTheTestsUse(t *testing.T) {
	settings := []string{"--ipv6", "--localhost", "--durability=transient", "--liveliness=2000", "--deadline=2000", "--lifespan=3000", "--unkeyed"}
	each(t, settings, func(t *testing.T, setting string) {
		each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
			l := newLab(t)
			robot := l.Host("robot")
			desk := robot
			if setting == "--ipv6" {
				desk = l.Host("desk")
				dropIPv4(robot, desk)
			}
			writer, reader := robot.Publisher(vendor, setting, "--partition=plant/*"), desk.Subscriber(vendor, setting, "--partition=plant/north")
			writer.Meet(reader)
			writer.Write(5)
			reader.AwaitSamples(lab.Span(1, 5))
		})
	})
}
