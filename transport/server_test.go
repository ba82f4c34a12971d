package transport

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"ackd/rtps"
	"ackd/test/traffic"
)

var serverAddress = netip.MustParseAddrPort("10.0.0.5:11811")

func withServer(c *Config) { c.Servers = []netip.AddrPort{serverAddress} }

// scriptedServer plays a Discovery Server.
type scriptedServer struct {
	*scriptedPeer
	s *scene
}

func (s *scene) startServer() *scriptedServer {
	return &scriptedServer{s: s, scriptedPeer: s.join(fastDDS, 5, func(p *traffic.Participant) {
		p.Discovery, p.MetatrafficUnicast = rtps.DiscoveryServer, locators(serverAddress.String())
	})}
}

// relay sends the next sample of a builtin writer to the observer.
func (v *scriptedServer) relay(writer rtps.EntityID, m rtps.Data) {
	if v.announced[writer] == 0 && writer == spdp {
		v.announced[writer]++ // its own data
	}
	v.announced[writer]++
	m.Writer, m.Sequence = writer, v.announced[writer]
	v.Send(&traffic.Participant{ParticipantData: rtps.ParticipantData{Prefix: v.s.p.servers[0].observer}}, m)
}

// client returns a client with a writer and a reader, of which only the server has told.
func (v *scriptedServer) client(changes ...func(*traffic.Participant)) (w *traffic.Writer, r *traffic.Endpoint) {
	var g *scriptedPeer
	v.s.Unseen(func() {
		g = v.s.join(fastDDS, 2, append(changes, withLiveliness)...)
		w, r = g.writer(), g.reader()
	})
	v.relay(spdp, rtps.Data{Payload: g.Append(nil)})
	v.relay(publications, rtps.Data{Payload: w.Append(nil)})
	v.relay(subscriptions, rtps.Data{Payload: r.Append(nil)})
	return w, r
}

func (v *scriptedServer) relayGoodbye(of, author rtps.GUIDPrefix) {
	m := rtps.Goodbye(rtps.GUID{Prefix: of, Entity: rtps.EntityParticipant})
	m.InlineQoS.RelatedSample = rtps.SampleIdentity{Writer: rtps.GUID{Prefix: author, Entity: spdp}, Sequence: 1}
	v.relay(spdp, m)
}

// stay lets time pass with a server that answers.
func (v *scriptedServer) stay(d time.Duration) {
	for range d / time.Second {
		v.ask(subscriptions, rtps.Count(v.s.Now.Unix()), v.s.p.subscriptions.last+1)
		v.s.pass(time.Second)
	}
}

func TestAServerIsCalledAsAClientAndAsAnObserverUntilItAnswers(t *testing.T) {
	s := newScene(t, withServer)
	calls := s.expect(spdp, "each of the two", "DATA 1", "HEARTBEAT 1-1", "DATA 1", "HEARTBEAT 1-1")
	for i, want := range []rtps.DiscoveryRole{rtps.DiscoverySuperClient, rtps.DiscoveryClient} {
		m := calls[2*i]
		data, _ := rtps.ParseParticipantData(m.data.Payload, 0)
		if m.to != serverAddress || data.Discovery != want || data.Prefix != m.source || m.data.InlineQoS.RelatedSample.Writer.Prefix != m.source ||
			(m.source == s.p.Prefix()) != (want == rtps.DiscoveryClient) {
			t.Errorf("the call is %+v with %+v", m, data)
		}
	}
	if s.pass(time.Minute); s.p.Servers()[0].Answering || len(s.messages(spdp)) < 4*40 {
		t.Fatal("it must go on calling")
	}
	v := s.startServer()
	v.ask(subscriptions, 1, 1, 1)
	m := s.expectOnly("DATA", subscriptions, "the server asks for our reader", "DATA 1")[0]
	if !s.p.Servers()[0].Answering || m.to != serverAddress || m.data.InlineQoS.RelatedSample.Sequence != 1 {
		t.Errorf("it was sent %+v", m)
	}
}

func TestOnlyTheNamedServerIsJoined(t *testing.T) {
	s := newScene(t, withServer)
	s.join(fastDDS, 6, func(p *traffic.Participant) {
		p.Discovery, p.MetatrafficUnicast = rtps.DiscoveryServer, locators("10.0.0.6:11811")
	})
	s.pass(time.Second)
	s.wantNothingSentTo("10.0.0.6")
	if s.p.Servers()[0].Answering {
		t.Error("another server has answered for it")
	}
}

func TestAClientIsServedAndIsSentNoDiscoveryData(t *testing.T) {
	s := newScene(t, withServer)
	v := s.startServer()
	w, r := v.client()
	v.stay(2 * traffic.Lease)
	all := s.sent
	for _, writer := range []rtps.EntityID{spdp, publications, subscriptions, rtps.EntityParticipantMessageWriter} {
		if s.sent = all; slices.ContainsFunc(s.messages(writer), func(m message) bool { return m.to == w.Participant.Address }) {
			t.Errorf("it was sent something of writer %v", writer)
		}
	}
	if s.served[r.GUID] == nil {
		t.Fatal("a silent client was lost, though its server vouches for it")
	}
	s.wantServed(w)
}

func TestAClientThatItsServerGaveUpGoesOnWhereItWas(t *testing.T) {
	s := newScene(t, withServer)
	v := s.startServer()
	_, r := v.client()
	s.answer(r, 1)
	s.offer(r)
	s.answer(r, 6)
	v.stay(traffic.Lease)
	v.relayGoodbye(r.GUID.Prefix, v.Prefix)
	if v.stay(time.Minute); s.served[r.GUID] != nil {
		t.Fatal("it is still served")
	}
	s.sent = nil
	s.answer(r, 6)
	s.expect(s.writer.entity(), "it has 1-5 of this writer", "HEARTBEAT 7-6")
}

func TestAClientThatSaysGoodbyeIsForgotten(t *testing.T) {
	s := newScene(t, withServer)
	v := s.startServer()
	w, _ := v.client()
	v.relayGoodbye(w.GUID.Prefix, w.GUID.Prefix)
	if s.pass(time.Second); s.p.peers[w.GUID.Prefix] != nil || s.p.endpoints != 0 {
		t.Errorf("%d peers and %d endpoints are left", len(s.p.peers), s.p.endpoints)
	}
}

func TestClientsThatSpeakOutlastTheirServer(t *testing.T) {
	s := newScene(t, withServer)
	w, r := s.startServer().client()
	s.pass(3 * traffic.Lease)
	if s.p.Servers()[0].Answering || s.served[r.GUID] != nil {
		t.Fatal("the server and its silent client are still taken for alive")
	}
	s.wantServed(w)
}

func TestAServerThatHasForgottenUsGetsANewObserver(t *testing.T) {
	s := newScene(t, withServer)
	v := s.startServer()
	w, deleted := v.client()
	v.stay(2 * time.Second)
	old := s.p.servers[0].observer
	s.sent = nil
	v.ask(subscriptions, 0, 0)
	sent := s.expectOnly("GOODBYE", spdp, "a pre-emptive ACKNACK after a real one", "GOODBYE 2", "GOODBYE 2", "GOODBYE 2")
	if sent[0].source != old || s.p.servers[0].observer == old {
		t.Fatalf("the goodbye is from %v", sent[0].source)
	}

	clear(v.announced)
	v.Send(nil, rtps.Data{Writer: spdp, Sequence: 1, Payload: v.Append(nil)})
	v.relay(spdp, rtps.Data{Payload: w.Participant.Append(nil)})
	if v.stay(relayedWithin + time.Second); s.served[deleted.GUID] != nil {
		t.Error("a reader of which the server no longer tells is still served")
	}
	s.wantServed(w)
}

func TestAClientIsWhereItsFirstMessageComesFrom(t *testing.T) {
	s := newScene(t, withServer, func(c *Config) {
		c.Links = append(c.Links, Link{Interface: 2, Address: netip.MustParsePrefix("172.17.0.1/16"), MTU: 1500})
	})
	w, _ := s.startServer().client(func(p *traffic.Participant) {
		p.MetatrafficUnicast = slices.Concat(locators("172.17.0.1:7410"), locators("10.0.0.99:7410"), p.MetatrafficUnicast)
	})
	peer := s.p.peers[w.GUID.Prefix]
	if peer.Local() {
		t.Error("an address that it has in common with this host made it local")
	}
	if s.wantServed(w); peer.Source() != w.Participant.Address.Addr() {
		t.Errorf("it is at %v", peer.Source())
	}
}

func TestARestartKeepsTheClientsGUIDAndRaisesItsNumber(t *testing.T) {
	first := newScene(t, withServer)
	before := first.expectOnly("DATA", spdp, "the first life", "DATA 1", "DATA 1")
	first.p.identity.dirty = true
	notes := first.save()
	s := newScene(t, withServer, func(c *Config) { c.Notes, c.Self.Prefix = notes, rtps.GUIDPrefix{11: 2} })
	s.expect(spdp, "this life is not saved yet")
	s.save()
	if after := s.expectOnly("DATA", spdp, "the second life", "DATA 1025", "DATA 1025"); after[0].source == before[0].source || after[1].source != before[1].source {
		t.Errorf("the observer and the client are %v and %v", after[0].source, after[1].source)
	}
}

// FuzzServer checks that whatever a server relays, all is given back in the end.
func FuzzServer(f *testing.F) {
	seed := newScene(f, withServer)
	w, r := seed.startServer().client()
	f.Add(w.Participant.Append(nil), r.Append(nil), uint8(0))
	f.Add(rtps.ParticipantData{Prefix: r.GUID.Prefix, Discovery: rtps.DiscoveryClient, MetatrafficUnicast: w.Participant.MetatrafficUnicast}.Append(nil), w.Append(nil), uint8(1))
	f.Fuzz(func(t *testing.T, participant, endpoint []byte, flags uint8) {
		s := newScene(t, withServer)
		v := s.startServer()
		w, _ := v.client()
		if flags&1 != 0 {
			v.relayGoodbye(w.GUID.Prefix, v.Prefix)
			v.stay(traffic.Lease + time.Second)
		}
		v.relay(spdp, rtps.Data{Payload: participant[:min(len(participant), 1<<15)]})
		v.relay(publications, rtps.Data{Payload: endpoint[:min(len(endpoint), 1<<15)]})
		if flags&2 != 0 {
			s.pass(3 * traffic.Lease)
		}
		s.p.SetServers(s.Now, nil)
		s.p.SetAllow(s.Now, []netip.Prefix{netip.MustParsePrefix("2001:db8::/128")})
		if p := s.p; len(p.peers)+p.endpoints+p.discoveryBytes+p.waitingBytes != 0 {
			t.Errorf("left over: %d peers, %d endpoints, %d and %d bytes", len(p.peers), p.endpoints, p.discoveryBytes, p.waitingBytes)
		}
	})
}
