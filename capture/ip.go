package capture

import (
	"encoding/binary"
	"net/netip"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

const (
	ipv6HeaderLen    = 40
	ipv6ExtensionLen = 8 // the least, and the unit
)

func (d *Decoder) decodeIPv4(data []byte) bool {
	ip := &d.ipv4
	if ip.DecodeFromBytes(data, gopacket.NilDecodeFeedback) != nil || ip.Version != 4 {
		return d.malformed()
	}
	if ip.Protocol != layers.IPProtocolUDP {
		return false
	}
	var p packet // filled in place: copying a composite literal into it is slower
	p.src, p.dst = netip.AddrFrom4([4]byte(ip.SrcIP)), netip.AddrFrom4([4]byte(ip.DstIP))
	p.protocol, p.payload, p.length = ip.Protocol, ip.Payload, int(ip.Length)-len(ip.Contents)
	if more := ip.Flags&layers.IPv4MoreFragments != 0; more || ip.FragOffset != 0 {
		if !d.reassemble(&p, fragment{id: uint32(ip.Id), offset: int(ip.FragOffset) * fragmentUnit, more: more}) {
			return false
		}
	}
	return d.decodeUDP(&p)
}

// decodeIPv6 does without layers.IPv6, which allocates for hop-by-hop options
// and has no reusable layer for the fragment header.
func (d *Decoder) decodeIPv6(data []byte) bool {
	if len(data) < ipv6HeaderLen || data[0]>>4 != 6 {
		return d.malformed()
	}
	length := int(binary.BigEndian.Uint16(data[4:]))
	var p packet
	p.src, p.dst = netip.AddrFrom16([16]byte(data[8:])), netip.AddrFrom16([16]byte(data[24:]))
	p.protocol, p.payload, p.length = layers.IPProtocol(data[6]), data[ipv6HeaderLen:min(len(data), ipv6HeaderLen+length)], length
	reassembled := false
	for isIPv6Extension(p.protocol) {
		kind, header := p.protocol, p.payload
		if !p.skipExtension() {
			return d.malformed()
		}
		if kind != layers.IPProtocolIPv6Fragment {
			continue
		}
		field := binary.BigEndian.Uint16(header[2:])
		f := fragment{id: binary.BigEndian.Uint32(header[4:]), offset: int(field &^ 7), more: field&1 != 0}
		switch {
		case f.offset == 0 && !f.more: // an atomic fragment is whole (RFC 6946)
		case reassembled:
			return d.malformed()
		case p.protocol != layers.IPProtocolUDP && !isIPv6Extension(p.protocol), !d.reassemble(&p, f):
			return false
		default:
			reassembled = true
		}
	}
	return p.protocol == layers.IPProtocolUDP && d.decodeUDP(&p)
}

func isIPv6Extension(p layers.IPProtocol) bool {
	return p == layers.IPProtocolIPv6HopByHop || p == layers.IPProtocolIPv6Routing ||
		p == layers.IPProtocolIPv6Fragment || p == layers.IPProtocolIPv6Destination
}

// skipExtension steps over the IPv6 extension header at the start of the payload.
func (p *packet) skipExtension() bool {
	size := ipv6ExtensionLen
	if len(p.payload) >= size && p.protocol != layers.IPProtocolIPv6Fragment {
		size += int(p.payload[1]) * ipv6ExtensionLen
	}
	if len(p.payload) < size {
		return false
	}
	p.protocol, p.payload, p.length = layers.IPProtocol(p.payload[0]), p.payload[size:], p.length-size
	return true
}
