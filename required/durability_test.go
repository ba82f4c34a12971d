package required_test

import (
	"testing"
	"time"

	"ackd/required"
	"ackd/rtps"
)

// The rules on matching, U1 and the first half of U3, are tested in package rtps.

func lastValues(depth int, cleanupDelay time.Duration) required.Settings {
	return required.Settings{Durability: required.Durability{Kind: rtps.Persistent, WriterDepth: depth, CleanupDelay: cleanupDelay}}
}

func TestU2DurableDataOutliveTheirWriterAndTheDaemon(t *testing.T) {
	for _, kind := range []rtps.DurabilityKind{rtps.Transient, rtps.Persistent} {
		s := newScene(t, required.Rules{})
		s.topic().Serve(required.Service{Kind: kind, Depth: 1})
		s.publisher().write("a1 b1 a2").Leave(s.now)
		s.lateJoiner().wantSent("b1 a2").Leave()
		s.restart()
		s.lateJoiner().wantSent("b1 a2")
		s.join(s.on(1), required.Brokered, false).wantSent("")
		s.wantLost("")
	}
}

func TestU2WhichWritersAreServed(t *testing.T) {
	other := required.Rules{Topics: []required.TopicRule{{Name: "other", Settings: &required.Settings{}}}}
	for name, c := range map[string]struct {
		rules required.Rules
		topic string
		kind  rtps.DurabilityKind
		held  bool
	}{
		"any, if the rules name no topic":   {topic: readings, kind: rtps.Transient, held: true},
		"not one that keeps its own":        {topic: readings, kind: rtps.TransientLocal},
		"not the machinery of ROS 2":        {topic: "rt/rosout", kind: rtps.Transient},
		"not one outside the configuration": {rules: other, topic: readings, kind: rtps.Persistent},
		"one inside it":                     {rules: other, topic: "other", kind: rtps.Persistent, held: true},
		"a weak one, if so configured":      {rules: rulesOf(lastValues(1, 0)), topic: readings, held: true},
	} {
		topic := newScene(t, c.rules).ledger.Topic(c.topic)
		topic.Serve(required.Service{Kind: c.kind})
		equal(t, name, topic.Held(), c.held)
	}
}

func TestU3SettingsComeFromTheWriterUnlessConfigured(t *testing.T) {
	s := newScene(t, rulesOf(required.Settings{Limits: required.Limits{MaxSamples: 50}}))
	s.topic().Serve(required.Service{Kind: rtps.Transient, Depth: 2, CleanupDelay: time.Minute, MaxSamples: 9, MaxInstances: 3, BySource: true})
	s.restart()
	p := s.topic().Policy()
	equal(t, "durability", p.Durability, required.Durability{Kind: rtps.Transient, WriterDepth: 2, CleanupDelay: time.Minute})
	equal(t, "limits", [2]int{p.Limits.MaxSamples, p.Limits.MaxInstances}, [2]int{50, 3})
	equal(t, "by source", p.Order.BySource, true)
}

func TestU3AnIncompatibleReaderGetsNothing(t *testing.T) {
	s := newScene(t, rulesOf(lastValues(1, 0)))
	s.publisher().write("a1")
	s.join(s.on(1), required.Unserved, true).wantSent("")
}

func TestU4AReaderThatHearsTheWriterTooSeesNoSampleTwice(t *testing.T) {
	s := newScene(t, rulesOf(lastValues(1, 0)))
	w := s.publisher().write("a1")
	s.wait(time.Second)
	both, onlyService, since := s.join(s.on(1), required.Direct, true), s.lateJoiner(), s.now
	s.wait(time.Second)
	w.write("b1")
	both.judge(required.Sight{Since: since})
	both.wantSent("a1")
	onlyService.wantSent("a1 b1")
}

func TestU4HistoryThatTheWriterSendsIsNotRepeated(t *testing.T) {
	s := newScene(t, rulesOf(lastValues(1, 0)))
	s.publisher().write("a1")
	r := s.join(s.on(1), required.Direct, true)
	since := s.now
	s.wait(2 * time.Second)
	r.judge(required.Sight{Since: since, HeardAt: s.now, History: true})
	equal(t, "undecided", r.wantSent("").Undecided(), false)
}

func TestU5ALateJoinerGetsTheWriterDepthOfEachInstance(t *testing.T) {
	automatic := lastValues(0, 0)
	automatic.HistoryDepth = 3
	for want, settings := range map[string]required.Settings{
		"b1 a3 a4": lastValues(2, 0), "b1 a2 a3 a4": automatic, "a1 b1 a2 a3 a4": lastValues(0, 0),
	} {
		s := newScene(t, rulesOf(settings))
		s.publisher().write("a1 b1 a2 a3 a4")
		s.lateJoiner().wantSent(want)
		s.wantStored(want)
	}
}

func TestU5ARoleGetsAllThatALateJoinerDoesNot(t *testing.T) {
	s := forLogger(t, lastValues(1, 0))
	s.publisher().write("a1 a2 a3")
	s.lateJoiner().wantSent("a3")
	s.logger(s.on(1)).wantSent("a1 a2 a3")
	s.wantStored("a3")
}

func TestU6AnInstanceIsForgottenOnceDisposedAcknowledgedAndPastTheDelay(t *testing.T) {
	s := forLogger(t, lastValues(1, time.Minute))
	w := s.publisher().write("a1 b1 a!")
	s.wait(time.Hour)
	s.wantStored("a1 b1 a!")
	r := s.logger(s.on(1)).wantSent("a1 b1 a!")
	s.wantStored("b1")

	w.write("b!")
	r.wantSent("b!")
	s.wait(59 * time.Second)
	s.restart()
	s.lateJoiner().wantSent("b1 b!")
	s.wait(2 * time.Second)
	s.wantStored("")
	s.wantLost("")
}

func TestU6AnInstanceThatIsStillOwedHoldsUpNoOther(t *testing.T) {
	s := forLogger(t, lastValues(1, 0))
	s.publisher().write("a1 a!")
	s.publisher().write("b1 b!")
	r := s.logger(s.on(1))
	r.Received(r.plan(4)[1])
	s.wait(time.Second)
	s.wantStored("a1 a!")
}

func TestU6AnInstanceThatLivesAgainIsKept(t *testing.T) {
	s := newScene(t, rulesOf(lastValues(1, time.Minute)))
	s.publisher().write("a1 a! a2")
	s.wait(time.Hour)
	s.lateJoiner().wantSent("a2")
}

func TestU6AnInfiniteDelayKeepsADisposalUntilTheDelayIsChanged(t *testing.T) {
	s := newScene(t, rulesOf(lastValues(1, rtps.Infinite)))
	s.publisher().write("a1 a!")
	s.wait(1000 * time.Hour)
	s.wantStored("a1 a!")
	s.ledger.SetRules(rulesOf(lastValues(1, time.Minute)))
	s.wantStored("")
}

func TestU6WhatFollowsADisposalIsForgottenToo(t *testing.T) {
	for _, instances := range []int{0, 5} {
		settings := lastValues(1, 0)
		settings.Limits.MaxInstances = instances
		s := newScene(t, rulesOf(settings))
		s.publisher().write("a1 b1 a! b!").write("a~ b!~")
		s.wantStored("")
		equal(t, "instances", s.status().Instances, 0)
	}
}

func TestU7HistoryAndReceiptsSurviveARestart(t *testing.T) {
	s := newScene(t, requiring("logger:2@readings"))
	w := s.publisher().write("a1 a2 a3")
	s.logger(s.named("left", 1)).take(2)
	s.restart()
	equal(t, "position", w.again().Position(), 3)
	s.logger(s.named("left", 1)).wantSent("a3")
	s.logger(s.named("right", 2)).wantSent("a1 a2 a3")
	equal(t, "accepted", s.status().Accepted, 3)
}

func TestLifespanExpiresHeldSamples(t *testing.T) {
	for name, c := range map[string]struct{ configured, offered time.Duration }{
		"the writer's": {0, time.Minute}, "configured": {time.Minute, 0}, "configured over the writer's": {time.Minute, time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			s := forLogger(t, required.Settings{Lifespan: c.configured})
			w := s.publisherWith(required.WriterInfo{Lifespan: c.offered}).write("a1 a2")
			s.wait(40 * time.Second)
			w.write("a3")
			s.restart()
			s.wait(30 * time.Second)
			s.logger(s.on(1)).wantSent("a3")
			s.wantLost("expired=2")
		})
	}
}

func TestASampleThatExpiresOnItsWayIsNoLongerOwed(t *testing.T) {
	s := forLogger(t, required.Settings{Lifespan: time.Second})
	s.publisher().write("a1")
	r := s.logger(s.on(1))
	planned := s.read(r.plan(1))[0]
	equal(t, "owed in time", r.Owes(planned.Entry), true)
	s.wait(2 * time.Second)
	equal(t, "owed too late", r.Owes(planned.Entry), false)
}

func TestU5AWeakerWriterGivesTheDepthUnlessAllIsToBeKept(t *testing.T) {
	all := lastValues(0, 0)
	all.KeepAll = true
	for want, settings := range map[string]required.Settings{"b1 a3": lastValues(0, 0), "a1 b1 a2 a3": all} {
		s := newScene(t, rulesOf(settings))
		s.topic().Serve(required.Service{Kind: rtps.TransientLocal, Depth: 1})
		s.publisher().write("a1 b1 a2 a3")
		s.restart()
		s.lateJoiner().wantSent(want)
	}
}
