//go:build linux

package integration

import (
	"slices"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

// histories are a writer that keeps all, and the one that ROS 2 makes by default.
var histories = []string{"all", "10"}

func TestRoleReturnsOnAnotherHostWhileOthersGetNoRepeats(t *testing.T) {
	each(t, histories, func(t *testing.T, history string) {
		eachPairOldAndCurrent(t, func(t *testing.T, vendor pair) {
			l := newLab(t)
			robot, old, spare, desk := l.Host("robot"), l.Host("old"), l.Host("spare"), l.Host("desk")
			ackd := robot.Daemon(requireLogger, requireAudit)
			writer := publisher(robot, vendor.writer, "--history", history, "--rate=40")
			first := old.Subscriber(vendor.reader, asLogger, shortLease)
			healthy, bystander := desk.Subscriber(vendor.reader, asAudit), desk.Subscriber(vendor.reader)
			for _, reader := range []*lab.Subscriber{first, healthy, bystander} {
				writer.Meet(reader)
			}
			// A reader's join lasts until it has acknowledged something.
			joining := lab.Span(1, 5)
			writer.Write(len(joining))
			writer.Flush()
			time.Sleep(500 * time.Millisecond) // what follows a join closely is in doubt too

			writer.Stream()
			writer.AwaitMore(40)
			first.Kill()
			writer.AwaitMore(60)
			second := spare.Subscriber(vendor.reader, asLogger)
			writer.Meet(second)
			writer.AwaitMore(40)
			all := lab.Span(1, writer.Pause())

			second.AwaitSamples(all.Without(first.Got()))
			healthy.AwaitSamples(all)
			ackd.AwaitEmpty(topic)
			wantNone(t, "repeated to the healthy reader", healthy.Got().Repeats().Without(joining))
			wantNone(t, "sent by ackd to the reader with no role", bystander.Samples().FromAckd().Numbers())
		})
	})
}

func TestHistoryThatTheWriterSendsIsNotRepeated(t *testing.T) {
	each(t, histories, func(t *testing.T, history string) {
		eachPair(t, func(t *testing.T, vendor pair) {
			l := newLab(t)
			robot, desk := l.Host("robot"), l.Host("desk")
			ackd := robot.Daemon(requireLogger)
			writer := publisher(robot, vendor.writer, latched, "--history", history)
			first := desk.Subscriber(vendor.reader, latched, asLogger, shortLease)
			writer.Meet(first)
			writer.Write(10)
			first.AwaitSamples(lab.Span(1, 10))
			first.Stop()
			writer.Write(30)

			second := desk.Subscriber(vendor.reader, latched, asLogger)
			second.AwaitSamples(lab.Span(11, 40))
			ackd.AwaitHeld(topic, 0)
			second.Await("the writer's own history", func(events lab.Events) bool {
				return slices.ContainsFunc(events.Of(lab.Sample), func(e lab.Event) bool { return e.N == 40 && e.GUID == writer.GUID() })
			})
			wantNone(t, "repeated", second.Got().Repeats())
		})
	})
}

func TestStockRobotGetsWhatItMissedAndNoDoubledStream(t *testing.T) {
	t.Parallel()
	t.Run("udp", func(t *testing.T) {
		eachPairOldAndCurrent(t, func(t *testing.T, vendor pair) { stockRobot(t, vendor) })
	})
	t.Run("shm", func(t *testing.T) { stockRobot(t, pair{lab.FastDDS, lab.FastDDS}, "--shm") })
	// Smaller samples meet the fault of TestFastDDS31DamagesItsOwnHeartbeatsInSharedMemory.
	t.Run("shm3", func(t *testing.T) { stockRobot(t, pair{lab.FastDDS3, lab.FastDDS3}, "--shm", "--size=200") })
}

func stockRobot(t *testing.T, vendor pair, options ...string) {
	const rate = 20
	robot := newLab(t).Host("robot")
	ackd := robot.Daemon("--require=/recorder@/scan")
	options = append(options, "--topic=rt/scan", "--unkeyed", "--history=10", "--rate=20")
	recorder := func() *lab.Subscriber {
		reader := robot.Subscriber(vendor.reader, slices.Concat(options, []string{"--node=/recorder", "--poll=20", shortLease})...)
		reader.Prioritize() // with a depth of 10, a tenth of a second without the processor costs it samples
		return reader
	}
	writer := publisher(robot, vendor.writer, options...)
	first := recorder()
	writer.Meet(first)
	writer.Stream()
	writer.AwaitMore(rate)
	// Its stack acknowledges at once, so it must not stop with a sample that it has not taken.
	paused := writer.Pause()
	first.AwaitSamples(lab.Span(paused, paused))
	first.Stop()
	writer.Stream()
	writer.AwaitMore(3 * rate)

	second := recorder()
	writer.Meet(second)
	// The join lasts until the writer's next heartbeat, which takes Fast DDS up to 3 s.
	joined := writer.AwaitMore(4 * rate)
	writer.AwaitMore(3 * rate)
	last := writer.Pause()

	second.AwaitSamples(lab.Span(1, last).Without(first.Got()))
	ackd.AwaitEmpty("rt/scan")
	wantNone(t, "of the live stream repeated", second.Got().Repeats().Within(lab.Span(joined, last)))
}

// No ackd runs here. SharedMemTransport::copy_to_shared_buffer of Fast DDS 3.1.2 ends each
// message with 60 stale bytes. After a DATA of 108 bytes, those can be an old HEARTBEAT whose
// count the allocator has overwritten. The reader then ignores all HEARTBEATs of a lower count.
func TestFastDDS31DamagesItsOwnHeartbeatsInSharedMemory(t *testing.T) {
	restart := func(t *testing.T, options ...string) *lab.Publisher {
		robot := newLab(t).Host("robot")
		options = append(options, "--unkeyed", "--history=10", "--size=16")
		writer := robot.Publisher(lab.FastDDS3, append(options, "--heartbeat=500")...)
		first := robot.Subscriber(lab.FastDDS3, options...)
		writer.Meet(first)
		writer.Write(30) // a full history puts a HEARTBEAT after the DATA
		time.Sleep(time.Second)
		first.Stop()

		second := robot.Subscriber(lab.FastDDS3, options...)
		writer.Meet(second)
		time.Sleep(500 * time.Millisecond) // a HEARTBEAT alone is allocated to end within the old one
		writer.Write(3)
		second.AwaitSamples(lab.Span(31, 33))
		return writer
	}
	t.Parallel()
	t.Run("udp", func(t *testing.T) { restart(t).Flush() })
	t.Run("shm", func(t *testing.T) {
		writer := restart(t, "--shm")
		writer.BeginFlush()
		time.Sleep(3 * time.Second)
		if len(writer.Events().Of(lab.Acknowledged)) > 0 {
			t.Skip("the reader answered, as it does now and then, and should with the fix of Fast DDS 3.1.3")
		}
	})
}

func TestWithoutPrivilegeDirectReadersAreUnobservableAndStillServed(t *testing.T) {
	l := newLab(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	ackd := robot.NewDaemon(requireLogger)
	ackd.Unprivileged = true
	ackd.Start()
	writer := publisher(robot, lab.Cyclone)
	writer.Write(20)
	reader := desk.Subscriber(lab.Cyclone, asLogger)
	writer.Meet(reader)
	wantDelivered(t, ackd, reader, directPath, lab.Span(1, 20))

	writer.Write(20)
	report := ackd.Await("the live samples to be let go", func(r lab.Report) bool {
		return r.Topic(topic).Accepted == 40 && r.Topic(topic).Held == 0
	})
	if seen := report.Writer(writer.GUID()).Reader(reader.GUID()); seen.State != "unobservable" || seen.Reason == "" {
		t.Errorf("the reader is %q because %q, want unobservable with a reason", seen.State, seen.Reason)
	}
	if report.Tap.Reason == "" {
		t.Error("the report does not say why there is no tap")
	}
	if state := report.Topic(topic); state.Lost["unverified"]+len(reader.Samples().FromAckd()) != 40 {
		t.Errorf("ackd sent %v and gave up %v, which does not add up to 40", reader.Samples().FromAckd().Numbers(), state.Lost)
	}
}
