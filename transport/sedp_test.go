package transport

import (
	"testing"
	"time"

	"ackd/rtps"
)

const publications, subscriptions = rtps.EntityPublicationsWriter, rtps.EntitySubscriptionsWriter

// ask sends a peer's ACKNACK to one of the participant's builtin writers.
func (g *scriptedPeer) ask(writer rtps.EntityID, count rtps.Count, base number, lacks ...number) {
	m := rtps.AckNack{Writer: writer, Set: rtps.SequenceNumberSet{Base: base}, Count: count, Final: true}
	for _, n := range lacks {
		m.Set.Add(n)
	}
	g.Send(nil, m)
}

func TestEndpointsAreOfferedUntilTheyAreAcknowledged(t *testing.T) {
	s := newScene(t)
	g := s.join(cyclone, 2)
	s.pass(100 * time.Millisecond)
	s.expectOnly("HEARTBEAT", publications, "ever more slowly", "HEARTBEAT 1-1", "HEARTBEAT 1-1", "HEARTBEAT 1-1")
	g.ask(publications, 1, 1, 1)
	s.expectOnly("DATA", publications, "it was asked for", "DATA 1")
	g.ask(publications, 2, 2)
	s.sent = nil
	s.pass(5 * time.Second)
	s.expectOnly("HEARTBEAT", publications, "the peer has all")
}

func TestAWithdrawnEndpointIsAGoodbyeAndItsAnnouncementAGap(t *testing.T) {
	s := newScene(t)
	second := s.p.NewWriter(s.Now, s.writer.Data(), true)
	s.save()
	second.Close(s.Now)
	g := s.join(cyclone, 2)
	s.sent = nil
	g.ask(publications, 1, 1, 1, 2, 3)
	s.expect(publications, "a latecomer", "DATA 1", "GOODBYE 3", "GAP 2")
}

func TestOnlyFastDDSIsAskedForKeyHashes(t *testing.T) {
	for vendor, want := range map[rtps.VendorID]bool{fastDDS: true, cyclone: false} {
		s := newScene(t)
		s.join(vendor, 2).ask(subscriptions, 1, 1, 1)
		m := s.expectOnly("DATA", subscriptions, "it was asked for", "DATA 1")[0]
		if data, err := rtps.ParseEndpointData(m.data.Payload, 0); err != nil || data.ExpectsInlineQoS != want {
			t.Errorf("%v was told %+v, %v", vendor, data, err)
		}
	}
}

func TestAWriterForOnePeerIsAGapToTheOthers(t *testing.T) {
	s := newScene(t)
	meant, other := s.join(fastDDS, 2), s.join(fastDDS, 3)
	w := s.p.NewWriterFor(s.Now, s.p.peers[meant.Prefix], s.writer.Data(), true)
	s.save()
	s.messages(publications)
	other.ask(publications, 1, 2, 2)
	s.expect(publications, "it is not for this peer", "GAP 2")
	meant.ask(publications, 1, 2, 2)
	s.expect(publications, "it is for this one", "DATA 2")
	if !w.VisibleTo(s.p.peers[meant.Prefix]) || w.VisibleTo(s.p.peers[other.Prefix]) {
		t.Error("VisibleTo disagrees")
	}
}

func TestAPeerCannotAnnounceOrWithdrawAnothersEndpoint(t *testing.T) {
	s := newScene(t)
	owner, other := s.join(cyclone, 2), s.join(cyclone, 3)
	r := owner.reader()
	goodbye := rtps.Goodbye(r.GUID)
	goodbye.Writer, goodbye.Sequence = subscriptions, 1
	forged := r.EndpointData
	forged.GUID.Entity = rtps.ReaderID(99, true)
	other.Send(nil, goodbye, rtps.Data{Writer: subscriptions, Sequence: 2, Payload: forged.Append(nil)})
	if len(s.served) != 1 || s.served[r.GUID] == nil {
		t.Fatalf("the readers are %v", s.served)
	}
	goodbye.Sequence = 2
	if owner.Send(nil, goodbye); len(s.served) != 0 {
		t.Error("its own goodbye did not remove the reader")
	}
}

func TestAPeerThatHasAllIsOfferedItAgainNowAndThen(t *testing.T) {
	s := newScene(t)
	g := s.join(cyclone, 2)
	s.pass(100 * time.Millisecond)
	g.ask(publications, 1, 2)
	s.sent = nil
	for range idleOffer/time.Second + 1 {
		g.ask(subscriptions, 1, 2) // which renews its lease
		s.pass(time.Second)
	}
	s.expectOnly("HEARTBEAT", publications, "that ACKNACK may have been an old one", "HEARTBEAT 1-1")
}
