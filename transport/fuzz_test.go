package transport

import (
	"encoding/binary"
	"testing"
	"time"

	"ackd/rtps"
	"ackd/test/formats"
	"ackd/test/traffic"
)

// A script is a series of datagrams, each after a pause in tenths of a second and its length.
const stepHeader = 3

// fuzzScene has a peer with a writer, and with a reader that has samples on their way.
func fuzzScene(tb testing.TB, vendor rtps.VendorID) (s *scene, w *traffic.Writer, r *traffic.Endpoint) {
	s = newScene(tb)
	g := s.join(vendor, 3)
	w, r = g.writer(), g.reader()
	s.answer(r, 1)
	s.offer(r)
	s.served[r.GUID].Send(s.Now, &Outgoing{Number: 6, Payload: make([]byte, 5000)})
	s.flush()
	return s, w, r
}

func conversations() []func(*scene, *traffic.Writer, *traffic.Endpoint) {
	return []func(*scene, *traffic.Writer, *traffic.Endpoint){
		func(s *scene, w *traffic.Writer, _ *traffic.Endpoint) {
			w.Heartbeat(nil, 1, 5)
			w.Data(nil, 3, 4)
			w.Gap(nil, 2, 2)
			stamped(w, 1, s.Now)
			w.Fragments(nil, 5, 3, 3, 1, 2)
			stamped(w, 1, s.Now)
		},
		func(s *scene, _ *traffic.Writer, r *traffic.Endpoint) {
			s.answer(r, 2, 2, 4)
			nack := rtps.NackFrag{Reader: r.GUID.Entity, Writer: s.writer.entity(), Sequence: 6, Count: 1}
			nack.Set.Base = 2
			nack.Set.Add(3)
			r.Participant.Send(nil, nack)
			s.answer(r, 7)
		},
		func(s *scene, w *traffic.Writer, _ *traffic.Endpoint) {
			s.join(fastDDS, 3).reader()
			repair := rtps.AckNack{Writer: rtps.EntityPublicationsWriter, Set: rtps.SequenceNumberSet{Base: 1}, Count: 1}
			repair.Set.Add(1)
			w.Participant.Send(nil, repair)
			w.Leave()
			w.Participant.Leave()
		},
		func(_ *scene, w *traffic.Writer, _ *traffic.Endpoint) {
			w.Participant.Send(nil,
				traffic.Build(rtps.KindDataBatch, 0, uint16(0), uint16(32), rtps.EntityUnknown, w.GUID.Entity, number(1), number(1),
					uint32(0), uint32(1), uint32(8), uint32(0), uint32(4), []byte{0, 1, 0, 0}, uint32(7)),
				rtps.VirtualHeartbeat{Writer: w.GUID.Entity, Ranges: []rtps.VirtualRange{{Source: w.GUID, FirstVirtual: 1, LastVirtual: 9}}})
		},
	}
}

// FuzzReceive checks that whatever one host sends, another's writer is still served,
// and that all is given back once the first has gone.
func FuzzReceive(f *testing.F) {
	vendors := []rtps.VendorID{cyclone, fastDDS, rtps.VendorConnext}
	for i, vendor := range vendors {
		for _, converse := range conversations() {
			var script []byte
			s, w, r := fuzzScene(f, vendor)
			s.Sink = func(d formats.Datagram) {
				script = append(binary.LittleEndian.AppendUint16(append(script, 0), uint16(len(d.Payload))), d.Payload...)
			}
			converse(s, w, r)
			f.Add(uint8(i), script)
		}
	}
	f.Fuzz(func(t *testing.T, vendor uint8, script []byte) {
		s, w, _ := fuzzScene(t, vendors[int(vendor)%len(vendors)])
		for steps := 0; len(script) > stepHeader && steps < 32; steps++ {
			end := min(len(script), stepHeader+int(binary.LittleEndian.Uint16(script[1:])))
			s.Wait(time.Duration(script[0]) * 100 * time.Millisecond)
			s.receive(w.Participant.Address, script[stepHeader:end])
			script = script[end:]
		}
		for _, d := range s.sent {
			if d.To.Addr() != w.Participant.Address.Addr() {
				t.Fatalf("a datagram went to %v", d.To)
			}
		}
		s.wantServed(s.join(cyclone, 2, func(p *traffic.Participant) { p.Prefix = rtps.GUIDPrefix([]byte("not guessed!")) }).writer())

		for range 2 {
			s.Wait(forgetAfter)
			s.flush()
		}
		if p := s.p; len(p.peers)+p.endpoints+p.discoveryBytes+p.waitingBytes != 0 {
			t.Errorf("left over: %d peers, %d endpoints, %d and %d bytes", len(p.peers), p.endpoints, p.discoveryBytes, p.waitingBytes)
		}
	})
}
