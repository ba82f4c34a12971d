//go:build linux

package integration

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

const tfStatic = "rt/tf_static"

// staticTransform starts a latched publisher, and waits until ackd has its one message, n.
func staticTransform(host *lab.Host, vendor lab.Vendor, n int, options ...string) *lab.Publisher {
	writer := publisher(host, vendor, append(options, "--topic="+tfStatic, "--unkeyed", "--history=1", latched, eager, "--first="+strconv.Itoa(n))...)
	writer.Write(1)
	writer.Flush()
	return writer
}

// wantLatched waits until ackd stores just so many messages, and checks that a late joiner gets them in order.
func wantLatched(t *testing.T, ackd *lab.Daemon, host *lab.Host, vendor lab.Vendor, want ...int) {
	t.Helper()
	ackd.AwaitTopic(tfStatic, "the latched messages alone", func(s lab.Topic) bool { return s.Stored == len(want) })
	reader := host.Subscriber(vendor, rosDefault(tfStatic, latched)...)
	reader.AwaitSamples(want)
	if got := reader.Got(); !slices.Equal(got, want) {
		t.Errorf("a late joiner got %v, want %v", got, want)
	}
	reader.Stop()
}

func latchingDaemon(host *lab.Host, topic string, args ...string) *lab.Daemon {
	return host.NewDaemon(args...).Configure("topics: [{name: %s, durability: {kind: persistent, writer_depth: 1}}]", topic).Start()
}

func TestLateJoinerGetsTheLastMessageOfEachPublisher(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		robot := newLab(t).Host("robot")
		ackd := latchingDaemon(robot, "/tf_static")
		for i, node := range []string{"/lidar", "/camera", "/arm"} {
			staticTransform(robot, vendor.writer, i+1, "--node="+node).Stop()
		}
		wantLatched(t, ackd, robot, vendor.reader, 1, 2, 3)

		ackd.Restart()
		staticTransform(robot, vendor.writer, 4, "--node=/camera").Stop()
		wantLatched(t, ackd, robot, vendor.reader, 1, 3, 4)
	})
}

// Fast DDS does not announce the name of its process.
func TestPublisherWithNoNodeIsKnownByItsProcess(t *testing.T) {
	l := newLab(t)
	robot, other := l.Host("robot"), l.Host("other")
	ackd := latchingDaemon(robot, "/tf_static")
	staticTransform(robot, lab.Cyclone, 1).Stop()
	staticTransform(other, lab.Cyclone, 2).Stop()
	staticTransform(robot, lab.Cyclone, 3).Stop()
	wantLatched(t, ackd, robot, lab.Cyclone, 2, 3)
}

func TestRequiredNodeGetsTheLatchedValueOnceAtEachStart(t *testing.T) {
	for name, c := range map[string]struct {
		vendor  lab.Vendor
		topic   string
		options []string
	}{
		// By USER_DATA it has its role from the first, where by its node it may be served as a late joiner before.
		"direct":        {lab.Cyclone, tfStatic, []string{"--user-data=role=/planner"}},
		"shared memory": {lab.FastDDS, tfStatic, []string{"--shm"}},
		"brokered":      {lab.FastDDS, tfStatic + "_held", nil},
	} {
		t.Run(name, func(t *testing.T) {
			robot := newLab(t).Host("robot")
			ackd := latchingDaemon(robot, "/tf_static", "--require=/planner@/tf_static", "--serve-suffix=_held")
			start := func() {
				t.Helper()
				planner := robot.Subscriber(c.vendor, rosDefault(c.topic, append(c.options, latched, "--node=/planner")...)...)
				planner.AwaitSamples(lab.Span(1, 1))
				ackd.AwaitTopic(tfStatic, "the planner to lack nothing", func(s lab.Topic) bool {
					return slices.ContainsFunc(s.Roles[0].Members, func(m lab.Member) bool { return m.Reader.GUID == planner.GUID() && m.Lag.Samples == 0 })
				})
				planner.Stop()
				wantExactly(t, planner.Samples(), lab.Span(1, 1))
			}
			writer := staticTransform(robot, c.vendor, 1, append(c.options, "--lease=4000")...)
			start()
			start()
			writer.Stop()
			start()
			ackd.Restart()
			start()
		})
	}
}

func TestRewindSendsAgainWhatANodeAcknowledgedAsItShutDown(t *testing.T) {
	for on, vendor := range map[path]lab.Vendor{directPath: lab.FastDDS, brokeredPath: lab.Cyclone} {
		t.Run(string(on), func(t *testing.T) {
			robot := newLab(t).Host("robot")
			ackd := robot.NewDaemon("--serve-suffix=_held").Configure("topics: [{name: /scan, required: [{role: /recorder, rewind: 4s}]}]").Start()
			writer := publisher(robot, vendor, rosDefault(scan, "--rate=20", eager)...)
			first := recorder(robot, vendor, on, rosPoll)
			writer.Write(5)
			first.AwaitSamples(lab.Span(1, 5))
			ackd.AwaitEmpty(scan)
			time.Sleep(7 * time.Second) // the rewind, and the next answer of an idle reader

			first.Stall()
			writer.Write(15)
			ackd.AwaitTopic(scan, "acknowledgments", func(s lab.Topic) bool { return s.Accepted == 20 && s.Held == 0 })
			first.Stop()
			ackd.AwaitHeld(scan, 15)
			ackd.Restart()

			second := recorder(robot, vendor, on, rosPoll)
			second.AwaitSamples(lab.Span(6, 20))
			wantNone(t, "taken by a node that had stalled", first.Got().Without(lab.Span(1, 5)))
			wantExactly(t, second.Samples(), lab.Span(6, 20))
		})
	}
}
