package ack_test

import (
	"testing"
	"time"

	"ackd/ack"
	"ackd/rtps"
	"ackd/test/traffic"
)

func (s *scene) wantSent(sent, delayed string) {
	s.Helper()
	if v := s.verdict(); v.Sent.String() != sent || v.Delayed.String() != delayed {
		s.Errorf("sent %v, delayed %v; want %s and %s", v.Sent, v.Delayed, sent, delayed)
	}
}

func TestOnlyWhatWasSeenOnItsWayCountsAsSent(t *testing.T) {
	s := joined(t, fastDDS)
	s.w.Data(s.r, 1, 3)
	s.Unseen(func() { s.w.Data(s.r, 4, 4) })
	s.w.Gap(s.r, 5, 6)
	s.w.Data(s.r, 7, 8)
	s.r.Ack(s.w, 8)
	s.wantSent("1-3,7-8", "none")

	s.tracker.Dropped(s.Now)
	s.wantSent("none", "none")
	s.w.Heartbeat(s.r, 9, 8)
	s.w.Data(s.r, 9, 9)
	s.wantSent("1-3,7,9", "none")
}

func TestForAFilteredReaderAGapCountsAsSent(t *testing.T) {
	const pidContentFilter = 0x0035
	s := emptyScene(t).cast(fastDDS, fastDDS, traffic.Parameter(pidContentFilter, make([]byte, 4)))
	s.w.Greet(s.r)
	s.w.Gap(s.r, 1, 1)
	s.w.Data(s.r, 2, 2)
	s.r.Ack(s.w, 3)
	s.w.Gap(s.r, 3, 3)
	s.wantSent("1-3", "none")
	s.want("2", "none")
}

func TestWhatWaitsBehindAHoleIsDelayedUntilTheRepair(t *testing.T) {
	s := joined(t, fastDDS)
	s.w.Data(s.r, 1, 5)
	s.r.Ack(s.w, 3, 3)
	s.w.Data(s.r, 6, 7)
	s.w.Data(s.r, 3, 3)
	s.w.Data(s.r, 8, 9)
	s.wantSent("1-2,4-9", "3-7")
	if outage := s.verdict().Outage; outage != (ack.Outage{}) {
		t.Errorf("a hole amid samples on offer makes the outage %+v", outage)
	}
}

func TestSignsOfAnOutage(t *testing.T) {
	for name, c := range map[string]struct {
		sign      func(*scene)
		last      sn
		rematched bool
	}{
		"a request for the oldest on offer": {func(s *scene) { s.r.Ack(s.w, 41, 41, 42) }, 40, false},
		"a late answer":                     {func(s *scene) { s.Wait(2 * time.Second); s.r.Ack(s.w, 51) }, 50, false},
		"a new match":                       {func(s *scene) { s.Wait(time.Hour); s.r.Preempt(s.w); s.r.Ack(s.w, 51) }, 50, true},
	} {
		t.Run(name, func(t *testing.T) {
			s := joined(t, cyclone)
			s.w.Deliver(s.r, 1, 2)
			s.w.Data(s.r, 3, 50)
			s.w.Heartbeat(s.r, 41, 50)
			c.sign(s)
			got := s.verdict().Outage
			if got.Samples != (ack.Range{First: 3, Last: c.last}) || got.Rematched != c.rematched || got.Ended.IsZero() {
				t.Errorf("got %+v, want 3-%d, rematched %t", got, c.last, c.rematched)
			}
		})
	}
}

func TestARequestForFragmentsCastsDoubtOnWhatWasOverwritten(t *testing.T) {
	for name, ackFirst := range map[string]bool{"as Cyclone DDS orders them": true, "as Fast DDS does": false} {
		t.Run(name, func(t *testing.T) {
			s := joined(t, cyclone)
			s.w.Deliver(s.r, 1, 2)
			s.w.Data(s.r, 3, 4)
			s.w.Heartbeat(s.r, 4, 4)
			if ackFirst {
				s.r.Ack(s.w, 4)
			}
			s.r.Participant.Send(s.w.Participant, rtps.NackFrag{
				Reader: s.r.GUID.Entity, Writer: s.w.GUID.Entity, Sequence: 4, Set: rtps.FragmentNumberSet{Base: 1}, Count: 1,
			})
			s.r.Ack(s.w, 4)
			if sent := s.verdict().Sent; sent.Contains(3) {
				t.Errorf("%v count as sent, though the reader could not ask for 3", sent)
			}
		})
	}
}

func TestAnAnswerIsNotAwaitedIfTheTapMayHaveLostIt(t *testing.T) {
	for after, awaited := range map[time.Duration]bool{0: false, time.Second: true} {
		s := joined(t, cyclone)
		s.w.Data(s.r, 1, 1)
		s.w.Heartbeat(s.r, 1, 1)
		s.Wait(after)
		s.w.Data(s.r, 2, 2)
		s.tracker.Dropped(s.Now)
		s.w.Participant.Send(s.r.Participant, rtps.Heartbeat{Writer: s.w.GUID.Entity, First: 1, Last: 2, Count: 100, Final: true})
		if asked := s.verdict().AskedAt; asked.IsZero() == awaited {
			t.Errorf("with a loss %v after the question, AskedAt is %v", after, asked)
		}
	}
}

func TestWhatWaitsBehindAHoleInTheHistoryIsNotSent(t *testing.T) {
	s := joined(t, fastDDS)
	s.w.Deliver(s.r, 1, 5)
	s.Wait(time.Hour)
	s.r.Preempt(s.w)
	s.r.Ack(s.w, 1, 1, 2)
	s.w.Data(s.r, 6, 7)
	s.wantSent("none", "none")
	s.w.Gap(s.r, 1, 2)
	s.wantSent("3-7", "none")
}

func TestAFirstAckNackJustAfterAnIntroductionMayEndAnOutage(t *testing.T) {
	s := emptyScene(t).cast(cyclone, fastDDS)
	s.w.Data(s.r, 1, 5)
	s.Wait(time.Minute)
	s.r.Participant.Send(s.w.Participant, rtps.AckNack{
		Reader: rtps.EntityPublicationsReader, Writer: rtps.EntityPublicationsWriter, Set: rtps.SequenceNumberSet{Base: 1}, Count: 1,
	})
	s.r.Ack(s.w, 6)
	if outage := s.verdict().Outage; !outage.Rematched || outage.Samples != (ack.Range{First: 1, Last: 5}) {
		t.Errorf("the outage is %+v, want a new match after 1-5", outage)
	}
}
