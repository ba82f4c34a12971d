package observe

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
	"ackd/test/traffic"
)

func TestARoleHasWhatItsQuorumHas(t *testing.T) {
	s := requiring(t, "logger:2")
	w := s.Join(fastDDS, 1).Writer("t")
	a, b := s.reader(w, 2, traffic.UserData("role=logger;member=a")), s.reader(w, 3, traffic.UserData("role=logger;member=b"))
	w.Deliver(a, 1, 6)
	w.Data(b, 1, 4)
	b.Ack(w, 3)
	w.Heartbeat(b, 5, 6)
	b.Ack(w, 5)
	s.wantRole(w, "1-2 / 3-4 / 5-6")
	s.wantFindings("samples-skipped: 2 samples (3-4)")
	s.wantSatisfied(false, false)
	w.Deliver(b, 5, 6)
	s.wantSatisfied(true, false)
}

func TestAReaderThatRestartsIsOneMember(t *testing.T) {
	s := requiring(t, "logger:2")
	w, old := s.pair()
	w.Deliver(old, 1, 3)
	w.Data(old, 4, 4)
	w.Heartbeat(old, 1, 4)
	s.Wait(3 * time.Second)
	w.Deliver(s.reader(w, 2, logger), 1, 4)
	s.wantRole(w, "none / none / 1-4")
	s.wantState(w, old, report.Gone, "")
	s.wantFindings("quorum-short: 1 member, and its quorum is 2", "reader-restarted: 3s after")
}

func TestTwoReadersAliveOnOneHostAreTwoMembers(t *testing.T) {
	s := requiring(t, "logger:2")
	w, a := s.pair()
	b := s.reader(w, 2, logger)
	w.Deliver(a, 1, 3)
	w.Deliver(b, 1, 3)
	s.wantRole(w, "1-3 / none / none")
	s.wantFindings("unnamed-members: counts twice")
}

func TestANamedMemberStaysItselfOnAnotherHost(t *testing.T) {
	s := requiring(t, "logger:2")
	w, named := s.Join(fastDDS, 1).Writer("t"), traffic.UserData("role=logger;member=a")
	w.Deliver(s.reader(w, 2, named), 1, 3)
	w.Deliver(s.reader(w, 3, named), 1, 3)
	s.wantRole(w, "none / none / 1-3")
}

func TestWhatWasNeverSeenIsNoSuccess(t *testing.T) {
	for spec, finding := range map[string]string{
		"audit":        "role-never-seen: on any topic",
		"audit@t":      "role-never-seen: on this topic",
		"logger@other": "topic-never-seen: no writer",
	} {
		t.Run(spec, func(t *testing.T) {
			s := requiring(t, spec)
			s.pair()
			s.wantFindings(finding)
			s.wantSatisfied(false, false)
		})
	}
}

func TestA5ABestEffortReaderNeverCounts(t *testing.T) {
	s := requiring(t, "logger@t")
	w := s.Join(fastDDS, 1).Writer("t")
	r := s.Join(fastDDS, 2).Reader("t", logger, bestEffort)
	w.Data(r, 1, 3)
	r.Leave()
	s.wantRole(w, "none / none / 1-3")
	s.wantState(w, r, report.BestEffort, "acknowledges nothing")
	if got := s.readerOf(w, r).Uncertain.String(); got != "1-3" {
		t.Errorf("uncertain %s, want what was sent", got)
	}
	s.wantFindings("best-effort-reader: never counts", "quorum-short: 0 members")
}

func TestA5ABestEffortWriterOfARequiredTopicIsInconsistent(t *testing.T) {
	s := requiring(t, "logger")
	s.Join(fastDDS, 1).Writer("t", bestEffort)
	s.Join(fastDDS, 2).Reader("t", logger)
	s.wantFindings("inconsistent-qos: rule A5", "incompatible-qos: the writer offers BEST_EFFORT, the reader requests RELIABLE")
}

func TestARoleWithOnlyABestEffortReaderCoversNoTopic(t *testing.T) {
	s := requiring(t, "logger")
	s.Join(fastDDS, 1).Writer("t")
	s.Join(fastDDS, 2).Reader("t", logger, bestEffort)
	s.wantFindings("best-effort-reader: never counts", "role-never-seen: no reliable reader")
	s.wantSatisfied(false, false)
}

func TestASharedMemoryReaderIsUncertainWhileItIsThere(t *testing.T) {
	s := requiring(t, "logger")
	shm := func(p *traffic.Participant) { p.DefaultUnicast = append(p.DefaultUnicast, rtps.Locator{Kind: 16}) }
	w := s.Join(fastDDS, 1, shm).Writer("t")
	onlooker := s.reader(w, 2)
	w.Deliver(onlooker, 1, 2)
	r := s.Join(fastDDS, 1, shm).Reader("t", logger)
	w.Deliver(onlooker, 3, 5)
	r.Leave()
	w.Deliver(onlooker, 6, 6)
	s.wantRole(w, "none / 3-5 / 1-2,6")
	s.wantState(w, r, report.Unobservable, "shared memory")
	s.wantFindings("unobservable-reader: shared memory")
}

func TestAPairWithNoVisibleTrafficIsNotStrictlySatisfied(t *testing.T) {
	s := requiring(t, "logger")
	w, r := s.Join(fastDDS, 1).Writer("t"), s.Join(fastDDS, 2).Reader("t", logger)
	s.Wait(5 * time.Second)
	w.Participant.Announce()
	r.Participant.Announce()
	s.wantState(w, r, report.Unobservable, "no ACKNACK")
	s.wantSatisfied(true, false)
}

func TestEachSelectorGivesARole(t *testing.T) {
	for name, c := range map[string]struct {
		required.Requirement
		has bool
	}{
		"node as role": {required.Requirement{Role: "/robot/recorder"}, true},
		"Connext role": {required.Requirement{Role: "log"}, true},
		"node":         {required.Requirement{Role: "r", Match: required.Selector{Node: "/robot/*"}}, true},
		"entity":       {required.Requirement{Role: "r", Match: required.Selector{Entity: "e"}}, true},
		"participant":  {required.Requirement{Role: "r", Match: required.Selector{Participant: "p"}}, true},
		"partition":    {required.Requirement{Role: "r", Match: required.Selector{Partition: "a"}}, true},
		"address":      {required.Requirement{Role: "r", Match: required.Selector{Host: "10.0.0.2"}}, true},
		"host":         {required.Requirement{Role: "r", Match: required.Selector{Host: "desk"}}, true},
		"process":      {required.Requirement{Role: "r", Match: required.Selector{Process: "bag"}}, true},
		"other host":   {required.Requirement{Role: "r", Match: required.Selector{Host: "10.0.0.3"}}, false},
		"not allowed":  {required.Requirement{Role: "log", Allow: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}}, false},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, Options{Rules: required.Rules{Topics: []required.TopicRule{{Name: "/t", Required: []required.Requirement{c.Requirement}}}}})
			w := s.Join(connext, 1).Writer("rt/t")
			host := s.Join(connext, 2, func(p *traffic.Participant) { p.Name, p.Host, p.Process = "p", "desk", "bag" })
			r := host.Reader("rt/t", traffic.Parameter(0x800a, append(binary.LittleEndian.AppendUint32(nil, 4), "log\x00"...)),
				func(e *traffic.Endpoint) { e.Name, e.QoS.Partitions = "e", []string{"", "a"} })
			host.Send(nil, rtps.Data{Writer: host.Writer(rtps.ROSDiscoveryTopic).GUID.Entity, Sequence: 1, Payload: rtps.ROSParticipant{
				GUID: r.GUID, Nodes: []rtps.ROSNode{{Namespace: "/robot", Name: "recorder", Readers: []rtps.GUID{r.GUID}}},
			}.Append(nil)})
			w.Greet(r)
			w.Deliver(r, 1, 1)
			if roles := s.readerOf(w, r).Roles; slices.Contains(roles, c.Role) != c.has {
				t.Errorf("roles %v", roles)
			}
			s.wantSatisfied(c.has, c.has)
		})
	}
}

func TestRolesAreNotJudgedByADaemonsWriters(t *testing.T) {
	s := requiring(t, "logger")
	w, r := s.pair()
	w.Deliver(r, 1, 2)
	daemon := s.Join(rtps.VendorUnknown, 1, func(p *traffic.Participant) { p.UserData = rtps.UserData("ackd=robot;") }).Writer("t")
	daemon.Greet(r)
	daemon.Deliver(s.reader(daemon, 3), 1, 5)
	s.wantSatisfied(true, true)
}

func TestTopicsNarrowTheReportAndItsVerdict(t *testing.T) {
	s := newScene(t, Options{Topics: []string{"t"}}, "logger@t", "logger@other", "logger@unseen")
	w, r := s.pair()
	w.Deliver(r, 1, 2)
	w.Participant.Writer("other").Data(nil, 1, 1)
	if writers := s.report().Writers; len(writers) != 1 {
		t.Errorf("%d writers, want 1", len(writers))
	}
	s.wantSatisfied(true, true)
}
