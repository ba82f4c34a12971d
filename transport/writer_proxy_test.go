package transport

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"ackd/rtps"
	"ackd/test/traffic"
)

// slowSink is a [Sink] with a disk and a limit, both in the test's hands.
type slowSink struct {
	recordingSink
	synced, limit number
	samples       []Sample
}

func (k *slowSink) Durable() number { return k.synced }

func (k *slowSink) Offer(now time.Time, s *Sample) bool {
	if s.Number > k.limit {
		return false
	}
	kept := *s
	kept.Payload = bytes.Clone(s.Payload)
	k.samples = append(k.samples, kept)
	return k.recordingSink.Offer(now, s)
}

// matchedWriter returns a writer that has had its first HEARTBEAT answered.
func matchedWriter(t *testing.T, vendor rtps.VendorID, options ...traffic.Option) (*scene, *traffic.Writer, rtps.EntityID) {
	s := newScene(t)
	w := &traffic.Writer{Endpoint: s.join(vendor, 2).endpoint(rtps.WriterID, sceneTopic, options...)}
	w.Heartbeat(nil, 1, 0)
	s.pass(100 * time.Millisecond)
	s.sent = nil
	return s, w, w.GUID.Entity
}

func (s *scene) remote(w *traffic.Writer) *Remote {
	return s.p.peers[w.GUID.Prefix].remotes[w.GUID.Entity]
}

func (s *scene) slowSinkFor(w *traffic.Writer, limit number) *slowSink {
	k := &slowSink{limit: limit}
	s.remote(w).Take(s.Now, s.reader, k)
	return k
}

func TestASilentWriterIsAskedForAHeartbeatEverMoreSlowly(t *testing.T) {
	s := newScene(t)
	w := s.join(cyclone, 2).writer()
	s.pass(100 * time.Millisecond)
	s.expect(w.GUID.Entity, "at 0, 20 and 60 ms", "ACKNACK 1?", "ACKNACK 1?", "ACKNACK 1?")
	w.Heartbeat(nil, 1, 0)
	s.pass(10 * time.Second)
	s.expect(w.GUID.Entity, "one answer, and then nothing", "ACKNACK 1")
}

func TestOnlyFastDDSIsSentAnAckNackWithBaseZero(t *testing.T) {
	for vendor, want := range map[rtps.VendorID]string{fastDDS: "ACKNACK 0?", cyclone: "ACKNACK 1?", rtps.VendorConnext: "ACKNACK 1?"} {
		s := newScene(t)
		s.expect(s.join(vendor, 2).writer().GUID.Entity, vendor.String(), want)
	}
}

func TestNoSampleIsAcknowledgedBeforeItIsDurable(t *testing.T) {
	s, w, id := matchedWriter(t, cyclone)
	sink := s.slowSinkFor(w, 100)
	w.Data(nil, 1, 3)
	s.pass(time.Second)
	s.expect(id, "nothing is synced")

	sink.synced = 2
	s.p.Retry(s.Now)
	s.expect(id, "two are synced", "ACKNACK 3")
	sink.synced = 3
	s.p.Retry(s.Now)
	s.expect(id, "nobody has asked, so the next can wait a little")
	s.pass(ackDelay + time.Millisecond)
	s.expect(id, "all are synced", "ACKNACK 4")
}

func TestAWriterThatMayBeBlockedIsAcknowledgedAtOnce(t *testing.T) {
	s, w, id := matchedWriter(t, cyclone)
	w.Data(nil, 1, 1)
	s.expect(id, "after a pause", "ACKNACK 2")
	w.Data(nil, 2, 2)
	s.expect(id, "a small sample can wait")
	w.Heartbeat(nil, 1, 2)
	s.expect(id, "it has asked", "ACKNACK 3")
	w.Participant.Send(nil, rtps.Data{Writer: id, Sequence: 3, Payload: make([]byte, ackBytes)})
	s.expect(id, "much is unacknowledged", "ACKNACK 4")
}

func TestOnlyFastDDS3WithSharedMemoryIsNotAcknowledgedUnasked(t *testing.T) {
	for _, c := range []struct {
		name    string
		kind    rtps.LocatorKind
		unasked []string
	}{
		{"UDP alone", rtps.LocatorUDPv4, []string{"ACKNACK 2"}},
		{"shared memory of Fast DDS 2", 16, []string{"ACKNACK 2"}},
		{"shared memory of Fast DDS 3", 19, nil},
	} {
		s := newScene(t)
		w := s.join(fastDDS, 2, func(p *traffic.Participant) {
			p.DefaultUnicast = append(p.DefaultUnicast, rtps.Locator{Kind: c.kind, Port: 7411})
		}).writer()
		w.Heartbeat(nil, 1, 0)
		s.pass(100 * time.Millisecond)
		s.sent = nil
		w.Data(nil, 1, 1)
		s.pass(time.Second)
		s.expect(w.GUID.Entity, c.name, c.unasked...)
		w.Heartbeat(nil, 1, 1)
		s.expect(w.GUID.Entity, c.name+", once asked", "ACKNACK 2")
	}
}

func TestHolesAreAskedForUntilTheyAreFilledAndSamplesStayInOrder(t *testing.T) {
	s, w, id := matchedWriter(t, cyclone)
	w.Data(nil, 3, 3)
	s.expect(id, "the hole is seen without a HEARTBEAT", "ACKNACK 1 lacks 1,2")
	s.pass(70 * time.Millisecond)
	s.expect(id, "after 20 and 60 ms", "ACKNACK 1 lacks 1,2", "ACKNACK 1 lacks 1,2")
	w.Data(nil, 2, 2)
	s.wantGot(w, "none")
	s.expect(id, "an answer brings the next request forward", "ACKNACK 1 lacks 1")
	w.Data(nil, 1, 3)
	s.wantGot(w, "1-3")
	s.pass(5 * time.Second)
	s.expect(id, "all is there", "ACKNACK 4")
}

func TestWhatAGapOrAHeartbeatPassesIsSkipped(t *testing.T) {
	s, w, id := matchedWriter(t, cyclone)
	w.Data(nil, 3, 3)
	w.Data(nil, 6, 6)
	w.Gap(nil, 1, 2)
	s.wantGot(w, "3")
	w.Heartbeat(nil, 7, 6)
	s.wantGot(w, "3,6")
	s.pass(time.Second)
	if acks := s.messages(id); acks[len(acks)-1].text != "ACKNACK 7" {
		t.Errorf("it was sent %+v", acks)
	}
}

func TestAGapForAnotherOfOurReadersSkipsNothing(t *testing.T) {
	s, w, id := matchedWriter(t, fastDDS)
	w.Participant.Send(nil, rtps.Gap{Reader: rtps.ReaderID(77, true), Writer: id, Start: 1, Set: rtps.SequenceNumberSet{Base: 3}})
	w.Heartbeat(nil, 1, 2)
	s.expect(id, "the samples may still come", "ACKNACK 1 lacks 1,2")
}

func TestARefusedSampleStaysUnacknowledgedAndIsOfferedAgain(t *testing.T) {
	s, w, id := matchedWriter(t, cyclone)
	sink := s.slowSinkFor(w, 0)
	w.Data(nil, 1, 2)
	w.Heartbeat(nil, 1, 5)
	s.pass(time.Second)
	s.expect(id, "it answers, and asks for no more", "ACKNACK 1")

	sink.limit, sink.synced = 100, 2
	s.p.Retry(s.Now)
	s.expect(id, "there is room", "ACKNACK 3 lacks 3,4,5")
	if sink.got.String() != "1-2" {
		t.Errorf("the sink got %v", sink.got)
	}
}

func TestAWriterThatIsNotTakenNeverWaits(t *testing.T) {
	s, w, id := matchedWriter(t, cyclone)
	s.remote(w).Release(s.Now)
	w.Heartbeat(nil, 1, 9)
	s.expect(id, "all is acknowledged, unseen", "ACKNACK 10")
}

func TestABestEffortWriterIsSentNothingAndNotWaitedFor(t *testing.T) {
	s, w, id := matchedWriter(t, cyclone, traffic.QoS(func(q *rtps.QoS) { q.Reliability = rtps.BestEffort }))
	w.Data(nil, 2, 2)
	w.Data(nil, 5, 5)
	w.Data(nil, 4, 4)
	s.pass(time.Second)
	s.wantGot(w, "2,5")
	s.expect(id, "it repairs nothing")
}

func TestFragmentsAreAskedForAndPutTogether(t *testing.T) {
	s, w, id := matchedWriter(t, cyclone)
	sink, payload, written := s.slowSinkFor(w, 100), []byte("aaaabbbbcc"), s.Now
	fragment := func(n int) rtps.DataFrag {
		return rtps.DataFrag{Writer: id, Sequence: 1, First: rtps.FragmentNumber(n), Fragments: 1, FragmentSize: 4, SampleSize: 10, Payload: payload[4*n-4 : min(4*n, 10)]}
	}
	w.Participant.Send(nil, fragment(3))
	s.expect(id, "the rest may be on its way")
	w.Heartbeat(nil, 1, 1)
	s.expect(id, "it was all sent", "ACKNACK 1", "NACK_FRAG 1 lacks 1,2")

	first := fragment(1)
	first.InlineQoS = keyOf(w.GUID)
	w.Participant.Send(nil, traffic.Timestamp(written), first)
	w.Participant.Send(nil, fragment(2))
	if got := sink.samples; len(got) != 1 || !bytes.Equal(got[0].Payload, payload) || got[0].Timestamp != rtps.TimeOf(written) || got[0].QoS != first.InlineQoS {
		t.Errorf("the sink got %+v", got)
	}
}

func TestWhatADurableWriterHadBeforeTheMatchIsHistory(t *testing.T) {
	s := newScene(t)
	w := &traffic.Writer{Endpoint: s.join(cyclone, 2).endpoint(rtps.WriterID, sceneTopic, traffic.QoS(func(q *rtps.QoS) { q.Durability = rtps.TransientLocal }))}
	sink := s.slowSinkFor(w, 100)
	w.Heartbeat(nil, 1, 2)
	w.Data(nil, 1, 3)
	var history []bool
	for _, sample := range sink.samples {
		history = append(history, sample.History)
	}
	if !slices.Equal(history, []bool{true, true, false}) {
		t.Errorf("History is %v", history)
	}
}
