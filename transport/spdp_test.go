package transport

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"ackd/rtps"
	"ackd/test/traffic"
)

const spdp = rtps.EntitySPDPWriter

func TestANewPeerIsSentSPDPAtOnceWithNoDestination(t *testing.T) {
	s := newScene(t)
	s.pass(time.Second)
	s.expect(spdp, "with no multicast and no peers, there is nobody to tell")
	g := s.join(cyclone, 2)
	if sent := s.messages(spdp); len(sent) != 1 || sent[0].to != g.Address || sent[0].dest != (rtps.GUIDPrefix{}) {
		t.Errorf("it was sent %+v", sent)
	}
}

func TestOpenDDSIsSentSPDPAtThePortThatItsOwnCameFrom(t *testing.T) {
	s := newScene(t)
	g := s.join(rtps.VendorOpenDDS, 2, func(p *traffic.Participant) { p.MetatrafficUnicast = locators("10.0.0.2:40001") })
	check := func(s *scene) {
		t.Helper()
		s.pass(3 * time.Second)
		all := slices.Clone(s.sent)
		for writer, want := range map[rtps.EntityID]uint16{spdp: g.Address.Port(), rtps.EntitySubscriptionsWriter: 40001} {
			s.sent = all
			if sent := s.messages(writer); len(sent) == 0 || slices.ContainsFunc(sent, func(m message) bool { return m.to.Port() != want }) {
				t.Errorf("not all of writer %v went to port %d", writer, want)
			}
		}
	}
	check(s)

	s.p.identity.dirty = true
	notes := s.save()
	next := newScene(t, func(c *Config) { c.Notes = notes })
	next.save()
	check(next)
}

func TestSPDPComesQuicklyAtFirstAndThenEightTimesALease(t *testing.T) {
	s := newScene(t, func(c *Config) { c.Links[0].Multicast = true })
	s.pass(time.Second)
	if sent := s.messages(spdp); len(sent) != quickRounds || sent[0].to != netip.MustParseAddrPort("239.255.0.1:7400") {
		t.Errorf("in the first second: %+v", sent)
	}
	s.pass(10 * time.Second)
	if sent := len(s.messages(spdp)); sent != announcementsPerLease {
		t.Errorf("%d announcements in a lease", sent)
	}
}

func TestAPeerThatIsNamedLaterIsProbedAtTheWellKnownPorts(t *testing.T) {
	s := newScene(t)
	s.pass(time.Second)
	s.p.SetPeers(s.Now, []netip.AddrPort{netip.MustParseAddrPort("10.0.0.7:0"), netip.MustParseAddrPort("10.0.0.8:9000")})
	sent := s.messages(spdp)
	if len(sent) != probedIndexes+1 || sent[1].to.String() != "10.0.0.7:7412" || sent[probedIndexes].to.String() != "10.0.0.8:9000" {
		t.Errorf("it sent %d probes: %+v", len(sent), sent)
	}
}

func TestParticipantsOfAnotherDomainOrTagGetNoAnswer(t *testing.T) {
	s := newScene(t)
	s.join(cyclone, 2, func(p *traffic.Participant) { p.Domain = 1 })
	s.join(cyclone, 3, func(p *traffic.Participant) { p.DomainTag = "other" })
	if s.pass(5 * time.Second); len(s.sent) > 0 {
		t.Errorf("%d datagrams were sent", len(s.sent))
	}
}

func TestALeaseEndsInSilenceAndAnyMessageBringsThePeerBack(t *testing.T) {
	s := newScene(t)
	g := s.join(fastDDS, 2)
	r := g.reader()
	if s.pass(traffic.Lease - time.Second); s.served[r.GUID] == nil {
		t.Fatal("the reader was lost within its lease")
	}
	if s.pass(2 * time.Second); s.served[r.GUID] != nil {
		t.Fatal("the reader outlasted its lease")
	}
	s.sent = nil
	s.answer(r, 1)
	s.expectOnly("ACKNACK", rtps.EntitySubscriptionsWriter, "its endpoints are asked for again", "ACKNACK 0?")
}

func TestSamplesThatAGoodbyeOvertookAreStillTaken(t *testing.T) {
	s := newScene(t)
	w := s.join(cyclone, 2).writer()
	w.Participant.Leave()
	w.Data(nil, 1, 2)
	s.pass(2 * linger)
	w.Data(nil, 3, 3)
	s.wantGot(w, "1-2")
}

func TestAPeerThatKnowsAnAddressThatIsGoneIsToldToForgetUs(t *testing.T) {
	s := newScene(t)
	s.join(cyclone, 2)
	s.sent = nil
	s.p.SetLinks(s.Now, []Link{{Interface: 1, Address: netip.MustParsePrefix("10.0.0.9/24"), MTU: 1500}})
	sent := s.messages(spdp)
	self, _ := rtps.ParseParticipantData(sent[len(sent)-1].data.Payload, 0)
	if !sent[0].data.InlineQoS.Status.Disposed() || !slices.Equal(self.MetatrafficUnicast, locators("10.0.0.9:7410")) {
		t.Errorf("it was sent %+v", sent)
	}
}

func TestLeavingAcknowledgesFirstAndDeletesTheNotes(t *testing.T) {
	s := newScene(t)
	w := s.join(cyclone, 2).writer()
	w.Heartbeat(nil, 1, 0)
	w.Data(nil, 1, 2)
	last := s.p.Leave(s.Now)
	s.sent = last
	s.expect(w.GUID.Entity, "the writer need not wait", "ACKNACK 3")
	if s.sent = last; !s.messages(spdp)[0].data.InlineQoS.Status.Disposed() {
		t.Error("it said no goodbye")
	}
	if notes := s.p.Unsaved(); len(notes) != 2 || notes[0].Value != nil || notes[1].Value != nil {
		t.Errorf("the notes are %q", notes)
	}
}
