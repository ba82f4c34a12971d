package required_test

import (
	"strings"
	"testing"
	"time"

	"ackd/ack"
	"ackd/required"
	"ackd/rtps"
)

func TestA1ASampleIsHeldUntilAQuorumOfTheRoleHasIt(t *testing.T) {
	s := newScene(t, requiring("logger:2@readings"))
	s.publisher().write("a1 a2 a3")
	s.logger(s.on(1)).wantSent("a1 a2 a3")
	s.wantStored("a1 a2 a3")
	second := s.logger(s.on(2))
	second.take(2)
	s.wantStored("a3")
	second.wantSent("a3")
	s.wantStored("")
	s.wantLost("")
}

func TestA1ARoleNameHasUpTo255Characters(t *testing.T) {
	for length, valid := range map[int]bool{0: false, 1: true, 255: true, 256: false} {
		_, err := required.ParseSpec(strings.Repeat("r", length))
		equal(t, "valid", err == nil, valid)
	}
}

func TestA2ARoleThatReturnsAnywhereGetsWhatItMissed(t *testing.T) {
	s := forLogger(t, required.Settings{})
	first := s.logger(s.on(1))
	w := s.publisher().write("a1")
	first.wantSent("a1").Leave()
	w.write("a2 a3")
	s.logger(s.on(1)).wantSent("a2 a3").Leave()
	w.write("a4 a!").Leave(s.now)
	s.restart()
	s.logger(s.on(2)).wantSent("a4 a!")
	s.wantStored("")
	s.wantLost("")
}

func TestA2WhatWasSentAndNotAcknowledgedComesAgain(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.publisher().write("a1 a2 a3")
	r := s.logger(s.on(1))
	r.take(1)
	r.plan(2)
	equal(t, "due while on its way", r.Due(classes), false)
	r.Requeue(classes)
	equal(t, "planned again", words(s.read(r.plan(2))), "a2 a3")
	r.Leave()
	s.logger(s.on(1)).wantSent("a2 a3")
}

func TestA3OnlyAReaderOfTheRoleIsServed(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.publisher().write("a1")
	stranger := s.join(s.on(1), required.Brokered, true, "display").wantSent("")
	s.wantStored("a1")
	stranger.Identify(stranger.who, []string{"logger"}) // as when its node becomes known
	stranger.wantSent("a1")
	s.wantStored("")
}

func TestA4NamingARoleBeginsTheHolding(t *testing.T) {
	s := newScene(t, required.Rules{})
	equal(t, "held with no role", s.topic().Held(), false)
	s.add("logger@readings")
	equal(t, "held with a role", s.topic().Held(), true)
}

func TestA4ANewRoleCoversWhatIsStoredAndAllThatFollows(t *testing.T) {
	s := forLogger(t, required.Settings{})
	w := s.publisher().write("a1 a2")
	logger := s.logger(s.on(1))
	logger.take(1)
	s.add("audit@readings")
	w.write("a3")
	logger.wantSent("a2 a3")
	s.join(s.on(2), required.Brokered, false, "audit").wantSent("a2 a3")
	s.wantStored("")
}

func TestA4ANewRoleIsCreditedWithWhatItsReaderAlreadyHas(t *testing.T) {
	s := newScene(t, requiring("logger@readings", "absent@readings"))
	s.publisher().write("a1 a2")
	both := s.join(s.on(1), required.Brokered, false, "audit", "logger").wantSent("a1 a2")
	s.add("audit@readings")
	both.wantSent("")
	s.join(s.on(2), required.Brokered, false, "absent").wantSent("a1 a2")
	s.wantStored("")
}

func TestA4RemovingARoleReleasesWhatOnlyItHeld(t *testing.T) {
	s := newScene(t, requiring("logger@readings", "audit@readings"))
	s.publisher().write("a1 a2 a3")
	s.logger(s.on(1)).take(2)
	s.remove("audit")
	s.wantStored("a3")
	s.wantLost("role_removed=2")
	s.remove("logger")
	s.wantStored("")
	s.wantLost("role_removed=3")
}

func TestA4RolesThatChangeAcrossARestartAreCountedAlike(t *testing.T) {
	s := newScene(t, requiring("logger@readings", "audit@readings"))
	s.publisher().write("a1 a2 a3")
	s.logger(s.on(1)).take(2)
	s.rules = requiring("logger@readings")
	s.restart()
	s.wantStored("a3")
	s.wantLost("role_removed=2")
}

func TestA4ARoleAddedAcrossARestartLosesNothing(t *testing.T) {
	s := forLogger(t, required.Settings{})
	quick, _ := s.logger(s.on(1)), s.logger(s.on(2))
	s.publisher().write("a1")
	quick.wantSent("a1")
	s.rules = requiring("logger@readings", "audit@readings")
	s.restart()
	s.wantStored("a1")
	s.wantLost("")
}

func TestA4ADaemonStartedWithoutItsRolesKeepsTheStore(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.publisher().write("a1")
	rules := s.rules
	s.rules = required.Rules{}
	s.restart()
	s.wait(time.Hour)
	s.rules = rules
	s.restart()
	s.logger(s.on(1)).wantSent("a1")
	s.wantLost("")
}

func TestA5ABestEffortSourceIsHeldAsFarAsItArrives(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.publisherWith(required.WriterInfo{BestEffort: true}).write("a1 - - a4 - a6")
	s.logger(s.on(1)).wantSent("a1 a4 a6")
	s.wantLost("never_seen=3")
}

func TestA5AReaderThatIsNotServedNeverCounts(t *testing.T) {
	s := forLogger(t, required.Settings{})
	r := s.join(s.on(1), required.Unserved, false, "logger")
	s.publisher().write("a1")
	r.wantSent("")
	s.wantStored("a1")
}

func TestA6WaitingTimesDoNotApplyToRequiredSubscriptions(t *testing.T) {
	for _, wait := range []time.Duration{0, time.Second, rtps.Infinite} {
		s := forLogger(t, waiting(wait, wait))
		s.publisher().write("a1 - a3")
		s.wait(time.Hour)
		s.logger(s.on(1)).wantSent("a1 a3")
	}
}

func TestA7EveryRoleAndEveryLiveReaderMustHaveASample(t *testing.T) {
	s := newScene(t, requiring("logger@readings", "audit@readings"))
	quick, slow := s.logger(s.on(1)), s.logger(s.on(2))
	s.publisher().write("a1")
	quick.wantSent("a1")
	s.join(s.on(3), required.Brokered, false, "audit").wantSent("a1")
	s.wantStored("a1")
	equal(t, "held for a role", s.status().Held.Samples, 0)
	slow.wantSent("a1")
	s.wantStored("")
}

func TestA7AnInactiveReaderStopsHoldingAndAnAbsentRoleDoesNot(t *testing.T) {
	s := forLogger(t, required.Settings{})
	live, frozen := s.logger(s.on(1)), s.logger(s.on(2))
	w := s.publisher().write("a1")
	live.wantSent("a1").Leave()
	w.write("a2")
	frozen.Missed(s.now)
	s.wait(2 * time.Second)
	s.wantStored("a1 a2")
	s.wait(time.Hour)
	s.wantStored("a2")
}

func TestA7AnAcknowledgmentStaysCountedAfterItsReaderLeaves(t *testing.T) {
	s := newScene(t, requiring("logger:2@readings"))
	s.publisher().write("a1")
	s.logger(s.on(1)).wantSent("a1").Leave()
	s.restart()
	s.logger(s.on(2)).wantSent("a1")
	s.wantStored("")
}

func TestAWaitCoversWhatWasPublishedBeforeIt(t *testing.T) {
	s := forLogger(t, required.Settings{})
	w := s.publisher().write("a1")
	w.Announce(s.now, 2)
	mark := s.ledger.Mark()
	r := s.logger(s.on(1)).wantSent("a1")
	short := s.ledger.Shortfalls(mark)
	equal(t, "roles that lack something", len(short), 1)
	equal(t, "still at the writer", short[0].Role+" "+short[0].Owed.String(), "logger "+span(2, 2).String())
	w.write("a2 a3")
	r.take(1)
	equal(t, "roles that lack something", len(s.ledger.Shortfalls(mark)), 0)
}

func TestAPlanFollowsTheOrderOfReceptionWithinItsBounds(t *testing.T) {
	s := forLogger(t, required.Settings{})
	one, other := s.publisher(), s.publisher()
	one.write("a1 a2")
	other.write("b1")
	one.write("a3")
	other.write("b2")
	r := s.logger(s.on(1))
	equal(t, "within one byte", words(s.read(required.Plan([]*required.Reader{r.Reader}, classes, 9, 1))), "a1")
	equal(t, "of another class", len(required.Plan([]*required.Reader{r.Reader}, []required.Class{"other"}, 9, 999)), 0)
	equal(t, "within three samples", words(r.take(3)), "a2 b1 a3")
}

func span(first, last rtps.SequenceNumber) ack.Set {
	return ack.SetOf(ack.Range{First: first, Last: last})
}
