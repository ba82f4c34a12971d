package capture_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"ackd/capture"
	"ackd/test/formats"
)

func TestShortSnapLengthGivesTheHeadAndTheTrueLength(t *testing.T) {
	const headers = 14 + 20 + 8
	sent := traffic(4)[3]
	whole := formats.Ethernet(sent.Packet())
	for snap := 1; snap < len(whole.Data); snap++ {
		got := read(t, formats.Pcap([]formats.Frame{whole.Snap(snap)}))
		got.wantWarnings(t, capture.ShortSnap)
		if snap < headers {
			if len(got.datagrams) > 0 || got.stats.Malformed != 1 {
				t.Fatalf("snap length %d: %+v", snap, got.stats)
			}
		} else if d := got.datagrams[0]; !bytes.Equal(d.Payload, sent.Payload[:snap-headers]) || d.Length != len(sent.Payload) {
			t.Fatalf("snap length %d: %+v", snap, d)
		}
	}
}

func TestNoCutOfAnyFramingGivesWrongBytes(t *testing.T) {
	sent := traffic(2)[1:]
	for _, form := range formats.Forms() {
		want := form.Traffic(sent)[0].Payload
		for snap := range 200 {
			var decoder capture.Decoder
			for _, whole := range form.Frames(sent) {
				f := whole.Snap(snap)
				d := decoder.Decode(&capture.Frame{Link: capture.LinkType(f.Link), Data: slices.Clip(f.Data), Length: len(whole.Data)})
				if d != nil && (!bytes.HasPrefix(want, d.Payload) || d.Length != len(want)) {
					t.Fatalf("%s at snap length %d: %+v", form.Name, snap, d)
				}
			}
		}
	}
}

func TestBrokenHeadersAreCounted(t *testing.T) {
	sent := traffic(2)[1]
	patched := func(at int, value byte) []byte {
		packet := sent.Packet()
		packet[at] = value
		return packet
	}
	nested := sent
	for range 5 {
		nested = nested.InVXLAN()
	}
	for name, packet := range map[string][]byte{
		"IP version":            patched(0, 0x55),
		"IP header length":      patched(0, 0x41),
		"UDP longer than IP":    patched(24, 0x7f),
		"UDP shorter than head": patched(25, 4),
		"tunnels five deep":     nested.Packet(),
		"fragment past 64 KiB":  sent.Fragment(1, 65528, make([]byte, 16), false),
		"ragged fragment":       sent.Fragment(1, 0, make([]byte, 13), true),
		"empty fragment":        sent.Fragment(1, 8, nil, false),
	} {
		if got := read(t, formats.Pcap(onEthernet(packet))); got.stats.Malformed != 1 || got.stats.Datagrams != 0 {
			t.Errorf("%s: %+v", name, got.stats)
		}
	}
}

func TestOtherProtocolsArePassedOver(t *testing.T) {
	packet := traffic(1)[0].Packet()
	frames := onEthernet(packet, packet)
	frames[0].Data[13] = 0x06  // ARP
	frames[1].Data[14+9] = 0x6 // TCP
	got := read(t, formats.Pcap(frames))
	got.wantWarnings(t)
	if got.stats != (capture.Stats{Frames: 2}) {
		t.Errorf("%+v", got.stats)
	}
}

func TestCookedFramesTellTheirDirection(t *testing.T) {
	forms := formats.Forms()
	form := forms[slices.IndexFunc(forms, func(f formats.Form) bool { return f.Name == "any-on-a-bridge" })]
	got := read(t, form.Files(traffic(1))...).datagrams
	if len(got) != 2 || got[0].Direction != capture.Inbound || got[1].Direction != capture.Outbound || got[1].Frame != 2 {
		t.Errorf("%+v", got)
	}
}

func TestWarningsAreBoundedAndLoseNoCount(t *testing.T) {
	const links = 200
	var frames []formats.Frame
	for i := range 2 * links {
		frames = append(frames, formats.Frame{Link: uint16(1000 + i%links), Data: []byte("802.11")})
	}
	got := read(t, formats.Pcapng(frames))
	got.wantWarnings(t, slices.Repeat([]capture.WarningKind{capture.UnknownLink}, 65)...)
	for i, want := range map[int]string{0: "2 frames of link type 1000, first frame 1;", 64: "272 frames of other link types, first frame 65;"} {
		if !strings.Contains(got.warnings[i].String(), want) {
			t.Errorf("got %q, want %q", got.warnings[i], want)
		}
	}
}
