//go:build linux

package tap

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"ackd/capture"
	"ackd/ebpf"
	"ackd/rtps"
	"ackd/test/internal/lab"
)

var (
	seed      = flag.Uint64("seed", 1, "of the differential test")
	datagrams = flag.Int("datagrams", 600, "for each link in the differential test")
)

// TestDifferential sends made-up and damaged packets past a tap. It must count
// what the Go decoders count, and its packets must mean the same to them.
func TestDifferential(t *testing.T) {
	const customer, service = 0x8100, 0x88a8
	links := []struct {
		name string
		make func(testing.TB) wire
	}{
		{"ethernet-in", func(tb testing.TB) wire { return ethernetWire(tb, capture.Inbound) }},
		{"vlan-out", func(tb testing.TB) wire { return ethernetWire(tb, capture.Outbound, customer) }},
		{"qinq-in", func(tb testing.TB) wire { return ethernetWire(tb, capture.Inbound, service, customer) }},
		{"tun-in", func(tb testing.TB) wire { return tunWire(tb, capture.Inbound) }},
		{"tun-out", func(tb testing.TB) wire { return tunWire(tb, capture.Outbound) }},
	}
	for i, link := range links {
		t.Run(link.name, func(t *testing.T) {
			g := newGenerator(*seed<<8 + uint64(i))
			// A submessage that overruns its message ends the walk in the first fragment.
			overrun := message(heartbeat, sample(1, 400))[:300]
			packets := envelope{ipv6: true, cuts: every(80, len(overrun))}.wrap(overrun)
			for range *datagrams {
				packets = append(packets, g.packets()...)
			}
			compareTaps(t, link.make(t), packets)
		})
	}
}

// TestPublicCaptures does the same with the traffic of other stacks and of ROS 2.
func TestPublicCaptures(t *testing.T) {
	files := lab.PublicCaptures(t, "*.pcap*")
	var packets [][]byte
	e := envelope{id: 20000}
	for _, file := range files {
		for _, payload := range datagramsOf(readCapture(t, file)) {
			e.id, e.cuts = e.id+1, every(1480, len(payload))
			packets = append(packets, e.wrap(payload)...)
		}
	}
	if nodes := compareTaps(t, ethernetWire(t, capture.Inbound), packets).nodes; len(nodes) == 0 {
		t.Error("no capture names a ROS 2 node")
	}
}

// compareTaps has a tap on each path watch the same packets at once.
func compareTaps(t *testing.T, w wire, packets [][]byte) decoding {
	var frames []capture.Frame
	size := 0
	for _, packet := range packets {
		frames = append(frames, capture.Frame{Link: capture.LinkRaw, Data: packet})
		size += 256 + len(packet)
	}
	want := decodeAll(datagramsOf(frames))
	taps := make(map[ebpf.Path]*ebpf.Tap)
	for _, path := range allPaths {
		taps[path] = openTap(t, ebpf.Options{Interfaces: []string{near}, Path: path, RingSize: max(4*size, 32<<20)})
	}
	w.sendAll(packets)
	onPaths(t, allPaths, func(t *testing.T, path ebpf.Path) {
		h := drain(t, taps[path])
		if h.Lost > 0 || h.Evicted > 0 {
			t.Fatalf("lost %d packets and %d writers", h.Lost, h.Evicted)
		}
		got := decodeAll(datagramsOf(h.frames))
		sameLists(t, "message", got.meanings, want.meanings)
		if !slices.Equal(got.nodes, want.nodes) {
			t.Errorf("the ROS 2 nodes are %q, want %q", got.nodes, want.nodes)
		}
		if counted := trafficOn(h.Counters, near, w.direction); counted != want.traffic {
			t.Errorf("counted\n%v, want\n%v", counted, want.traffic)
		}
		sameLists(t, "writer", h.Writers, slices.SortedFunc(maps.Values(want.writers),
			func(a, b ebpf.WriterCounts) int { return bytes.Compare(a.GUID[:], b.GUID[:]) }))
		t.Logf("%d packets, %d messages, %d writers, %d of %d payload bytes came up",
			len(packets), len(want.meanings), len(want.writers), got.payloadBytes, want.payloadBytes)
	})
	return want
}

func sameLists[T comparable](t *testing.T, what string, got, want []T) {
	t.Helper()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			a, b := strings.Split(fmt.Sprint(got[i]), "\n"), strings.Split(fmt.Sprint(want[i]), "\n")
			for len(a) > 1 && len(b) > 1 && a[0] == b[0] {
				a, b = a[1:], b[1:]
			}
			t.Errorf("%s %d has\n%.1000s\nwant\n%.1000s", what, i, a[0], b[0])
			return
		}
	}
	if len(got) != len(want) || len(want) == 0 {
		t.Errorf("there are %d of %s, want %d", len(got), what, len(want))
	}
}

// A decoding is what the rtps package makes of some datagrams.
type decoding struct {
	meanings     []string // of each message, but for the payloads that a tap may leave
	payloadBytes int      // those of them that are not zero
	nodes        []string // named by any payload that reads as ros_discovery_info
	traffic      ebpf.Traffic
	writers      map[rtps.GUID]ebpf.WriterCounts
	graphs       map[rtps.GUID]bool // whether the writer's latest fragmented sample is ros_discovery_info
}

func decodeAll(payloads [][]byte) decoding {
	all := decoding{writers: make(map[rtps.GUID]ebpf.WriterCounts)}
	for _, payload := range payloads {
		var d rtps.Decoder
		if errors.Is(d.Reset(payload), rtps.ErrNotRTPS) {
			continue
		}
		all.traffic.Packets++
		all.traffic.Bytes += uint64(len(payload))
		// Datagrams may overtake each other in fragments, so each stands alone here.
		all.graphs = make(map[rtps.GUID]bool)
		var meaning strings.Builder
		var previous rtps.GUID
		for at := rtps.HeaderSize; d.Next(); at += 4 + len(d.Body()) {
			all.traffic.Submessages[min(payload[at], 63)]++
			all.countWriter(&d, &previous)
			fmt.Fprintf(&meaning, "%x %s\n", payload[at:at+4], all.meaningOf(&d))
		}
		all.meanings = append(all.meanings, fmt.Sprintf("%x\n%s%v", payload[:min(len(payload), rtps.HeaderSize)], &meaning, d.Err()))
	}
	return all
}

func isUserWriter(e rtps.EntityID) bool { return e&0xc0 == 0 }

func (all *decoding) countWriter(d *rtps.Decoder, previous *rtps.GUID) {
	if d.Kind() == rtps.KindInfoSource {
		*previous = rtps.GUID{Entity: rtps.EntityParticipant}
	}
	at, sent := map[rtps.Kind]int{
		rtps.KindData: 8, rtps.KindDataFrag: 8, rtps.KindHeartbeat: 4, rtps.KindHeartbeatFrag: 4, rtps.KindGap: 4,
	}[d.Kind()]
	if !sent || len(d.Body()) < 20 {
		return
	}
	guid := rtps.GUID{Prefix: d.Source(), Entity: rtps.EntityID(be.Uint32(d.Body()[at:]))}
	if !isUserWriter(guid.Entity) {
		return
	}
	w := all.writers[guid]
	if guid != *previous {
		w.Packets++
	}
	w.GUID, w.Bytes = guid.Bytes(), w.Bytes+uint64(4+len(d.Body()))
	*map[rtps.Kind]*uint64{
		rtps.KindData: &w.Data, rtps.KindDataFrag: &w.DataFrags, rtps.KindGap: &w.Gaps,
		rtps.KindHeartbeat: &w.Heartbeats, rtps.KindHeartbeatFrag: &w.HeartbeatFrags,
	}[d.Kind()]++
	all.writers[guid], *previous = w, guid
}

// meaningOf describes a submessage with all that a tap must keep of it.
func (all *decoding) meaningOf(d *rtps.Decoder) string {
	isGraph := func(payload []byte) bool {
		return len(payload) > 4 && bytes.HasPrefix(payload[4:], graphStart(d.Source())[4:])
	}
	hide := func(payload []byte, keep int) []byte {
		keep = min(keep, len(payload))
		all.payloadBytes += len(payload) - keep - bytes.Count(payload[keep:], []byte{0})
		return fmt.Append(slices.Clone(payload[:keep]), len(payload))
	}
	switch d.Kind() {
	case rtps.KindData:
		m, err := d.Data()
		if graph, err := rtps.ParseROSParticipant(m.Payload); err == nil {
			for _, node := range graph.Nodes {
				all.nodes = append(all.nodes, node.Name)
			}
		}
		if isUserWriter(m.Writer) && !m.Key && !isGraph(m.Payload) {
			m.Payload = hide(m.Payload, 4)
		}
		return fmt.Sprintf("%v %v", m, err)
	case rtps.KindDataFrag:
		m, err := d.DataFrag()
		writer := rtps.GUID{Prefix: d.Source(), Entity: m.Writer}
		if m.First == 1 && !m.Key {
			all.graphs[writer] = err == nil && isGraph(m.Payload)
		}
		if isUserWriter(m.Writer) && !m.Key && !all.graphs[writer] {
			kept := 0
			if m.First == 1 && m.SampleSize%4 != 0 {
				kept = 4
			}
			m.Payload = hide(m.Payload, kept)
		}
		return fmt.Sprintf("%v %v", m, err)
	case rtps.KindSecureBody:
		return fmt.Sprintf("%x", hide(d.Body(), 4))
	default:
		return fmt.Sprintf("%x", d.Body())
	}
}
