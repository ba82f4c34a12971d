package simulation

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
)

// crowded starts a daemon that holds for a known writer and a known reader, lets
// another process do something, and checks that the two are still served.
func crowded(t *testing.T, crowd func(stage, *process)) *daemon {
	s := newStage(t)
	d := s.startDaemon("ackd", required.Settings{}, logger)
	w := s.startProcess(d.host, rtps.VendorCyclone).publish(topic)
	in := s.startProcess(s.newHost(), rtps.VendorCyclone).listenAs(asLogger, topic)
	s.wait(time.Second)
	crowd(s, s.startProcess(d.host, rtps.VendorCyclone))
	s.wait(150 * time.Millisecond)
	w.publishSerials(1, 3)
	s.wait(20 * time.Millisecond)
	s.wantSerials(in, 1, 2, 3)
	return d
}

func TestClassesOfQoSPastTheLimitAreRefused(t *testing.T) {
	const limit = 64
	d := crowded(t, func(_ stage, p *process) {
		for i := range limit {
			p.publish(topic, func(e *rtps.EndpointData) { e.QoS.Partitions = []string{fmt.Sprint(i)} })
		}
	})
	if refused := d.report().Refused["qos_classes"]; refused != 1 {
		t.Errorf("%d writers were refused, want 1", refused)
	}
}

func TestTopicsPastTheLimitAreRefused(t *testing.T) {
	const limit = 4096
	d := crowded(t, func(_ stage, p *process) {
		for _, builtin := range p.readers { // matching would take most of the test's time
			builtin.take = func(*peer, rtps.Data) {}
		}
		for i := range limit {
			p.publish(fmt.Sprint(i))
		}
	})
	r := d.report()
	if refused := r.Refused["held_topics"]; refused != 1 || r.Findings[0].Kind != report.LimitReached {
		t.Errorf("%d writers were refused, want 1, and the first finding is %+v", refused, r.Findings[0])
	}
}

func TestTopicsWithNoSampleAndNoEndpointMakeRoom(t *testing.T) {
	const limit, atOnce = 4096, 1100
	s := newStage(t)
	d := s.startDaemon("ackd", required.Settings{}, logger)
	s.publishOnce(d.host, topic, 1, 1, true)
	for round := range 4 {
		p := s.startProcess(d.host, rtps.VendorCyclone)
		for _, builtin := range p.readers {
			builtin.take = func(*peer, rtps.Data) {}
		}
		for i := range atOnce {
			p.publish(fmt.Sprint(round, "/", i))
		}
		s.wait(3 * time.Second)
		p.exit(true)
	}
	if r := d.report(); len(r.Topics) > limit || r.Topics[len(r.Topics)-1].Name != topic || r.Topics[len(r.Topics)-1].Stored != 1 ||
		!slices.ContainsFunc(r.Topics, func(t report.Topic) bool { return t.Name == fmt.Sprint(3, "/", atOnce-1) }) {
		t.Errorf("%d topics are held, the last of them %+v", len(r.Topics), r.Topics[len(r.Topics)-1])
	}
}

func TestOneWriterMayPassOnAnyNumberOfSourcesInTurn(t *testing.T) {
	const sources = 5000
	d := crowded(t, func(s stage, p *process) {
		w := p.publish("sources")
		s.wait(time.Second)
		for i := range sources {
			w.qos.OriginalWriter = rtps.SampleIdentity{Writer: rtps.GUID{Prefix: p.self.Prefix, Entity: rtps.WriterID(uint32(100+i), true)}, Sequence: 1}
			w.publishSerials(i, i)
		}
	})
	if full := d.report().Topics[1]; full.Accepted != sources || len(full.Rejected) > 0 {
		t.Errorf("%d samples were accepted, and %v rejected", full.Accepted, full.Rejected)
	}
}

func TestAHeartbeatThatSkipsCountlessSamplesIsOneCount(t *testing.T) {
	const far = 1 << 62
	d := crowded(t, func(s stage, p *process) {
		for range 3 { // together they pass what a count can hold
			w := p.publish("skipping")
			s.wait(time.Second)
			w.last = far
			w.heartbeat(w.readers[0])
		}
	})
	if lost := d.report().Topics[1].Lost[string(required.NeverSeen)]; lost != 1<<63-1 {
		t.Errorf("%d samples were never seen, want the highest count", lost)
	}
}
