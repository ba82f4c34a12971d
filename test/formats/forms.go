// Package formats writes the same traffic as every form of capture that ackd
// reads. It shares no code with the capture package, which is tested against it,
// and its own tests ask the ackd binary for the same verdict on each form.
package formats

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"
)

// A Datagram is one UDP datagram.
type Datagram struct {
	Time                time.Time
	Source, Destination netip.AddrPort
	Payload             []byte
}

// A Form is one way to capture traffic. What it leaves nil is as in the clean
// form: whole IP packets on Ethernet, in one little-endian pcap file.
type Form struct {
	Name string
	// rewrite changes the datagrams that a reader of the capture should find.
	rewrite func(Datagram) []Datagram
	packets func(d Datagram, id uint32) [][]byte
	link    func(packet []byte) []Frame
	files   func([]Frame) [][]byte
}

// Clean is the form that the others are compared with.
var Clean = Form{Name: "clean"}

// Traffic returns the datagrams as they appear in this form.
func (f Form) Traffic(traffic []Datagram) []Datagram {
	if f.rewrite == nil {
		return traffic
	}
	var rewritten []Datagram
	for _, d := range traffic {
		rewritten = append(rewritten, f.rewrite(d)...)
	}
	return rewritten
}

// Frames returns the frames that carry the traffic in this form.
func (f Form) Frames(traffic []Datagram) []Frame {
	if f.packets == nil {
		f.packets = func(d Datagram, _ uint32) [][]byte { return [][]byte{d.Packet()} }
	}
	if f.link == nil {
		f.link = each(Ethernet)
	}
	var frames []Frame
	for i, d := range f.Traffic(traffic) {
		for _, packet := range f.packets(d, uint32(i)) {
			for _, frame := range f.link(packet) {
				frame.Time = d.Time
				frames = append(frames, frame)
			}
		}
	}
	return frames
}

// Files returns the content of each file of the capture.
func (f Form) Files(traffic []Datagram) [][]byte {
	if f.files == nil {
		f.files = single(Pcap)
	}
	return f.files(f.Frames(traffic))
}

// Forms lists the ordinary ways in which a capture differs from a clean one.
func Forms() []Form {
	return []Form{
		{Name: "pcap-big-endian", files: single(pcapAs(be, time.Microsecond))},
		{Name: "pcap-nanoseconds", files: single(pcapAs(le, time.Nanosecond))},
		{Name: "pcap-big-endian-nanoseconds", files: single(pcapAs(be, time.Nanosecond))},
		{Name: "pcapng", files: single(Pcapng)},
		{Name: "pcapng-sections-interfaces-links", link: alternating(Ethernet, cookedV2, rawIP, cooked), files: single(sectioned)},
		{Name: "gzip", files: single(Pcap, Gzip)},
		{Name: "zstd", files: single(Pcapng, Zstd)},
		{Name: "rotated", files: rotated},
		{Name: "rotated-within-fragments", packets: fragments(inOrder), files: rotated},
		{Name: "file-per-interface", files: perSender},

		{Name: "vlan", link: each(tagged(0x8100))},
		{Name: "qinq", link: each(tagged(0x88a8, 0x8100))},
		{Name: "qinq-9100", link: each(tagged(0x9100, 0x8100))},
		{Name: "ethernet-checksum", link: each(withTrailer)},
		{Name: "cooked-v1", link: each(cooked)},
		{Name: "cooked-v2", link: each(cookedV2)},
		{Name: "bsd-loopback", link: each(loopback(linkNull, le, 30))},
		{Name: "bsd-loopback-ipv6", rewrite: overIPv6, link: each(loopback(linkNull, le, 30))},
		{Name: "openbsd-loopback-ipv6", rewrite: overIPv6, link: each(loopback(linkLoop, be, 24))},
		{Name: "raw-ip", link: each(rawIP)},
		{Name: "raw-ipv6", rewrite: overIPv6, link: each(rawIP)},
		{Name: "exported-ethernet", link: each(exported("eth_withoutfcs"))},
		{Name: "exported-ip", link: each(exported("ip"))},
		{Name: "exported-ipv6", rewrite: overIPv6, link: each(exported("ipv6"))},
		{Name: "exported-udp", link: each(exported("udp"))},
		{Name: "exported-rtps", rewrite: overIPv6, link: each(exported("rtps"))},
		{Name: "vxlan", packets: tunnelled},
		{Name: "vxlan-fragmented", packets: tunnelledInFragments},

		{Name: "ipv4-options", packets: withOptions},
		{Name: "ipv4-fragments", packets: fragments(inOrder)},
		{Name: "ipv4-fragments-reversed", packets: fragments(slices.Reverse)},
		{Name: "ipv4-fragments-shuffled", packets: fragments(shuffled)},
		{Name: "ipv4-tiny-last-fragment", rewrite: oddLength, packets: tinyTail},
		{Name: "ipv6", rewrite: overIPv6},
		{Name: "ipv6-options", rewrite: overIPv6, packets: withOptions},
		{Name: "ipv6-fragments-shuffled", rewrite: overIPv6, packets: fragments(shuffled)},
		{Name: "ipv6-tiny-last-fragment", rewrite: overIPv6, packets: tinyTail},

		{Name: "the-port-of-dns", rewrite: onPort(53)},
		{Name: "the-port-of-vxlan", rewrite: onPort(portVXLAN)},
		{Name: "icmp-quotes", packets: quoted},
		{Name: "icmpv6-quotes", rewrite: overIPv6, packets: quoted},
		{Name: "mirror-port", link: each(Ethernet, Ethernet)},
		{Name: "mirror-port-fragments", packets: fragments(inOrder), link: each(Ethernet, Ethernet)},
		{Name: "any-on-a-bridge", link: each(cookedV2, cookedV2Outgoing)},
		{Name: "four-addresses", rewrite: toFourAddresses},
	}
}

var (
	le = binary.LittleEndian
	be = binary.BigEndian
)
