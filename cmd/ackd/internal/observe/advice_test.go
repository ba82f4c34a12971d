package observe

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
	"ackd/test/traffic"
)

// status is the report of a daemon that holds topic t for some roles.
func (s *scene) status(roles ...string) []report.Finding {
	held := report.Topic{Name: "t"}
	for _, role := range roles {
		held.Roles = append(held.Roles, report.Role{Name: role})
	}
	ledger := report.Ledger{Report: report.Report{Topics: []report.Topic{held}}, ByTopic: map[string]report.LedgerTopic{"t": {Held: len(roles) > 0}}}
	return s.observer.Status(s.Now, ledger, func() {}).Findings
}

func ofKind(t *testing.T, findings []report.Finding, kind report.Kind) report.Finding {
	t.Helper()
	i := slices.IndexFunc(findings, func(f report.Finding) bool { return f.Kind == kind })
	if i < 0 {
		t.Fatalf("no %s in %+v", kind, findings)
	}
	return findings[i]
}

// restart has a logger fall silent, and another take its place.
func (s *scene) restart() {
	w, old := s.pair()
	w.Deliver(old, 1, 3)
	w.Data(old, 4, 4)
	w.Heartbeat(old, 1, 4)
	s.Wait(6 * time.Second)
	w.Deliver(old, 4, 4)
	old.Participant.Leave()
	s.Wait(3 * time.Second)
	w.Deliver(s.reader(w, 2, logger), 1, 4)
}

func TestLiveReportsGiveNoAdviceMeantForAnotherCommand(t *testing.T) {
	for mode, foreign := range map[Mode]string{Tap: `capture|tcpdump`, Daemon: `capture|tcpdump|ackd run|watch|start looking`} {
		s := newScene(t, Options{Mode: mode}, "logger@t", "logger@other", "audit")
		findings := s.report().Findings // with no traffic
		s.restart()
		var unseen *traffic.Writer
		s.Unseen(func() { unseen = s.Join(fastDDS, 3).Writer("u") })
		s.Join(fastDDS, 4).Reader("u").Ack(unseen, 4)
		secure := s.Join(connext, 5)
		secure.Send(unseen.Participant, traffic.Build(rtps.KindSecureBody, 0, uint32(0)))
		secure.Send(unseen.Participant, traffic.Build(0x90, 0, make([]byte, 64)))
		s.Wait(2 * time.Second)
		findings = append(findings, s.report().Findings...)

		for _, kind := range []report.Kind{
			report.TopicNeverSeen, report.RoleNeverSeen, report.ReaderRestarted, report.ReaderSilent,
			report.NoDiscovery, report.OneDirection, report.Encrypted, report.UnreadSubmessages,
		} {
			ofKind(t, findings, kind)
		}
		for _, f := range findings {
			if regexp.MustCompile(foreign).MatchString(f.Message + f.Advice) {
				t.Errorf("mode %d, %s: %s; to do: %s", mode, f.Kind, f.Message, f.Advice)
			}
		}
	}
}

func TestAStatusSaysWhetherSamplesAreHeldForAReaderThatWasAway(t *testing.T) {
	for role, want := range map[string]string{"logger": "ackd holds", "audit": "nothing is held for it"} {
		s := newScene(t, Options{Mode: Daemon}, role+"@t")
		s.restart()
		if f := ofKind(t, s.status(role), report.ReaderRestarted); !strings.Contains(f.Advice, want) {
			t.Errorf("with %s required, the advice for a logger is %q", role, f.Advice)
		}
	}
}

func TestADaemonThatWaitsForTheApplicationsHasNoError(t *testing.T) {
	findings := newScene(t, Options{Mode: Daemon}, "logger@/camera/*", "audit").status()
	if f := ofKind(t, findings, report.TopicNeverSeen); f.Severity != report.Note {
		t.Errorf("got %+v", f)
	}
	if f := ofKind(t, findings, report.RoleNeverSeen); f.Severity != report.Warning || !strings.Contains(f.Advice, "audit@TOPIC") {
		t.Errorf("got %+v", f)
	}
}

func TestABestEffortWriterOfAHeldTopicIsOnlyNoted(t *testing.T) {
	s := newScene(t, Options{Mode: Daemon}, "logger@t")
	s.Join(fastDDS, 1).Writer("t", bestEffort)
	if f := ofKind(t, s.status("logger"), report.InconsistentQoS); f.Severity != report.Note || strings.Contains(f.Advice, "have ackd hold") {
		t.Errorf("got %+v", f)
	}
}
