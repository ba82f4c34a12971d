package required_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"ackd/ack"
	"ackd/required"
)

// forTwo holds two samples for a quorum of two.
func forTwo(t *testing.T) (*scene, *publisher) {
	s := newScene(t, requiring("logger:2@readings"))
	return s, s.publisher().write("a1 a2")
}

func TestHostsThatShareOneAddressAreTwoMembers(t *testing.T) {
	s := newScene(t, requiring("logger:2@readings"))
	s.publisher().write("a1")
	for host := range byte(2) {
		who := s.on(host)
		who.Addresses = append(who.Addresses, netip.MustParseAddr("172.17.0.1"))
		s.logger(who).wantSent("a1").Leave()
	}
	s.logger(s.on(1)) // of a stack that announces one address
	equal(t, "members", s.topic().Members("logger"), 2)
}

func TestAnUnnamedReaderThatRestartsIsOneMember(t *testing.T) {
	for name, end := range map[string]func(*scene, *subscriber){
		"after a goodbye": func(_ *scene, r *subscriber) { r.Leave() },
		"after a crash":   func(*scene, *subscriber) {},
		"with the daemon": func(s *scene, _ *subscriber) { s.restart() },
	} {
		t.Run(name, func(t *testing.T) {
			s, _ := forTwo(t)
			first := s.logger(s.on(1))
			first.take(1)
			end(s, first)
			s.wait(time.Second)
			second := s.logger(s.on(1))
			s.wait(2 * time.Second)
			second.wantSent("a2")
			equal(t, "members", s.topic().Members("logger"), 1)
			s.wantStored("a1 a2")
		})
	}
}

func TestUnnamedReadersSideBySideAreTwoMembersOnceBothAreHeard(t *testing.T) {
	s, _ := forTwo(t)
	first := s.logger(s.on(1)).wantSent("a1 a2")
	s.wait(time.Second)
	second := s.logger(s.on(1))
	equal(t, "ready before the first has answered", second.Ready(), false)
	first.Heard(s.now)
	second.wantSent("a1 a2")
	s.wantStored("")
}

func TestAReaderTakenForDeadGetsItsMemberBackAndNothingCountsTwice(t *testing.T) {
	s, w := forTwo(t)
	frozen := s.logger(s.on(1)).wantSent("a1 a2")
	w.write("a3")
	s.wait(time.Second)
	successor := s.logger(s.on(1))
	s.wait(2 * time.Second)
	successor.wantSent("a3")
	frozen.Heard(s.now)
	s.wantStored("a1 a2 a3")
	frozen.wantSent("a3")
	successor.wantSent("a1 a2")
	s.wantStored("")
}

func TestAReaderTakenForDeadGetsNoCreditFromASuccessorThatHasGone(t *testing.T) {
	for name, end := range map[string]func(*scene, *subscriber){
		"it left":              func(_ *scene, r *subscriber) { r.Leave() },
		"the daemon restarted": func(s *scene, _ *subscriber) { s.restart() },
	} {
		t.Run(name, func(t *testing.T) {
			s, _ := forTwo(t)
			cutOff := s.logger(s.on(1))
			cutOff.Leave()
			successor := s.logger(s.on(1)).wantSent("a1 a2")
			end(s, successor)
			cutOff = s.logger(cutOff.who)
			s.logger(successor.who).take(2)
			s.wantStored("a1 a2")
			cutOff.wantSent("a1 a2")
			s.wantStored("")
		})
	}
}

func TestAReaderWhoseLeaseRanOutIsItselfWhenItReturns(t *testing.T) {
	s, w := forTwo(t)
	r := s.logger(s.on(1)).wantSent("a1 a2")
	r.Leave()
	w.write("a3")
	r.who.Addresses = s.on(7).Addresses
	s.logger(r.who).wantSent("a3")
	s.wantStored("a1 a2 a3")
}

func TestAnUnnamedReaderThatMovesCountsTwice(t *testing.T) {
	s, _ := forTwo(t)
	s.logger(s.on(1)).wantSent("a1 a2").Leave()
	s.logger(s.on(2)).wantSent("a1 a2")
	s.wantStored("")
}

func TestANamedMemberStaysItselfAtAnyAddress(t *testing.T) {
	s, w := forTwo(t)
	s.logger(s.named("left", 1)).wantSent("a1 a2")
	w.write("a3")
	s.logger(s.named("left", 2)).wantSent("a3")
	s.wantStored("a1 a2 a3")
	s.logger(s.named("right", 2)).wantSent("a1 a2 a3")
	equal(t, "held", s.status().Held.Samples, 0)
}

func TestAReaderOfTwoRolesCountsForBoth(t *testing.T) {
	s := newScene(t, requiring("logger@readings", "audit@readings"))
	s.publisher().write("a1")
	s.join(s.on(1), required.Brokered, false, "audit", "logger").wantSent("a1")
	s.wantStored("")
}

func TestARoleRemembersABoundedNumberOfMembers(t *testing.T) {
	s := forLogger(t, required.Settings{})
	stays := s.logger(s.named("stays", 1))
	s.publisher().write("a1") // which stays stored for that one, so that each member's receipt matters
	for i := range required.MaxQuorum + 10 {
		r := s.logger(s.named(fmt.Sprint(i), 1))
		r.Received(s.topic().Stored()[0])
		r.Leave()
	}
	equal(t, "members", s.topic().Members("logger"), required.MaxQuorum)
	stays.wantSent("a1")
	s.wantStored("")
}

func TestAMemberWithThousandsOfHolesIsStillNotSentWhatItHas(t *testing.T) {
	s := newScene(t, requiring("logger:2@readings"))
	s.publisher().write(strings.Repeat("a - ", 1500))
	equal(t, "sent at first", len(s.logger(s.named("left", 1)).take(1499)), 1499)
	s.restart()
	s.logger(s.named("left", 1)).wantSent("a")
	equal(t, "sent to another", len(s.logger(s.named("right", 2)).take(2000)), 1500)
	s.wantStored("")
}

func TestStatusTellsHowFarAMemberHasCaughtUp(t *testing.T) {
	s, w := forTwo(t)
	s.wait(time.Minute)
	r := s.logger(s.named("left", 1))
	s.wait(time.Second)
	w.write("a3")
	r.take(1)
	m := s.status().Roles[0].Members[0]
	equal(t, "backlog, caught up, lacks", [3]int64{m.Backlog, m.CaughtUp, m.Lacks.Samples}, [3]int64{2, 1, 2})
	equal(t, "oldest", m.Lacks.Oldest.Round(time.Second), 61*time.Second)
	rest := s.read(r.plan(2))
	equal(t, "backlog", [2]bool{r.IsBacklog(rest[0].Entry), r.IsBacklog(rest[1].Entry)}, [2]bool{true, false})
	r.Leave()
	m = s.status().Roles[0].Members[0]
	equal(t, "after it has left", fmt.Sprint(m.Who.Member, " ", m.Present), "left false")
}

func TestMembersGroupsReadersAsAnObserverSeesThem(t *testing.T) {
	reader := func(member, host string, first, last time.Duration) required.Presence {
		addresses := []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr(host)}
		return required.Presence{Identity: required.Identity{Member: member, Addresses: addresses}, First: epoch.Add(first), Last: epoch.Add(last)}
	}
	members := required.Members([]required.Presence{
		reader("", "10.0.0.1", 0, 10),
		reader("", "10.0.0.1", 11, 20), // its restart
		reader("", "10.0.0.1", 15, 30), // beside that
		reader("", "10.0.0.2", 40, 50), // loopback does not make it the same host
		reader("left", "10.0.0.1", 60, 80),
		reader("left", "10.0.0.3", 70, 90),
	})
	equal(t, "members", fmt.Sprint(members), "[[0 1] [2] [3] [4 5]]")
}

func TestQuorumIsWhatEnoughMembersHave(t *testing.T) {
	members := []ack.Set{span(1, 6), span(4, 9), span(6, 7)}
	for n, want := range []ack.Set{{}, span(1, 9), span(4, 7), span(6, 6), {}} {
		equal(t, fmt.Sprint("quorum ", n), required.Quorum(members, n).String(), want.String())
	}
}
