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
