//go:build linux

package integration

import (
	"testing"

	"ackd/test/internal/lab"
)

func TestFullTopicStallsItsPublisherUntilTheRoleComes(t *testing.T) {
	const count = 150
	each(t, paths, func(t *testing.T, on path) {
		eachCrossing(t, func(t *testing.T, vendor pair) {
			l := newLab(t)
			robot, desk := l.Host("robot"), l.Host("desk")
			ackd := configured(robot, forLogger, "resource_limits: {max_samples: 40}")
			// Cyclone blocks at a number of bytes, and Fast DDS at a number of samples.
			writer := publisher(robot, vendor.writer, "--size=10000", "--limit=10", eager)
			writer.Begin(count)
			ackd.AwaitTopic(topic, "a block", func(s lab.Topic) bool { return s.Blocked == "max_samples" && s.Rejected["max_samples"] > 0 })
			writer.AwaitEvent(lab.Blocked, 1)
			wantStillHeld(t, ackd, 40)
			if written := len(writer.Written()); written == count {
				t.Fatal("the publisher was not stalled")
			}
			wantMention(t, ackd.Log(), "max_samples")

			state := wantDelivered(t, ackd, desk.Subscriber(vendor.reader, asLogger, on.option()), on, lab.Span(1, count))
			if state.TotalLost() > state.Lost["unverified"] {
				t.Errorf("samples were given up: %v", state.Lost)
			}
		})
	})
}

func TestKeepLastDeliversTheLastTwoOfEachKey(t *testing.T) {
	eachPair(t, func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		settings := []string{"history: {kind: keep_last, depth: 2}"}
		if vendor.writer.Family() == lab.Cyclone { // Fast DDS sends key hashes when asked
			settings = append(settings, keyLayout)
		}
		ackd := configured(robot, forLogger, settings...)
		publishAndLeave(robot, vendor.writer, 30, "--keys=3")
		ackd.AwaitLost(topic, "replaced", 24)
		wantDelivered(t, ackd, robot.Subscriber(vendor.reader, asLogger, brokered), brokeredPath, lab.Span(25, 30))
	})
}

func TestDropOldestNeverBlocksAndCountsWhatItDrops(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		ackd := configured(robot, forLogger, "resource_limits: {max_samples: 40, when_full: drop_oldest}")
		publishAndLeave(robot, vendor.writer, 100)
		ackd.AwaitLost(topic, "over_budget", 60)
		wantDelivered(t, ackd, robot.Subscriber(vendor.reader, asLogger, brokered), brokeredPath, lab.Span(61, 100))
	})
}

func TestLateJoinerOfAKeepAllTopicLacksOnlyWhatWasCounted(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		robot := newLab(t).Host("robot")
		ackd := configured(robot, nil, "resource_limits: {max_samples: 50, when_full: drop_oldest}")
		publishAndLeave(robot, vendor, 80, "--durability=transient")
		ackd.AwaitLost(topic, "over_budget", 30)
		reader := robot.Subscriber(vendor, "--durability=transient")
		reader.AwaitSamples(lab.Span(31, 80))
		wantExactly(t, reader.Samples(), lab.Span(31, 80))
	})
}

func TestBusyTopicDoesNotPushOutAQuietOne(t *testing.T) {
	robot := newLab(t).Host("robot")
	ackd := robot.NewDaemon(serveBrokered).Configure(`
topics:
  - name: "*"
    required: [{role: logger}]
    resource_limits: {max_bytes: 64KiB, when_full: drop_oldest}
`).Start()
	publishAndLeave(robot, lab.Cyclone, 1)
	publishAndLeave(robot, lab.Cyclone, 200, "--topic=camera", "--size=4000", "--rate=400")
	ackd.AwaitTopic("camera", "drops", func(s lab.Topic) bool {
		return s.Accepted == 200 && s.Stored <= 16 && s.Stored+s.Lost["over_budget"] == 200
	})
	wantDelivered(t, ackd, robot.Subscriber(lab.FastDDS, asLogger, brokered), brokeredPath, lab.Span(1, 1))
}

// At full speed the backlog would overwrite itself between two polls.
func TestBacklogIsPacedForAKeepLastReader(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		robot := newLab(t).Host("robot")
		ackd := robot.Daemon(forLogger...)
		publishAndLeave(robot, vendor, 150, "--rate=50")
		reader := robot.Subscriber(vendor, asLogger, brokered, "--history=50", "--poll=50")
		reader.Prioritize()
		wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 150))
	})
}
