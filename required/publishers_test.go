package required_test

import (
	"fmt"
	"testing"
	"time"

	"ackd/required"
	"ackd/rtps"
)

// latchedScene has the unkeyed, durable topic of that name.
func latchedScene(t *testing.T, name string, settings required.Settings, specs ...string) *scene {
	rules := requiring(specs...)
	rules.Topics = append(rules.Topics, required.TopicRule{Name: name, Settings: &settings})
	s := newScene(t, rules)
	s.name = rtps.DDSTopicName(name)
	return s
}

// node starts a publisher of an unkeyed type, in the process "node" on the host "robot".
func (s *scene) node(name string) *publisher {
	s.wait(time.Millisecond)
	p := s.publisherWith(required.WriterInfo{GUID: s.guid(rtps.WriterID(1, false))})
	p.Identify(name, "robot", "node")
	return p
}

func (p *publisher) exit() { p.Leave(p.scene.now) }

func (s *scene) wantLatched(want string) {
	s.t.Helper()
	s.sync()
	s.lateJoiner().wantSent(want).Leave()
}

func TestWhoseLastSamplesAreLatched(t *testing.T) {
	for _, c := range []struct {
		topic string
		latch required.Latch
		want  string
	}{
		{"/tf_static", "", "a2 a3 b1 c2 c3"},
		{"/tf_static", required.LastOfAll, "c2 c3"},
		{readings, "", "c2 c3"},
		{readings, required.PerPublisher, "a2 a3 b1 c2 c3"},
	} {
		settings := lastValues(2, 0)
		settings.Durability.Latch = c.latch
		s := latchedScene(t, c.topic, settings)
		s.node("/a").write("a1 a2 a3").exit()
		s.node("/b").write("b1").exit()
		s.node("/c").write("c1 c2 c3").exit()
		s.wantLatched(c.want)
		s.restart()
		s.wait(time.Hour)
		s.wantLatched(c.want)
		s.wantLost("")
	}
}

func TestStoredSamplesFollowAChangedLatch(t *testing.T) {
	s := latchedScene(t, "/tf_static", lastValues(1, 0))
	s.node("/a").write("a1").exit()
	s.node("/b").write("b1").exit()
	s.rules.Topics[0].Settings.Durability.Latch = required.LastOfAll
	s.restart()
	s.wantLatched("b1")
}

func TestRestartedPublisherReplacesItsOwnMessage(t *testing.T) {
	s := latchedScene(t, "/tf_static", lastValues(1, 0))
	s.node("/a").write("a1").exit()
	s.node("/b").write("b1").exit()
	s.restart()
	again := s.node("/a")
	s.wantLatched("a1 b1") // until it has written
	again.write("a2")
	s.wantLatched("b1 a2")
	s.wantStored("b1 a2")
}

func TestOnlyAPublisherThatHasLeftIsReplaced(t *testing.T) {
	s := latchedScene(t, "/tf_static", lastValues(1, 0))
	first := s.node("/a").write("a1")
	second := s.node("/a").write("a2")
	s.wait(time.Hour)
	s.restart()
	s.wait(time.Second)
	first, _ = first.again(), second.again()
	s.wait(time.Hour)
	s.wantLatched("a1 a2")
	first.exit()
	s.wantLatched("a2")
}

func TestPublisherThatLeftWhileTheDaemonWasDownIsReplaced(t *testing.T) {
	s := latchedScene(t, "/tf_static", lastValues(1, 0))
	s.node("/a").write("a1")
	s.restart()
	s.node("/a").write("a2")
	s.wait(6 * time.Second)
	s.wantLatched("a2")
}

func TestPublishersThatWroteSideBySideBothStay(t *testing.T) {
	s := latchedScene(t, "/tf_static", lastValues(1, 0))
	a, b := s.node("/twin"), s.node("/twin")
	s.wait(time.Second)
	a.write("a1").exit()
	b.write("b1").exit()
	s.wait(time.Hour)
	s.wantLatched("a1 b1")
}

func TestProcessNameCountsOnlyAfterAWaitForTheNodes(t *testing.T) {
	s := latchedScene(t, "/tf_static", lastValues(1, 0))
	s.node("").write("a1").exit()
	s.wait(time.Minute)
	late := s.node("").write("b1")
	s.wait(3 * time.Second)
	late.Identify("/b", "robot", "node")
	s.wait(time.Minute)
	s.wantLatched("a1 b1")

	s.node("").write("a2")
	s.wait(6 * time.Second)
	s.wantLatched("b1 a2")
}

func TestRoleStillGetsWhatARestartReplaced(t *testing.T) {
	s := latchedScene(t, "/tf_static", lastValues(1, 0), "logger@/tf_static")
	s.node("/a").write("a1").exit()
	s.node("/a").write("a2")
	s.restart()
	s.wantLatched("a2")
	s.logger(s.on(1)).wantSent("a1 a2")
	s.wantStored("a2")
}

func TestOldestPublishersGiveWayAtTheLimit(t *testing.T) {
	for limit, maxInstances := range map[int]int{256: 0, 3: 3} {
		settings := lastValues(1, 0)
		settings.Limits.MaxInstances = maxInstances
		s := latchedScene(t, "/tf_static", settings)
		s.node("/alive").write("alive")
		for i := range limit + 1 {
			s.node(fmt.Sprint("/random", i)).write(fmt.Sprint("r", i)).exit()
		}
		s.sync()
		got := s.lateJoiner().take(1000)
		equal(t, "latched", len(got), limit)
		equal(t, "the oldest", words(got[:2]), "alive r2")
		s.wantLost("over_budget=2")
	}
}

func TestPublisherThatRestartsUnderItsOldGUIDStaysLatched(t *testing.T) {
	s := latchedScene(t, "/tf_static", lastValues(2, 0))
	first := s.node("/a").write("a1")
	first.exit()
	s.wait(time.Second)
	second := first.again()
	second.Identify("/a", "robot", "node")
	second.Restart(s.now)
	second.write("a2")
	s.wantLatched("a1 a2")
}
