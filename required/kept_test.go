package required_test

import (
	"fmt"
	"testing"
	"time"

	"ackd/required"
	"ackd/required/store"
)

// doubter is a logger whose acknowledgments leave each sample unverified.
func (s *scene) doubter() *subscriber {
	r := s.logger(s.on(1))
	r.SetDecoding(plain, required.MaybeDecodable)
	return r
}

func TestAKeptSampleStaysForItsTimeAcrossRestarts(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.publisher().write("a1")
	s.wait(24 * time.Hour) // its time runs from when it is given up
	r := s.doubter().wantSent("a1")
	s.wait(30 * time.Minute)
	s.publisher().write("a2")
	r.wantSent("a2")
	s.wait(29 * time.Minute)
	s.restart()
	s.wantKept("a1 a2")
	s.wait(2 * time.Minute)
	s.wantKept("a2")
	s.wait(30 * time.Minute)
	s.wantKept("")
	s.wantLost("unverified=2")
}

func TestResendMakesKeptSamplesOwedForGood(t *testing.T) {
	s := forLogger(t, required.Settings{})
	w, r := s.publisher().write("a1"), s.doubter()
	s.wait(time.Minute)
	w.write("a2")
	r.wantSent("a1 a2").SetDecoding(plain, required.Decodable)
	w.write("a3")
	r.wantSent("a3")

	equal(t, "for another role", s.topic().Resend(s.now, "audit", 0), 0)
	equal(t, "of the last 10 s", s.topic().Resend(s.now, "logger", 10*time.Second), 1)
	r.wantSent("a2")
	equal(t, "of any time", s.topic().Resend(s.now, "logger", 0), 1)
	s.commit()
	s.crash()
	s.logger(s.on(1)).wantSent("a1")
	s.wantKept("")
	equal(t, "recovered", s.status().Recovered, 2)
	s.wantLost("unverified=2")
}

func TestWhatIsOwedAgainIsNotJudgedAgain(t *testing.T) {
	s, _, r := directPair(t, required.Settings{})
	r.live(2*time.Second, overwritten(3))
	s.topic().Resend(s.now, "logger", 0)
	r.live(2*time.Second, overwritten(3))
	r.wantSent("a1 a2 a3")
}

func TestKeptSamplesGiveWayToATopicsLimit(t *testing.T) {
	s := forLogger(t, required.Settings{Limits: required.Limits{MaxSamples: 3}})
	w := s.publisher().write("a1 a2 a3")
	s.doubter().wantSent("a1 a2 a3").Leave()
	w.write("a4 a5")
	s.wantStored("a4 a5")
	equal(t, "kept", words(s.read(s.topic().Kept())), "a3")
}

func TestABusyTopicsKeptSamplesGiveWayFirst(t *testing.T) {
	for name, limit := range map[string]func(s *scene, bytes int64){
		"budget": func(s *scene, bytes int64) { s.rules.Keep.MaxBytes = bytes; s.ledger.SetRules(s.rules) },
		"disk":   func(s *scene, bytes int64) { s.ledger.SetStorage(bytes, false) },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, requiring("logger@*"))
			s.name = "quiet"
			s.publisher().write("a1")
			s.doubter().wantSent("a1")
			s.name = "busy"
			s.publisher().write("b1 b2 b3 b4 b5")
			s.doubter().wantSent("b1 b2 b3 b4 b5")
			const overhead = 64
			limit(s, 3*(s.status().KeptBytes/5+overhead))
			s.wantKept("b4 b5")
			s.name = "quiet"
			s.wantKept("a1")
		})
	}
}

func TestARoleThatIsLeftOutGetsItsSamplesWhenItReturns(t *testing.T) {
	for name, apply := range map[string]func(*scene){
		"restart": (*scene).restart,
		"reload":  func(s *scene) { s.ledger.SetRules(s.rules) },
	} {
		for _, others := range [][]string{{"audit@readings"}, nil} {
			t.Run(fmt.Sprint(name, others), func(t *testing.T) {
				both := requiring(append(others, "logger@readings")...)
				s := newScene(t, both)
				s.publisher().write("a1 a2 a3")
				s.logger(s.on(1)).wantSent("a1 a2 a3").Leave()
				s.publisher().write("a4 a5")
				s.rules = requiring(others...)
				apply(s)
				if others != nil {
					s.join(s.on(2), required.Brokered, false, "audit").wantSent("a1 a2 a3 a4 a5")
					s.wantKept("a4 a5")
				}
				s.wait(6 * 24 * time.Hour)
				s.restart()
				missing := s.topic().Missing(s.now)
				equal(t, "missing", fmt.Sprint(len(missing), missing[0].Name, missing[0].Samples), "1logger2")
				s.rules = both
				apply(s)
				s.logger(s.on(1)).wantSent("a4 a5")
				s.wantKept("")
			})
		}
	}
}

func TestAMissingRolesSamplesGoAfterAWeekOrOnRequest(t *testing.T) {
	for name, end := range map[string]func(*scene){
		"a week":  func(s *scene) { s.wait(7*24*time.Hour + time.Second) },
		"removed": func(s *scene) { s.remove("audit") },
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, requiring("logger@readings", "audit@readings"))
			s.publisher().write("a1")
			s.logger(s.on(1)).wantSent("a1")
			s.ledger.SetRules(requiring("logger@readings"))
			s.wantKept("a1")
			end(s)
			s.wantKept("")
			s.wantLost("role_removed=1")
			s.ledger.SetRules(s.rules)
			equal(t, "roles once it is put back", rolesIn(s.topic().Policy()), "logger audit")
		})
	}
}

func TestATopicWithNoRoleLeftKeepsItsSamplesUntilTheRoleIsRemoved(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.publisher().write("a1")
	s.ledger.SetRules(required.Rules{})
	s.wait(365 * 24 * time.Hour)
	s.wantStored("a1")
	s.wantLost("")
	s.remove("logger")
	s.wantKept("")
	s.wantLost("role_removed=1")
}

func TestWhatAMissingRoleLacksIsCountedThoughAnotherIsStillOwedIt(t *testing.T) {
	s := newScene(t, requiring("logger@readings", "audit@readings"))
	s.publisher().write("a1 a2")
	r := s.logger(s.on(1))
	r.take(1)
	s.ledger.SetRules(requiring("logger@readings"))
	s.wantLost("role_removed=1")
	r.wantSent("a2")
	s.wantKept("a1 a2")
	s.wantLost("role_removed=2")
}

func TestADaemonWithoutItsRulesDoesNotHoldKeptSamplesToTheDefaultLimit(t *testing.T) {
	s := forLogger(t, required.Settings{Limits: required.Limits{MaxBytes: 4 * required.DefaultMaxBytes}})
	s.publisher().write("a1")
	s.doubter().wantSent("a1")
	s.ledger = required.NewLedger(s.now, "test", required.Rules{})
	s.must(s.store.Load(func(change store.Change) {
		for i := range change.Added {
			change.Added[i].Size = required.DefaultMaxBytes + 1
		}
		s.must(s.ledger.Apply(change))
	}))
	s.ledger.SetRules(required.Rules{Keep: required.Keep{MaxBytes: 4 * required.DefaultMaxBytes}})
	s.ledger.Loaded(s.now)
	s.wantKept("a1")
}

func TestWhatIsUnverifiedForARoleIsKeptThoughTheRoleIsLeftOut(t *testing.T) {
	s := newScene(t, requiring("logger@readings", "audit@readings"))
	s.publisher().write("a1")
	s.doubter().wantSent("a1").Leave()
	s.rules = requiring("audit@readings")
	s.restart()
	s.restart()
	s.join(s.on(2), required.Brokered, false, "audit").wantSent("a1")
	s.wantKept("a1")
}
