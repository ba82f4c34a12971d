package required_test

import (
	"testing"
	"time"

	"ackd/required"
	"ackd/required/store"
)

// colleague is a second daemon of the same store, which is on standby.
func (s *scene) colleague() *scene {
	other := &scene{t: s.t, now: s.now, rules: s.rules, store: s.store, name: s.name, guids: 1000}
	other.ledger = required.NewLedger(s.now, "other", s.rules)
	other.ledger.Loaded(s.now)
	other.topic().SetStandby(true)
	s.topic().SetStandby(false)
	s.followers, other.followers = []*scene{other}, []*scene{s}
	return other
}

// follow applies what another daemon has committed.
func (s *scene) follow(batch *store.Batch) {
	change := store.Change{Records: batch.Records, Removed: batch.Removed}
	for _, sample := range batch.Samples {
		change.Added = append(change.Added, sample.Entry)
	}
	s.must(s.ledger.Apply(change))
}

func TestADaemonOnStandbyTakesSamplesAndNeitherSendsNorRemoves(t *testing.T) {
	delivering := forLogger(t, required.Settings{Lifespan: time.Second})
	standby := delivering.colleague()
	standby.publisher().write("a1 a2")
	standby.logger(standby.on(2)).wantSent("")
	standby.wait(time.Minute)
	standby.wantStored("a1 a2")
	delivering.logger(delivering.on(1)).wantSent("a1 a2")
	standby.wantStored("")
}

func TestADaemonThatTakesOverSendsOnlyWhatTheMemberLacks(t *testing.T) {
	first := newScene(t, requiring("logger:2@readings"))
	second := first.colleague()
	first.publisher().write("a1 a2 a3")
	who := first.on(1)
	first.logger(who).take(2)
	first.wait(time.Second)

	r := second.logger(who).wantSent("")
	second.topic().SetStandby(false)
	r.wantSent("a3")
	equal(t, "members", second.topic().Members("logger"), 1)
	second.wantStored("a1 a2 a3")
}

// slipOnStandby has a1 owed to audit, which the rules of the daemon on standby leave out.
func slipOnStandby(t *testing.T) (delivering, standby *scene) {
	delivering = newScene(t, requiring("logger@readings", "audit@readings"))
	standby = delivering.colleague()
	delivering.publisher().write("a1")
	delivering.logger(delivering.on(1)).wantSent("a1")
	delivering.wait(time.Second)
	standby.sync()
	standby.ledger.SetRules(requiring("logger@readings"))
	standby.wantKept("a1")
	return delivering, standby
}

func TestADaemonOnStandbyRemovesNothingForARoleThatItsRulesLeaveOut(t *testing.T) {
	delivering, standby := slipOnStandby(t)
	standby.wait(8 * 24 * time.Hour)
	delivering.wantStored("a1")
}

func TestARoleGetsWhatWasKeptForItThoughAnotherDaemonNeverMissedIt(t *testing.T) {
	delivering, standby := slipOnStandby(t)
	delivering.logger(delivering.on(2)).take(1) // a new member has it write the topic's roles

	standby.ledger = required.NewLedger(standby.now, "other", standby.rules)
	standby.must(standby.store.Load(func(change store.Change) { standby.must(standby.ledger.Apply(change)) }))
	standby.ledger.Loaded(standby.now)
	standby.join(standby.on(3), required.Brokered, false, "audit").wantSent("a1")
}

func TestAnEvictedTopicOfAnotherDaemonComesBackWithItsSamples(t *testing.T) {
	delivering := forLogger(t, required.Settings{})
	standby := delivering.colleague()
	standby.name, delivering.name = "theirs", "theirs"
	delivering.ledger.SetRules(requiring("logger@*"))
	standby.topic().SetStandby(true)
	delivering.topic().SetStandby(false)
	w, r := delivering.publisher().write("a1"), delivering.logger(delivering.on(1))
	r.wantSent("a1")
	standby.sync()
	equal(t, "evicted", standby.ledger.Evict(standby.topic()), true)
	standby.topic().SetStandby(true)
	w.write("a2")
	delivering.wait(time.Second)
	standby.wantStored("a2")
}

func TestATopicThatOnlyAnotherDaemonHasMetIsARevision(t *testing.T) {
	delivering := newScene(t, requiring("logger@*"))
	standby := delivering.colleague()
	before := standby.ledger.Revision()
	delivering.name = "theirs"
	delivering.publisher().write("a1")
	equal(t, "the caller is led to put it on standby", standby.ledger.Revision() > before, true)
}

func TestADaemonThatTakesOverSendsWhatWasOwedAgain(t *testing.T) {
	first := forLogger(t, required.Settings{})
	second := first.colleague()
	first.publisher().write("a1")
	first.doubter().wantSent("a1").Leave()
	first.wait(time.Second)
	second.wantKept("a1")
	first.topic().Resend(first.now, "logger", 0)
	first.sync()
	second.wait(time.Second)

	second.topic().SetStandby(false)
	second.logger(second.on(1)).wantSent("a1")
}
