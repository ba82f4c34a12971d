package required_test

import (
	"fmt"
	"testing"
	"time"

	"ackd/required"
)

func TestAPublisherThatRestartsOftenLosesNothingAndLeavesNothing(t *testing.T) {
	const runs = 5000
	s := forLogger(t, required.Settings{})
	for run := range runs {
		s.publisher().write(fmt.Sprint("a", run)).Leave(s.now)
	}
	s.restart()
	s.wantLost("")
	got := s.logger(s.on(1)).take(2 * runs)
	equal(t, "delivered", len(got), runs)
	for run := range got {
		equal(t, "in order", words(got[run:run+1]), fmt.Sprint("a", run))
	}
	s.wantStored("")
	equal(t, "accepted", s.status().Accepted, runs)
	equal(t, "streams that are remembered", len(s.topic().Streams(s.now)), 64)
}

func TestATopicThatDropsLosesItsOldestRunsFirst(t *testing.T) {
	s := forLogger(t, required.Settings{Limits: required.Limits{MaxSamples: 200, WhenFull: required.DropOldest}})
	var want string
	for run := range 400 {
		if run == 300 {
			s.restart()
		}
		if run >= 200 {
			want += fmt.Sprint(" a", run)
		}
		s.publisher().write(fmt.Sprint("a", run)).Leave(s.now)
	}
	s.logger(s.on(1)).wantSent(want[1:])
	s.wantLost("over_budget=200")
}

func TestAnEvictedTopicLeavesNoRecord(t *testing.T) {
	s := forLogger(t, required.Settings{Order: required.Order{BySource: true}})
	w, r := s.publisher().write("a1"), s.logger(s.on(1))
	w.Leave(s.now)
	r.Leave()
	equal(t, "evicted with a sample", s.ledger.Evict(s.topic()), false)
	s.logger(s.on(1)).wantSent("a1").Leave()
	s.sync()
	equal(t, "evicted", s.ledger.Evict(s.topic()), true)
	s.restart()
	equal(t, "topics", len(s.ledger.Topics()), 0)
}

func TestMembersThatNoLongerMatterAreForgotten(t *testing.T) {
	s := forLogger(t, required.Settings{})
	w := s.publisher()
	for host := range byte(100) {
		w.write("a1")
		s.logger(s.on(host)).wantSent("a1").Leave()
	}
	equal(t, "members", s.topic().Members("logger"), 17)
}

func TestTheLatestRunOfASourceIsRememberedAsLongAsAnEarlierOne(t *testing.T) {
	s := forLogger(t, required.Settings{})
	w, r := s.publisher().write("a1 a2"), s.doubter()
	r.wantSent("a1 a2").SetDecoding(plain, required.Decodable) // so the first run has kept samples
	w.Restart(s.now)
	w.write("b1").Leave(s.now)
	r.wantSent("b1")
	for range 100 {
		s.publisher().write("c1").Leave(s.now)
		r.wantSent("c1")
	}
	s.wait(time.Second)
	w = w.again()
	w.Skip(s.now, 1)
	w.write("b2")
	r.wantSent("b2")
}
