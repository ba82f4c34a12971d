//go:build linux

package integration

import (
	"fmt"
	"testing"

	"ackd/test/internal/lab"
)

func TestResendRecoversWhatWasLostUnseen(t *testing.T) {
	runPairs(t, []pair{{lab.Cyclone, lab.FastDDS}, {lab.FastDDS3, lab.FastDDS3}}, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		ackd := robot.NewDaemon(requireLogger)
		ackd.Unprivileged = true
		ackd.Start()
		writer := publisher(robot, vendor.writer, "--history=10", "--rate=20")
		first := desk.Subscriber(vendor.reader, asLogger)
		writer.Meet(first)
		writer.Stream()
		ackd.AwaitTopic(topic, "samples to be kept", func(state lab.Topic) bool { return state.Kept >= 10 })
		all := lab.Span(1, writer.Pause())
		first.AwaitSamples(all)
		kept := ackd.AwaitEmpty(topic).Kept
		wantMention(t, ackd.Must("status"), "no sign of loss", fmt.Sprint(kept, " kept on disk"), "no tap")
		wantMention(t, ackd.Must("held", "list", "--json"), fmt.Sprint(`"kept":`, kept))

		// The application loses its log, and the daemon restarts.
		fromAckd := first.Samples().FromAckd().Numbers()
		first.Stop()
		writer.Stop()
		ackd.Restart()
		wantStatus(t, ackd.Run("resend", "audit"), 2)
		wantMention(t, ackd.Must("resend", "logger@"+topic, "--since=1h"), fmt.Sprint(kept, " samples"))
		second := desk.Subscriber(vendor.reader, asLogger)
		if state := wantDelivered(t, ackd, second, brokeredPath, all.Without(fromAckd)); state.Kept != 0 || state.Recovered != kept {
			t.Errorf("%d are kept and %d recovered, want 0 and %d", state.Kept, state.Recovered, kept)
		}
	})
}

func TestARoleThatIsLeftOutOfOneStartLosesNothing(t *testing.T) {
	l := newLab(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	ackd := robot.Daemon(requireLogger, requireAudit)
	publishAndLeave(robot, lab.Cyclone, 100, "--rate=0")
	desk.Subscriber(lab.Cyclone, asAudit).AwaitSamples(lab.Span(1, 100))
	ackd.Stop()

	ackd.Args = []string{requireAudit}
	report := ackd.Start().Await("the samples to be kept", func(r lab.Report) bool { return r.Topic(topic).Kept == 100 })
	finding := report.Finding("role-missing")
	wantMention(t, finding.Message+finding.Advice, "logger", "100 samples", "ackd require remove logger")
	ackd.Stop()
	wantMention(t, ackd.Log(), "no longer required", "ackd require remove logger")

	ackd.Args = []string{requireLogger, requireAudit}
	wantDelivered(t, ackd.Start(), desk.Subscriber(lab.FastDDS, asLogger), brokeredPath, lab.Span(1, 100))
}

func TestWhatAWritersFilterLeavesOutIsKeptAndNotSent(t *testing.T) {
	l := newLab(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	ackd := robot.Daemon(requireLogger)
	writer := publisher(robot, lab.FastDDS, "--even", "--rate=20", eager)
	reader := desk.Subscriber(lab.FastDDS, "--even", asLogger)
	reader.Prioritize()
	writer.Meet(reader)
	writer.Stream()
	ackd.AwaitTopic(topic, "the odd samples to be kept", func(state lab.Topic) bool { return state.Kept >= 20 })
	last := writer.Pause()
	var even lab.Numbers
	for n := 2; n <= last; n += 2 {
		even = append(even, n)
	}
	wantDelivered(t, ackd, reader, directPath, even)
}
