//go:build linux

package integration

import (
	"encoding/binary"
	"net/netip"
	"strings"
	"testing"
	"time"

	"ackd/rtps"
	"ackd/test/formats"
	"ackd/test/internal/lab"
	"ackd/test/traffic"
)

func TestIdlePublisherStaysKnownByItsParticipantMessages(t *testing.T) {
	l := newLab(t)
	robot, server := l.Host("robot"), l.Host("server")
	ackd := server.Daemon(requireLogger)
	writer := publisher(robot, lab.Cyclone, "--lease=4000")
	writer.Write(1)
	writer.Flush()
	robot.Filter("output", "meta l4proto udp @th,416,32 0x000100c2 drop") // SPDP: the writer id of a DATA after an INFO_TS
	time.Sleep(10 * time.Second)                                          // nothing must happen, for more than two leases
	if log := ackd.Log(); strings.Contains(log, "a writer has left") {
		t.Errorf("the idle publisher was forgotten:\n%s", log)
	}
}

// scriptedWriter plays a writer of a stack that the lab lacks, from a host of the lab.
func scriptedWriter(t *testing.T, l *lab.Lab, from *lab.Host, ackd *lab.Daemon, at netip.AddrPort, vendor rtps.VendorID) *traffic.Writer {
	t.Helper()
	conn, err := from.DialContext(t.Context(), "udp", at.String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	network := traffic.New(func(d formats.Datagram) { _, _ = conn.Write(d.Payload) }) // a loss fails the test later
	p := network.Join(vendor, 0, func(p *traffic.Participant) {
		p.Address, p.Lease = netip.MustParseAddrPort(conn.LocalAddr().String()), l.Patience
		p.MetatrafficUnicast, p.DefaultUnicast = []rtps.Locator{rtps.LocatorOf(p.Address)}, nil
		p.Builtin = rtps.HasPublicationsWriter
	})
	w := p.Writer(topic, func(e *traffic.Endpoint) { e.Type = "demo::Reading" })
	p.Send(nil, rtps.Heartbeat{Writer: w.Announcer(), First: 2, Last: 2, Count: 1})
	l.Await("the daemon to take the writer", func() bool { return strings.Contains(ackd.Log(), "holding a writer's samples") })
	return w
}

// reading is sample n of the peers' type, with a text of that size.
func reading(n, size int) []byte {
	b := []byte{0, 1, 0, 0}
	for _, field := range []int{0, n, size + 1} {
		b = binary.LittleEndian.AppendUint32(b, uint32(field))
	}
	for i := range size {
		b = append(b, byte('a'+(n+i)%26))
	}
	return append(b, 0)
}

func TestSampleThatLacksItsDeclaredPaddingReachesCyclone(t *testing.T) {
	each(t, []lab.Vendor{lab.Cyclone, lab.FastDDS}, func(t *testing.T, vendor lab.Vendor) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		ackd := robot.Daemon(requireLogger, "--port=7500")
		w := scriptedWriter(t, l, robot, ackd, netip.AddrPortFrom(robot.Addr, 7500), rtps.VendorFastDDS)
		for n := 1; n <= 4; n++ {
			payload := reading(n, 3000+n)
			payload[3] = byte(-len(payload) & 3)
			size := uint16(len(payload))
			w.Participant.Send(nil, traffic.Timestamp(time.Now()), rtps.DataFrag{
				Writer: w.GUID.Entity, Sequence: rtps.SequenceNumber(n), First: 1, Fragments: 1, FragmentSize: size, SampleSize: uint32(size), Payload: payload,
			})
		}
		ackd.AwaitHeld(topic, 4)
		wantDelivered(t, ackd, desk.Subscriber(vendor, asLogger), directPath, lab.Span(1, 4))
	})
}

func TestOpenDDSRegistrationIsNoSampleAndNoLoss(t *testing.T) {
	l := newLab(t)
	robot, desk := l.Host("robot"), l.Host("desk")
	ackd := robot.Daemon(requireLogger, "--port=7500")
	w := scriptedWriter(t, l, robot, ackd, netip.AddrPortFrom(robot.Addr, 7500), rtps.VendorOpenDDS)
	w.Participant.Send(nil, traffic.Timestamp(time.Now()),
		rtps.Data{Writer: w.GUID.Entity, Sequence: 1, Key: true, Payload: []byte{0, 1, 0, 0, 0, 0, 0, 0}},
		rtps.Data{Writer: w.GUID.Entity, Sequence: 2, Payload: reading(1, 32)})
	if state := ackd.AwaitTopic(topic, "a sample", func(t lab.Topic) bool { return t.Held > 0 }); state.Held != 1 {
		t.Errorf("%d samples are held, want 1", state.Held)
	}
	state := wantDelivered(t, ackd, desk.Subscriber(lab.Cyclone, asLogger), directPath, lab.Span(1, 1))
	for reason, count := range state.Lost {
		if count > 0 {
			t.Errorf("%d samples are counted as %s", count, reason)
		}
	}
}
