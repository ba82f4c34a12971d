package ack_test

import (
	"slices"
	"testing"

	"ackd/ack"
	"ackd/rtps"
	"ackd/test/traffic"
)

// batch sends a DATA_BATCH of n samples, one of which may be withdrawn.
func (s *scene) batch(number, first sn, n uint32, withdrawn sn) {
	const infoSize, invalid = 8, 0x10
	fields := []any{uint16(0), uint16(32), s.r.GUID.Entity, s.w.GUID.Entity, number, first, n - 1, n, n * infoSize}
	for i := range sn(n) {
		var flags [2]byte
		if first+i == withdrawn {
			flags[1] = invalid
		}
		fields = append(fields, flags, uint16(0), uint32(4))
	}
	fields = append(fields, []byte{0, 1, 0, 0}, make([]byte, 4*n))
	s.w.Participant.Send(s.r.Participant, traffic.Build(rtps.KindDataBatch, 0, fields...))
}

func connextScene(t *testing.T) *scene {
	s := emptyScene(t).cast(connext, connext)
	s.w.Greet(s.r)
	return s
}

func TestBatchesAreAcknowledgedByBatchNumber(t *testing.T) {
	s := connextScene(t)
	s.batch(1, 1, 10, 0)
	s.batch(2, 11, 5, 0)
	s.batch(3, 16, 5, 18)
	s.batch(4, 21, 2, 0)
	s.r.Ack(s.w, 2)
	s.want("1-10", "none")
	s.wantPassed(10)

	w, r := s.w.GUID.Entity, s.r.GUID.Entity
	s.w.Participant.Send(s.r.Participant, traffic.Build(rtps.KindHeartbeatBatch, 0, r, w, sn(3), sn(5), sn(16), sn(30), uint32(9)))
	s.r.Participant.Send(s.w.Participant, traffic.Build(rtps.KindAckNackBatch, 2, r, w, sn(4), uint32(0), uint32(9)))
	s.want("1-10,16-17,19-20", "11-15")
	if last := s.tracker.Writers()[0].Last; last != 30 {
		t.Errorf("last sample %d, want 30", last)
	}
}

func TestAnApplicationAcknowledgmentProvesWhatWasSentAndNotGivenUp(t *testing.T) {
	s := emptyScene(t).cast(connext, connext)
	s.w.Data(s.r, 1, 3)
	s.w.Data(s.r, 5, 6)
	s.w.Gap(s.r, 2, 2)
	s.r.Participant.Send(s.w.Participant, traffic.Build(rtps.KindAppAck, 0, s.r.GUID.Entity, s.w.GUID.Entity,
		uint32(1), s.w.GUID, uint16(1), uint16(0), sn(1), sn(5), uint32(0), uint32(1)))
	s.want("1,3,5", "none")
}

func TestAVirtualHeartbeatTellsHowFarAWriterHasGot(t *testing.T) {
	s := connextScene(t)
	s.w.Participant.Send(s.r.Participant, rtps.VirtualHeartbeat{
		Writer: s.w.GUID.Entity, Ranges: []rtps.VirtualRange{{Source: s.w.GUID, FirstVirtual: 101, LastVirtual: 105, First: 1, Last: 5}},
	})
	if last := s.tracker.Writers()[0].Last; last != 5 {
		t.Errorf("last sample %d, want 5", last)
	}
}

func TestRelayedSamplesAreKeptAsRuns(t *testing.T) {
	s := connextScene(t)
	origin := rtps.GUID{Prefix: rtps.GUIDPrefix{9}, Entity: rtps.WriterID(1, true)}
	for i, virtual := range []sn{41, 42, 43, 50} {
		m := s.w.Sample(sn(i + 1))
		m.InlineQoS.OriginalWriter = rtps.SampleIdentity{Writer: origin, Sequence: virtual}
		s.w.Participant.Send(s.r.Participant, m)
	}
	want := []ack.Relay{
		{Numbers: ack.Range{First: 1, Last: 3}, Origin: rtps.SampleIdentity{Writer: origin, Sequence: 41}},
		{Numbers: ack.Range{First: 4, Last: 4}, Origin: rtps.SampleIdentity{Writer: origin, Sequence: 50}},
	}
	if got := s.tracker.Writers()[0].Relayed(); !slices.Equal(got, want) {
		t.Errorf("runs %v, want %v", got, want)
	}
	s.r.Participant.Send(s.w.Participant, traffic.Build(rtps.KindAppAck, 0, s.r.GUID.Entity, s.w.GUID.Entity,
		uint32(1), origin, uint16(1), uint16(0), sn(43), sn(50), uint32(0), uint32(1)))
	s.want("3-4", "none")
}
