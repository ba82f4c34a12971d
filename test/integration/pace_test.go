//go:build linux

package integration

import (
	"math"
	"slices"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

const (
	scan = "rt/scan"
	// rosPoll lets a node with a depth of ten take a hundred samples a second.
	rosPoll = 100 * time.Millisecond
)

// rosDefault is the options of a peer with ROS 2's default QoS.
func rosDefault(topic string, more ...string) []string {
	return append([]string{"--topic=" + topic, "--unkeyed", "--history=10"}, more...)
}

// recorder starts a node that takes at most a history of ten in each poll.
func recorder(host *lab.Host, vendor lab.Vendor, on path, poll time.Duration, more ...string) *lab.Subscriber {
	topic := scan
	if on == brokeredPath {
		topic += "_held"
	}
	node := host.Subscriber(vendor, rosDefault(topic, append(more, "--node=/recorder", "--poll="+millis(poll))...)...)
	node.Prioritize()
	return node
}

func TestDefaultHistoryLosesNothingInADropout(t *testing.T) {
	each(t, paths, func(t *testing.T, on path) {
		each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
			l := newLab(t)
			robot, desk := l.Host("robot"), l.Host("desk")
			ackd := robot.Daemon("--require=/recorder@/scan", "--serve-suffix=_held")
			writer := publisher(robot, vendor, rosDefault(scan, "--rate=20")...)
			node := recorder(desk, vendor, on, rosPoll)
			writer.Stream()
			node.AwaitSamples(lab.Span(1, 80))

			desk.Cut()
			healed := writer.AwaitMore(40)
			desk.Heal()
			node.AwaitSamples(lab.Span(1, healed))
			last := writer.Pause()
			node.AwaitSamples(lab.Span(1, last))
			if ackd.AwaitHeld(scan, 0); on == brokeredPath {
				wantExactly(t, node.Samples(), lab.Span(1, last))
			}
		})
	})
}

func TestSlowNodeCatchesUpWhileThePublisherGoesOn(t *testing.T) {
	each(t, paths, func(t *testing.T, on path) {
		each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
			robot := newLab(t).Host("robot")
			ackd := robot.Daemon("--require=/recorder@/scan", "--serve-suffix=_held")
			writer := publisher(robot, vendor, rosDefault(scan, "--rate=10", eager)...)
			writer.Stream()
			writer.AwaitMore(40)

			pace := map[path]float64{brokeredPath: 20, directPath: 11}[on] // the rest is the publisher's
			node := recorder(robot, vendor, on, 300*time.Millisecond)
			ackd.AwaitTopic(scan, "the pace and the time left", func(s lab.Topic) bool {
				return slices.ContainsFunc(s.Roles[0].Members, func(m lab.Member) bool { return math.Abs(m.Pace-pace) < 3 && m.CatchUpIn > 0 })
			})
			wantMention(t, ackd.Must("status"), "paced at")
			node.AwaitSamples(lab.Span(1, 60))
			node.AwaitSamples(lab.Span(1, writer.Pause()))
		})
	})
}

func TestNodeThatSpinsLateGetsItsWholeBacklog(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		robot := newLab(t).Host("robot")
		robot.Daemon("--require=/recorder@/scan", "--serve-suffix=_held")
		publishAndLeave(robot, vendor, 40, rosDefault(scan, "--rate=20")...)
		node := recorder(robot, vendor, brokeredPath, rosPoll, "--spin-after=1000")
		node.AwaitSamples(lab.Span(40, 40))
		wantExactly(t, node.Samples(), lab.Span(1, 40))
	})
}

func TestCatchUpRateHoldsForLiveSamplesToo(t *testing.T) {
	robot := newLab(t).Host("robot")
	configured(robot, forLogger, "catch_up_rate: 20")
	reader := robot.Subscriber(lab.Cyclone, asLogger, brokered)
	writer := publisher(robot, lab.Cyclone, "--rate=0")
	writer.Write(1)
	reader.AwaitSamples(lab.Span(1, 1))
	began := time.Now()
	writer.Write(40)
	reader.AwaitSamples(lab.Span(1, 41))
	if took := reader.Samples()[40].At().Sub(began); took < 1900*time.Millisecond {
		t.Errorf("40 samples came in %v, at a rate of 20 a second", took)
	}
}
