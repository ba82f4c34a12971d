//go:build linux

package tap

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"

	"ackd/rtps"
)

// A generator makes RTPS messages and their IP packets, in both byte orders,
// which the rtps package does not write.
type generator struct {
	*rand.Rand
	id     uint16
	prefix rtps.GUIDPrefix // of the participant whose submessages are being made
}

func newGenerator(seed uint64) *generator { return &generator{Rand: rand.New(rand.NewPCG(seed, 0))} }

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

// filler is never zero, so that what the tap left behind shows.
func (g *generator) filler(n int) []byte { return slices.Repeat([]byte{byte(1 + g.IntN(255))}, n) }

func (g *generator) newPrefix() []byte {
	g.prefix = rtps.GUIDPrefix{0: 1, 11: byte(g.IntN(6))}
	return g.prefix[:]
}

// message returns one of at most 60,000 bytes.
func (g *generator) message() []byte {
	m := slices.Concat([]byte(pick(g, "RTPS", "RTPS", "RTPX")), []byte{2, 3, 1, 16}, g.newPrefix())
	count, largest := 1+g.IntN(6), pick(g, 40, 40, 300, 300, 2000, 9000)
	switch g.IntN(40) {
	case 0:
		count, largest = 200+g.IntN(200), 24
	case 1:
		return append(m[:8], "NDDSPING"...)
	case 2:
		count = 0
	}
	for i := range count {
		m = append(m, g.submessage(largest, i == count-1)...)
	}
	return m
}

func (g *generator) submessage(largest int, last bool) []byte {
	var order binary.AppendByteOrder = binary.BigEndian
	var flags byte
	if !g.oneIn(3) {
		order, flags = binary.LittleEndian, 1
	}
	kind := pick(g, rtps.KindData, rtps.KindData, rtps.KindData, rtps.KindDataFrag, rtps.KindInfoTimestamp,
		rtps.KindInfoDestination, rtps.KindInfoSource, rtps.KindHeartbeat, rtps.KindHeartbeatFrag, rtps.KindGap,
		rtps.KindAckNack, rtps.KindPad, rtps.KindSecureBody, rtps.Kind(0x40+g.IntN(0xc0)))
	writer := pick[rtps.EntityID](g, 0x102, 0x102, 0x203, 0x203, 0x3c2, 0x100c2, 0x182)
	entities := be.AppendUint32(make([]byte, 4), uint32(writer))
	var body []byte
	switch kind {
	case rtps.KindData, rtps.KindDataFrag:
		flags |= pick[byte](g, 0, 0, 0, 2)
		if kind == rtps.KindData {
			flags |= pick[byte](g, 4, 4, 4, 4, 4, 8, 0)
		} else {
			flags |= pick[byte](g, 0, 0, 0, 0, 4)
		}
		body = g.data(kind, order, flags&2 != 0, entities, 4*(1+g.IntN(largest/4)))
	case rtps.KindInfoTimestamp:
		if body = g.filler(8); g.oneIn(4) {
			body, flags = nil, flags|2
		}
	case rtps.KindInfoSource:
		body = slices.Concat([]byte{0, 0, 0, 0, 2, 3, 1, 15}, g.newPrefix())
	case rtps.KindPad:
		body = g.filler(4 * g.IntN(3))
	default:
		body = slices.Concat(entities, g.filler(4*(3+g.IntN(6))))
	}
	length := uint16(len(body))
	if last && g.oneIn(4) && kind != rtps.KindPad && kind != rtps.KindInfoTimestamp {
		length = 0
	}
	return append(order.AppendUint16([]byte{byte(kind), flags}, length), body...)
}

// data returns the body of a DATA or DATA_FRAG.
func (g *generator) data(kind rtps.Kind, order binary.AppendByteOrder, inlineQoS bool, entities []byte, size int) []byte {
	fields := order.AppendUint32(order.AppendUint32(entities, 0), 1+g.Uint32N(1000))
	if kind == rtps.KindDataFrag {
		fields = order.AppendUint16(order.AppendUint32(fields, 1+g.Uint32N(3)), 1)
		fields = order.AppendUint32(order.AppendUint16(fields, uint16(size)), uint32(3*size))
	}
	fields = append(fields, g.filler(pick(g, 0, 0, 0, 8))...) // as a later version may add
	body := append(order.AppendUint16([]byte{0, 0}, uint16(len(fields))), fields...)
	if inlineQoS {
		const keyHash, sentinel = 0x70, 1
		for range pick(g, 0, 1, 1, 1, 2, 2, 40) {
			body = append(order.AppendUint16(order.AppendUint16(body, keyHash), 16), g.filler(16)...)
		}
		body = order.AppendUint16(order.AppendUint16(body, sentinel), 0)
	}
	payload := g.filler(size)
	if g.oneIn(8) {
		copy(payload, graphStart(g.prefix))
	}
	return append(body, payload...)
}

// graphStart is how a participant's sample of ros_discovery_info starts.
func graphStart(prefix rtps.GUIDPrefix) []byte {
	guid := rtps.GUID{Prefix: prefix, Entity: rtps.EntityParticipant}.Bytes()
	return append([]byte{0, 1, 0, 0}, guid[:]...)
}

// damage changes a few of the bytes, more often near the start.
func (g *generator) damage(b []byte) {
	for range 1 + g.IntN(3) {
		at := g.IntN(min(len(b), pick(g, 28, 64, 200, len(b))))
		b[at] = pick(g, 0, 0xff, b[at]+1, b[at]-4, b[at]^1<<g.IntN(8), byte(g.Uint32()))
	}
}

// packets returns those of one datagram. Either the message or the headers of an
// unfragmented one may be damaged, and fragments may come in any order.
func (g *generator) packets() [][]byte {
	m := g.message()
	switch g.IntN(8) {
	case 0, 1:
		g.damage(m)
	case 2:
		m = m[:g.IntN(len(m))]
	}
	g.id++
	e := envelope{ipv6: g.oneIn(3), options: pick(g, 0, 0, 0, 0, 1, 3, 10), id: 20000 + g.id}
	if g.oneIn(3) {
		e.cuts = every(max(pick(g, 8, 24, 64, 200, 1480, 1480, 4400), len(m)/128*8), len(m))
	}
	packets := e.wrap(m)
	switch {
	case len(packets) > 1 && g.oneIn(3):
		g.Shuffle(len(packets), func(i, j int) { packets[i], packets[j] = packets[j], packets[i] })
	case len(packets) == 1 && e.options == 0 && g.oneIn(8):
		p, fragmentField := packets[0], be.Uint16(packets[0][6:])
		g.damage(p[:len(p)-len(m)])
		// A lone first fragment is counted by the kernel, and never by a decoder.
		be.PutUint16(p[6:], fragmentField)
	}
	return packets
}
