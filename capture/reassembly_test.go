package capture_test

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ackd/capture"
	"ackd/test/formats"
)

func datagramOf(size int, filler byte) formats.Datagram {
	d := traffic(1)[0]
	d.Payload = make([]byte, size)
	for i := range d.Payload {
		d.Payload[i] = filler + byte(i%251)
	}
	return d
}

func (got result) wantPayloads(t *testing.T, want ...formats.Datagram) {
	t.Helper()
	if !slices.EqualFunc(got.datagrams, want, func(a capture.Datagram, b formats.Datagram) bool { return bytes.Equal(a.Payload, b.Payload) }) {
		t.Fatalf("got %d datagrams, want %d, or their bytes differ", len(got.datagrams), len(want))
	}
}

func TestAnyOrderOfInterleavedFragments(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var packets, want, got [][]byte
		for i := range rapid.IntRange(1, 4).Draw(t, "datagrams") {
			d := datagramOf(rapid.IntRange(1, 3000).Draw(t, "size"), byte(i))
			// Two hosts may use one identifier at the same time.
			d.Source = netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 1, byte(i / 2)}), 1)
			packets = append(packets, d.Fragments(uint32(i%2), 8*rapid.IntRange(1, 185).Draw(t, "units"))...)
			want = append(want, d.Payload)
		}
		var decoder capture.Decoder
		for _, packet := range rapid.Permutation(packets).Draw(t, "order") {
			if d := decoder.Decode(&capture.Frame{Link: capture.LinkRaw, Data: packet}); d != nil {
				got = append(got, slices.Clone(d.Payload))
			}
		}
		slices.SortFunc(got, bytes.Compare)
		if !slices.EqualFunc(got, want, bytes.Equal) {
			t.Fatalf("got %x, want %x", got, want)
		}
	})
}

func TestLargestDatagram(t *testing.T) {
	d := datagramOf(65507, 0)
	read(t, formats.Pcap(onEthernet(d.Fragments(1, 1480)...))).wantPayloads(t, d)
}

func TestFragmentSplitAgainOnTheWay(t *testing.T) {
	d := datagramOf(100, 0)
	large, small := d.Fragments(1, 48), d.Fragments(1, 16)
	read(t, formats.Pcap(onEthernet(slices.Concat(large[:1], small[1:])...))).wantPayloads(t, d)
}

func TestLostFragmentIsReportedWithItsRoute(t *testing.T) {
	d := datagramOf(100, 0)
	got := read(t, formats.Pcap(onEthernet(slices.Concat(
		[][]byte{d.Packet()}, d.Fragments(1, 48)[1:], d.Fragments(2, 48)[:2], d.Fragments(3, 48),
	)...)))
	got.wantPayloads(t, d, d)
	got.wantWarnings(t, capture.LostFragments)
	if w := got.warnings[0].String(); got.stats.Incomplete != 2 || !strings.Contains(w, "2 datagrams from 10.0.0.1 to 10.0.0.2, first at frame 2") {
		t.Errorf("%+v: %s", got.stats, w)
	}
}

func TestStartingOrStoppingWithinADatagramIsNoFault(t *testing.T) {
	d := datagramOf(100, 0)
	got := read(t, formats.Pcap(onEthernet(slices.Concat(d.Fragments(1, 48)[1:], d.Fragments(2, 48), d.Fragments(3, 48)[:2])...)))
	got.wantPayloads(t, d)
	got.wantWarnings(t)
}

func TestReusedIdentifierDoesNotMixDatagrams(t *testing.T) {
	old, next := datagramOf(100, 0), datagramOf(100, 7)
	got := read(t, formats.Pcap(onEthernet(slices.Concat(old.Fragments(1, 48)[:2], next.Fragments(1, 48))...)))
	got.wantPayloads(t, next)
	got.wantWarnings(t, capture.LostFragments)
}

func TestFragmentsWaitThirtySeconds(t *testing.T) {
	for wait, want := range map[time.Duration]int{30 * time.Second: 1, 31 * time.Second: 0} {
		frames := onEthernet(datagramOf(60, 0).Fragments(1, 48)...)
		frames[1].Time = frames[0].Time.Add(wait)
		if got := read(t, formats.Pcap(frames)); len(got.datagrams) != want {
			t.Errorf("after %v: %d datagrams, want %d", wait, len(got.datagrams), want)
		}
	}
}

func TestFloodOfFragmentsIsBoundedAndOthersStillPass(t *testing.T) {
	const flood = 20_000
	honest := datagramOf(60, 0)
	var decoder capture.Decoder
	passed := 0
	feed := func(packet []byte) {
		if d := decoder.Decode(&capture.Frame{Link: capture.LinkRaw, Data: packet}); d != nil && bytes.Equal(d.Payload, honest.Payload) {
			passed++
		}
	}
	memory := allocated(func() {
		for id := range uint32(flood) {
			feed(honest.Fragment(id, 65000, make([]byte, 8), true))
			// The halves of an honest datagram are 400 others apart.
			if turn := id % 500; turn == 0 || turn == 400 {
				feed(honest.Fragments(flood+id/500, 48)[turn/400])
			}
		}
		decoder.Flush()
	})
	if passed != flood/500 || decoder.Stats().Incomplete != flood || memory > 42<<20 {
		t.Errorf("%d honest datagrams passed, %+v, %d bytes allocated", passed, decoder.Stats(), memory)
	}
}

func TestBytesThatATapTrimmedReadAsZeros(t *testing.T) {
	d := datagramOf(100, 1)
	var decoder capture.Decoder
	var got *capture.Datagram
	// The first round leaves its bytes in the buffer that the second one gets.
	for _, trim := range []bool{false, true} {
		for i, packet := range d.Fragments(1, 48) {
			f := capture.Frame{Link: capture.LinkRaw, Data: packet, Length: len(packet)}
			if trim && i == 1 {
				f.Data, f.Trimmed = packet[:20], true
			}
			got = decoder.Decode(&f)
		}
	}
	clear(d.Payload[48-8 : 96-8])
	if got == nil || !bytes.Equal(got.Payload, d.Payload) || len(decoder.Warnings()) > 0 {
		t.Errorf("got %+v, with warnings %q", got, decoder.Warnings())
	}
}
