package capture

import (
	"encoding/binary"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

const (
	sllHeaderLen  = 16
	sll2HeaderLen = 20

	// etherTypeOldQinQ is the outer tag of switches from before 802.1ad.
	etherTypeOldQinQ layers.EthernetType = 0x9100
)

func (d *Decoder) decodeLink(link LinkType, data []byte) bool {
	switch link {
	case LinkEthernet:
		return d.decodeEthernet(data)
	case LinkLinuxSLL:
		// layers.LinuxSLL slices by an address length that it does not check.
		if len(data) < sllHeaderLen {
			return d.malformed()
		}
		return d.decodeCooked(data[1], data[14:], data[sllHeaderLen:])
	case LinkLinuxSLL2:
		if len(data) < sll2HeaderLen {
			return d.malformed()
		}
		return d.decodeCooked(data[10], data, data[sll2HeaderLen:])
	case LinkNull, LinkLoop:
		return d.decodeLoopback(data)
	case LinkRaw, LinkIPv4, LinkIPv6, linkRawLinux, linkRawOpenBSD:
		if len(data) > 0 && data[0]>>4 == 6 {
			return d.decodeIPv6(data)
		}
		return d.decodeIPv4(data)
	case LinkExportedPDU:
		return d.decodeExported(data)
	default:
		return d.unknownLink(link)
	}
}

// unknownLink counts a frame that is skipped for its type, and returns false.
func (d *Decoder) unknownLink(link LinkType) bool {
	d.warnings.add(Warning{Kind: UnknownLink, Count: 1, Frame: d.stats.Frames, Time: d.frame.Time, Link: link})
	return false
}

func (d *Decoder) decodeEthernet(data []byte) bool {
	if d.ethernet.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
		return d.malformed()
	}
	return d.decodeEtherType(d.ethernet.EthernetType, d.ethernet.Payload)
}

// decodeCooked takes the fields that both Linux cooked headers have.
func (d *Decoder) decodeCooked(packetType byte, etherType, payload []byte) bool {
	d.direction = Inbound
	if layers.LinuxSLLPacketType(packetType) == layers.LinuxSLLPacketTypeOutgoing {
		d.direction = Outbound
	}
	return d.decodeEtherType(layers.EthernetType(binary.BigEndian.Uint16(etherType)), payload)
}

func (d *Decoder) decodeLoopback(data []byte) bool {
	if d.loopback.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
		return d.malformed()
	}
	switch d.loopback.Family {
	case layers.ProtocolFamilyIPv4:
		return d.decodeIPv4(d.loopback.Payload)
	case layers.ProtocolFamilyIPv6BSD, layers.ProtocolFamilyIPv6FreeBSD, layers.ProtocolFamilyIPv6Darwin, layers.ProtocolFamilyIPv6Linux:
		return d.decodeIPv6(d.loopback.Payload)
	default:
		return false
	}
}

func (d *Decoder) decodeEtherType(next layers.EthernetType, data []byte) bool {
	for {
		switch next {
		case layers.EthernetTypeIPv4:
			return d.decodeIPv4(data)
		case layers.EthernetTypeIPv6:
			return d.decodeIPv6(data)
		case layers.EthernetTypeDot1Q, layers.EthernetTypeQinQ, etherTypeOldQinQ:
			if d.vlan.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil {
				return d.malformed()
			}
			next, data = d.vlan.Type, d.vlan.Payload
		default:
			return false
		}
	}
}
