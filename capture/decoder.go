package capture

import (
	"net/netip"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
)

const (
	udpHeaderLen   = 8
	maxUDPLength   = 1<<16 - 1
	vxlanHeaderLen = 8
	maxTunnels     = 4

	portVXLAN      = 4789
	portVXLANLinux = 8472 // the kernel's default, which Flannel and Cilium keep
)

// Stats counts what a [Decoder] has seen.
type Stats struct {
	Frames    uint64
	Datagrams uint64
	// Fragments counts the frames that held an IP fragment.
	Fragments uint64
	// Incomplete counts the fragmented datagrams that were given up.
	Incomplete uint64
	// Malformed counts the frames whose link, IP or UDP header was broken or
	// not captured whole.
	Malformed uint64
}

// A Decoder finds the UDP datagrams in a sequence of frames. It looks through
// VLAN tags and VXLAN tunnels, but not into ICMP, whose errors quote datagrams
// that were never delivered. Checksums are not verified, since a capture on the
// sending host sees them before the network card fills them in.
//
// The zero value is ready to use, from one goroutine at a time.
type Decoder struct {
	stats     Stats
	warnings  warnings
	fragments reassembler

	// The frame being decoded.
	frame     *Frame
	direction Direction
	tunnels   int
	snapped   bool
	datagram  Datagram

	ethernet layers.Ethernet
	vlan     layers.Dot1Q
	loopback layers.Loopback
	ipv4     layers.IPv4
	udp      layers.UDP
	vxlan    layers.VXLAN
}

// Decode returns the datagram that f holds or completes, or nil if there is
// none. The datagram is valid until the next call, and as long as f.Data is.
func (d *Decoder) Decode(f *Frame) *Datagram {
	d.stats.Frames++
	d.frame, d.direction, d.tunnels, d.snapped = f, f.Direction, 0, false
	d.reclaim()
	if !d.decodeLink(f.Link, f.Data) {
		return nil
	}
	d.stats.Datagrams++
	return &d.datagram
}

// Flush gives up the datagrams that still lack fragments, so that they show in
// Stats and Warnings. Call it after the last frame.
func (d *Decoder) Flush() {
	for d.fragments.count > 0 {
		d.dropOldest()
	}
}

// Stats returns the counts so far.
func (d *Decoder) Stats() Stats { return d.stats }

// Warnings returns the flaws found so far, in the order of their discovery.
func (d *Decoder) Warnings() []Warning { return d.warnings.all() }

// A packet is an IP packet with its headers read.
type packet struct {
	src, dst netip.Addr
	protocol layers.IPProtocol
	payload  []byte // as far as it was captured
	length   int    // of the payload on the wire
}

// decodeUDP, like the other decode methods, reports whether d.datagram is set.
func (d *Decoder) decodeUDP(p *packet) bool {
	if d.udp.DecodeFromBytes(p.payload, gopacket.NilDecodeFeedback) != nil || int(d.udp.Length) > p.length {
		return d.malformed()
	}
	payload, length := d.udp.Payload, int(d.udp.Length)
	if length == 0 {
		length = p.length
	}
	length -= udpHeaderLen
	if d.isVXLAN() {
		if d.tunnels++; d.tunnels > maxTunnels {
			return d.malformed()
		}
		return d.decodeEthernet(d.vxlan.Payload)
	}
	if len(payload) < length && len(payload) < vxlanHeaderLen && d.atVXLANPort() {
		return d.malformed() // it may be a tunnel
	}
	return d.yield(p, uint16(d.udp.SrcPort), uint16(d.udp.DstPort), payload, length)
}

// yield sets d.datagram. Its payload had length bytes on the wire.
func (d *Decoder) yield(p *packet, srcPort, dstPort uint16, payload []byte, length int) bool {
	if len(payload) < length {
		d.noteSnap()
	}
	out := &d.datagram
	out.Time, out.Frame = d.frame.Time, d.stats.Frames
	out.Source, out.Destination = netip.AddrPortFrom(p.src, srcPort), netip.AddrPortFrom(p.dst, dstPort)
	out.Payload, out.Length = payload, length
	out.Interface, out.Direction = d.frame.Interface, d.direction
	return true
}

// isVXLAN checks the header as well as the port, which an application may also
// use: the "R" of RTPS has the flag of a valid network identifier clear.
func (d *Decoder) isVXLAN() bool {
	return d.atVXLANPort() && d.vxlan.DecodeFromBytes(d.udp.Payload, gopacket.NilDecodeFeedback) == nil && d.vxlan.ValidIDFlag
}

func (d *Decoder) atVXLANPort() bool {
	return d.udp.DstPort == portVXLAN || d.udp.DstPort == portVXLANLinux
}

// malformed counts a frame whose headers cannot be read, and returns false.
func (d *Decoder) malformed() bool {
	d.stats.Malformed++
	if len(d.frame.Data) < d.frame.Length {
		d.noteSnap()
	}
	return false
}

// noteSnap counts the current frame, once, as captured only in part.
func (d *Decoder) noteSnap() {
	if !d.snapped && !d.frame.Trimmed {
		d.snapped = true
		d.warnings.add(Warning{Kind: ShortSnap, Count: 1, Frame: d.stats.Frames, Time: d.frame.Time})
	}
}
