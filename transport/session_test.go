package transport

import (
	"bytes"
	"testing"
	"time"

	"ackd/rtps"
	"ackd/test/traffic"
)

// servedScene returns a reader that has shaken hands.
func servedScene(t *testing.T, vendor rtps.VendorID) (*scene, *traffic.Endpoint, *recordingSubscriber, rtps.EntityID) {
	s := newScene(t)
	r := s.join(vendor, 2).reader()
	s.answer(r, 1)
	s.sent = nil
	return s, r, s.served[r.GUID], s.writer.entity()
}

func (o *recordingSubscriber) wantProven(t *testing.T, want string) {
	t.Helper()
	if o.proven.String() != want {
		t.Errorf("%v is proven, want %s", o.proven, want)
	}
}

func TestSamplesAreNumberedAfterAnEmptyHeartbeatIsAnswered(t *testing.T) {
	s := newScene(t)
	r, id := s.join(cyclone, 2).reader(), s.writer.entity()
	s.offer(r)
	s.expect(id, "no room yet", "HEARTBEAT 1-0")
	s.answer(r, 1)
	s.offer(r)
	s.expect(id, "it has answered", "DATA 1", "DATA 2", "DATA 3", "DATA 4", "DATA 5", "HEARTBEAT 1-5")
	s.served[r.GUID].wantProven(t, "none")
	s.answer(r, 6)
	s.served[r.GUID].wantProven(t, "1-5")
}

func TestOnlyWhatIsLackingIsSentAgainAndNoHeartbeatPassesIt(t *testing.T) {
	s, r, served, id := servedScene(t, fastDDS)
	s.offer(r)
	s.sent = nil
	s.answer(r, 2, 2, 4)
	s.expect(id, "two are lacking", "DATA 2", "DATA 4", "HEARTBEAT 2-5")
	served.wantProven(t, "1")
	s.answer(r, 2, 2, 4)
	s.expectOnly("DATA", id, "the repair is still on its way")
}

func TestALostRepairIsRepeatedUnaskedAFewTimes(t *testing.T) {
	s, r, _, id := servedScene(t, cyclone)
	s.offer(r)
	s.sent = nil
	s.answer(r, 5, 5)
	s.pass(5 * time.Second)
	s.expectOnly("DATA", id, "one repair, and four more", "DATA 5", "DATA 5", "DATA 5", "DATA 5", "DATA 5")
}

func TestAnOvertakenAckNackIsIgnored(t *testing.T) {
	s, r, _, id := servedScene(t, fastDDS)
	s.offer(r)
	r.Count = 10
	s.answer(r, 3)
	s.sent, r.Count = nil, 5
	s.answer(r, 3, 3)
	s.expect(id, "its count is old")
}

func TestAnIdleReaderIsAskedRarelyAndASilentOneOften(t *testing.T) {
	s, r, _, id := servedScene(t, cyclone)
	s.pass(idleProbe - time.Millisecond)
	s.expect(id, "it has just answered")
	s.pass(2 * time.Millisecond)
	s.expect(id, "does it live?", "HEARTBEAT 1-0")
	s.pass(2 * time.Second)
	if asked := len(s.messages(id)); asked < 4 || asked > 20 {
		t.Errorf("a silent reader was asked %d times in 2 s", asked)
	}
	s.answer(r, 1)
	s.pass(time.Second)
	s.expect(id, "it has answered again")
}

func TestALargeSampleGoesInFragmentsThatFitTheLink(t *testing.T) {
	s, r, served, id := servedScene(t, cyclone)
	payload := bytes.Repeat([]byte("\x00\x01\x00\x00text"), 500)
	served.Send(s.Now, &Outgoing{Number: 1, Payload: payload})
	s.flush()
	for _, d := range s.sent {
		if len(d.Payload) > 1500-ipv4Overhead {
			t.Errorf("a datagram has %d bytes", len(d.Payload))
		}
	}
	var whole []byte
	for _, m := range s.expect(id, "4,000 bytes", "DATA_FRAG 1.1", "DATA_FRAG 1.2", "DATA_FRAG 1.3", "HEARTBEAT 1-1") {
		whole = append(whole, m.data.Payload...)
	}
	if !bytes.Equal(whole, payload) {
		t.Error("the fragments are not the sample")
	}
	nack := rtps.NackFrag{Reader: r.GUID.Entity, Writer: id, Sequence: 1, Count: 1, Set: rtps.FragmentNumberSet{Base: 2}}
	nack.Set.Add(2)
	r.Participant.Send(nil, nack)
	s.expect(id, "one is lacking", "DATA_FRAG 1.2", "HEARTBEAT 1-1")
}

func TestNoMoreThanAWindowIsOnItsWay(t *testing.T) {
	const size = 1024
	s, r, served, id := servedScene(t, fastDDS)
	var sent number
	fill := func() int {
		for served.Room(s.Now) > 0 {
			sent++
			served.Send(s.Now, &Outgoing{Number: sent, Payload: make([]byte, size-sampleOverhead)})
		}
		s.pass(4 * time.Millisecond)
		n := 0
		for _, m := range s.messages(id) {
			n += min(1, len(m.data.Payload))
		}
		return n
	}
	for _, step := range []struct {
		acknowledged bool
		want         int
	}{{false, firstWindow / size}, {false, 0}, {true, 2 * firstWindow / size}} {
		if step.acknowledged {
			s.answer(r, sent+1)
		}
		if got := fill(); got != step.want {
			t.Fatalf("%d samples were sent, want %d", got, step.want)
		}
	}
}

func TestReadersShareASessionOnlyInCyclone(t *testing.T) {
	for vendor, want := range map[rtps.VendorID]bool{cyclone: true, fastDDS: false} {
		s := newScene(t)
		g := s.join(vendor, 2)
		if a, b := g.reader(), g.reader(); (s.served[a.GUID].Session == s.served[b.GUID].Session) != want {
			t.Errorf("in %v, sharing is %t", vendor, !want)
		}
	}
}

func TestAReaderThatJoinsASessionGetsNoCreditForWhatWasOnItsWay(t *testing.T) {
	s := newScene(t)
	g := s.join(cyclone, 2)
	first := g.reader()
	s.answer(first, 1)
	s.offer(first)
	second := g.reader()
	s.answer(second, 6)
	s.answer(first, 6)
	if s.served[first.GUID].Room(s.Now) > 0 {
		t.Error("there is room before the newcomer has shaken hands")
	}
	s.pass(10 * time.Millisecond)
	s.answer(second, 6)
	s.served[first.GUID].wantProven(t, "1-5")
	s.served[second.GUID].wantProven(t, "none")
	if s.served[second.GUID].Room(s.Now) == 0 {
		t.Error("there is no room after it has")
	}
}

func TestAReaderThatHasForgottenTheWriterProvesNothingUntilItShakesHandsAgain(t *testing.T) {
	s := newScene(t)
	g := s.join(cyclone, 2)
	r := g.reader()
	g.ask(publications, 1, 2)
	s.answer(r, 1)
	s.offer(r)
	s.sent = nil
	g.ask(publications, 2, 1, 1)
	s.expect(s.writer.entity(), "it asks for the writer's announcement again", "HEARTBEAT 7-6")
	s.answer(r, 6)
	s.answer(r, 7)
	s.served[r.GUID].wantProven(t, "none")
}
