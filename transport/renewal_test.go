package transport

import (
	"slices"
	"testing"
	"time"

	"ackd/rtps"
)

// ackSEDP has a peer acknowledge all of the participant's endpoints.
func (s *scene) ackSEDP(g *scriptedPeer) {
	for _, w := range []*builtinWriter{s.p.publications, s.p.subscriptions} {
		g.Send(nil, rtps.AckNack{Writer: w.id, Set: rtps.SequenceNumberSet{Base: w.last + 1}, Count: rtps.Count(w.last), Final: true})
	}
}

// live lets time pass with a peer that keeps its lease, and a store that works.
func (s *scene) live(g *scriptedPeer, d time.Duration) {
	for range d / time.Second {
		g.Announce()
		s.save()
		s.pass(time.Second)
	}
}

func (s *scene) withdrawn(w *builtinWriter, entity rtps.EntityID) bool {
	return slices.ContainsFunc(w.history, func(c builtinChange) bool { return c.entity.Entity == entity && !c.withdrawn.IsZero() })
}

func TestAReaderIsReplacedBeforeItsCountsRunOutAndMissesNothing(t *testing.T) {
	s := newScene(t)
	g := s.join(fastDDS, 2)
	w, old := g.writer(), s.reader.entity()
	w.Heartbeat(nil, 1, 0)
	s.reader.count = renewAt

	s.live(g, 3*overlap)
	if s.withdrawn(s.p.subscriptions, old) || len(s.p.subscriptions.history) != 2 {
		t.Fatal("both readers must be announced until the writer's participant has the new one")
	}
	// Sample 1 was written before the writer met the new reader, and is lost.
	w.Heartbeat(nil, 1, 1)
	s.ackSEDP(g)
	successor := s.reader.renewal.twin.entity()
	g.Send(nil, rtps.Gap{Reader: successor, Writer: w.GUID.Entity, Start: 1, Set: rtps.SequenceNumberSet{Base: 2}})
	s.live(g, 3*overlap)
	if s.withdrawn(s.p.subscriptions, old) {
		t.Fatal("the old reader was withdrawn while only it could ask for a sample")
	}
	w.Data(nil, 1, 1)
	s.live(g, overlap)
	if !s.withdrawn(s.p.subscriptions, old) || s.reader.entity() != successor {
		t.Fatalf("the reader is still %v", s.reader.entity())
	}

	s.sent = nil
	w.Heartbeat(nil, 1, 2)
	if m := s.expect(w.GUID.Entity, "the new reader asks", "ACKNACK 2 lacks 2")[0]; m.reader != successor || m.count > 1000 {
		t.Errorf("it came from %v with the count %d", m.reader, m.count)
	}
	w.Data(nil, 2, 2)
	s.wantGot(w, "1-2")
}

func TestTheOldReaderStaysUntilItsReplacementIsSaved(t *testing.T) {
	s := newScene(t)
	old := s.reader.entity()
	s.reader.count = renewAt
	for s.reader.entity() == old {
		s.save()
		s.pass(100 * time.Millisecond)
	}
	notes := s.p.Unsaved()
	s.p.NotSaved(s.Now)
	if s.pass(time.Minute); s.withdrawn(s.p.subscriptions, old) {
		t.Error("it was withdrawn, though the next life might take it up again")
	}

	next := newScene(t, func(c *Config) { c.Notes = notes })
	next.save()
	if next.reader.Data().GUID != s.reader.Data().GUID || !next.withdrawn(next.p.subscriptions, old) || next.reader.count > 2*countMargin {
		t.Errorf("after a crash, the reader is %v with the count %d", next.reader.Data().GUID, next.reader.count)
	}
}

func TestAReadersCountsGoOnRisingAfterARestart(t *testing.T) {
	const used = 5 * countMargin
	s := newScene(t)
	w := s.join(fastDDS, 2).writer()
	s.save()
	s.reader.count = used
	w.Heartbeat(nil, 1, 0)
	notes := s.save()
	if next := newScene(t, func(c *Config) { c.Notes = notes }); next.reader.count <= s.reader.count {
		t.Errorf("the count fell from %d to %d", s.reader.count, next.reader.count)
	}

	// Earlier versions saved one mark for all counts.
	notes = []Note{{selfNote, []byte(`{"port":7410,"mark":5242880,"endpoints":[{"name":"reader","entity":263}]}`)}}
	if next := newScene(t, func(c *Config) { c.Notes = notes }); next.reader.entity() != s.reader.entity() || next.reader.count <= used {
		t.Errorf("from an older store, the reader is %v with the count %d", next.reader.entity(), next.reader.count)
	}
}

func TestAWriterIsReplacedBeforeItsCountsRunOutAndRepeatsNothing(t *testing.T) {
	s := newScene(t)
	g := s.join(fastDDS, 2)
	r, old := g.reader(), s.writer.entity()
	served := s.served[r.GUID]
	s.answer(r, 1)
	s.offer(r)
	s.writer.count = renewAt
	s.pass(drainPatience + drainPatience/2)
	if served.Room(s.Now) > 0 || s.writer.entity() != old {
		t.Fatal("it must send no more, and wait for what is on its way")
	}
	s.answer(r, 6)
	s.pass(100 * time.Millisecond)
	if served.proven.String() != "1-5" || !s.withdrawn(s.p.publications, old) {
		t.Fatalf("%v is proven, and the writer is %v", served.proven, s.writer.entity())
	}

	s.live(g, time.Second)
	if m := s.messages(s.writer.entity())[0]; m.text != "HEARTBEAT 1-0" || m.count != 1 {
		t.Fatalf("the new writer began with %+v", m)
	}
	s.answer(r, 1)
	s.offer(r)
	s.expectOnly("DATA", s.writer.entity(), "after the handshake", "DATA 1", "DATA 2", "DATA 3", "DATA 4", "DATA 5")
}

func TestASilentReaderDoesNotKeepAWriterFromBeingReplaced(t *testing.T) {
	s := newScene(t)
	g := s.join(cyclone, 2)
	r, old := g.reader(), s.writer.entity()
	s.answer(r, 1)
	s.offer(r)
	s.writer.count = renewAt
	s.live(g, 2*drainPatience+2*time.Second)
	if proven := s.served[r.GUID].proven; s.writer.entity() == old || !proven.Empty() {
		t.Errorf("the writer is %v, and %v is proven", s.writer.entity(), proven)
	}
}
