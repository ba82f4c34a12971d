package ebpf

import "encoding/binary"

const (
	ethernetHeaderSize = 14
	vlanTagSize        = 4
	ipv6HeaderSize     = 40
	udpHeaderSize      = 8
	maxPacketSize      = ipv6HeaderSize + 65535

	etherTypeIPv4 = 0x0800
	etherTypeIPv6 = 0x86dd
)

var vlanEtherTypes = [...]uint16{0x8100, 0x88a8, 0x9100}

// stripEthernet returns the IP packet in an Ethernet frame, or nil.
func stripEthernet(frame []byte) []byte {
	for at := ethernetHeaderSize; at < len(frame); at += vlanTagSize {
		switch binary.BigEndian.Uint16(frame[at-2:]) {
		case etherTypeIPv4, etherTypeIPv6:
			return frame[at:]
		case vlanEtherTypes[0], vlanEtherTypes[1], vlanEtherTypes[2]:
		default:
			return nil
		}
	}
	return nil
}

// udpPayloadOffset returns where the UDP payload starts in an IP packet, or 0 if
// it is a fragment or of another protocol, or has IPv6 extension headers.
func udpPayloadOffset(packet []byte) int {
	const protocolUDP, ipv4HeaderSize, fragmentBits = 17, 20, 0x3fff
	var offset int
	switch {
	case len(packet) < ipv4HeaderSize:
	case packet[0]>>4 == 4 && packet[9] == protocolUDP && binary.BigEndian.Uint16(packet[6:])&fragmentBits == 0:
		offset = max(int(packet[0]&0x0f)*4, ipv4HeaderSize) + udpHeaderSize
	case packet[0]>>4 == 6 && packet[6] == protocolUDP:
		offset = ipv6HeaderSize + udpHeaderSize
	}
	if offset > len(packet) {
		return 0
	}
	return offset
}

// fitHeaders makes the headers that a segment took from its offloaded train,
// and that end at payload, describe the segment alone.
func fitHeaders(segment []byte, payload int) {
	be := binary.BigEndian
	be.PutUint16(segment[payload-4:], uint16(udpHeaderSize+len(segment)-payload))
	if segment[0]>>4 == 6 {
		be.PutUint16(segment[4:], uint16(len(segment)-ipv6HeaderSize))
	} else {
		be.PutUint16(segment[2:], uint16(len(segment)))
	}
}
