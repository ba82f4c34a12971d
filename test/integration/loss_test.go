//go:build linux

package integration

import (
	"testing"
	"time"

	"ackd/test/internal/lab"
)

// lossy makes a host's link lose a share of the datagrams in each direction.
// Discovery and each repair then take a random number of tries.
func lossy(l *lab.Lab, host *lab.Host, percent int) {
	l.Patience = 2 * time.Minute
	host.Loss(percent)
	host.LossOut(percent)
}

func TestLossyLinkCostsNothingWithAKeepAllWriter(t *testing.T) {
	each(t, paths, func(t *testing.T, on path) {
		eachPair(t, func(t *testing.T, vendor pair) {
			l := newLab(t)
			robot, desk := l.Host("robot"), l.Host("desk")
			lossy(l, desk, 20)
			ackd := robot.Daemon(forLogger...)
			writer := publisher(robot, vendor.writer, "--size=32,3000", "--rate=50")
			writer.Write(50)
			reader := desk.Subscriber(vendor.reader, asLogger, on.option())
			writer.Write(50) // around the join
			reader.AwaitEvent(lab.Sample, 1)
			writer.Write(50)

			if state := wantDelivered(t, ackd, reader, on, lab.Span(1, 150)); state.Accepted != 150 {
				t.Errorf("%d samples were accepted, want 150", state.Accepted)
			}
		})
	})
}

// outrun has a writer with a short history publish over a lossy link, so that
// it overwrites samples before it can repair them.
func outrun(t *testing.T, vendor pair, flags ...string) (report lab.Report, writer *lab.Publisher, reader *lab.Subscriber) {
	l := newLab(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	ackd := robot.Daemon(append(flags, requireLogger)...)
	writer = publisher(robot, vendor.writer, "--history=2")
	reader = desk.Subscriber(vendor.reader, asLogger)
	writer.Meet(reader)
	reader.AwaitAckd()
	lossy(l, desk, 20)
	writer.Write(200)
	report = ackd.Await("each sample to be settled", func(r lab.Report) bool {
		state := r.Topic(topic)
		return state.Accepted+state.Lost["never_seen"] == 200 && state.Stored == 0
	})
	// The last samples that ackd sent were acknowledged, but may not have been printed yet.
	reader.Stop()
	if fromWriter := len(reader.Samples()) - len(reader.Samples().FromAckd()); fromWriter == 200 {
		t.Fatal("the writer repaired every loss itself, so this shows nothing")
	}
	return report, writer, reader
}

func TestWhatAKeepLastWriterLosesOnALossyLinkIsCounted(t *testing.T) {
	eachPair(t, func(t *testing.T, vendor pair) {
		report, writer, reader := outrun(t, vendor)
		lacking, lost := writer.Written().Without(reader.Got()), report.Topic(topic).Lost
		if len(lacking) > lost["unverified"]+lost["never_seen"] {
			t.Errorf("the application lacks %v, and ackd counted only %v", lacking, lost)
		}
		seen := report.Writer(writer.GUID())
		wantNone(t, "called received, which the application lacks", seen.Reader(reader.GUID()).Received.Within(lacking))
		wantNone(t, "called satisfied, which the application lacks", seen.Role("logger").Satisfied.Within(lacking))
	})
}

func TestStrictTopicMakesUpForAKeepLastWriterOnALossyLink(t *testing.T) {
	eachPair(t, func(t *testing.T, vendor pair) {
		report, writer, reader := outrun(t, vendor, "--strict")
		lacking, lost := writer.Written().Without(reader.Got()), report.Topic(topic).Lost
		if len(lacking) > lost["never_seen"] || lost["unverified"] > 0 {
			t.Errorf("the application lacks %v, and ackd gave up %v", lacking, lost)
		}
	})
}

func TestFortyPercentLossOnBothSidesOfTheDaemon(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, server, desk := l.Host("robot"), l.Host("server"), l.Host("desk")
		ackd := server.Daemon(forLogger...)
		writer := publisher(robot, vendor.writer, "--size=32,3000", eager)
		reader := desk.Subscriber(vendor.reader, asLogger, brokered)
		reader.AwaitAckd()
		lossy(l, server, 40)
		writer.Write(100)
		wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 100))
	})
}
