package required_test

import (
	"testing"
	"time"

	"ackd/ack"
	"ackd/required"
	"ackd/rtps"
)

// judge has the reader answer, and be judged by one sight of every writer.
func (r *subscriber) judge(sight required.Sight) {
	r.Heard(r.scene.now)
	r.Judge(r.scene.now, func(rtps.GUID, ack.Range) required.Sight { return sight })
}

// watched is what a tap sees of a reader that has answered its writer.
func watched(v ack.Verdict) required.Sight {
	v.Acking = true
	return required.Sight{Verdict: v, Since: epoch, Observable: true}
}

var unobservable = required.Sight{Since: epoch}

// directPair is a logger that had long matched its writer when that wrote three samples.
func directPair(t *testing.T, settings required.Settings) (*scene, *publisher, *subscriber) {
	s := forLogger(t, settings)
	w, r := s.publisher(), s.join(s.on(1), required.Direct, false, "logger")
	s.wait(time.Minute)
	return s, w.write("a1 a2 a3"), r
}

func TestADirectReaderIsSentOnlyWhatItLacksAndTheWriterWillNotSend(t *testing.T) {
	s, _, r := directPair(t, required.Settings{})
	r.wantSent("")
	r.judge(watched(ack.Verdict{Received: span(2, 2), Passed: 2}))
	r.wantSent("a1")
	s.wantStored("a3")
	r.judge(watched(ack.Verdict{Received: span(2, 3), Passed: 3}))
	s.wantStored("")
	s.wantLost("")
}

func TestAnUncertainSampleIsLetGoUnverifiedOnlyIfTheReaderGoesOnAnswering(t *testing.T) {
	for _, sight := range []required.Sight{unobservable, watched(ack.Verdict{Uncertain: span(1, 3), Passed: 3})} {
		s, _, r := directPair(t, required.Settings{})
		s.wait(2 * time.Second)
		r.judge(sight)
		s.wait(time.Minute)
		r.Judge(s.now, func(rtps.GUID, ack.Range) required.Sight { return sight })
		s.wantStored("a1 a2 a3")
		r.judge(sight)
		r.wantSent("")
		s.restart()
		s.wantStored("")
		s.wantLost("unverified=3")
		role := s.topic().Streams(s.now)[0].Roles[0]
		equal(t, "satisfied", role.Satisfied.Len(), 0)
		equal(t, "unverified for a strict wait", s.ledger.Shortfalls(s.ledger.Mark())[0].Unverified.Len(), 3)
	}
}

func TestAStrictTopicLetsNothingGoUnverified(t *testing.T) {
	for want, sight := range map[string]required.Sight{
		"a1 a2 a3": unobservable, "a2 a3": watched(ack.Verdict{Received: span(1, 1), Uncertain: span(2, 3), Passed: 3}),
	} {
		s, _, r := directPair(t, required.Settings{Strict: true})
		s.wait(5 * time.Second)
		r.judge(sight)
		r.wantSent(want)
		s.wantLost("")
	}
}

func TestAnUncertainSampleFromAroundALossIsSentAgain(t *testing.T) {
	s, _, r := directPair(t, required.Settings{})
	s.wait(5 * time.Second)
	r.judge(watched(ack.Verdict{Uncertain: span(1, 3), Suspect: span(2, 2), Passed: 3}))
	r.wantSent("a2")
	s.wantLost("unverified=2")
}

func TestWhatCameWhileAReaderWasSilentIsSentAgain(t *testing.T) {
	s, w, r := directPair(t, required.Settings{})
	r.Missed(s.now)
	s.wait(time.Minute)
	w.write("a4")
	r.Heard(s.now)
	s.wait(2 * time.Second)
	w.write("a5")
	s.wait(5 * time.Second)
	r.judge(unobservable)
	r.wantSent("a1 a2 a3 a4")
	s.wantLost("unverified=1")
}

func TestAnUnobservableReaderIsSentWhatCameBeforeAndAtItsJoin(t *testing.T) {
	s := forLogger(t, required.Settings{})
	w := s.publisher().write("a1")
	s.wait(time.Minute)
	r, sight := s.join(s.on(1), required.Direct, false, "logger"), required.Sight{Since: s.now}
	s.wait(3 * time.Second)
	w.write("a2")
	s.wait(time.Second)
	w.write("a3")
	r.judge(sight)
	r.wantSent("a1 a2")
}

func TestAReaderIsSentAllThatAWriterWhichIsGoneLeftUnproven(t *testing.T) {
	gone := watched(ack.Verdict{Received: span(1, 1), Passed: 1})
	gone.Gone = true
	for want, sight := range map[string]required.Sight{"a2 a3": gone, "a1 a2 a3": {}} {
		_, _, r := directPair(t, required.Settings{})
		r.judge(sight)
		r.wantSent(want)
	}
}

func TestAReaderThatStandsStillWithItsWriterIsSentTheRest(t *testing.T) {
	s, _, r := directPair(t, required.Settings{})
	stuck := watched(ack.Verdict{Received: span(1, 1), Passed: 1})
	r.judge(stuck)
	s.wait(9 * time.Second)
	r.judge(stuck)
	r.wantSent("")
	s.wait(2 * time.Second)
	r.judge(stuck)
	r.wantSent("a2 a3")
}

func TestAVerdictInARelaysOwnNumbersProvesNothing(t *testing.T) {
	s := forLogger(t, required.Settings{Strict: true})
	r := s.join(s.on(1), required.Direct, false, "logger")
	s.relay().write("a2 a3")
	r.judge(watched(ack.Verdict{Received: span(1, 2), Passed: 2}))
	r.wantSent("a2 a3")
}

func TestAReaderOfAnExclusiveOwnerCountsAndIsSentNothing(t *testing.T) {
	s := forLogger(t, required.Settings{})
	r := s.join(s.on(1), required.Watched, false, "logger")
	s.publisher().write("a1 a2")
	r.judge(watched(ack.Verdict{Received: span(2, 2), Passed: 2}))
	r.wantSent("")
	s.wantStored("a1")
}

func TestAnotherMembersProofLeavesNothingUnverified(t *testing.T) {
	s, _, r := directPair(t, required.Settings{})
	s.logger(s.on(2)).wantSent("a1 a2 a3")
	s.wait(5 * time.Second)
	r.judge(unobservable)
	s.wantStored("")
	s.wantLost("")
}

func TestWhatALateJoinerWasPresumedToHaveIsStillOwedToARoleThatItGains(t *testing.T) {
	s := forLogger(t, lastValues(1, 0))
	s.publisher().write("a1")
	r := s.join(s.on(1), required.Direct, true)
	sight := required.Sight{Since: s.now, History: true}
	r.judge(sight)
	r.Identify(r.who, []string{"logger"})
	r.judge(sight)
	r.wantSent("a1")
	equal(t, "held", s.status().Held.Samples, 0)
}
