package capture

import (
	"bytes"
	"encoding/binary"
	"net/netip"

	"github.com/google/gopacket/layers"
)

// The tags of an exported PDU, as in Wireshark's wsutil/exported_pdu_tlvs.h.
const (
	tagEnd             = 0
	tagDissector       = 12
	tagHeuristic       = 13
	tagIPv4Source      = 20
	tagIPv4Destination = 21
	tagIPv6Source      = 22
	tagIPv6Destination = 23
	tagSourcePort      = 25
	tagDestinationPort = 26

	tagHeaderLen = 4
)

// pduTags are what Wireshark's "Export PDUs to File" writes in place of the layers
// that it removes.
type pduTags struct {
	// dissector names the layer that follows, such as "ip".
	dissector        []byte
	src, dst         netip.Addr
	srcPort, dstPort uint16
}

// read takes the tags at the start of a frame, and returns what follows them.
func (t *pduTags) read(data []byte) (rest []byte, ok bool) {
	for len(data) >= tagHeaderLen {
		tag, end := binary.BigEndian.Uint16(data), tagHeaderLen+int(binary.BigEndian.Uint16(data[2:]))
		if end > len(data) {
			break
		}
		value := data[tagHeaderLen:end]
		switch data = data[end:]; tag {
		case tagEnd:
			return data, true
		case tagDissector, tagHeuristic:
			t.dissector = bytes.TrimRight(value, "\x00")
		case tagIPv4Source, tagIPv6Source:
			t.src, _ = netip.AddrFromSlice(value)
		case tagIPv4Destination, tagIPv6Destination:
			t.dst, _ = netip.AddrFromSlice(value)
		case tagSourcePort:
			t.srcPort = portOf(value)
		case tagDestinationPort:
			t.dstPort = portOf(value)
		}
	}
	return nil, false
}

// portOf reads a port, which a tag holds in 32 bits.
func portOf(value []byte) uint16 {
	if len(value) != 4 {
		return 0
	}
	return binary.BigEndian.Uint16(value[2:])
}

func (d *Decoder) decodeExported(data []byte) bool {
	tags := pduTags{src: netip.IPv4Unspecified(), dst: netip.IPv4Unspecified()}
	data, ok := tags.read(data)
	if !ok || !tags.src.IsValid() || !tags.dst.IsValid() {
		return d.malformed()
	}
	length := len(data) + max(d.frame.Length-len(d.frame.Data), 0)
	p := packet{src: tags.src, dst: tags.dst, protocol: layers.IPProtocolUDP, payload: data, length: length}
	switch name := string(tags.dissector); name {
	case "eth", "eth_withoutfcs", "eth_withfcs", "eth_maybefcs":
		return d.decodeEthernet(data)
	case "ip", "ipv6":
		return d.decodeLink(LinkRaw, data)
	case "udp", "rtps", "rtps_udp":
		if length > maxUDPLength {
			return d.malformed()
		}
		if name == "udp" {
			return d.decodeUDP(&p)
		}
		return d.yield(&p, tags.srcPort, tags.dstPort, data, length)
	default:
		return d.unknownLink(LinkExportedPDU)
	}
}
