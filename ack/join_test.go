package ack_test

import (
	"testing"
	"time"

	"ackd/rtps"
	"ackd/test/traffic"
)

var transientLocal = traffic.QoS(func(q *rtps.QoS) { q.Durability = rtps.TransientLocal })

func TestTheFirstAckNackProvesOnlyWhereTheReaderCannotSkip(t *testing.T) {
	persistent := traffic.Parameter(0x8002, []byte("a persistence id"))
	for name, c := range map[string]struct {
		reader              rtps.VendorID
		options             []traffic.Option
		received, uncertain string
	}{
		"volatile Cyclone":        {cyclone, nil, "4-5", "1-3"},
		"transient-local Cyclone": {cyclone, []traffic.Option{transientLocal}, "1-5", "none"},
		"Fast DDS":                {fastDDS, nil, "1-5", "none"},
		"Fast DDS that resumes":   {fastDDS, []traffic.Option{persistent}, "4-5", "1-3"},
		"another stack":           {rtps.VendorOpenDDS, nil, "4-5", "1-3"},
	} {
		t.Run(name, func(t *testing.T) {
			s := emptyScene(t).cast(fastDDS, c.reader, c.options...)
			s.r.Preempt(s.w)
			if s.verdict().Acking {
				t.Error("a pre-emptive ACKNACK counts as a real one")
			}
			s.w.Deliver(s.r, 1, 3)
			s.w.Deliver(s.r, 4, 5)
			s.want(c.received, c.uncertain)
			s.wantSuspect(c.uncertain)
		})
	}
}

func TestHistoryFromBeforeAJoinIsMissing(t *testing.T) {
	s := emptyScene(t)
	s.w = s.Join(cyclone, 1).Writer("t")
	s.w.Data(nil, 1, 5)
	s.r = s.Join(cyclone, 2).Reader("t")
	s.w.Heartbeat(s.r, 1, 5)
	s.r.Ack(s.w, 6)
	s.w.Deliver(s.r, 6, 7)
	s.want("6-7", "none")
}

func TestSamplesFromBeforeTheCaptureAreUncertain(t *testing.T) {
	s := emptyScene(t)
	s.Unseen(func() {
		s.cast(fastDDS, fastDDS).w.Greet(s.r)
		s.w.Deliver(s.r, 1, 5)
	})
	s.w.Deliver(s.r, 6, 7)
	s.w.Participant.SendTo(s.r.Participant.Address, s.w.Sample(8))
	s.r.Ack(s.w, 9)
	s.want("8", "1-7")
}

func TestAReaderThatMatchesAgainMayHaveSkipped(t *testing.T) {
	for name, sign := range map[string]func(*scene){
		"a pre-emptive ACKNACK":      func(s *scene) { s.r.Preempt(s.w) },
		"its writer announced to it": func(s *scene) { s.w.Announce(s.r.Participant) },
		"a count that starts again":  func(s *scene) { s.r.Count = 0 },
		"a silence beyond the lease": func(s *scene) { s.Wait(traffic.Lease) },
		"asking for all writers": func(s *scene) {
			s.r.Participant.Send(s.w.Participant, rtps.AckNack{Writer: rtps.EntityPublicationsWriter, Set: rtps.SequenceNumberSet{Base: 1}})
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := joined(t, cyclone)
			s.w.Deliver(s.r, 1, 2)
			s.w.Data(s.r, 3, 5)
			s.w.Heartbeat(s.r, 3, 5)
			s.Wait(traffic.Lease * 3 / 4)
			sign(s)
			s.r.Ack(s.w, 6)
			s.w.Deliver(s.r, 6, 6)
			s.want("1-2,6", "3-5")
			s.wantSuspect("3-5")
		})
	}
}

func TestACycloneReaderThatJoinsItsSiblingAtAHoleMayLoseWhatItAcknowledges(t *testing.T) {
	s := emptyScene(t).cast(cyclone, cyclone, transientLocal)
	older := s.r
	s.w.Deliver(older, 1, 2)
	s.w.Data(nil, 3, 4)
	s.r = older.Participant.Reader("t", transientLocal)
	s.w.Heartbeat(s.r, 1, 4)
	s.r.Ack(s.w, 1, 1, 2, 3, 4)
	s.w.Data(s.r, 1, 6)
	s.r.Ack(s.w, 6, 6)
	s.w.Data(s.r, 6, 6)
	s.r.Ack(s.w, 7)
	s.w.Deliver(s.r, 7, 8)
	s.want("1-2,7-8", "3-6")
	s.wantSuspect("3-6")
}

func TestACycloneReaderThatCatchesUpMayLoseWhatWaitsBehindAGap(t *testing.T) {
	s := emptyScene(t).cast(fastDDS, cyclone, transientLocal)
	s.w.Heartbeat(s.r, 1, 3)
	s.r.Ack(s.w, 1, 1, 2, 3)
	s.w.Data(s.r, 1, 1)
	s.w.Gap(s.r, 2, 2)
	s.w.Data(s.r, 3, 7)
	s.w.Gap(s.r, 5, 5)
	s.r.Ack(s.w, 8)
	s.w.Deliver(s.r, 8, 8)
	s.want("1,3-4,8", "5-7")
}

func TestAThirdPartysJoinCostsNoProof(t *testing.T) {
	s := joined(t, cyclone)
	s.Wait(time.Minute)
	s.w.Data(s.r, 1, 3)
	s.w.Announce(s.Join(cyclone, 3))
	s.w.Announce(nil)
	s.r.Ack(s.w, 4)
	s.want("1-3", "none")
}

func TestFastDDSsLatePreemptiveAckNackIsNoJoin(t *testing.T) {
	s := joined(t, fastDDS)
	s.w.Data(s.r, 1, 3)
	s.r.Ack(s.w, 0)
	s.w.Heartbeat(s.r, 2, 3)
	s.r.Ack(s.w, 4)
	s.want("2-3", "1")
	s.wantSuspect("none")
}
