package formats

import (
	"bytes"
	"net/netip"
	"slices"
)

// move changes the addresses of d, and those that it announces in discovery.
func move(d Datagram, to func(netip.AddrPort) netip.AddrPort) []Datagram {
	// A locator is its kind, its port and an address of 16 bytes.
	const locatorSize, kindUDPv4, kindUDPv6 = 24, 1, 2
	d.Source, d.Destination, d.Payload = to(d.Source), to(d.Destination), slices.Clone(d.Payload)
	for at := 4; at+locatorSize <= len(d.Payload); at += 4 {
		size, locator := le.Uint16(d.Payload[at-2:]), d.Payload[at:at+locatorSize]
		if size != locatorSize || le.Uint32(locator) != kindUDPv4 || !bytes.Equal(locator[8:20], make([]byte, 12)) {
			continue
		}
		moved := to(netip.AddrPortFrom(netip.AddrFrom4([4]byte(locator[20:])), le.Uint16(locator[4:])))
		le.PutUint16(locator[4:], moved.Port())
		if moved.Addr().Is6() {
			locator[0] = kindUDPv6
			copy(locator[8:], moved.Addr().AsSlice())
		}
	}
	return []Datagram{d}
}

func overIPv6(d Datagram) []Datagram {
	return move(d, func(a netip.AddrPort) netip.AddrPort {
		wide := a.Addr().As16()
		wide[0], wide[10], wide[11] = 0xfd, 0, 0
		if a.Addr().IsMulticast() {
			wide[0], wide[1] = 0xff, 0x02
		}
		return netip.AddrPortFrom(netip.AddrFrom16(wide), a.Port())
	})
}

func onPort(port uint16) func(Datagram) []Datagram {
	return func(d Datagram) []Datagram {
		return move(d, func(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr(), port) })
	}
}

// oddLength ends an RTPS message with a PAD submessage of one byte, so that not
// every last fragment has 4 or 8.
func oddLength(d Datagram) []Datagram {
	d.Payload = slices.Concat(d.Payload, []byte{0x01, 0x01, 1, 0, 0})
	return []Datagram{d}
}

// toFourAddresses is what a sender does for a peer that announces four interfaces.
func toFourAddresses(d Datagram) []Datagram {
	copies := []Datagram{d, d, d, d}
	for i := 1; i < len(copies); i++ {
		address := d.Destination.Addr().As4()
		address[1] += byte(i)
		copies[i].Destination = netip.AddrPortFrom(netip.AddrFrom4(address), d.Destination.Port())
	}
	return copies
}
