package required_test

import (
	"errors"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"ackd/required"
	"ackd/rtps"
)

// The ranges of R1 and the consistency of R2 are tested in package rtps.

func limited(limits required.Limits) required.Settings { return required.Settings{Limits: limits} }

func TestR1ByDefaultOnlyTheByteBudgetLimitsATopic(t *testing.T) {
	s := forLogger(t, required.Settings{})
	equal(t, "limits", s.topic().Policy().Limits, required.Limits{MaxBytes: 1 << 30, WhenFull: required.Block})
}

func TestR1EachTopicHasAByteBudgetOfItsOwn(t *testing.T) {
	settings := limited(required.Limits{MaxBytes: 2500, WhenFull: required.DropOldest})
	rules := requiring("logger@*")
	rules.Topics[0].Settings = &settings
	s := newScene(t, rules)
	s.publisher().write("a1")
	s.name = "busy"
	large := strings.Repeat("x", 1000)
	s.publisher().write("a" + large + " b" + large + " c" + large)
	s.wantStored("b" + large + " c" + large)
	s.wantLost("over_budget=1")
	s.name = readings
	s.wantStored("a1")
}

func TestR1ASampleAboveTheWholeBudgetIsTakenAlone(t *testing.T) {
	s := forLogger(t, limited(required.Limits{MaxBytes: 10}))
	s.publisher().write("a-sample-of-more-than-ten-bytes").wantRefused("b", "max_bytes")
}

func TestR3AtALimitReliableDataIsRefusedUntilThereIsRoom(t *testing.T) {
	for limit, limits := range map[required.Limit]required.Limits{
		"max_samples": {MaxSamples: 2}, "max_samples_per_instance": {MaxSamplesPerInstance: 2}, "max_bytes": {MaxBytes: 70},
	} {
		s := forLogger(t, limited(limits))
		w := s.publisher().write("a1 a2")
		w.wantRefused("a3", limit)
		w.wantRefused("a3", limit)
		equal(t, "rejected samples", s.status().Rejected[limit], 1)
		r := s.logger(s.on(1)).wantSent("a1 a2")
		w.write("a3")
		equal(t, "blocked by", s.status().Blocked, "")
		r.wantSent("a3")
		s.wantLost("")
	}
}

func TestR3WhatWillNotBeSentAgainIsDroppedAndCounted(t *testing.T) {
	s := forLogger(t, limited(required.Limits{MaxSamples: 1}))
	s.publisherWith(required.WriterInfo{BestEffort: true}).write("a1 a2")
	leaving := s.publisher()
	leaving.Abandon()
	leaving.write("b1")
	s.wantStored("a1")
	s.wantLost("over_budget=2")
}

func TestR3DropOldestNeverBlocks(t *testing.T) {
	for want, limits := range map[string]required.Limits{"b1 a2 a3": {MaxSamples: 3}, "b1 a3": {MaxSamplesPerInstance: 1}, "a2 a3": {MaxInstances: 1}} {
		limits.WhenFull = required.DropOldest
		s := forLogger(t, limited(limits))
		s.publisher().write("a1 b1 a2 a3")
		s.wantStored(want)
		lost := s.status().Lost
		equal(t, "counted", lost[required.OverBudget]+lost[required.Replaced], int64(4-len(strings.Fields(want))))
	}
}

func TestR3ALoweredLimitTrimsOnlyATopicThatDrops(t *testing.T) {
	for whenFull, want := range map[required.WhenFull]string{required.Block: "a1 a2 a3", required.DropOldest: "a3"} {
		s := forLogger(t, required.Settings{})
		s.publisher().write("a1 a2 a3")
		s.ledger.SetRules(rulesOf(limited(required.Limits{MaxSamples: 1, WhenFull: whenFull}), "logger@readings"))
		s.wantStored(want)
	}
}

func TestR3AReaderThatNoRoleWaitsForCannotStallThePublisher(t *testing.T) {
	s := forLogger(t, limited(required.Limits{MaxSamples: 2}))
	quick, _ := s.logger(s.on(1)), s.logger(s.on(2))
	w := s.publisher().write("a1 a2")
	quick.wantSent("a1 a2")
	w.wantRefused("a3", "max_samples")
	s.wait(2 * time.Second)
	w.write("a3")
	s.wantLost("slow_reader=2")
}

func TestR4UnderKeepLastTheInstancesOldestMakesRoom(t *testing.T) {
	s := forLogger(t, required.Settings{HistoryDepth: 2, Limits: required.Limits{MaxSamples: 3}})
	s.publisher().write("a1 b1 a2 a3")
	s.restart()
	s.publisher().write("a4")
	s.logger(s.on(1)).wantSent("b1 a3 a4")
	s.wantLost("replaced=2")
}

func TestR4AValueKeptForLateJoinersMakesRoomForItsSuccessor(t *testing.T) {
	for _, limits := range []required.Limits{{MaxSamples: 2}, {MaxSamplesPerInstance: 1}} {
		settings := lastValues(1, 0)
		settings.Limits = limits
		s := newScene(t, rulesOf(settings))
		s.publisher().write("a1 b1").write("a2").write("b!").write("c1")
		s.lateJoiner().wantSent("a2 c1")
	}
}

func TestR4AValueThatARoleLacksIsNotPushedOutUnderKeepAll(t *testing.T) {
	settings := lastValues(1, 0)
	settings.Limits.MaxSamples = 1
	s := forLogger(t, settings)
	w := s.publisher().write("a1")
	w.wantRefused("a2", "max_samples")
	s.logger(s.on(1)).wantSent("a1")
	w.write("a2")
	s.wantLost("")
}

func TestR4InstancesThatCannotBeToldApartAreKeptWhole(t *testing.T) {
	layout, err := rtps.ParseKeyLayout([]string{"key octet"})
	if err != nil {
		t.Fatal(err)
	}
	for want, key := range map[string]*rtps.KeyLayout{"a1 b1 a2": nil, "b1 a2": layout} {
		s := forLogger(t, required.Settings{HistoryDepth: 1, Key: key})
		w := s.publisher()
		w.edit = func(a *required.Arrival) { a.QoS = rtps.InlineQoS{} }
		w.write("a1 b1 a2")
		s.wantStored(want)
		equal(t, "kept whole", s.status().KeptWhole, key == nil)
	}
}

func TestR4AnUnkeyedTopicIsOneInstance(t *testing.T) {
	s := forLogger(t, required.Settings{HistoryDepth: 1})
	s.publisherWith(required.WriterInfo{GUID: s.guid(rtps.WriterID(1, false))}).write("a1 b1")
	s.wantStored("b1")
}

func TestR5UnacknowledgedSamplesAreKeptBeyondTheDepth(t *testing.T) {
	settings := lastValues(0, 0)
	settings.HistoryDepth, settings.Limits.MaxSamplesPerInstance = 2, 4
	s := forLogger(t, settings)
	s.publisher().write("a1 a2 a3 a4 a5")
	s.lateJoiner().wantSent("a4 a5")
	s.logger(s.on(1)).wantSent("a2 a3 a4 a5")
	s.wantStored("a4 a5")
	s.wantLost("replaced=1")
}

func TestR6ASlotIsFreedOnceDisposedAndUnregisteredByEveryWriter(t *testing.T) {
	s := forLogger(t, limited(required.Limits{MaxInstances: 1}))
	r, one, other, third := s.logger(s.on(1)), s.publisher().write("a1"), s.publisher().write("a2"), s.publisher()
	r.wantSent("a1 a2")
	third.wantRefused("b1", "max_instances")
	one.write("a!~")
	r.wantSent("a!~")
	third.wantRefused("b1", "max_instances")
	other.Leave(s.now)
	third.write("b1")
}

func TestR6ANewInstanceReplacesTheLeastRecentlyUpdated(t *testing.T) {
	s := forLogger(t, limited(required.Limits{MaxInstances: 2, ReplaceOldestInstance: true}))
	s.publisher().write("a1 b1 b2 a2 c1")
	s.wantStored("a1 a2 c1")
	s.wantLost("replaced=2")
}

func TestR7SamplesBehindAHoleCountButNeverKeepOutItsFiller(t *testing.T) {
	for _, durability := range []required.Durability{{}, lastValues(1, 0).Durability} {
		settings := waiting(rtps.Infinite, 0)
		settings.Limits.MaxSamples, settings.Durability = 2, durability
		s := forLogger(t, settings)
		r, behind := s.logger(s.on(1)), s.twin()
		s.twin().write("- a2 b3").wantRefused("b4", "max_samples")
		r.wantSent("")
		behind.write("c1")
		r.wantSent("c1 a2 b3")
	}
}

func TestASampleIsNeitherAcknowledgedNorSentBeforeItIsDurable(t *testing.T) {
	s := forLogger(t, required.Settings{})
	r, w := s.logger(s.on(1)), s.publisher()
	w.offer("a1")
	batch := s.ledger.Cut()
	w.offer("a2")
	s.ledger.Tick(s.now)
	equal(t, "acknowledged while being written", w.Durable(), 0)
	equal(t, "due while being written", r.Due(classes), false)
	s.must(s.store.Commit(batch))
	s.ledger.Committed(s.now)
	equal(t, "acknowledged", w.Durable(), 1)
	equal(t, "accepted", s.topic().Totals().Accepted, 1)
	s.crash()
	w.again().write("a2")
	s.logger(s.on(1)).wantSent("a1 a2")
}

func TestAFullStoreStallsATopicThatBlocksAndNoOther(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.ledger.SetStorage(0, false)
	s.publisher().wantRefused("a1", "store")

	s = forLogger(t, limited(required.Limits{WhenFull: required.DropOldest}))
	s.ledger.SetStorage(0, false)
	equal(t, "acknowledged", s.publisher().write("a1").Durable(), 1)
	s.wantLost("unstored=1")
}

func TestAFailingStoreCostsATopicThatDropsOnlyCountedSamples(t *testing.T) {
	s := forLogger(t, limited(required.Limits{WhenFull: required.DropOldest}))
	w := s.publisher().write("a1")
	w.offer("a2")
	batch := s.ledger.Cut()
	s.store.Fail(errors.New("no disk"))
	s.ledger.SetStorage(math.MaxInt64, s.store.Commit(batch) != nil)
	w.offer("a3")
	equal(t, "acknowledged", w.Durable(), 3)

	s.store.Fail(nil)
	s.ledger.SetStorage(math.MaxInt64, s.store.Commit(batch) != nil)
	s.ledger.Committed(s.now)
	w.write("a4")
	s.wantStored("a1 a4")
	s.wantLost("unstored=2")
}

func TestPurgedAndDamagedSamplesAreCounted(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.publisher().write("a1 a2 a3")
	s.ledger.Discard(s.logger(s.on(1)).plan(1)[0])
	equal(t, "purged", s.topic().Purge(), 2)
	s.restart()
	s.wantStored("")
	s.wantLost("damaged=1 purged=2")
}

func TestTheManualExplainsEveryReason(t *testing.T) {
	manual, err := os.ReadFile("../docs/delivery.md")
	if err != nil {
		t.Fatal(err)
	}
	_, losses, _ := strings.Cut(string(manual), "## Losses")
	for _, reason := range required.Reasons() {
		equal(t, string(reason), strings.Contains(losses, "`"+string(reason)+"`"), true)
	}
}

func TestCountsOutlastTheStreamsThatAreForgotten(t *testing.T) {
	s := forLogger(t, required.Settings{})
	r := s.logger(s.on(1))
	for range 100 {
		s.publisher().write("- a2").Leave(s.now)
		r.wantSent("a2")
	}
	s.restart()
	equal(t, "streams", len(s.topic().Streams(s.now)), 64)
	equal(t, "accepted", s.status().Accepted, 100)
	s.wantLost("never_seen=100")
}
