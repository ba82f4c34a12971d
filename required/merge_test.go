package required_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"ackd/ack"
	"ackd/required"
	"ackd/rtps"
)

var plant = rtps.GUID{Prefix: rtps.GUIDPrefix{0xaa}, Entity: rtps.WriterID(1, true)}

func waiting(data, endpoint time.Duration, groups ...required.WriterGroup) required.Settings {
	return required.Settings{Availability: required.Availability{DataWait: &data, EndpointWait: &endpoint, Groups: groups}}
}

// twin is a writer whose own numbers are those of the source plant.
func (s *scene) twin(roles ...string) *publisher {
	return s.publisherWith(required.WriterInfo{Source: plant, Roles: roles})
}

// numberOf returns 3 for the sample "a3".
func numberOf(a *required.Arrival) rtps.SequenceNumber {
	n, _ := strconv.Atoi(string(a.Payload[len(encapsulation)+1:]))
	return rtps.SequenceNumber(n)
}

// relay is another daemon, which passes on "a3" as sample 3 of the source plant.
func (s *scene) relay() *publisher {
	p := s.publisherWith(required.WriterInfo{Relay: true, Roles: []string{"relay"}})
	p.edit = func(a *required.Arrival) {
		a.QoS.OriginalWriter = rtps.SampleIdentity{Writer: plant, Sequence: numberOf(a)}
		a.Timestamp = rtps.TimeOf(epoch.Add(time.Duration(numberOf(a)) * time.Second))
	}
	return p
}

func (p *publisher) mayHave(first, last rtps.SequenceNumber) {
	p.AnnounceSource(p.scene.now, plant, ack.Range{First: first, Last: last})
}

func TestC1ASampleFromSeveralWritersIsPassedOnOnce(t *testing.T) {
	s := forLogger(t, required.Settings{})
	r, one, other := s.logger(s.on(1)), s.twin(), s.twin()
	one.write("a1 a2")
	r.wantSent("a1 a2")
	other.write("a1 a2 a3")
	s.relay().write("a2 a3 a4")
	r.wantSent("a3 a4")
	equal(t, "accepted", s.status().Accepted, 4)
	equal(t, "acknowledged to the second writer", other.Durable(), 3)
	s.wantLost("")
}

func TestC1ADuplicateIsKnownAfterTheDaemonRestarts(t *testing.T) {
	s := forLogger(t, required.Settings{})
	one, other := s.twin().write("a1 a2 a3"), s.twin().write("a1")
	s.logger(s.on(1)).wantSent("a1 a2 a3")
	s.restart()
	equal(t, "position", one.again().Position(), 3)
	other.again().write("a2 a3 a4")
	s.logger(s.on(1)).wantSent("a4")
}

func TestC1ASampleThatARelayBringsBackLaterIsADuplicate(t *testing.T) {
	s := forLogger(t, required.Settings{Relay: required.Relay{From: []string{"*"}}})
	s.publisherWith(required.WriterInfo{GUID: plant}).write("a1 a2")
	s.wait(time.Minute)
	s.relay().write("a1 a2 a3")
	s.logger(s.on(1)).wantSent("a1 a2 a3")
}

func TestC1WritersOfDifferentSourcesAreNotMerged(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.publisher().write("a1")
	s.publisher().write("a1")
	s.logger(s.on(1)).wantSent("a1 a1")
}

func TestC2ASampleWaitsForOneThatAWriterMayHave(t *testing.T) {
	for before, after := range map[string]string{"": "a1 a2", "a1": "a2"} { // whether or not that writer has sent anything
		s := forLogger(t, required.Settings{})
		r, one, other := s.logger(s.on(1)), s.twin(), s.twin().write(before)
		other.Announce(s.now, 3)
		one.write("a1 - a3")
		s.wait(time.Minute)
		r.wantSent("a1")
		other.write(after)
		r.wantSent("a2 a3")
		s.wantLost("")
	}
}

func TestC2AHoleIsPassedOnceEveryWriterLacksIt(t *testing.T) {
	s := forLogger(t, waiting(rtps.Infinite, 0))
	r, one, other := s.logger(s.on(1)), s.twin(), s.twin().write("a1")
	one.write("a1 - a3")
	s.wait(time.Hour)
	r.wantSent("a1")
	other.write("-")
	r.wantSent("a3")
	s.wantLost("never_seen=1")
}

func TestC2AHoleOutlastsARestartOfTheDaemon(t *testing.T) {
	s := forLogger(t, required.Settings{})
	other := s.twin().write("a1")
	other.Announce(s.now, 3)
	s.twin().write("a1 - a3")
	s.restart()
	s.wait(time.Second)
	other.again().write("a2")
	s.logger(s.on(1)).wantSent("a1 a2 a3")
	s.wantLost("")
}

func TestC2ASampleThatComesAfterItsSuccessorWasPassedOnIsCounted(t *testing.T) {
	s := forLogger(t, required.Settings{})
	late := s.twin().write("a1")
	s.twin().write("a1 - a3")
	late.write("a2")
	s.logger(s.on(1)).wantSent("a1 a3")
	equal(t, "out of order", s.status().Lost[required.OutOfOrder], 1)
}

func TestC3AHoleThatNobodyPromisesIsPassedAfterBothWaitingTimes(t *testing.T) {
	for _, settings := range []required.Settings{waiting(5*time.Second, time.Second), waiting(time.Second, 5*time.Second)} {
		s := forLogger(t, settings)
		r := s.logger(s.on(1))
		s.twin().write("a1")
		s.twin().write("a1 - a3")
		s.wait(4900 * time.Millisecond)
		r.wantSent("a1")
		s.wait(200 * time.Millisecond)
		r.wantSent("a3")
		s.wantLost("never_seen=1")
	}
}

func TestC3TheWaitEndsAlsoIfTheSampleBehindTheHoleWasReplaced(t *testing.T) {
	settings := waiting(5*time.Second, 0)
	settings.HistoryDepth = 1
	s := forLogger(t, settings)
	r := s.logger(s.on(1))
	s.twin().write("a1")
	w := s.twin().write("a1 - b3")
	s.wait(4 * time.Second)
	w.write("b4")
	r.wantSent("a1")
	s.wait(2 * time.Second)
	r.wantSent("b4")
}

func TestC3AutomaticIsNoWaitExceptUnderGroupPresentation(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.twin().write("a1")
	s.twin().write("a1 - a3")
	s.logger(s.on(1)).wantSent("a1 a3")

	s = forLogger(t, required.Settings{})
	s.groupWriter().write("a1")
	s.groupWriter().write("b3")
	s.wait(time.Hour)
	s.logger(s.on(1)).wantSent("a1")
}

func TestC4NothingCrossesAHoleUntilEachGroupHasItsQuorum(t *testing.T) {
	s := forLogger(t, waiting(0, rtps.Infinite, required.WriterGroup{Role: "store", Quorum: 2}))
	r := s.logger(s.on(1))
	s.twin("store").write("a1 - a3")
	s.twin("other").write("a1 - a3")
	s.wait(time.Hour)
	r.wantSent("a1")
	s.twin("store").write("a1 - a3")
	r.wantSent("a3")
}

func TestC4TheWaitForAGroupEndsWithTheEndpointWaitingTime(t *testing.T) {
	s := forLogger(t, waiting(0, 10*time.Second, required.WriterGroup{Role: "store", Quorum: 2}))
	r := s.logger(s.on(1))
	s.twin("store").write("a1 - a3")
	s.wait(9 * time.Second)
	r.wantSent("a1")
	s.wait(2 * time.Second)
	r.wantSent("a3")
}

func TestC5AVirtualHeartbeatPromisesSamplesOrGivesThemUp(t *testing.T) {
	s := forLogger(t, required.Settings{})
	r, one, other := s.logger(s.on(1)), s.relay(), s.relay()
	other.mayHave(2, 4)
	one.write("a1 a3 a5")
	s.wait(time.Minute)
	r.wantSent("a1")
	other.mayHave(4, 4)
	r.wantSent("a3")
	other.write("a4")
	r.wantSent("a4 a5")
	s.wantLost("never_seen=1")
}

func TestC5ARelayAnnouncesWhatItMayStillSend(t *testing.T) {
	s := forLogger(t, required.Settings{})
	r := s.logger(s.on(1))
	s.twin().write("a1 a2 a3")
	announced := func() string {
		v := r.Outstanding(classes)[0]
		return fmt.Sprint(v.Source == plant, v.FirstVirtual, v.LastVirtual)
	}
	r.take(1)
	equal(t, "with two left", announced(), "true 2 3")
	r.take(2)
	equal(t, "with none left", announced(), "true 4 3")
}

func TestC6HighAvailabilityOutlastsAWriter(t *testing.T) {
	s := forLogger(t, required.Settings{})
	killed, survivor := s.twin().write("a1 a2"), s.twin().write("a1")
	killed.Announce(s.now, 4)
	killed.Leave(s.now)
	survivor.write("a2 a3 a4")
	s.logger(s.on(1)).wantSent("a1 a2 a3 a4")
	s.wantLost("")
}

func TestC6LoadBalancingMergesTheSharesInOrder(t *testing.T) {
	for _, bySource := range []bool{false, true} {
		settings := waiting(rtps.Infinite, rtps.Infinite, required.WriterGroup{Role: "relay", Quorum: 2})
		settings.Order.BySource = bySource
		s := forLogger(t, settings)
		r := s.logger(s.on(1))
		s.relay().write("a1 a3 a5")
		r.wantSent("a1")
		s.relay().write("a2 a4 a6")
		r.wantSent("a2 a3 a4 a5 a6")
		s.wantLost("")
	}
}

func TestC6TheLastOfAnInstanceIsTheLastInTheSourcesOrder(t *testing.T) {
	settings := waiting(rtps.Infinite, 0)
	settings.HistoryDepth = 1
	s := forLogger(t, settings)
	odd, even := s.relay(), s.relay()
	odd.write("a1 a3")
	even.write("a2")
	s.logger(s.on(1)).wantSent("a3")
}

// groupWriter is a writer of one publisher, for which "b3" is that publisher's third sample.
func (s *scene) groupWriter() *publisher {
	p := s.publisherWith(required.WriterInfo{Group: plant})
	p.edit = func(a *required.Arrival) { a.QoS.GroupSequence = numberOf(a) }
	return p
}

func TestC6GroupOrderIsTheOrderWritten(t *testing.T) {
	s := forLogger(t, required.Settings{})
	r, one, other := s.logger(s.on(1)), s.groupWriter(), s.groupWriter()
	one.write("a1 a3 a6")
	r.wantSent("a1")
	other.write("b2 b4")
	r.wantSent("b2 a3 b4")
	s.wait(time.Second)
	other.Announce(s.now, 2) // it has no more, so 5 was on another topic
	r.wantSent("a6")
	s.wantLost("")
}

func TestAShareKeepsItsNumbersAndCountsOnlyItsOwnHoles(t *testing.T) {
	s := forLogger(t, required.Settings{Share: required.Share{Modulo: 3, Remainder: 1}})
	w := s.publisher().write("a1 a2 a3 a4 - - - a8 a9 a10")
	equal(t, "acknowledged", w.Durable(), 10)
	s.logger(s.on(1)).wantSent("a1 a4 a10")
	s.wantLost("never_seen=1")
}

func TestASourceThatRestartsWithNewDataBeginsANewRun(t *testing.T) {
	for _, daemonToo := range []bool{false, true} {
		s := forLogger(t, required.Settings{})
		s.twin().write("a1 a2 a3").Leave(s.now)
		if daemonToo {
			s.restart()
		}
		s.twin().write("b1 b2")
		s.twin().write("b1 b2 b3")
		s.logger(s.on(1)).wantSent("a1 a2 a3 b1 b2 b3")
		s.wantLost("")
	}
}

func TestASourceThatRestartsUnseenIsNotTakenForItsOldRun(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.twin().write(strings.Repeat("a ", 30))
	s.logger(s.on(1)).take(30)
	s.restart() // only the first few payloads are remembered
	s.twin().write(strings.Repeat("- ", 19) + "b20")
	s.logger(s.on(1)).wantSent("b20")
}

func TestAWriterThatBeginsAgainUnderItsGUIDLosesNothing(t *testing.T) {
	s := forLogger(t, required.Settings{})
	w := s.publisher().write("a1 a2")
	w.Restart(s.now)
	equal(t, "acknowledged", w.Durable(), 0)
	w.write("a1")
	s.restart()
	w.again().write("b2")
	s.logger(s.on(1)).wantSent("a1 a2 a1 b2")
}

func TestWhatAWriterAnnouncedAndNeverSentIsCountedWhenItLeaves(t *testing.T) {
	for _, info := range []required.WriterInfo{{}, {Source: plant}} {
		s := forLogger(t, required.Settings{})
		w := s.publisherWith(info)
		w.Announce(s.now, 5)
		s.wantLost("")
		w.Leave(s.now)
		s.wantLost("never_seen=5")
	}
}

func TestARelayTakesTheDaemonsThatItNames(t *testing.T) {
	relay := required.Relay{From: []string{"edge-*", "hub"}}
	for name, want := range map[string]bool{"edge-1": true, "hub": true, "hub2": false} {
		equal(t, name, relay.Takes(name), want)
	}
}

func TestWhatWasAnnouncedIsCountedIfItsWriterLeavesDuringARestart(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.publisher().write("a1 a2").Announce(s.now, 5)
	s.restart()
	s.wait(time.Minute)
	s.wantLost("never_seen=3")
}
