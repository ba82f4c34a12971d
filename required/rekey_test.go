package required_test

import (
	"math"
	"testing"
	"time"

	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
)

// hashless returns a writer that sends no key hash.
func (s *scene) hashless() *publisher {
	p := s.publisher()
	p.edit = func(a *required.Arrival) { a.QoS.KeyHash, a.QoS.HasKeyHash = rtps.KeyHash{}, false }
	return p
}

// learnKey has a sample's first letter taken for its key, from now on.
func (s *scene) learnKey(until store.Stamp) store.Stamp {
	s.topic().SetKeyFinder(func(_ required.Class, a *required.Arrival) (rtps.KeyHash, bool) {
		return rtps.KeyHash{0xee, a.Payload[len(encapsulation)]}, true
	})
	return s.topic().BeginRekey(plain, until)
}

// rekey reads the samples again, two at a time, and returns them.
func (s *scene) rekey() string {
	var all []store.Sample
	for spans := s.topic().NextRekey(2, 1<<20); len(spans) > 0; spans = s.topic().NextRekey(2, 1<<20) {
		samples := s.read(spans)
		s.topic().Rekey(s.now, spans, samples)
		all = append(all, samples...)
		s.sync()
	}
	s.sync()
	return words(all)
}

func TestSamplesFromBeforeTheKeyGetTheirInstances(t *testing.T) {
	for name, writer := range map[string]func(*scene) *publisher{"no hash": (*scene).hashless, "another hash": (*scene).publisher} {
		s := newScene(t, rulesOf(lastValues(1, 0)))
		w := writer(s).write("a1 b1 c1 a2")
		until := s.learnKey(math.MaxInt64)
		w.write("b2")
		s.rekey()
		s.wantStored("c1 a2 b2")
		equal(t, name+": kept whole", s.status().KeptWhole, false)
		equal(t, name+": instances", s.status().Instances, 3)

		s.restart()
		s.learnKey(until)
		equal(t, name+": read again after a restart", s.rekey(), "c1 a2")
		w.again().write("a3")
		s.lateJoiner().wantSent("c1 b2 a3")
		s.wantLost("")
	}
}

func TestAnInstanceThatEndsBeforeItsValuesAreFound(t *testing.T) {
	for end, want := range map[string]string{"a!": "b1", "a~": "a1 b1 a~"} {
		s := newScene(t, rulesOf(lastValues(1, 0)))
		w := s.hashless().write("a1 b1")
		s.learnKey(math.MaxInt64)
		w.write(end)
		s.wait(time.Second)
		s.rekey()
		s.wait(time.Second)
		s.wantStored(want)
	}
}

func TestASampleIsReadAgainOnlyOnceItIsInTheStore(t *testing.T) {
	s := newScene(t, rulesOf(lastValues(1, 0)))
	w := s.hashless().write("a1")
	w.offer("a2")
	s.learnKey(math.MaxInt64)
	equal(t, "the first read", words(s.read(s.topic().NextRekey(9, 1<<20))), "a1")
	s.rekey()
	s.wantStored("a2")
}

func TestDeadlinesGoByInstanceOnceTheKeyIsKnown(t *testing.T) {
	s := forLogger(t, required.Settings{Deadline: time.Second})
	w := s.hashless().write("a1 b1")
	s.learnKey(math.MaxInt64)
	s.rekey()
	for range 3 {
		s.wait(400 * time.Millisecond)
		w.write("a2")
	}
	equal(t, "missed in all", s.status().DeadlinesMissed, 1)
	equal(t, "missed by b", s.status().LateInstances[rtps.KeyHash{0xee, 'b'}], 1)
}
