//go:build linux

package tap

import (
	"bytes"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"ackd/capture"
	"ackd/ebpf"
	"ackd/rtps"
)

const (
	userWriter rtps.EntityID = 0x102
	// secret fills the payloads of these tests, and occurs nowhere else in their messages.
	secret = 0xee
)

var participant = rtps.GUIDPrefix{1, 2, 3}

type appender interface{ Append([]byte) []byte }

func message(submessages ...appender) []byte {
	m := rtps.AppendHeader(nil, participant)
	for _, s := range submessages {
		m = s.Append(m)
	}
	return m
}

func secrets(n int) []byte { return bytes.Repeat([]byte{secret}, n) }

// sample is a DATA with size bytes after its encapsulation header.
func sample(n, size int) rtps.Data {
	return rtps.Data{Writer: userWriter, Sequence: rtps.SequenceNumber(n), Payload: append([]byte{0, 1, 0, 0}, secrets(size)...)}
}

var heartbeat = rtps.Heartbeat{Writer: userWriter, First: 1, Last: 1, Count: 1}

func TestWhatStaysInTheKernel(t *testing.T) {
	whole := func(submessages ...appender) [][]byte { return envelope{}.wrap(message(submessages...)) }
	var id uint16
	inFragments := func(ipv6 bool, m []byte) [][]byte {
		id++
		return envelope{ipv6: ipv6, id: id, cuts: every(1480, len(m))}.wrap(m)
	}
	fragment := func(writer rtps.EntityID, first rtps.FragmentNumber, payload []byte) rtps.DataFrag {
		size := len(payload)
		return rtps.DataFrag{
			Writer: writer, Sequence: 1, First: first, Fragments: 1, FragmentSize: uint16(size), SampleSize: uint32(2 * size), Payload: payload,
		}
	}
	unpadded := fragment(userWriter, 1, append([]byte{0, 1, 0, 3}, secrets(1340)...))
	unpadded.SampleSize++
	keyed := sample(1, 100)
	keyed.InlineQoS = rtps.InlineQoS{HasKeyHash: true, KeyHash: rtps.KeyHash{7}}
	graph := append(graphStart(participant), secrets(100)...)
	backwards := inFragments(false, message(sample(1, 4000), heartbeat))
	slices.Reverse(backwards)

	cases := []struct {
		name    string
		packets [][]byte
		comesUp bool
	}{
		{"small", whole(sample(1, 16), heartbeat), false},
		{"with inline QoS", whole(keyed), false},
		{"packed", whole(slices.Repeat([]appender{sample(1, 100), heartbeat}, 100)...), false},
		{"not linear", whole(sample(1, 30000), heartbeat, sample(2, 30000), heartbeat), false},
		{"DATA_FRAG", whole(fragment(userWriter, 1, secrets(1344)), fragment(userWriter, 2, secrets(1344))), false},
		{"the header of a sample that is not padded", whole(unpadded), false},
		{"IPv4 fragments", inFragments(false, message(fragment(userWriter, 1, secrets(64000)), heartbeat)), false},
		{"IPv6 fragments", inFragments(true, message(sample(1, 5000), sample(2, 5000), heartbeat)), false},
		{"discovery", whole(rtps.Data{Writer: 0x3c2, Sequence: 1, Payload: secrets(300)}), true},
		{"a key", whole(rtps.Data{Writer: userWriter, Sequence: 1, Key: true, Payload: secrets(20)}), true},
		{"ros_discovery_info", whole(rtps.Data{Writer: 0x203, Sequence: 1, Payload: graph}), true},
		{"ros_discovery_info in fragments", slices.Concat(whole(fragment(0x303, 1, graph)), whole(fragment(0x303, 2, secrets(120)))), true},
		{"fragments ahead of their first", backwards[:2], true},
		{"a very long chain", whole(slices.Repeat([]appender{sample(1, 8)}, 300)...), true},
	}
	onPaths(t, programPaths, func(t *testing.T, path ebpf.Path) {
		w := ethernetWire(t, capture.Inbound)
		tap := openTap(t, ebpf.Options{Interfaces: []string{near}, Path: path})
		for _, c := range cases {
			w.sendAll(c.packets)
		}
		frames := drain(t, tap).frames
		for _, c := range cases {
			for i, sent := range c.packets {
				want := sent
				if !c.comesUp {
					want = bytes.ReplaceAll(sent, secrets(4), make([]byte, 4))
				}
				if len(frames) == 0 || !bytes.Equal(frames[0].Data, want) {
					t.Fatalf("%s: packet %d did not come up as\n%.300x", c.name, i, want)
				}
				frames = frames[1:]
			}
		}
	})
}

// TestSegmentationOffload sends many datagrams as one buffer, which loopback
// never takes apart.
func TestSegmentationOffload(t *testing.T) {
	var messages [][]byte
	for n := range 20 {
		messages = append(messages, message(sample(n+1, 1000), heartbeat))
	}
	messages = append(messages, message(heartbeat)) // the last may be shorter
	want := decodeAll(slices.Concat(messages, messages))
	onPaths(t, allPaths, func(t *testing.T, path ebpf.Path) {
		tap := openTap(t, ebpf.Options{Interfaces: []string{"lo"}, Path: path})
		for _, address := range []string{"127.0.0.1", "::1"} {
			conn := loopbackSocket(t, address)
			raw, err := conn.SyscallConn()
			must(t, err)
			must(t, raw.Control(func(fd uintptr) {
				must(t, unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, len(messages[0])))
			}))
			sendTo(t, conn, conn, slices.Concat(messages...))
		}
		h := drain(t, tap)
		got := decodeAll(datagramsOf(h.frames))
		sameLists(t, "message", got.meanings, want.meanings)
		if counted := trafficOn(h.Counters, "lo", capture.Inbound); counted != want.traffic {
			t.Errorf("counted %v, want %v", counted, want.traffic)
		}
		if path != ebpf.PacketSocket && got.payloadBytes > 0 {
			t.Errorf("%d bytes of payload came up", got.payloadBytes)
		}
	})
}

func TestOwnTrafficIsOnlyCounted(t *testing.T) {
	onPaths(t, allPaths, func(t *testing.T, path ebpf.Path) {
		own, other := loopbackSocket(t, "127.0.0.1"), loopbackSocket(t, "127.0.0.1")
		tap := openTap(t, ebpf.Options{Interfaces: []string{"lo"}, Path: path, Own: endpointsOf(own)})
		sendTo(t, own, other, message(sample(1, 8)))
		sendTo(t, other, own, message(slices.Repeat([]appender{sample(2, 8)}, 300)...))
		sendTo(t, other, other, message(heartbeat))
		h := drain(t, tap)
		if got := datagramsOf(h.frames); len(got) != 1 || !bytes.Equal(got[0], message(heartbeat)) {
			t.Errorf("read %x, want the heartbeat alone", got)
		}
		if got := trafficOn(h.Counters, "lo", capture.Inbound); got.Packets != 3 || got.Submessages[rtps.KindData] != 301 {
			t.Errorf("counted %v, want 3 packets with 301 DATA", got)
		}
	})
}

// An address that the host gives up may be another host's next.
func TestOwnEndpointsCanBeReplaced(t *testing.T) {
	onPaths(t, allPaths, func(t *testing.T, path ebpf.Path) {
		former, own := loopbackSocket(t, "127.0.0.1"), loopbackSocket(t, "127.0.0.1")
		tap := openTap(t, ebpf.Options{
			Interfaces: []string{"lo", "not-yet"}, AwaitInterfaces: true, Path: path, Own: endpointsOf(former),
		})
		must(t, tap.SetOwn(endpointsOf(own)))
		sendTo(t, own, own, message(sample(1, 8)))
		sendTo(t, former, former, message(heartbeat))
		if got := datagramsOf(drain(t, tap).frames); len(got) != 1 || !bytes.Equal(got[0], message(heartbeat)) {
			t.Errorf("read %x, want the heartbeat alone", got)
		}
	})
}
