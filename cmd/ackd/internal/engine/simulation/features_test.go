package simulation

import (
	"fmt"
	"testing"
	"time"

	"ackd/required"
	"ackd/rtps"
	"ackd/test/traffic"
)

const asLogger = "role=logger;"

var logger = required.Requirement{Role: "logger"}

// batch returns a Connext DATA_BATCH of the samples from first to last, each with
// its number as its serial number.
func batch(w *writer, number, first, last rtps.SequenceNumber) traffic.Raw {
	const infoSize, bodySize = 8, 12
	n := uint32(last - first + 1)
	fields := []any{uint16(0), uint16(32), rtps.EntityUnknown, w.data.GUID.Entity, number, first, n - 1, n, n * infoSize}
	for range n {
		fields = append(fields, uint32(0), uint32(bodySize))
	}
	fields = append(fields, []byte{0, 1, 0, 0})
	for serial := first; serial <= last; serial++ {
		fields = append(fields, payloadOf(int(serial), 4+bodySize)[4:])
	}
	return traffic.Build(rtps.KindDataBatch, 0, fields...)
}

func TestConnextBatchesAreHeldAsSamplesAndAcknowledgedAsBatches(t *testing.T) {
	s := newStage(t)
	d := s.startDaemon("ackd", required.Settings{Limits: required.Limits{MaxSamples: 7}}, logger)
	w := s.startProcess(d.host, rtps.VendorConnext).publish(topic)
	s.wait(time.Second)
	to := w.readers[0]
	send := func(number, first, last rtps.SequenceNumber) {
		w.last = max(w.last, number)
		w.history = []change{{number: to.acked + 1}} // so that its heartbeats skip nothing
		w.tell(to.peer, batch(w, number, first, last).Append)
		s.wait(50 * time.Millisecond)
	}
	w.scripted = true

	send(1, 1, 3)
	send(3, 6, 9) // out of turn
	send(2, 4, 5)
	send(2, 4, 5)
	send(3, 6, 9) // only half of it fits
	s.wait(time.Second)
	s.wantTopic(d, 7, 7)
	if to.acked != 2 {
		t.Errorf("batch %d is acknowledged, want 2", to.acked)
	}

	in := s.startProcess(s.newHost(), rtps.VendorCyclone).listenAs(asLogger, topic)
	s.wait(time.Second)
	send(3, 6, 9)
	s.wait(time.Second)
	s.wantSerials(in, 1, 2, 3, 4, 5, 6, 7, 8, 9)
	s.wantTopic(d, 9, 0)
	if to.acked != 3 {
		t.Errorf("batch %d is acknowledged, want 3", to.acked)
	}
}

func TestWritersOfOneGroupAreDeliveredInTheOrderWritten(t *testing.T) {
	s := newStage(t)
	d := s.startDaemon("ackd", required.Settings{}, logger)
	p := s.startProcess(d.host, rtps.VendorConnext)
	grouped := func(e *rtps.EndpointData) {
		e.Group, e.QoS.Presentation = rtps.GUID{Prefix: p.self.Prefix, Entity: 0x108}, rtps.Presentation{Scope: rtps.GroupScope, Ordered: true}
	}
	a, b := p.publish(topic, grouped), p.publish(topic, grouped)
	in := s.startProcess(s.newHost(), rtps.VendorFastDDS).listenAs(asLogger, topic)
	s.wait(time.Second)
	write := func(w *writer, serial int, loss float64) {
		s.loss, w.qos.GroupSequence = loss, rtps.SequenceNumber(serial)
		w.publishSerials(serial, serial)
		s.loss = 0
		s.wait(20 * time.Millisecond)
	}
	write(a, 1, 0)
	write(b, 2, 0)
	write(a, 3, 1)
	write(b, 4, 0)
	write(b, 5, 0)
	s.wantSerials(in, 1, 2)
	s.wait(time.Second)
	s.wantSerials(in, 1, 2, 3, 4, 5)

	write(a, 7, 0) // 6 was of another topic
	b.heartbeat(b.readers[0])
	s.wait(time.Second)
	s.wantSerials(in, 1, 2, 3, 4, 5, 7)
	s.wantTopic(d, 6, 0)
}

// The simulated applications refuse a virtual heartbeat, in every test.
func TestDaemonsThatRelayToEachOtherTakeEachSampleOnce(t *testing.T) {
	for _, ring := range []int{2, 3} {
		t.Run(fmt.Sprint(ring, " daemons"), func(t *testing.T) {
			s := newStage(t)
			var daemons []*daemon
			var virtual, datagrams int
			for i := range ring {
				relay := required.Relay{From: []string{fmt.Sprint((i + ring - 1) % ring)}, Role: "next", Only: i > 0}
				d := s.startDaemon(fmt.Sprint(i), required.Settings{Relay: relay}, required.Requirement{Role: "next"}, logger)
				d.sent = func(datagram []byte) {
					datagrams++
					if contains(datagram, rtps.KindVirtualHeartbeat) {
						virtual++
					}
				}
				daemons = append(daemons, d)
			}
			w := s.startProcess(daemons[0].host, rtps.VendorCyclone).publish(topic)
			s.wait(3 * time.Second)
			w.publishSerials(1, 20)
			s.wait(3 * time.Second)
			for _, d := range daemons {
				s.wantTopic(d, 20, 20)
			}

			in := s.startProcess(s.newHost(), rtps.VendorCyclone).listenAs(asLogger, topic)
			s.wait(3 * time.Second)
			for _, d := range daemons {
				s.wantTopic(d, 20, 0)
			}
			if len(in.serials) != 20*ring || virtual == 0 {
				t.Errorf("the reader got %d samples from %d daemons, which sent %d virtual heartbeats", len(in.serials), ring, virtual)
			}
			datagrams = 0
			if s.wait(time.Second); datagrams > 30*ring {
				t.Errorf("the idle daemons sent %d datagrams in a second", datagrams)
			}
		})
	}
}

func contains(datagram []byte, kind rtps.Kind) bool {
	var d rtps.Decoder
	for _ = d.Reset(datagram); d.Next(); {
		if d.Kind() == kind {
			return true
		}
	}
	return false
}
