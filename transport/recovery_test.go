package transport

import (
	"slices"
	"testing"
	"time"

	"ackd/rtps"
	"ackd/test/traffic"
)

func TestAnAcknowledgmentOfWhatWasNeverSentProvesNothing(t *testing.T) {
	s := newScene(t)
	r := s.join(cyclone, 2).reader()
	s.answer(r, 1)
	s.offer(r)
	s.answer(r, 1<<40)
	s.answer(r, 3, 3)
	if proven := s.served[r.GUID].proven; proven.String() != "1-2" {
		t.Errorf("proven %v, want 1-2", proven)
	}
}

func TestAReaderThatReturnsHasItsHoleFilledBeforeAHeartbeatPassesIt(t *testing.T) {
	s := newScene(t)
	g := s.join(fastDDS, 2)
	r := g.reader()
	s.answer(r, 1)
	s.offer(r)
	s.pass(traffic.Lease + time.Second)
	s.listen()

	g.announced = map[rtps.EntityID]number{}
	g.announce(r)
	s.answer(r, 2, 2)
	passes := func(m rtps.Heartbeat) bool { return m.First > 2 }
	if h := s.listen(); h.data.String() != "2" || slices.ContainsFunc(h.heartbeats, passes) {
		t.Fatalf("it was sent %+v", h)
	}
	s.answer(r, 6)
	s.answer(r, s.listen().heartbeats[0].First)
	if o := s.served[r.GUID]; o.Room(s.Now) == 0 || !o.proven.Empty() {
		t.Errorf("after the new handshake, the room is %d, and %v is proven", o.Room(s.Now), o.proven)
	}
}

func stamped(w *traffic.Writer, n number, at time.Time) {
	w.Participant.Send(nil, traffic.Timestamp(at), w.Sample(n))
}

func TestALateSampleThatAHeartbeatHadPassedIsNoRestart(t *testing.T) {
	s := newScene(t)
	w := s.join(cyclone, 2).writer()
	stamped(w, 1, s.Now)
	w.Heartbeat(nil, 3, 2)
	stamped(w, 2, s.Now)
	if b := s.sinks[w.GUID]; b.restarts != 0 {
		t.Fatal("the writer was taken to have restarted")
	}
	stamped(w, 1, s.Now)
	if b := s.sinks[w.GUID]; b.restarts != 1 || b.position != 1 {
		t.Errorf("a newer sample 1 has led to %+v", b)
	}
}

func TestALateSampleFromBeforeAStepBackOfItsClockIsNoRestart(t *testing.T) {
	s := newScene(t)
	w := s.join(cyclone, 2).writer()
	stamped(w, 1, s.Now)
	stamped(w, 3, s.Now.Add(-time.Hour))
	w.Heartbeat(nil, 3, 3)
	stamped(w, 2, s.Now)
	if b := s.sinks[w.GUID]; b.restarts != 0 {
		t.Error("the writer was taken to have restarted")
	}
}

func TestAWriterThatMayHaveRestartedIsNotAcknowledgedMeanwhile(t *testing.T) {
	s := newScene(t)
	w := s.join(cyclone, 2).writer()
	w.Data(nil, 1, 20)
	w.Heartbeat(nil, 1, 20)
	s.pass(time.Second)
	s.listen()

	w.Count = 0
	w.Heartbeat(nil, 1, 3)
	s.pass(restartAfter + time.Second)
	if h := s.listen(); h.highestBase() != 1 || h.acks[len(h.acks)-1].Final {
		t.Fatalf("it was sent %+v, and not just requests for a heartbeat", h.acks)
	}
	w.Heartbeat(nil, 1, 3)
	w.Data(nil, 1, 3)
	s.wantGot(w, "1-3")
}

func TestAPeerThatHasForgottenUsIsAskedUntilItHasOurEndpointsAgain(t *testing.T) {
	s := newScene(t)
	g := s.join(fastDDS, 2)
	tell := func(base number, count rtps.Count) {
		for _, writer := range []rtps.EntityID{rtps.EntityPublicationsWriter, rtps.EntitySubscriptionsWriter} {
			g.Send(nil, rtps.AckNack{Writer: writer, Set: rtps.SequenceNumberSet{Base: base}, Count: count, Final: base > 0})
		}
		s.pass(100 * time.Millisecond)
		s.sent = nil
		s.pass(2 * time.Second)
	}
	asked := func() bool {
		return slices.ContainsFunc(s.sent, func(datagram Datagram) bool {
			var d rtps.Decoder
			for _ = d.Reset(datagram.Payload); d.Next() && d.Kind() != rtps.KindHeartbeat; {
				continue
			}
			return d.Kind() == rtps.KindHeartbeat
		})
	}
	if tell(2, 1); asked() {
		t.Error("a peer that has all was asked")
	}
	if tell(0, 1); !asked() {
		t.Error("a peer that announced itself again was asked only once")
	}
}

func TestAReaderIsNotAnnouncedUntilItIsSaved(t *testing.T) {
	s := newScene(t)
	s.p.NewReader(s.Now, "second", s.reader.Data(), true)
	s.p.Unsaved()
	if s.p.NotSaved(s.Now); len(s.p.subscriptions.history) != 1 {
		t.Error("it was announced while the store failed")
	}
	if s.save(); len(s.p.subscriptions.history) != 2 {
		t.Error("it was not announced once the store worked")
	}
}

func TestALifeThatCannotBeSavedDoesNotUseTheLastOnesGUID(t *testing.T) {
	first := newScene(t)
	first.p.identity.dirty = true
	notes := first.save()
	again := func() *scene {
		return newScene(t, func(c *Config) { c.Notes, c.Self.Prefix = notes, rtps.GUIDPrefix{11: 2} })
	}

	saved := again()
	saved.save()
	if saved.reader.Data().GUID != first.reader.Data().GUID || saved.writer.Data().GUID == first.writer.Data().GUID {
		t.Errorf("a saved life has the reader %v and the writer %v", saved.reader.Data().GUID, saved.writer.Data().GUID)
	}

	s := again()
	s.p.Unsaved()
	s.p.NotSaved(s.Now)
	if s.join(cyclone, 2); len(s.sent) > 0 {
		t.Fatal("it spoke under the old GUID")
	}
	s.pass(10 * time.Second)
	s.p.NotSaved(s.Now)
	if prefix := s.p.Prefix(); prefix == first.p.Prefix() || s.reader.Data().GUID.Prefix != prefix {
		t.Errorf("after its lease, it is %v with the reader %v", prefix, s.reader.Data().GUID)
	}
	s.wantServed(s.join(cyclone, 3).writer())
}
