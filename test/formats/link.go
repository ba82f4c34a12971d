package formats

import (
	"encoding/binary"
	"slices"
	"time"
)

const (
	linkNull     = 0
	linkEthernet = 1
	linkRaw      = 101
	linkLoop     = 108
	linkCooked   = 113
	linkExported = 252
	linkCookedV2 = 276
)

// A Frame is one record of a capture file.
type Frame struct {
	Time time.Time
	Link uint16
	Data []byte
	// Cut is how many more bytes the frame had on the wire.
	Cut int
}

// Snap returns what a snap length leaves of f.
func (f Frame) Snap(length int) Frame {
	length = min(length, len(f.Data))
	f.Data, f.Cut = f.Data[:length], len(f.Data)-length
	return f
}

// A framing puts an IP packet in a frame.
type framing func(packet []byte) Frame

// each captures every packet once in each framing.
func each(framings ...framing) func([]byte) []Frame {
	return func(packet []byte) (frames []Frame) {
		for _, frame := range framings {
			frames = append(frames, frame(packet))
		}
		return frames
	}
}

// alternating captures every packet in the next of the framings.
func alternating(framings ...framing) func([]byte) []Frame {
	turn := 0
	return func(packet []byte) []Frame {
		turn++
		return []Frame{framings[turn%len(framings)](packet)}
	}
}

func isIPv6(packet []byte) bool { return packet[0]>>4 == 6 }

func etherType(packet []byte) []byte {
	if isIPv6(packet) {
		return []byte{0x86, 0xdd}
	}
	return []byte{0x08, 0x00}
}

// Ethernet frames an IP packet, and pads a short one as a network card does.
func Ethernet(packet []byte) Frame { return tagged()(packet) }

func tagged(tagTypes ...uint16) framing {
	return func(packet []byte) Frame {
		data := []byte{2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2}
		for _, tagType := range tagTypes {
			data = append(be.AppendUint16(data, tagType), 0, 30)
		}
		data = slices.Concat(data, etherType(packet), packet)
		return Frame{Link: linkEthernet, Data: append(data, make([]byte, max(60-len(data), 0))...)}
	}
}

func withTrailer(packet []byte) Frame {
	f := Ethernet(packet)
	f.Data = append(f.Data, 0xde, 0xad, 0xbe, 0xef)
	return f
}

func cooked(packet []byte) Frame {
	return Frame{Link: linkCooked, Data: slices.Concat([]byte{3: 1, 5: 6, 13: 0}, etherType(packet), packet)}
}

func cookedV2(packet []byte) Frame {
	return Frame{Link: linkCookedV2, Data: slices.Concat(etherType(packet), []byte{5: 2, 7: 1, 9: 6, 17: 0}, packet)}
}

func cookedV2Outgoing(packet []byte) Frame {
	f := cookedV2(packet)
	f.Data[7], f.Data[10] = 3, 4 // by another interface, outgoing
	return f
}

// loopback takes the system's own number for the IPv6 address family.
func loopback(link uint16, order binary.AppendByteOrder, familyIPv6 uint32) framing {
	return func(packet []byte) Frame {
		family := uint32(2)
		if isIPv6(packet) {
			family = familyIPv6
		}
		return Frame{Link: link, Data: append(order.AppendUint32(nil, family), packet...)}
	}
}

func rawIP(packet []byte) Frame { return Frame{Link: linkRaw, Data: packet} }

// exported is what Wireshark's "Export PDUs to File" leaves of a packet, from the
// layer that a dissector reads on. The tags that it writes have the rest.
func exported(dissector string) framing {
	return func(packet []byte) Frame {
		var data []byte
		tag := func(id uint16, value ...byte) {
			data = append(be.AppendUint16(be.AppendUint16(data, id), uint16(len(value))), value...)
		}
		tag(12, append([]byte(dissector), make([]byte, -len(dissector)&3)...)...)
		header, addresses, sourceTag := 20, packet[12:20], uint16(20)
		if isIPv6(packet) {
			header, addresses, sourceTag = 40, packet[8:40], 22
		}
		udp := packet[header:]
		tag(sourceTag, addresses[:len(addresses)/2]...)
		tag(sourceTag+1, addresses[len(addresses)/2:]...)
		tag(24, 0, 0, 0, 3) // the ports are UDP's
		tag(25, 0, 0, udp[0], udp[1])
		tag(26, 0, 0, udp[2], udp[3])
		tag(0)
		layer := map[string][]byte{"eth_withoutfcs": Ethernet(packet).Data, "ip": packet, "ipv6": packet, "udp": udp, "rtps": udp[8:]}
		return Frame{Link: linkExported, Data: append(data, layer[dissector]...)}
	}
}
