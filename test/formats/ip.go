package formats

import (
	"math/rand/v2"
	"net/netip"
	"slices"
)

const (
	protocolHopByHop = 0
	protocolICMP     = 1
	protocolUDP      = 17
	protocolFragment = 44
	protocolICMPv6   = 58

	portVXLAN = 4789
	// fragmentSize is small enough to split even an ACKNACK.
	fragmentSize = 32
)

// UDP returns d with its UDP header. Like every checksum here, its own is left
// zero, as on a host whose network card fills them in.
func (d Datagram) UDP() []byte {
	header := be.AppendUint16(be.AppendUint16(nil, d.Source.Port()), d.Destination.Port())
	header = be.AppendUint16(header, uint16(8+len(d.Payload)))
	return slices.Concat(header, []byte{0, 0}, d.Payload)
}

// Packet returns d as one IP packet.
func (d Datagram) Packet() []byte { return d.ip(protocolUDP, d.UDP()) }

// ip puts payload in a packet between the hosts of d.
func (d Datagram) ip(protocol byte, payload []byte) []byte {
	var header []byte
	if d.Source.Addr().Is4() {
		header = []byte{0: 0x45, 8: 64, 9: protocol, 11: 0}
		be.PutUint16(header[2:], uint16(20+len(payload)))
	} else {
		header = []byte{0: 0x60, 6: protocol, 7: 64}
		be.PutUint16(header[4:], uint16(len(payload)))
	}
	return slices.Concat(header, d.Source.Addr().AsSlice(), d.Destination.Addr().AsSlice(), payload)
}

// Fragment returns an IP fragment between the hosts of d.
func (d Datagram) Fragment(id uint32, offset int, piece []byte, more bool) []byte {
	var flag uint16
	if more {
		flag = 1
	}
	if d.Source.Addr().Is6() {
		header := be.AppendUint32(be.AppendUint16([]byte{protocolUDP, 0}, uint16(offset)|flag), id)
		return d.ip(protocolFragment, slices.Concat(header, piece))
	}
	packet := d.ip(protocolUDP, piece)
	be.PutUint16(packet[4:], uint16(id))
	be.PutUint16(packet[6:], flag<<13|uint16(offset/8))
	return packet
}

// Fragments splits d into IP fragments that hold size bytes each.
func (d Datagram) Fragments(id uint32, size int) [][]byte {
	var packets [][]byte
	udp := d.UDP()
	for at := 0; at < len(udp); at += size {
		end := min(at+size, len(udp))
		packets = append(packets, d.Fragment(id, at, udp[at:end], end < len(udp)))
	}
	return packets
}

func fragments(reorder func([][]byte)) func(Datagram, uint32) [][]byte {
	return func(d Datagram, id uint32) [][]byte {
		packets := d.Fragments(id, fragmentSize)
		reorder(packets)
		return packets
	}
}

func inOrder([][]byte) {}

func shuffled(packets [][]byte) {
	rand.New(rand.NewPCG(1, uint64(len(packets)))).Shuffle(len(packets), func(i, j int) {
		packets[i], packets[j] = packets[j], packets[i]
	})
}

// tinyTail leaves between 1 and 8 bytes for the last fragment.
func tinyTail(d Datagram, id uint32) [][]byte {
	return d.Fragments(id, max((len(d.UDP())-1)&^7, 8))
}

func withOptions(d Datagram, _ uint32) [][]byte {
	if d.Source.Addr().Is6() {
		padding := []byte{0: protocolUDP, 1: 1, 2: 1, 3: 12, 15: 0}
		return [][]byte{d.ip(protocolHopByHop, slices.Concat(padding, d.UDP()))}
	}
	routerAlert := []byte{0x94, 4, 0, 0}
	packet := d.ip(protocolUDP, slices.Concat(routerAlert, d.UDP()))
	packet[0]++ // the header is one word longer
	return [][]byte{packet}
}

// quoted follows each datagram with a "port unreachable" that quotes the whole
// of one that the capture does not hold. If it is RTPS, it is of another sender.
func quoted(d Datagram, _ uint32) [][]byte {
	undelivered := d
	undelivered.Payload = slices.Clone(d.Payload)
	undelivered.Payload[min(len(d.Payload)-1, 19)]++
	back := Datagram{Source: d.Destination, Destination: d.Source}
	protocol, header := byte(protocolICMP), []byte{0: 3, 1: 3, 7: 0}
	if d.Source.Addr().Is6() {
		protocol, header = protocolICMPv6, []byte{0: 1, 1: 4, 7: 0}
	}
	return [][]byte{d.Packet(), back.ip(protocol, slices.Concat(header, undelivered.Packet()))}
}

// InVXLAN returns the datagram that carries d between two ends of a tunnel.
func (d Datagram) InVXLAN() Datagram {
	header := []byte{0: 0x08, 6: 42, 7: 0}
	return Datagram{
		Time:        d.Time,
		Source:      netip.MustParseAddrPort("192.0.2.1:49152"),
		Destination: netip.AddrPortFrom(netip.MustParseAddr("192.0.2.2"), portVXLAN),
		Payload:     slices.Concat(header, Ethernet(d.Packet()).Data),
	}
}

func tunnelled(d Datagram, _ uint32) [][]byte { return [][]byte{d.InVXLAN().Packet()} }

func tunnelledInFragments(d Datagram, id uint32) [][]byte {
	return d.InVXLAN().Fragments(id, 2*fragmentSize)
}
