package transport

import (
	"testing"
	"time"

	"ackd/rtps"
	"ackd/test/traffic"
)

func withLiveliness(p *traffic.Participant) {
	p.Builtin |= rtps.HasParticipantMessageWriter | rtps.HasParticipantMessageReader
}

func TestParticipantMessagesAreAskedForAndKeepAnIdlePeerKnown(t *testing.T) {
	const messages = rtps.EntityParticipantMessageWriter
	s := newScene(t)
	g := s.join(cyclone, 2, withLiveliness)
	if self, _ := rtps.ParseParticipantData(s.messages(rtps.EntitySPDPWriter)[0].data.Payload, 0); self.Builtin&rtps.HasParticipantMessageReader == 0 {
		t.Fatal("no reader of participant messages is announced, so none would be sent")
	}
	for n := range number(5) {
		s.pass(traffic.Lease * 8 / 10)
		s.sent = nil
		g.Send(nil, rtps.Data{Writer: messages, Sequence: n + 1, Payload: rtps.ParticipantMessage{Prefix: g.Prefix}.Append(nil)},
			rtps.Heartbeat{Writer: messages, First: n + 1, Last: n + 1, Count: rtps.Count(n + 1)})
		if acks := s.messages(messages); len(acks) != 1 || acks[0].reader != rtps.EntityParticipantMessageReader {
			t.Fatalf("a message was answered by %+v, and its writer would go on asking", acks)
		}
	}
	if s.p.Stats().Peers != 1 {
		t.Error("the peer was forgotten")
	}
}

func TestAWriterWithAFiniteLeaseIsVouchedFor(t *testing.T) {
	const messages = rtps.EntityParticipantMessageWriter
	s := newScene(t)
	s.join(fastDDS, 2, withLiveliness)
	s.pass(5 * time.Second)
	s.expectOnly("DATA", messages, "no writer has a finite lease")

	data := s.writer.Data()
	data.QoS.Liveliness.Lease = time.Second
	w := s.p.NewWriter(s.Now, data, true)
	s.pass(900 * time.Millisecond)
	s.expectOnly("DATA", messages, "four times a lease", "DATA 1", "DATA 2", "DATA 3", "DATA 4")

	w.Close(s.Now)
	s.pass(5 * time.Second)
	s.expectOnly("DATA", messages, "the writer has gone")
}
