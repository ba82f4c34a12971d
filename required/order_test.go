package required_test

import (
	"testing"
	"time"

	"ackd/required"
	"ackd/rtps"
)

// O1, D2, D3 and D4 are about matching and consistency, and are tested in package rtps.

var bySource = required.Settings{Order: required.Order{BySource: true}}

// at sets the timestamp of the samples that follow, as the time since the scene began.
func (p *publisher) at(d time.Duration) *publisher {
	p.edit = func(a *required.Arrival) { a.Timestamp = rtps.TimeOf(epoch.Add(d)) }
	return p
}

func TestO2BySourceASampleOlderThanItsInstanceIsDropped(t *testing.T) {
	s := forLogger(t, bySource)
	s.publisher().at(2 * time.Second).write("a2")
	s.logger(s.on(1)).wantSent("a2")
	s.restart()
	s.publisher().at(time.Second).write("a1 b1").at(3 * time.Second).write("a3")
	s.logger(s.on(1)).wantSent("b1 a3")
	s.wantLost("superseded=1")
}

func TestO2TheWritersGUIDBreaksTiesWhateverTheOrderOfArrival(t *testing.T) {
	for want, order := range map[string][2]int{"a-low": {0, 1}, "a-high a-low": {1, 0}} {
		s := forLogger(t, bySource)
		writers, samples := [2]*publisher{s.publisher().at(0), s.publisher().at(0)}, [2]string{"a-low", "a-high"}
		for _, i := range order {
			writers[i].write(samples[i])
		}
		s.logger(s.on(1)).wantSent(want)
	}
}

func TestO2UnderExclusiveOwnershipStrengthDecidesFirst(t *testing.T) {
	s := forLogger(t, bySource)
	weak := s.publisherWith(required.WriterInfo{Exclusive: true, Strength: 1})
	strong := s.publisherWith(required.WriterInfo{Exclusive: true, Strength: 9})
	weak.at(2 * time.Second).write("a1")
	strong.at(time.Second).write("a2")
	weak.at(3 * time.Second).write("a3")
	strong.Leave(s.now)
	weak.write("a4")
	s.logger(s.on(1)).wantSent("a1 a2 a4")
	s.wantLost("superseded=1")
}

func TestO3ATimestampThatStepsBackIsRaisedOrRefused(t *testing.T) {
	s := forLogger(t, bySource)
	s.publisher().at(time.Second).write("a1").at(901 * time.Millisecond).write("b1").at(899 * time.Millisecond).write("c1")
	samples := s.logger(s.on(1)).take(9)
	equal(t, "sent", words(samples), "a1 b1")
	equal(t, "raised timestamp", samples[1].Timestamp, samples[0].Timestamp)
	s.wantLost("writer_clock=1")
}

func TestO4ASampleFromAClockTooFarOffIsRejected(t *testing.T) {
	s := forLogger(t, bySource)
	for word, offset := range map[string]time.Duration{"a": -31 * time.Second, "b": 31 * time.Second} {
		s.publisher().at(offset).write(word)
	}
	s.publisher().at(-29 * time.Second).write("c").at(29 * time.Second).write("d")
	s.logger(s.on(1)).wantSent("c d")
	s.wantLost("reader_clock=2")
}

func TestO4TheTimeForWhichAFullTopicRefusedASampleIsNotHeldAgainstIt(t *testing.T) {
	settings := bySource
	settings.Limits.MaxSamples = 1
	s := forLogger(t, settings)
	w := s.publisher().at(0).write("a1")
	w.wantRefused("a2", "max_samples")
	s.wait(time.Hour)
	w.wantRefused("a2", "max_samples")
	r := s.logger(s.on(1)).wantSent("a1")
	w.write("a2")
	r.wantSent("a2")
	w.at(time.Minute).write("a3") // written while the writer waited
	r.wantSent("a3")
	s.wantLost("")
}

func TestO5ByReceptionNoTimestampIsJudgedOrChanged(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.publisher().at(time.Hour).write("a1").at(-time.Hour).write("a2")
	samples := s.logger(s.on(1)).take(9)
	equal(t, "sent", words(samples), "a1 a2")
	equal(t, "timestamp", samples[1].Timestamp, rtps.TimeOf(epoch.Add(-time.Hour)))
}

func TestO5TheWriterToleranceIsPerWriterAndHistoryMayBeOld(t *testing.T) {
	s := forLogger(t, bySource)
	s.publisher().at(10 * time.Second).write("a1")
	durable := s.publisher()
	durable.edit = func(a *required.Arrival) { a.Timestamp, a.History = rtps.TimeOf(epoch.Add(-time.Hour)), true }
	durable.write("b1")
	s.logger(s.on(1)).wantSent("a1 b1")
}

func TestO5ADroppedSampleIsAcknowledgedAndItsClockDifferenceKept(t *testing.T) {
	s := forLogger(t, required.Settings{Order: required.Order{BySource: true, ReaderTolerance: time.Second}})
	w := s.publisher().at(5 * time.Second).write("a1")
	equal(t, "acknowledged", w.Durable(), 1)
	equal(t, "difference", s.status().ClockOffset.Round(time.Second), 5*time.Second)
	s.wantLost("reader_clock=1")
}

func TestD1EachPeriodWithoutAnUpdateIsAMissOfThatInstance(t *testing.T) {
	for name, c := range map[string]struct{ configured, offered time.Duration }{"offered": {0, time.Second}, "configured": {time.Second, time.Hour}} {
		s := forLogger(t, required.Settings{Deadline: c.configured})
		w := s.publisherWith(required.WriterInfo{Deadline: c.offered}).write("a1 b1")
		for range 4 {
			s.wait(900 * time.Millisecond)
			w.write("a2")
		}
		status := s.status()
		equal(t, name+": misses", status.DeadlinesMissed, 3)
		equal(t, name+": of b", status.LateInstances[rtps.KeyHash{'b'}], 3)
	}
}

func TestD1AnInstanceThatHasEndedMissesNothing(t *testing.T) {
	s := forLogger(t, required.Settings{Deadline: time.Second})
	s.publisher().write("a1 b1 a! b~")
	s.publisher().write("c1").Leave(s.now)
	s.wait(time.Minute)
	equal(t, "misses", s.status().DeadlinesMissed, 0)
}

func TestD1AnInstanceIsNotRememberedForItsDeadlineOnceItHasNoWriter(t *testing.T) {
	s := forLogger(t, required.Settings{Deadline: time.Second})
	s.publisher().write("a1 b1 a~")
	equal(t, "instances", s.status().Instances, 1)
}

func TestD1TheDefaultPeriodIsInfinite(t *testing.T) {
	s := forLogger(t, required.Settings{})
	s.publisher().write("a1")
	s.wait(1000 * time.Hour)
	equal(t, "misses", s.status().DeadlinesMissed, 0)
}
