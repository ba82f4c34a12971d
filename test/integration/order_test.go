//go:build linux

package integration

import (
	"maps"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

const (
	bySource = "destination_order: {kind: by_source_timestamp}"

	// These are on either side of the reader tolerance, and both beyond the writer's.
	behind    = 20 * time.Second
	farBehind = 5 * time.Minute
)

// values is the last sample that a reader got of each key.
func values(reader *lab.Subscriber) map[int]int {
	last := make(map[int]int)
	for _, sample := range reader.Samples() {
		last[sample.ID] = sample.N
	}
	return last
}

func TestReadersEndOnTheNewestValueBySource(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		robot := newLab(t).Host("robot")
		ackd := configured(robot, []string{requireLogger, requireAudit, serveBrokered}, bySource, keyLayout)
		present := robot.Subscriber(vendor, asLogger, brokered)
		punctual := publisher(robot, lab.Cyclone, "--keys=2", eager)
		slow := publisher(robot, lab.FastDDS, "--keys=3", "--first=101", eager)
		slow.Skew(-behind)

		// The two interleave, and the slow clock has the last word on the wire.
		slow.Begin(20)
		punctual.Write(20)
		punctual.Flush()
		slow.Write(6)
		slow.Flush()
		late := robot.Subscriber(vendor, asAudit, brokered)
		want := map[int]int{0: 20, 1: 19, 2: 125}
		for _, reader := range []*lab.Subscriber{present, late} {
			reader.AwaitSamples(lab.Numbers{19, 20, 125})
		}
		if state := ackd.AwaitEmpty(topic); state.Accepted+state.Lost["superseded"] != 46 || state.Lost["superseded"] < 4 {
			t.Errorf("of 46 samples, %d were accepted and %v lost", state.Accepted, state.Lost)
		}
		for _, reader := range []*lab.Subscriber{present, late} {
			if got := values(reader); !maps.Equal(got, want) {
				t.Errorf("a reader ended on %v, want %v", got, want)
			}
		}
	})
}

func TestTimestampsBeyondEitherToleranceAreDroppedAndCounted(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		ackd := configured(robot, forLogger, bySource, keyLayout)
		writer := publisher(robot, vendor.writer, eager)
		for _, skew := range []time.Duration{0, -behind, -farBehind, 0} {
			writer.Skew(skew)
			writer.Write(5)
		}
		writer.Flush() // what is dropped is acknowledged all the same

		kept := lab.Span(1, 20).Without(lab.Span(6, 15))
		state := wantDelivered(t, ackd, robot.Subscriber(vendor.reader, asLogger, brokered), brokeredPath, kept)
		if state.Lost["writer_clock"] != 5 || state.Lost["reader_clock"] != 5 {
			t.Errorf("the losses are %v, want 5 for each clock", state.Lost)
		}
	})
}

func owners(host *lab.Host, vendor lab.Vendor) (weak, strong *lab.Publisher) {
	return host.Publisher(vendor, "--exclusive", "--strength=1", "--first=101", eager), host.Publisher(vendor, "--exclusive", "--strength=9", eager)
}

// wantStrongerOwnerToWin has two writers take turns on one key. settle must wait
// until what the weak one wrote has reached the reader's stack.
func wantStrongerOwnerToWin(t *testing.T, weak, strong *lab.Publisher, reader *lab.Subscriber, settle func()) {
	t.Helper()
	weak.Write(5)
	reader.AwaitSamples(lab.Span(101, 105))
	strong.Write(5)
	reader.AwaitSamples(lab.Span(1, 5))
	weak.Write(5)
	settle()
	strong.Write(5)
	reader.AwaitSamples(lab.Span(1, 10))
	wantNone(t, "taken from the weaker owner", reader.Got().Within(lab.Span(106, 110)))
}

func TestBrokeredPathKeepsEachOwnersStrength(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		ackd := robot.Daemon(forLogger...)
		reader := robot.Subscriber(vendor.reader, "--exclusive", asLogger, brokered)
		weak, strong := owners(robot, vendor.writer)
		weak.AwaitAckd()
		strong.AwaitAckd()
		wantStrongerOwnerToWin(t, weak, strong, reader, func() {
			weak.Flush()
			ackd.AwaitEmpty(topic)
		})
	})
}

func TestAckdDoesNotCompeteWithAnOwnerOnTheDirectPath(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		ackd := robot.Daemon(requireLogger)
		writer := publisher(robot, vendor.writer, "--exclusive", eager)
		writer.Write(10)
		reader := robot.Subscriber(vendor.reader, "--exclusive", asLogger)
		writer.Meet(reader)
		writer.Stream()
		reader.AwaitEvent(lab.Sample, 100)
		writer.Pause()
		wantStatus(t, ackd.Run("wait", "--timeout=2s"), 1) // the role lacks the first samples
		wantNone(t, "sent by ackd", reader.Samples().FromAckd().Numbers())
	})
}
