package transport

import (
	"net/netip"
	"testing"
	"time"

	"ackd/rtps"
	"ackd/test/traffic"
)

func allowing(network string) func(*Config) {
	return func(c *Config) { c.Allow = []netip.Prefix{netip.MustParsePrefix(network)} }
}

func locators(address string) []rtps.Locator {
	return []rtps.Locator{rtps.LocatorOf(netip.MustParseAddrPort(address))}
}

func (s *scene) wantNothingSentTo(address string) {
	s.tb.Helper()
	for _, d := range s.sent {
		if d.To.Addr() == netip.MustParseAddr(address) {
			s.tb.Fatalf("a datagram went to %v", d.To)
		}
	}
}

func TestASourceOutsideTheAllowListIsRefused(t *testing.T) {
	s := newScene(t, allowing("10.0.0.0/28"))
	outsider := s.join(cyclone, 99, func(p *traffic.Participant) { p.MetatrafficUnicast = locators("10.0.0.3:7411") }).writer()
	outsider.Data(nil, 1, 1)
	s.pass(5 * time.Second)
	s.wantRefused(LimitAllow, 3)
	s.wantGot(outsider, "none")
	s.wantNothingSentTo("10.0.0.99")
	s.wantNothingSentTo("10.0.0.3")
	s.wantServed(s.join(cyclone, 2).writer())
}

func TestAPeerWithNoAllowedLocatorIsRefused(t *testing.T) {
	s := newScene(t, allowing("10.0.0.0/28"))
	s.join(cyclone, 2, func(p *traffic.Participant) { p.MetatrafficUnicast = locators("10.0.0.99:7411") })
	s.pass(5 * time.Second)
	s.wantRefused(LimitAllow, 1)
	if len(s.sent) > 0 || s.p.Stats().Peers > 0 {
		t.Errorf("it is a peer, or was sent something: %v", s.sent)
	}
}

func TestNarrowingTheAllowListPartsFromThoseOutside(t *testing.T) {
	s := newScene(t)
	inside, outside := s.join(cyclone, 2).writer(), s.join(cyclone, 99).writer()
	s.p.SetAllow(s.Now, []netip.Prefix{netip.MustParsePrefix("10.0.0.0/28")})
	s.sent = nil
	outside.Data(nil, 1, 1)
	s.pass(5 * time.Second)
	s.wantGot(outside, "none")
	s.wantNothingSentTo("10.0.0.99")
	s.wantServed(inside)
}

func TestLocatorsCannotAimTheParticipantAtAThirdHost(t *testing.T) {
	s := newScene(t)
	third := locators("10.0.0.99:7411")
	r := s.join(cyclone, 2, func(p *traffic.Participant) { p.MetatrafficUnicast, p.DefaultUnicast = third, third }).
		reader(func(e *traffic.Endpoint) { e.Unicast = third })
	s.answer(r, 1)
	s.offer(r)
	s.pass(5 * time.Second)
	s.wantNothingSentTo("10.0.0.99")
	if data := s.listen().data; data.String() != "1-5" {
		t.Errorf("its own host was sent %v", data)
	}
}

func TestAnotherHostCannotSpeakForALivePeer(t *testing.T) {
	s := newScene(t)
	w := s.join(cyclone, 2).writer()
	home := w.Participant.Address
	w.Participant.Address = netip.MustParseAddrPort("10.0.0.99:7411")
	w.Data(nil, 1, 1)
	w.Participant.Leave()
	s.pass(time.Second)
	s.wantGot(w, "none")
	w.Participant.Address = home
	s.wantServed(w)
}

func TestNoSampleGoesToAReaderThatHasNotAnswered(t *testing.T) {
	s := newScene(t)
	r := s.join(cyclone, 2).reader()
	r.Participant.Send(nil, rtps.AckNack{Reader: r.GUID.Entity, Writer: s.writer.entity(), Set: rtps.SequenceNumberSet{Base: 1}})
	s.pass(5 * time.Second)
	s.offer(r)
	if h := s.listen(); !h.data.Empty() || len(h.heartbeats) == 0 || h.heartbeats[0].Last != 0 {
		t.Fatalf("after a pre-emptive ACKNACK alone, it was sent %+v", h)
	}
	s.answer(r, 1)
	s.offer(r)
	if data := s.listen().data; data.String() != "1-5" {
		t.Errorf("after its answer, it was sent %v", data)
	}
}

func TestNoSampleGoesToAReadersNewAddressUntilThatAnswers(t *testing.T) {
	s := newScene(t)
	r := s.join(cyclone, 2).reader()
	s.answer(r, 1)
	s.pass(moveAfter + time.Second)
	r.Participant.Address = netip.MustParseAddrPort("10.0.0.99:7411")
	r.Participant.Announce()
	s.offer(r)
	s.pass(time.Second)
	if data := s.listen().data; !data.Empty() {
		t.Fatalf("the new address was sent %v unasked", data)
	}
	s.answer(r, 1)
	if data := s.listen().data; data.String() != "1-5" {
		t.Errorf("after its answer, it was sent %v", data)
	}
}
