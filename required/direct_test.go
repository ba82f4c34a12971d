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

// live lets time pass while the reader answers each probe, and is judged.
func (r *subscriber) live(d time.Duration, sight required.Sight) {
	const probe = 100 * time.Millisecond
	for range d / probe {
		r.scene.wait(probe)
		r.judge(sight)
	}
}

// watched is what a tap sees of a reader that has answered its writer.
func watched(v ack.Verdict) required.Sight {
	v.Acking, v.AnsweredAt = true, epoch.Add(time.Second)
	return required.Sight{Verdict: v, Since: epoch, Observable: true, Compatible: true, Lease: 10 * time.Second}
}

// overwritten is the sight of a KEEP_LAST writer that has sent, and left behind, all up to a number.
func overwritten(last rtps.SequenceNumber) required.Sight {
	return watched(ack.Verdict{Sent: span(1, last), Uncertain: span(1, last), Passed: last})
}

var unobservable = required.Sight{Since: epoch, Compatible: true, Lease: 10 * time.Second}

// directPair is a logger that had long matched its writer when that wrote three samples.
func directPair(t *testing.T, settings required.Settings) (*scene, *publisher, *subscriber) {
	s := forLogger(t, settings)
	w, r := s.publisher(), s.join(s.on(1), required.Direct, false, "logger")
	r.live(time.Minute, unobservable)
	return s, w.write("a1 a2 a3"), r
}

// unseenStream is a pair that no tap sees, past its join, with nothing owed.
func unseenStream(t *testing.T) (*scene, *publisher, *subscriber) {
	s, w, r := directPair(t, required.Settings{})
	r.live(4*time.Second, unobservable)
	r.wantSent("a1 a2 a3")
	return s, w, r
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

func TestASampleIsLetGoUnverifiedOnlyOnceTheReaderHasGoneOnAnswering(t *testing.T) {
	s, _, r := directPair(t, required.Settings{})
	r.live(time.Second/2, overwritten(3))
	s.wantStored("a1 a2 a3")
	r.live(time.Second, overwritten(3))
	r.wantSent("")
	s.restart()
	s.wantKept("a1 a2 a3")
	s.wantLost("unverified=3")
	role := s.topic().Streams(s.now)[0].Roles[0]
	equal(t, "satisfied", role.Satisfied.Len(), 0)
	equal(t, "unverified for a strict wait", s.ledger.Shortfalls(s.ledger.Mark())[0].Unverified.Len(), 3)
}

func TestASampleIsSentIfAnyPartOfTheEvidenceIsLacking(t *testing.T) {
	for name, spoil := range map[string]func(*required.Sight){
		"not seen sent":        func(v *required.Sight) { v.Sent = ack.Set{} },
		"asked for":            func(v *required.Sight) { v.Delayed = span(3, 3) },
		"no ACKNACK came":      func(v *required.Sight) { v.AskedAt = epoch },
		"in a new match":       func(v *required.Sight) { v.AnsweredAt = time.Time{} },
		"writer died on them":  func(v *required.Sight) { v.Gone, v.Passed = true, 0 },
		"unknown to the tap":   func(v *required.Sight) { v.Verdict = ack.Verdict{} },
		"unknown to discovery": func(v *required.Sight) { *v = required.Sight{} },
	} {
		t.Run(name, func(t *testing.T) {
			s, _, r := directPair(t, required.Settings{})
			sight := overwritten(3)
			spoil(&sight)
			r.live(5*time.Second, sight)
			r.wantSent("a1 a2 a3")
			s.wantLost("")
		})
	}
}

func TestAStrictTopicLetsNothingGoUnverified(t *testing.T) {
	for want, sight := range map[string]required.Sight{
		"a1 a2 a3": unobservable, "a2 a3": watched(ack.Verdict{Received: span(1, 1), Sent: span(1, 3), Passed: 3}),
	} {
		s, _, r := directPair(t, required.Settings{Strict: true})
		r.live(5*time.Second, sight)
		r.wantSent(want)
		s.wantLost("")
	}
}

func TestOnlyTheSamplesAroundAShortBreakAreSentAgain(t *testing.T) {
	s, w, r := directPair(t, required.Settings{})
	r.live(time.Second/2, overwritten(3))
	w.write("a4")
	s.wait(300 * time.Millisecond)
	sight := overwritten(6)
	sight.Offered, sight.OfferedAt = 4, s.now.Add(time.Millisecond)
	r.judge(sight)
	w.write("a5")
	r.live(time.Second, sight)
	w.write("a6")
	r.live(2*time.Second, sight)
	r.wantSent("a4 a5")
	s.wantKept("a1 a2 a3 a6")
}

func TestDoubtLastsUntilTheWritersNextHeartbeat(t *testing.T) {
	s, w, r := directPair(t, required.Settings{})
	r.live(2*time.Second, overwritten(3))
	r.Missed(s.now)
	r.live(2*time.Second, overwritten(3))
	w.write("a4")
	r.live(2*time.Second, overwritten(4))
	r.wantSent("a4")
}

func TestAProvenBurstIsSentAgainToAReaderThatOverwrites(t *testing.T) {
	for burst, want := range map[int]string{0: "", 3: "", 2: "a1 a2 a3"} {
		_, _, r := directPair(t, required.Settings{})
		sight := watched(ack.Verdict{Received: span(1, 3), Delayed: span(1, 3), Passed: 3})
		sight.Burst = burst
		r.judge(sight)
		r.wantSent(want)
	}
}

func TestAnUnseenJoinLastsUntilWellAfterTheWritersFirstSample(t *testing.T) {
	s, w, r := directPair(t, required.Settings{})
	r.live(3*time.Second, unobservable)
	w.write("a4")
	r.live(time.Second, unobservable)
	w.write("a5")
	r.live(2*time.Second, unobservable)
	r.wantSent("a1 a2 a3 a4")
	s.wantKept("a5")
}

func TestAnUnseenPairThatMayNotMeetIsSentEverything(t *testing.T) {
	for name, trouble := range map[string]func(*subscriber) required.Sight{
		"other networks or types": func(*subscriber) required.Sight { return required.Sight{Since: epoch} },
		"a new address": func(r *subscriber) required.Sight {
			for _, host := range []byte{1, 2} {
				r.who.Via = r.scene.on(host).Addresses
				r.Identify(r.who, []string{"logger"})
			}
			return unobservable
		},
		"a long break": func(r *subscriber) required.Sight {
			r.Missed(r.scene.now)
			r.scene.wait(time.Minute)
			return unobservable
		},
	} {
		t.Run(name, func(t *testing.T) {
			_, w, r := unseenStream(t)
			sight := trouble(r)
			for _, sample := range []string{"a4", "a5", "a6"} {
				w.write(sample)
				r.live(4*time.Second, sight)
				r.wantSent(sample)
			}
		})
	}
}

func TestAPairThatShowsNoTrafficIsServedAtOnceUntilItDoes(t *testing.T) {
	_, w, r := directPair(t, required.Settings{})
	nothing := required.Sight{Since: epoch, Observable: true}
	r.live(5*time.Second, nothing)
	r.wantSent("a1 a2 a3")
	w.write("a4")
	r.judge(nothing)
	r.wantSent("a4")
	equal(t, "apart", r.Apart(w.info.GUID), true)

	w.write("a5")
	r.judge(watched(ack.Verdict{Sent: span(5, 5), Passed: 4}))
	r.wantSent("")
	equal(t, "apart", r.Apart(w.info.GUID), false)
}

func TestLaterEvidenceOfAnOutageMakesKeptSamplesOwedAgain(t *testing.T) {
	for rematched, want := range map[bool]string{false: "a4", true: "a2 a3 a4"} {
		s, w, r := directPair(t, required.Settings{})
		r.live(20*time.Second, overwritten(3))
		w.write("a4")
		r.live(5*time.Second, overwritten(4))
		sight := overwritten(4)
		sight.Outage = ack.Outage{Samples: ack.Range{First: 2, Last: 4}, Ended: s.now, Rematched: rematched}
		r.live(5*time.Second, sight)
		r.wantSent(want)
		r.live(5*time.Second, sight)
		r.wantSent("")
		s.wantLost("unverified=4")
	}
}

func TestWhatAReaderMayNotDecodeIsNoReceipt(t *testing.T) {
	s := forLogger(t, required.Settings{})
	r := s.logger(s.on(1))
	r.SetDecoding(plain, required.Undecodable)
	w := s.publisher().write("a1")
	r.wantSent("a1")
	s.add("audit@other") // any change of the rules has what it is owed worked out anew
	r.wantSent("")
	equal(t, "held", s.status().Held.Samples, 1)
	r.SetDecoding(plain, required.Decodable)
	s.wantStored("")

	r.SetDecoding(plain, required.MaybeDecodable)
	w.write("a2")
	r.wantSent("a2")
	s.wantKept("a2")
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
	_, _, r := directPair(t, required.Settings{})
	stuck := watched(ack.Verdict{Received: span(1, 1), Passed: 1})
	r.live(4*time.Second, stuck)
	r.wantSent("")
	r.live(time.Second, stuck)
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
	r.live(2*time.Second, overwritten(3))
	s.wantStored("")
	s.wantKept("")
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

func TestWhatWasKeptJustBeforeAPairFellApartIsOwedAgain(t *testing.T) {
	_, w, r := directPair(t, required.Settings{})
	r.live(5*time.Second, overwritten(3))
	r.wantSent("")
	w.write("a4")
	r.live(5*time.Second, overwritten(3))
	r.wantSent("a1 a2 a3 a4")
}

func TestNothingIsPresumedOfAWriterThatSeemsToHaveRestarted(t *testing.T) {
	s, w, r := unseenStream(t)
	w.write("a4")
	r.live(time.Second/2, unobservable)
	s.wait(100 * time.Millisecond)
	r.live(2*time.Second, watched(ack.Verdict{Offered: 1, OfferedAt: s.now}))
	r.wantSent("a4")
}

func TestANewAddressOfAckdsOwnHostPartsOnlyAPairThatUsesTheNetwork(t *testing.T) {
	for bypassed, want := range map[bool]string{false: "a4", true: ""} {
		_, w, r := unseenStream(t)
		for _, host := range []byte{1, 2} {
			r.who.Local, r.who.Via = true, r.scene.on(host).Addresses
			r.Identify(r.who, []string{"logger"})
		}
		sight := unobservable
		sight.Bypassed = bypassed
		w.write("a4")
		r.live(4*time.Second, sight)
		r.wantSent(want)
	}
}
