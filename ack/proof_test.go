package ack_test

import (
	"math"
	"net/netip"
	"testing"
	"time"

	"ackd/ack"
	"ackd/rtps"
	"ackd/test/traffic"
)

func TestSentAndAcknowledgedIsReceived(t *testing.T) {
	s := joined(t, cyclone)
	s.w.Data(s.r, 1, 5)
	s.want("none", "none")
	s.r.Ack(s.w, 4)
	s.want("1-3", "none")
	s.wantPassed(3)
	if got := s.tracker.Verdict(s.w.GUID, s.r.GUID, ack.Range{First: 2, Last: 2}).Received.String(); got != "2" {
		t.Errorf("a window of 2 gives %s", got)
	}
}

func TestAGapIsNoReceipt(t *testing.T) {
	s := joined(t, fastDDS)
	s.w.Data(s.r, 1, 2)
	s.w.Data(s.r, 4, 5)
	s.w.Gap(s.r, 3, 4)
	s.r.Ack(s.w, 6)
	s.want("1-2,5", "4")
}

func TestAHeartbeatThatLeavesASampleBehindMakesItUncertain(t *testing.T) {
	s := joined(t, cyclone)
	s.w.Data(s.r, 1, 5)
	s.w.Heartbeat(nil, 4, 5)
	s.want("none", "1-3")
	s.wantPassed(3)
	s.r.Ack(s.w, 6)
	s.want("4-5", "1-3")
	s.wantSuspect("none")
}

func TestPassedRunsOnThroughAGapAndStopsAtAHole(t *testing.T) {
	s := joined(t, cyclone)
	s.w.Deliver(s.r, 1, 2)
	s.w.Gap(s.r, 3, 4)
	s.w.Gap(s.r, 6, 7)
	s.wantPassed(4)
}

func TestASampleAskedForAndNotSentAgainIsMissing(t *testing.T) {
	s := joined(t, fastDDS)
	s.w.Data(s.r, 1, 4)
	s.r.Ack(s.w, 2, 2, 3)
	s.w.Data(s.r, 3, 3)
	s.w.Heartbeat(s.r, 4, 4)
	s.r.Ack(s.w, 5)
	s.want("1,4", "3")
	if got, want := s.pair().Traffic, (ack.Traffic{Sent: 5, Repairs: 1, Heartbeats: 2, AckNacks: 3, Nacks: 1}); got != want {
		t.Errorf("traffic %+v, want %+v", got, want)
	}
}

func TestASamplePassedWithNoLeaveAndNeverSeenIsUncertain(t *testing.T) {
	s := joined(t, fastDDS)
	s.Unseen(func() { s.w.Data(s.r, 1, 1) })
	s.w.Data(s.r, 2, 2)
	s.r.Ack(s.w, 3)
	s.want("2", "1")
}

func TestAnAcknowledgmentAheadOfTheWriterProvesNothing(t *testing.T) {
	s := joined(t, fastDDS)
	s.r.Ack(s.w, 100)
	s.w.Data(s.r, 1, 5)
	s.r.Ack(s.w, 100)
	s.want("none", "none")
	if last := s.tracker.Writers()[0].Last; last != 5 {
		t.Errorf("last %d, want 5", last)
	}
}

func TestEveryFragmentMustHaveBeenSent(t *testing.T) {
	s := joined(t, cyclone)
	s.w.Fragments(s.r, 1, 3, 3, 1, 2)
	s.w.Fragments(s.r, 2, 3, 1, 1, 3)
	s.w.Fragments(s.r, 3, 3, 1, 3)
	s.w.Gap(s.r, 3, 3)
	s.r.Ack(s.w, 4)
	s.want("1", "2")
}

func TestANackFragIsARequestAndItsAnswerARepair(t *testing.T) {
	s := joined(t, cyclone)
	s.w.Fragments(s.r, 1, 2, 1, 2)
	s.w.Fragments(s.r, 2, 2, 1, 2)
	for number := range sn(2) {
		s.r.Participant.Send(s.w.Participant, rtps.NackFrag{
			Reader: s.r.GUID.Entity, Writer: s.w.GUID.Entity, Sequence: number + 1,
			Set: rtps.FragmentNumberSet{Base: 2}, Count: rtps.Count(number + 1),
		})
	}
	s.w.Fragments(s.r, 1, 2, 2)
	s.w.Heartbeat(s.r, 3, 2)
	s.r.Ack(s.w, 3)
	s.want("none", "1")
	if repairs := s.pair().Traffic.Repairs; repairs != 1 {
		t.Errorf("%d repairs, want 1", repairs)
	}
}

func TestOnlyWhatGoesToTheReaderCounts(t *testing.T) {
	s := joined(t, fastDDS)
	neighbour := s.Join(fastDDS, 2).Reader("t")
	sibling := s.r.Participant.Reader("t")
	host, port := s.w.Participant, s.r.Participant.Address.Port()
	s.w.Data(nil, 1, 1)
	host.SendTo(s.r.Participant.Address, s.w.Sample(2))
	host.SendTo(netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port), s.w.Sample(3))
	host.SendTo(neighbour.Participant.Address, s.w.Sample(4))
	host.SendTo(netip.AddrPortFrom(netip.MustParseAddr("10.0.0.9"), port), s.w.Sample(5))
	s.w.Data(neighbour, 6, 6)
	s.w.Data(sibling, 7, 7)
	s.w.Heartbeat(s.r, 1, 7)
	s.r.Ack(s.w, 8)
	s.want("1-3", "4-7")
}

func TestAGapForASiblingMovesOnlyACycloneReader(t *testing.T) {
	for vendor, want := range map[rtps.VendorID][2]string{cyclone: {"3", "1-2"}, fastDDS: {"1-3", "none"}} {
		s := joined(t, vendor)
		sibling := s.r.Participant.Reader("t")
		s.w.Data(nil, 1, 3)
		s.w.Gap(sibling, 1, 2)
		s.r.Ack(s.w, 4)
		s.want(want[0], want[1])
	}
}

func TestAGapForAnotherParticipantOfTheProcessMovesACycloneReader(t *testing.T) {
	s := joined(t, cyclone)
	sibling := s.Join(cyclone, 2, func(p *traffic.Participant) {
		p.Address, p.DefaultUnicast = s.r.Participant.Address, s.r.Participant.DefaultUnicast
	}).Reader("t")
	stranger := s.Join(cyclone, 2).Reader("t")
	s.w.Data(nil, 1, 3)
	s.w.Gap(sibling, 1, 1)
	s.w.Gap(stranger, 1, 2)
	s.r.Ack(s.w, 4)
	s.want("2-3", "1")
}

func TestAnAckNackWithNoDestinationIsTracedByItsAddress(t *testing.T) {
	s := joined(t, fastDDS)
	twin := s.Join(fastDDS, 3).Writer("t")
	twin.Greet(s.r)
	s.w.Data(s.r, 1, 2)
	twin.Data(s.r, 1, 2)
	s.r.Participant.SendTo(s.w.Participant.Address, s.r.Answer(s.w, 3))
	s.want("1-2", "none")
	if got := s.tracker.Verdict(twin.GUID, s.r.GUID, always).Received; !got.Empty() {
		t.Errorf("the other writer is credited with %v", got)
	}
}

func TestCopiesAndOvertakenAckNacksChangeNothing(t *testing.T) {
	s := joined(t, cyclone)
	s.w.Data(s.r, 1, 4)
	early, late := s.r.Answer(s.w, 2, 2), s.r.Answer(s.w, 3)
	s.r.Participant.Send(s.w.Participant, late, early, late)
	s.r.Ack(s.w, 5)
	s.want("1-4", "none")
	if got := s.pair().Traffic; got.AckNacks != 3 || got.Nacks != 0 {
		t.Errorf("traffic %+v, want 3 ACKNACKs and no NACK", got)
	}
}

func TestCountsWrapAndNumbersPass32Bits(t *testing.T) {
	const base sn = 1<<32 - 3
	s := emptyScene(t).cast(fastDDS, cyclone)
	s.w.Count, s.r.Count = math.MaxUint32-2, math.MaxUint32-2
	s.w.Heartbeat(s.r, base, base-1)
	s.r.Ack(s.w, base)
	for i := range sn(6) {
		s.w.Deliver(s.r, base+i, base+i)
	}
	s.want("4294967293-4294967298", "none")
}

func TestAWriterThatStartsAgainFromOneInheritsNoReceipts(t *testing.T) {
	s := joined(t, fastDDS)
	s.w.Deliver(s.r, 1, 9)
	s.Wait(time.Second)
	s.w.Count = 0
	s.w.Greet(s.r)
	s.w.Data(s.r, 1, 5)
	s.r.Ack(s.w, 3)
	s.want("1-2", "none")
	if runs := s.tracker.Writers(); len(runs) != 2 || runs[0].Last != 9 || runs[1].Topic != "t" {
		t.Errorf("want the old run and the new, got %+v", runs)
	}
}

func TestAfterADropWhatWasInFlightIsUncertain(t *testing.T) {
	s := joined(t, fastDDS)
	s.w.Deliver(s.r, 1, 2)
	s.w.Data(s.r, 3, 4)
	s.Unseen(func() {
		s.w.Data(s.r, 5, 5)
		s.w.Gap(s.r, 4, 5)
	})
	s.tracker.Dropped(s.Now)
	s.r.Ack(s.w, 4)
	s.w.Heartbeat(s.r, 4, 5)
	s.wantPassed(3)
	s.w.Data(nil, 5, 7)
	s.r.Ack(s.w, 8)
	s.want("1-2,6-7", "3-5")
	s.wantSuspect("3-5")
}

func TestACutThatMayHideAHeartbeatProvesNothing(t *testing.T) {
	s := joined(t, fastDDS)
	s.snap = 68 // within a DATA's payload, and all of an ACKNACK or a HEARTBEAT
	s.w.Deliver(s.r, 1, 1)
	s.w.Participant.Send(s.r.Participant, s.w.Sample(2), s.w.Offer(3, 2))
	s.r.Ack(s.w, 3)
	s.want("1", "2")
	if counts := s.tracker.Counts(); counts.Truncated != 2 || counts.Malformed != 0 {
		t.Errorf("%d truncated and %d malformed, want 2 and 0", counts.Truncated, counts.Malformed)
	}
}

func TestAnOffloadedTrainIsReadAsItsMessages(t *testing.T) {
	s := joined(t, fastDDS)
	packets := s.record(func() {
		s.w.Data(s.r, 1, 3)
		s.w.Heartbeat(s.r, 2, 3)
	})
	train := packets[0]
	for _, p := range packets[1:] {
		train.Payload = append(train.Payload, p.Payload...)
	}
	s.tracker.Observe(&train)
	s.r.Ack(s.w, 4)
	s.want("2-3", "1")
}

func TestWhatCannotBeReadMayHaveBeenAGap(t *testing.T) {
	for name, m := range map[string]traffic.Raw{
		"encrypted": traffic.Build(rtps.KindSecureBody, 0, uint32(0)),
		"malformed": traffic.Build(rtps.KindGap, 0, uint32(0)),
	} {
		t.Run(name, func(t *testing.T) {
			s := joined(t, fastDDS)
			s.w.Data(s.r, 1, 2)
			s.w.Participant.Send(s.r.Participant, m)
			s.r.Ack(s.w, 3)
			s.want("none", "1-2")
		})
	}
}

func TestASampleThatWasAskedForIsSuspect(t *testing.T) {
	s := joined(t, fastDDS)
	for number := sn(1); number <= 20; number++ {
		s.Wait(600 * time.Millisecond)
		s.w.Data(s.r, number, number)
		if number == 10 {
			s.r.Ack(s.w, 10, 10)
			s.w.Data(s.r, 10, 10)
		}
		s.w.Heartbeat(s.r, number+1, number)
		s.r.Ack(s.w, number+1)
	}
	s.want("none", "1-20")
	s.wantSuspect("10")
}
