package observe

import (
	"math"
	"testing"
	"time"

	"ackd/ack"
	"ackd/capture"
	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
	"ackd/test/formats"
	"ackd/test/traffic"
)

func TestTheReaderThatHoldsAWriterBackIsNamedWithItsLag(t *testing.T) {
	s := requiring(t)
	w, slow := s.pair()
	healthy := s.reader(w, 3)
	for number := sn(1); number <= 7; number++ {
		s.Wait(time.Second)
		w.Data(nil, number, number)
		w.Heartbeat(nil, 1, number)
		healthy.Ack(w, number+1)
		slow.Ack(w, 2)
	}
	s.wantState(w, slow, report.Live, "")
	s.wantFindings("slow-reader: back, by 6 samples and 5s")
	if f, lag := s.report().Findings[0], s.readerOf(w, slow).Lag; f.Reader != slow.GUID || f.Writer != w.GUID || lag.Samples != 6 || math.Round(lag.Seconds) != 5 {
		t.Errorf("finding %+v, lag %+v", f, lag)
	}
	slow.Ack(w, 8)
	s.wantFindings("slow-reader: held writer")
}

func TestAReaderThatWasNotAskedIsNotSlow(t *testing.T) {
	s := requiring(t)
	w, r := s.pair()
	w.Data(r, 1, 3)
	s.Wait(10 * time.Second)
	w.Participant.Announce()
	s.wantState(w, r, report.Live, "")
	w.Heartbeat(r, 1, 3)
	r.Ack(w, 4)
	s.wantFindings()
}

func TestAReaderFallsSilentReturnsAndLeaves(t *testing.T) {
	s := newScene(t, Options{Timeline: true}, "logger")
	w, r := s.pair()
	w.Data(r, 1, 1)
	w.Heartbeat(r, 1, 1)
	s.Wait(6 * time.Second)
	w.Heartbeat(r, 1, 1)
	s.wantState(w, r, report.Silent, "")
	s.wantFindings("reader-silent: did not answer again", "slow-reader: holds writer")

	r.Ack(w, 2)
	s.wantState(w, r, report.Live, "")
	r.Participant.Leave()
	s.Wait(time.Second)
	w.Data(nil, 2, 4)
	s.wantState(w, r, report.Gone, "")
	s.wantFindings("reader-silent: unanswered for 6s", "slow-reader: held writer", "reader-left: went on for 3 samples")
	line := s.writerOf(w).Timeline.Readers[0]
	if a := line.Absences; len(a) != 3 || math.Round(a[1].To-a[1].From) != 6 || math.Round(a[2].To-a[2].From) != 1 || len(line.Acked) != 1 {
		t.Errorf("the reader's line is %+v", line)
	}
}

func TestAReaderWhoseLeaseRunsOutIsGone(t *testing.T) {
	s := requiring(t)
	w, r := s.pair()
	s.Wait(traffic.Lease + time.Second)
	w.Participant.Announce()
	s.wantState(w, r, report.Gone, "")
}

func TestSamplesThatAReaderAskedForInVainAreAnError(t *testing.T) {
	s := requiring(t, "logger")
	w, r := s.pair()
	w.Data(r, 1, 5)
	r.Ack(w, 2, 2, 3)
	w.Heartbeat(r, 5, 5)
	r.Ack(w, 6)
	s.wantFindings("samples-skipped: 3 samples (2-4) before")
	if f := s.report().Findings[0]; f.Severity != report.Error || f.Frame != 14 {
		t.Errorf("finding %+v, want an error at frame 14", f)
	}
}

func TestStorms(t *testing.T) {
	s := requiring(t)
	w, r := s.pair()
	for number := sn(1); number <= 10; number++ {
		w.Data(r, number, number)
		r.Ack(w, number, number)
		w.Deliver(r, number, number)
	}
	s.wantFindings("repair-storm: 50% of what")
	for range 300 {
		w.Heartbeat(r, 11, 10)
		r.Ack(w, 11)
	}
	s.wantFindings("repair-storm: (10 of 20)", "control-storm: heartbeats")
}

func TestLatencyIsFromFirstSendingToAcknowledgment(t *testing.T) {
	const samples = 3 * maxMarks // so that the older ones are thinned
	s := requiring(t)
	w, r := s.pair()
	for number := sn(1); number <= samples; number++ {
		w.Data(r, number, number)
		s.Wait(time.Second/samples - traffic.Step)
	}
	r.Ack(w, samples+1)
	if got := s.readerOf(w, r).Latency; math.Abs(got.Median/0.5-1) > 0.04 || math.Abs(got.P99/0.99-1) > 0.04 {
		t.Errorf("latency %+v, want 0.5 s and 0.99 s", got)
	}
	if rate := s.writerOf(w).Rate; math.Abs(rate/samples-1) > 0.01 {
		t.Errorf("rate %v, want %d", rate, samples)
	}
}

func TestATimelineStaysSmallAndKeepsItsEnds(t *testing.T) {
	s := newScene(t, Options{Timeline: true})
	w, r := s.pair()
	for number := sn(1); number <= 5000; number++ {
		s.Wait(10 * time.Millisecond)
		w.Deliver(r, number, number)
	}
	timeline := s.writerOf(w).Timeline
	for _, points := range [][]report.Point{timeline.Written, timeline.Readers[0].Acked} {
		if n := len(points); n < maxPoints/2 || n > maxPoints || points[0].SN != 1 || points[n-1].SN != 5000 {
			t.Errorf("%d points, from %v to %v", n, points[0], points[n-1])
		}
	}
}

func TestOneDirectionOnly(t *testing.T) {
	for hidden, finding := range map[byte]string{1: "one-direction: but no samples", 2: "one-direction: but no answer"} {
		s := requiring(t)
		sink := s.Sink
		s.Sink = func(d formats.Datagram) {
			if d.Source.Addr().As4()[3] != hidden {
				sink(d)
			}
		}
		w, r := s.pair()
		w.Deliver(r, 1, 3)
		s.Wait(time.Second)
		w.Deliver(r, 4, 4)
		s.wantFindings(finding, "no-discovery: 1 endpoint")
		if got := s.readerOf(w, r); !got.Received.Empty() || got.Uncertain.String() != "1-4" {
			t.Errorf("received %v, uncertain %v", got.Received, got.Uncertain)
		}
	}
}

func TestAWriterSeenOnlyThroughItsReaderTakesThatReadersTopic(t *testing.T) {
	s := requiring(t, "logger")
	var w *traffic.Writer
	s.Unseen(func() { w = s.Join(fastDDS, 1).Writer("t") })
	s.Join(fastDDS, 2).Reader("t", logger).Ack(w, 4)
	s.wantRole(w, "none / 1-3 / none")
}

func TestEncryptedTrafficIsUnobservable(t *testing.T) {
	s := requiring(t, "logger")
	w, r := s.Join(connext, 1).Writer("t"), s.Join(connext, 2).Reader("t", logger)
	r.Participant.Send(w.Participant, traffic.Build(rtps.KindSecureBody, 0, uint32(0)))
	s.wantState(w, r, report.Unobservable, "DDS Security")
	s.wantFindings("encrypted: 1 packet", "unobservable-reader: DDS Security")
}

func TestADropAtAKnownPlaceCostsOnlyWhatWasInFlight(t *testing.T) {
	s := requiring(t, "logger")
	w, r := s.pair()
	w.Deliver(r, 1, 2)
	s.observer.Frame(&capture.Frame{Time: s.Now, Dropped: 7})
	w.Deliver(r, 3, 4)
	w.Deliver(r, 5, 6)
	s.observer.Finish([]capture.Warning{{Kind: capture.Dropped, Count: 7}})
	s.wantRole(w, "1-2,5-6 / 3-4 / none")
	s.wantFindings("frames-dropped: 7 frames")
}

func TestADropAtAnUnknownPlaceLeavesProofOnlyForKeepAll(t *testing.T) {
	for history, want := range map[rtps.HistoryKind]string{rtps.KeepAll: "1-2 / none / none", rtps.KeepLast: "none / 1-2 / none"} {
		s := requiring(t, "logger")
		w, r := s.pair(traffic.QoS(func(q *rtps.QoS) { q.History.Kind = history }))
		w.Deliver(r, 1, 2)
		s.observer.Finish([]capture.Warning{{Kind: capture.Dropped, Count: 7, Frame: 1, Time: s.Now}})
		s.wantRole(w, want)
		s.wantFindings("frames-dropped: does not say where")
	}
}

func TestAHeartbeatOf2To62SamplesMakesAShortReport(t *testing.T) {
	s := newScene(t, Options{Timeline: true}, "logger")
	w, r := s.pair()
	w.Deliver(r, 1, 2)
	w.Heartbeat(r, 1<<61, 1<<62)
	r.Ack(w, 1<<61)
	s.wantRole(w, "1-2 / none / "+ack.Range{First: 3, Last: 1 << 62}.String())
}

func TestADaemonForgetsThoseWhoHaveLeft(t *testing.T) {
	s := newScene(t, Options{Mode: Daemon})
	for range 100 {
		stream := s.stream(deadline(time.Second), bySource)
		stream.write(1, 0, 0)
		stream.w.Participant.Leave()
		s.Wait(time.Minute)
	}
	if n := len(s.report().Writers); n != 9 {
		t.Errorf("%d writers, want the 9 of the last ten minutes", n)
	}
	s.Wait(time.Hour)
	s.observer.Tick(s.Now)
	if o := s.observer; len(o.writers)+len(o.pairs)+len(o.orders)+o.instances+len(o.tracker.Readers()) != 0 {
		t.Errorf("left are %d writers, %d pairs, %d topics and %d instances", len(o.writers), len(o.pairs), len(o.orders), o.instances)
	}
}

func TestThousandsOfEndpointsOnOneTopicGiveABoundedReport(t *testing.T) {
	const endpoints = 3000
	s := requiring(t, "logger")
	robot, desk := s.Join(fastDDS, 1), s.Join(fastDDS, 2)
	for range endpoints {
		robot.Writer("t").Leave()
	}
	for range endpoints {
		desk.Reader("t", logger).Leave()
	}
	r, entries := s.report(), 0
	for _, w := range r.Writers {
		entries += len(w.Readers)
	}
	if len(r.Writers) != endpoints || entries != maxUnmatched || r.Refused[limitUnmatched] == 0 {
		t.Errorf("%d writers with %d readers in all, refused %v", len(r.Writers), entries, r.Refused)
	}
}

func TestAPassedLimitIsReported(t *testing.T) {
	s := requiring(t)
	w, r := s.pair()
	for number := range sn(65) {
		w.Fragments(r, number+1, 2, 1)
	}
	s.wantFindings("limit-reached: fragments was passed once")
	if refused := s.report().Refused; refused["fragments"] != 1 {
		t.Errorf("refused %v", refused)
	}
}
