package required_test

import (
	"testing"
	"time"

	"ackd/required"
)

func (s *scene) planner(who required.Identity, path required.Path) *subscriber {
	return s.join(who, path, true, "logger")
}

func TestDurableRoleGetsTheLatchedValuesOnceAtEachStart(t *testing.T) {
	s := forLogger(t, lastValues(1, 0))
	s.publisher().write("a1 a2 b1").exit()
	s.planner(s.on(1), required.Brokered).wantSent("a1 a2 b1").Leave()

	second := s.planner(s.on(1), required.Brokered)
	equal(t, "held", s.status().Held.Samples, 0)
	second.wantSent("a2 b1").wantSent("")
	s.restart()
	s.planner(second.who, required.Brokered).wantSent("").Leave()
	s.logger(s.on(1)).wantSent("").Leave() // it does not ask for them

	third := s.planner(s.on(1), required.Brokered)
	s.restart() // before they were sent
	s.planner(third.who, required.Brokered).wantSent("a2 b1")
	s.wantLost("")
}

func TestLatchedValueOutOfTheTapsSightIsSentOnlyIfItsWriterDidNotLast(t *testing.T) {
	for want, lasts := range map[string]bool{"": true, "a1": false} {
		s := forLogger(t, lastValues(1, 0))
		s.publisher().write("a1")
		s.logger(s.on(1)).wantSent("a1").Leave()
		s.wait(time.Minute)
		r := s.planner(s.on(1), required.Direct)
		sight := required.Sight{Since: s.now, HeardAt: s.now, History: true, Compatible: true}
		for range 100 {
			s.wait(100 * time.Millisecond)
			r.judge(sight)
		}
		equal(t, "undecided while the writer is silent", r.wantSent("").Undecided(), true)
		if sight.Gone = true; lasts {
			sight.HeardAt = s.now
		}
		r.judge(sight)
		equal(t, "undecided", r.wantSent(want).Undecided(), false)
	}
}

// rewinding has a logger with a rewind of 2 s, which took a1 3 s ago, and a2 and a3 1 s ago.
func rewinding(t *testing.T) (*scene, *subscriber) {
	s := newScene(t, required.Rules{Topics: []required.TopicRule{
		{Name: readings, Required: []required.Requirement{{Role: "logger", Rewind: 2 * time.Second}}},
	}})
	w, r := s.publisher().write("a1"), s.logger(s.on(1))
	r.wantSent("a1").answerFor(2 * time.Second)
	w.write("a2 a3")
	r.wantSent("a2 a3").answerFor(time.Second)
	return s, r
}

func (r *subscriber) answerFor(d time.Duration) {
	for range d / (100 * time.Millisecond) {
		r.scene.wait(100 * time.Millisecond)
		r.Heard(r.scene.now)
	}
}

func TestRewindHoldsNothingWhileTheMemberLives(t *testing.T) {
	s, r := rewinding(t)
	equal(t, "held", s.status().Held.Samples, 0)
	equal(t, "kept", words(s.read(s.topic().Kept())), "a2 a3")
	r.answerFor(1500 * time.Millisecond)
	equal(t, "samples in the store", s.store.Len(), 0)
	r.Leave()
	s.logger(s.on(1)).wantSent("")
	s.wantLost("")
}

func TestRewindSendsAgainWhatAMemberAcknowledgedLast(t *testing.T) {
	for name, end := range map[string]func(*scene, *subscriber){
		"it leaves": func(s *scene, r *subscriber) {
			r.Leave()
			s.wait(48 * time.Hour)
			equal(t, "held", s.status().Held.Samples, 2)
		},
		"it is killed": func(s *scene, _ *subscriber) { s.wait(5 * time.Second) },
		"the power fails": func(s *scene, _ *subscriber) {
			s.now = s.now.Add(48 * time.Hour)
			s.crash()
			s.wait(time.Second)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, r := rewinding(t)
			end(s, r)
			s.logger(s.on(1)).wantSent("a2 a3").answerFor(3 * time.Second)
			equal(t, "samples in the store", s.store.Len(), 0)
			s.wantLost("")
		})
	}
}

func TestRewindRepeatsNothingToAReaderThatWasOnlyOutOfReach(t *testing.T) {
	s, r := rewinding(t)
	r.Leave()
	s.wait(time.Minute)
	s.logger(r.who).wantSent("")
	s.restart()
	s.wait(time.Second)
	s.logger(r.who).wantSent("").answerFor(3 * time.Second)
	equal(t, "samples in the store", s.store.Len(), 0)
}

func TestRewindSendsToAnotherMemberThatIsAlreadyThere(t *testing.T) {
	s, r := rewinding(t)
	successor := s.logger(s.on(2)).wantSent("")
	r.Leave()
	successor.wantSent("a2 a3")
}

func TestRewindCoversWhatWasAcknowledgedJustBeforeACrash(t *testing.T) {
	s, r := rewinding(t)
	w := s.publisher().write("a4")
	r.wantSent("a4")
	w.write("a5")
	r.wantSent("a5")
	s.crash()
	s.logger(s.on(1)).wantSent("a2 a3 a4 a5")
}

func TestRewindDoesNotUndoAResendForAReaderThatReturns(t *testing.T) {
	s, r := rewinding(t)
	r.SetDecoding(plain, required.MaybeDecodable)
	s.publisher().write("a4")
	r.wantSent("a4")
	equal(t, "owed again", s.topic().Resend(s.now, "logger", 0), 1)
	s.restart()
	s.logger(r.who).wantSent("a4")
}
