//go:build linux

package integration

import (
	"testing"

	"ackd/test/internal/lab"
)

func TestAbsentRoleGetsEverySampleAfterWriterAndDaemonHaveGone(t *testing.T) {
	const count, sizes = 12, "--size=10,1000,1400,9000,70000,1000000"
	kinds := map[string]string{"keyed": "--keys=3", "unkeyed": "--unkeyed"}
	eachPairOldAndCurrent(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		ackd := robot.Daemon("--require=logger@*keyed", serveBrokered)
		for name, kind := range kinds {
			writer := publisher(robot, vendor.writer, "--topic", name, kind, sizes, "--rate=20")
			writer.Write(count)
			writer.Flush()
			writer.Stop()
		}
		ackd.Restart()

		for name, kind := range kinds {
			if held := ackd.Status().Topic(name).Held; held != count {
				t.Errorf("%d samples of %s are held after the restart, want %d", held, name, count)
			}
			reader := desk.Subscriber(vendor.reader, "--topic", name, kind, sizes, asLogger, brokered)
			reader.AwaitSamples(lab.Span(1, count))
			if state := ackd.AwaitEmpty(name); state.Accepted != count || state.TotalLost() != 0 {
				t.Errorf("%s: %d accepted and %v lost, want %d and none", name, state.Accepted, state.Lost, count)
			}
			wantExactly(t, reader.Samples(), lab.Span(1, count))
		}
	})
}

func TestRedeliveryKeepsTheSourceTimestamp(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		robot.Daemon(requireLogger, "--serve-suffix=_held")
		writer := publisher(robot, vendor.writer)
		liveReader := desk.Subscriber(vendor.reader, "--reliability=best-effort")
		writer.Meet(liveReader)
		writer.Write(10)
		liveReader.AwaitSamples(lab.Span(1, 10))

		reader := desk.Subscriber(vendor.reader, asLogger, "--topic", topic+"_held")
		reader.AwaitSamples(lab.Span(1, 10))
		for i, sample := range reader.Samples() {
			if live := liveReader.Samples()[i]; sample.SourceTimestamp != live.SourceTimestamp {
				t.Errorf("sample %d has timestamp %d from ackd, and %d from its writer", sample.N, sample.SourceTimestamp, live.SourceTimestamp)
			}
		}
	})
}

func TestBrokeredReaderThatIsKilledLosesNothing(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		ackd := robot.Daemon(forLogger...)
		writer := publisher(robot, vendor.writer)
		writer.Stream()
		first := desk.Subscriber(vendor.reader, asLogger, brokered, shortLease)
		first.AwaitSamples(lab.Span(1, 50))
		first.Kill()
		writer.AwaitMore(50)

		second := desk.Subscriber(vendor.reader, asLogger, brokered)
		last := writer.Pause()
		second.AwaitSamples(lab.Span(1, last).Without(first.Got()))
		ackd.AwaitEmpty(topic)
		wantExactly(t, second.Samples(), lab.Span(second.Got()[0], last))
	})
}
