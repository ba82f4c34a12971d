package observe

import (
	"testing"

	"ackd/rtps"
	"ackd/test/traffic"
)

var plant = traffic.UserData("source=plant")

func TestAnAcknowledgmentThroughAnyWriterOfASourceCounts(t *testing.T) {
	for name, source := range map[string]traffic.Option{
		"declared": plant, "virtual GUID": traffic.Parameter(0x8002, []byte("one virtual GUID")),
	} {
		t.Run(name, func(t *testing.T) {
			s := requiring(t, "logger")
			a, b, alone := s.Join(connext, 1).Writer("t", source), s.Join(connext, 3).Writer("t", source), s.Join(connext, 4).Writer("t")
			r := s.reader(a, 2, logger)
			b.Greet(r)
			alone.Greet(r)
			a.Deliver(r, 1, 3)
			a.Data(r, 4, 7)
			b.Deliver(r, 4, 6)
			alone.Data(r, 1, 2)
			s.wantRole(a, "1-6 / 7 / none")
			s.wantRole(b, "1-6 / none / none")
			s.wantRole(alone, "none / 1-2 / none")
		})
	}
}

func TestAWriterThatRestartsWithNewDataGetsNoOldCredit(t *testing.T) {
	for name, first := range map[string]sn{"the same numbers": 1, "numbers that do not overlap": 4} {
		t.Run(name, func(t *testing.T) {
			s := requiring(t, "logger")
			old := s.Join(fastDDS, 1).Writer("t", plant)
			r := s.reader(old, 2, logger)
			old.Deliver(r, 1, 3)
			next := s.Join(fastDDS, 1).Writer("t", plant)
			next.Salt = 1
			next.Greet(r)
			next.Data(r, first, 5)
			next.Heartbeat(r, 1, 5)
			s.Wait(2 * answerTime)
			next.Participant.Announce()
			s.wantRole(next, "none / none / 1-5")
		})
	}
}

func TestOneOfTwoLiveWritersThatRestartsIsAnotherRun(t *testing.T) {
	s := requiring(t, "logger")
	steady := s.Join(fastDDS, 1).Writer("t", plant)
	r := s.reader(steady, 2, logger)
	steady.Deliver(r, 1, 3*fingerprintsKept)
	restarted := s.Join(fastDDS, 3).Writer("t", plant)
	restarted.Salt = 1
	restarted.Data(r, 1, 2)
	steady.Participant.Announce()
	s.wantRole(restarted, "none / 1-2 / none")
}

func TestBlankedPayloadsAreNoProofOfOneRun(t *testing.T) {
	s := requiring(t, "logger")
	a, b := s.Join(fastDDS, 1).Writer("t", plant), s.Join(fastDDS, 3).Writer("t", plant)
	r := s.reader(a, 2, logger)
	for _, w := range []*traffic.Writer{a, b} {
		m := w.Sample(1)
		clear(m.Payload[4:])
		w.Participant.Send(r.Participant, m)
	}
	r.Ack(a, 2)
	s.wantRole(b, "none / 1 / none")
}

func TestAnAcknowledgmentToARelayCountsForTheOriginalWriter(t *testing.T) {
	s := requiring(t, "logger")
	w, relay := s.Join(connext, 1).Writer("t"), s.Join(connext, 3).Writer("t")
	r := s.reader(w, 2, logger)
	relay.Greet(r)
	w.Deliver(r, 1, 2)
	w.Data(r, 3, 6)
	for i, original := range []sn{3, 5, 2} {
		m := relay.Sample(sn(i + 1))
		m.InlineQoS.OriginalWriter = rtps.SampleIdentity{Writer: w.GUID, Sequence: original}
		relay.Participant.Send(r.Participant, m)
	}
	r.Ack(relay, 3)
	s.wantRole(w, "1-3,5 / 4,6 / none")
	s.wantRole(relay, "1-3 / none / none")
}
