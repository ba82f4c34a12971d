package capture

import (
	"net/netip"
	"time"
)

// LinkType says which header a frame starts with. The values are the LINKTYPE
// numbers of pcap files, which need more than the 8 bits that gopacket keeps.
type LinkType uint16

// The link types that a [Decoder] understands.
const (
	LinkNull        LinkType = 0   // BSD, macOS and Windows loopback
	LinkEthernet    LinkType = 1   // also Linux loopback
	LinkRaw         LinkType = 101 // IPv4 or IPv6 with no link header: tun, WireGuard
	LinkLoop        LinkType = 108 // OpenBSD loopback
	LinkLinuxSLL    LinkType = 113 // Linux cooked capture: tcpdump -i any
	LinkIPv4        LinkType = 228 // IPv4 with no link header
	LinkIPv6        LinkType = 229 // IPv6 with no link header
	LinkExportedPDU LinkType = 252 // Wireshark's "Export PDUs to File", at Ethernet, IP, UDP or RTPS
	LinkLinuxSLL2   LinkType = 276 // Linux cooked capture, version 2

	// Some tools write their system's own number for raw IP.
	linkRawLinux   LinkType = 12
	linkRawOpenBSD LinkType = 14
)

// Direction says which way a frame crossed the interface that captured it.
type Direction uint8

// The directions. Most captures record none.
const (
	DirectionUnknown Direction = iota
	Inbound
	Outbound
)

// A Frame is one captured link-layer packet.
type Frame struct {
	Time time.Time
	Link LinkType
	// Data is what was captured, from the link header on.
	Data []byte
	// Length is the size on the wire, which a snap length leaves above len(Data).
	Length int
	// Interface tells the interfaces of one capture apart.
	Interface int
	Direction Direction
	// Trimmed marks a frame whose missing bytes were left out on purpose, by
	// a tap that knows them to be opaque payload. It raises no warning, and in
	// a reassembled datagram those bytes read as zeros, so that whatever
	// follows them keeps its place.
	Trimmed bool
	// Dropped is how many frames the capturing tool said that it had missed,
	// between the frame before and this one. Tools that say so only at the end
	// of a file raise just the [Dropped] warning.
	Dropped uint64
}

// A Datagram is one UDP datagram. Of a fragmented one, Time, Frame, Interface
// and Direction are those of the fragment that completed it.
type Datagram struct {
	Time time.Time
	// Frame counts the frames given to the Decoder from 1, as Wireshark does.
	Frame               uint64
	Source, Destination netip.AddrPort
	// Payload is the UDP payload, up to the first byte that was not captured.
	Payload []byte
	// Length is the size of the payload on the wire, at least len(Payload).
	Length    int
	Interface int
	Direction Direction
}
