package observe

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
	"ackd/test/traffic"
)

var filtered = traffic.Parameter(0x0035, make([]byte, 4))

func (s *scene) wantCauses(w *traffic.Writer, r *traffic.Reader, want string) {
	s.Helper()
	var got []string
	causes := s.readerOf(w, r).Causes
	for _, cause := range slices.Sorted(maps.Keys(causes)) {
		got = append(got, fmt.Sprint(cause, " ", causes[cause]))
	}
	if strings.Join(got, "; ") != want {
		s.Errorf("the causes are %q, want %q", got, want)
	}
}

func (s *scene) wantText(parts ...string) {
	s.Helper()
	var text strings.Builder
	if err := report.WriteText(&text, s.report(), report.Style{}); err != nil {
		s.Fatal(err)
	}
	for _, part := range parts {
		if !strings.Contains(text.String(), part) {
			s.Errorf("no %q in\n%s", part, &text)
		}
	}
}

func TestWhatIsInFlightIsHeldOnlyOnceItIsAskedForOrOverdue(t *testing.T) {
	s := requiring(t, "logger")
	w, r := s.pair()
	w.Deliver(r, 1, 2)
	w.Data(r, 3, 4)
	w.Data(s.reader(w, 3), 5, 5) // the capture ends before the logger's copy
	s.wantRole(w, "1-2 / 3-5 / none")
	s.wantCauses(w, r, "in_flight 3-5")
	s.wantText("shows no sign of loss", "had 3 (3-5) in flight")
	s.wantSatisfied(true, false)

	w.Heartbeat(r, 1, 5)
	r.Ack(w, 3, 3)
	s.wantRole(w, "1-2 / 4 / 3,5")
	w.Heartbeat(r, 1, 5)
	s.Wait(2 * answerTime)
	w.Participant.Announce()
	s.wantRole(w, "1-2 / none / 3-5")
}

func TestAReaderThatSaysGoodbyeAtOnceIsNotHeldToItsLastSamples(t *testing.T) {
	s := requiring(t, "logger")
	w, r := s.pair()
	w.Data(r, 1, 3)
	r.Leave()
	s.wantRole(w, "none / 1-3 / none")
	w.Data(nil, 4, 4)
	s.wantRole(w, "none / 1-3 / 4")
}

func TestWhatADeadReaderWasSentIsHeldAndNotCalledLost(t *testing.T) {
	s := requiring(t, "logger")
	w, r := s.pair()
	w.Deliver(r, 1, 2)
	w.Data(r, 3, 4)
	w.Heartbeat(r, 1, 4)
	s.Wait(2 * answerTime)
	w.Participant.Announce()
	s.wantText("may lack 2 (3-4)", "stopped before acknowledging")
	w.Data(r, 5, 5)
	s.wantRole(w, "1-2 / none / 3-5")
	s.wantCauses(w, r, "unacknowledged 3-4")
	s.wantText("lacks 1 (5)", "and 2 (3-4) are uncertain")
}

func TestOnlyAnOlderWriterHasSamplesFromBeforeTheCapture(t *testing.T) {
	for name, c := range map[string]struct {
		age, silence time.Duration
		want         string
	}{
		"older":                  {time.Minute, 0, "101-111 / 1-100 / none"},
		"older, and a late join": {time.Minute, matchTime + 5050*time.Millisecond, "101-111 / 1-50 / 51-100"},
		"born in the capture":    {-time.Millisecond, 0, "101-111 / none / 1-100"},
	} {
		t.Run(name, func(t *testing.T) {
			s := requiring(t, "logger")
			host, created := s.Join(fastDDS, 1), traffic.Timestamp(s.Now.Add(-c.age))
			var w *traffic.Writer
			s.Unseen(func() { w = host.Writer("t") })
			s.Wait(c.silence)
			host.Send(nil, created, rtps.Data{Writer: w.Announcer(), Sequence: 9, Payload: w.Append(nil)})
			r := s.Join(fastDDS, 2).Reader("t", logger)
			w.Heartbeat(r, 101, 100)
			r.Ack(w, 101)
			for number := sn(101); number <= 111; number++ {
				w.Deliver(r, number, number)
				s.Wait(100 * time.Millisecond)
			}
			s.wantRole(w, c.want)
		})
	}
}

func TestAKeepLastWriterEarnsAWarningOnlyWithASignOfLoss(t *testing.T) {
	s := requiring(t, "logger")
	w, r := s.pair()
	w.Data(r, 1, 5)
	w.Heartbeat(r, 5, 5)
	r.Ack(w, 6)
	s.wantText("shows no sign of loss", "note: samples-skipped")
	w.Data(r, 6, 6)
	r.Ack(w, 6, 6)
	w.Deliver(r, 6, 6)
	s.wantText("may lack 4 (1-4)", "warning: samples-skipped")
}

func TestAReaderDoesNotLackWhatItsFilterExcludes(t *testing.T) {
	s := requiring(t, "logger")
	w := s.Join(fastDDS, 1).Writer("t")
	r := s.reader(w, 2, logger, filtered)
	w.Gap(r, 1, 1)
	w.Deliver(r, 2, 2)
	w.Gap(r, 3, 3)
	s.wantCauses(w, r, "filtered 1,3")
	s.wantText("SATISFIED  t: role logger has all that its filter passes: 1 of 3")
	s.wantSatisfied(true, true)

	// What was sent, in whole or in part, had passed the filter.
	w.Data(r, 4, 4)
	w.Fragments(r, 5, 2, 1)
	r.Ack(w, 4, 4, 5)
	w.Gap(r, 4, 5)
	r.Ack(w, 6)
	s.wantRole(w, "2 / 1,3 / 4-5")
}

func TestAFilterDoesNotExcuseALateJoin(t *testing.T) {
	s := requiring(t, "logger")
	w, r := s.Join(fastDDS, 1).Writer("t"), s.Join(fastDDS, 2).Reader("t", logger, filtered)
	w.Gap(r, 1, 5)
	w.Heartbeat(r, 1, 5)
	r.Ack(w, 6)
	s.wantRole(w, "none / none / 1-5")
}

func TestOnlyCycloneDiscardsFragmentsThatLeaveOutTheirPadding(t *testing.T) {
	for vendor, want := range map[rtps.VendorID]string{cyclone: "1-2 / 3 / none", fastDDS: "1-3 / none / none"} {
		s := requiring(t, "logger")
		w, r := s.Join(fastDDS, 1).Writer("t"), s.Join(vendor, 2).Reader("t", logger)
		w.Greet(r)
		for i, payload := range [][]byte{{0, 1, 0, 3, 7, 0, 0, 0}, {0, 1, 0, 0, 7}, {0, 1, 0, 3, 7}} {
			w.Participant.Send(r.Participant, rtps.DataFrag{
				Writer: w.GUID.Entity, Sequence: sn(i + 1), First: 1, Fragments: 1, FragmentSize: 8, SampleSize: uint32(len(payload)), Payload: payload,
			})
		}
		r.Ack(w, 4)
		if s.wantRole(w, want); vendor == cyclone {
			s.wantFindings("undecodable-samples: 1 sample (3)")
		}
	}
}

func TestConnextSessions(t *testing.T) {
	s := requiring(t, "logger")
	w, r := s.Join(connext, 1).Writer("t"), s.Join(connext, 2).Reader("t", logger)
	w.Greet(r)
	send := func(inSession, virtual sn) {
		w.Participant.Send(nil, traffic.Build(rtps.KindDataSession, 0x04, uint16(0), uint16(24), rtps.EntityUnknown, w.GUID.Entity, inSession, virtual, uint32(0)))
	}
	send(1, 1)
	send(2, 2)
	r.Ack(w, 3)
	s.wantRole(w, "1-2 / none / none")
	send(1, 3) // on a second channel
	send(3, 4)
	r.Ack(w, 4)
	s.wantRole(w, "1-2 / 3-4 / none")
	s.wantState(w, r, report.Unobservable, "several channels")

	w.Participant.Send(nil, traffic.Build(0x81, 0, rtps.EntityUnknown, w.GUID.Entity, sn(5)))
	s.wantFindings("unobservable-reader: several channels", "unread-submessages: 1 submessage of kind 0x81 from Connext")
}

func TestParticipantsThatCannotBeReached(t *testing.T) {
	s := newScene(t, Options{Mode: Tap})
	tcp := s.Join(fastDDS, 1, func(p *traffic.Participant) { p.DefaultUnicast = []rtps.Locator{{Kind: 4}, {Kind: 19}} })
	secure := s.Join(cyclone, 2)
	announcement := secure.Append(nil)
	identityToken := []byte{0x01, 0x10, 4, 0, 0, 0, 0, 0}
	secure.Send(nil, rtps.Data{Writer: rtps.EntitySPDPWriter, Sequence: 2, Payload: slices.Insert(announcement, len(announcement)-4, identityToken...)})
	s.Wait(matchTime)
	s.wantFindings("participant-without-udp: on 10.0.0.1, of Fast DDS, offers only TCP and shared memory", "participant-needs-security: on 10.0.0.2")
	tcp.Leave()
	secure.Writer("unprotected")
	s.wantFindings()
}
