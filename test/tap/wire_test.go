//go:build linux

package tap

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"ackd/capture"
)

var be = binary.BigEndian

// near is the name of the interface that a wire leads to.
const near = "near"

// A wire puts made-up IP packets through the interface near, in one direction.
type wire struct {
	direction capture.Direction
	send      func(packet []byte)
}

func (w wire) sendAll(packets [][]byte) {
	for _, packet := range packets {
		w.send(packet)
	}
}

// addVeth makes near one end of a pair, whose other end is "far".
func addVeth(tb testing.TB) {
	tb.Helper()
	// With IPv6 the kernel would send packets of its own there.
	shell(tb, `echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6
		ip link add near up mtu 65535 type veth peer name far mtu 65535
		ip link set far up`)
}

// ethernetWire puts an Ethernet header with the given VLAN tags on each packet.
// The kernel keeps all of a frame that is larger than a page outside the linear
// part of its buffer, but for the link header.
func ethernetWire(tb testing.TB, direction capture.Direction, tags ...uint16) wire {
	tb.Helper()
	addVeth(tb)
	tb.Cleanup(func() { shell(tb, "ip link delete near") })
	return ethernetInto(tb, direction, tags...)
}

func ethernetInto(tb testing.TB, direction capture.Direction, tags ...uint16) wire {
	tb.Helper()
	header := []byte("\x02near.\x02far..")
	for _, tag := range tags {
		header = be.AppendUint16(be.AppendUint16(header, tag), 7)
	}
	from := near
	if direction == capture.Inbound {
		from = "far"
	}
	send := packetSender(tb, from)
	return wire{direction, func(packet []byte) {
		const shortest = 60
		frame := slices.Concat(be.AppendUint16(slices.Clone(header), etherType(packet)), packet)
		send(append(frame, make([]byte, max(shortest-len(frame), 0))...), be.Uint16(frame[12:]))
	}}
}

// tunWire makes near an interface with no link header.
func tunWire(tb testing.TB, direction capture.Direction) wire {
	tb.Helper()
	needIsolation(tb)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC, 0)
	must(tb, err)
	tb.Cleanup(func() { must(tb, unix.Close(fd)) })
	request, err := unix.NewIfreq(near)
	must(tb, err)
	request.SetUint16(unix.IFF_TUN)
	must(tb, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	shell(tb, "ip link set near up mtu 65535 txqueuelen 32767")
	if direction == capture.Outbound {
		send := packetSender(tb, near)
		return wire{direction, func(packet []byte) { send(packet, etherType(packet)) }}
	}
	return wire{direction, func(packet []byte) {
		_, err := unix.Write(fd, slices.Concat(be.AppendUint16([]byte{0, 0}, etherType(packet)), packet))
		must(tb, err)
	}}
}

func etherType(packet []byte) uint16 {
	if packet[0]>>4 == 6 {
		return unix.ETH_P_IPV6
	}
	return unix.ETH_P_IP
}

func packetSender(tb testing.TB, name string) func(frame []byte, protocol uint16) {
	tb.Helper()
	device, err := net.InterfaceByName(name)
	must(tb, err)
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	must(tb, err)
	tb.Cleanup(func() { must(tb, unix.Close(fd)) })
	must(tb, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 64<<20)) // nobody reads a tun
	return func(frame []byte, protocol uint16) {
		protocol = binary.NativeEndian.Uint16(be.AppendUint16(nil, protocol))
		must(tb, unix.Sendto(fd, frame, 0, &unix.SockaddrLinklayer{Ifindex: device.Index, Protocol: protocol}))
	}
}

// An envelope says how IP carries a datagram.
type envelope struct {
	ipv6    bool
	options int    // IPv4 option words, or IPv6 extension headers
	id      uint16 // of the datagram, and its source port
	cuts    []int  // where its fragments start, in multiples of 8 from the UDP header
}

// every returns the cuts that an MTU makes.
func every(size, payload int) (cuts []int) {
	for at := size; at < 8+payload; at += size {
		cuts = append(cuts, at)
	}
	return cuts
}

func (e envelope) wrap(payload []byte) (packets [][]byte) {
	udp := be.AppendUint16(be.AppendUint16(be.AppendUint16(nil, e.id), 7411), uint16(8+len(payload)))
	udp = append(append(udp, 0, 0), payload...)
	start := 0
	for _, end := range append(slices.Clone(e.cuts), len(udp)) {
		header := e.ipv4Header
		if e.ipv6 {
			header = e.ipv6Header
		}
		packets = append(packets, append(header(start, end-start, end < len(udp)), udp[start:end]...))
		start = end
	}
	return packets
}

func (e envelope) ipv4Header(position, size int, more bool) []byte {
	const noOperation, moreFragments = 1, 0x2000
	h := be.AppendUint16([]byte{0x45 + byte(e.options), 0}, uint16(20+4*e.options+size))
	fragment := uint16(position / 8)
	if more {
		fragment |= moreFragments
	}
	h = be.AppendUint16(be.AppendUint16(h, e.id), fragment)
	h = append(h, 64, unix.IPPROTO_UDP, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2)
	return append(h, slices.Repeat([]byte{noOperation}, 4*e.options)...)
}

func (e envelope) ipv6Header(position, size int, more bool) []byte {
	h := slices.Concat([]byte{0x60, 0, 0, 0, 0, 0, 0, 64},
		netip.MustParseAddr("2001:db8::1").AsSlice(), netip.MustParseAddr("2001:db8::2").AsSlice())
	next := 6 // where the type of the next header goes
	extend := func(kind byte, header []byte) { h[next], next, h = kind, len(h), append(h, header...) }
	for range e.options {
		extend(unix.IPPROTO_DSTOPTS, make([]byte, 8))
	}
	if len(e.cuts) > 0 {
		if more {
			position |= 1
		}
		extend(unix.IPPROTO_FRAGMENT, be.AppendUint32(be.AppendUint32(nil, uint32(position)), uint32(e.id)))
	}
	h[next] = unix.IPPROTO_UDP
	be.PutUint16(h[4:], uint16(len(h)-40+size))
	return h
}

// datagramsOf returns the UDP payloads that frames hold whole.
func datagramsOf(frames []capture.Frame) (payloads [][]byte) {
	var decoder capture.Decoder
	for i := range frames {
		if d := decoder.Decode(&frames[i]); d != nil && len(d.Payload) == d.Length {
			payloads = append(payloads, slices.Clone(d.Payload))
		}
	}
	return payloads
}

// loopbackSocket returns a UDP socket that sends to itself.
func loopbackSocket(tb testing.TB, address string) *net.UDPConn {
	tb.Helper()
	shell(tb, "ip link set lo up")
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(address)})
	must(tb, err)
	tb.Cleanup(func() { must(tb, conn.Close()) })
	return conn
}

func sendTo(tb testing.TB, from, to *net.UDPConn, payload []byte) {
	tb.Helper()
	_, err := from.WriteTo(payload, to.LocalAddr())
	must(tb, err)
}

func endpointsOf(conn *net.UDPConn) []netip.AddrPort {
	return []netip.AddrPort{conn.LocalAddr().(*net.UDPAddr).AddrPort()}
}
