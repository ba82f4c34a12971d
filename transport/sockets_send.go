package transport

import (
	"net"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// The kernel's bounds on one send with segmentation offload.
const (
	maxSegments    = 64
	maxSegmentedTo = 65000
)

// sender turns datagrams into as few system calls as it can.
type sender struct {
	messages  []ipv4.Message
	payloads  [][]byte
	addresses []address
	control   []byte
	noOffload bool
}

type address struct {
	net.UDPAddr
	ip [16]byte
}

func (s *sender) send(conn batchConn, is4 bool, datagrams []Datagram) {
	s.pack(is4, datagrams)
	for rest := s.messages; len(rest) > 0; {
		n, err := conn.WriteBatch(rest, sendFlags)
		if err != nil {
			if len(rest[0].Buffers) > 1 && refusesOffload(err) {
				s.noOffload = true
			}
			n = 1 // one unreachable peer must not keep the others waiting
		}
		rest = rest[n:]
	}
}

func (s *sender) pack(is4 bool, datagrams []Datagram) {
	// The messages point into these, so they must not move while they are filled.
	if n := len(datagrams); n > len(s.addresses) {
		s.addresses, s.payloads, s.control = make([]address, 2*n), make([][]byte, 2*n), make([]byte, 0, 2*n*segmentControlSize)
	}
	s.messages, s.control = s.messages[:0], s.control[:0]
	for i := 0; i < len(datagrams); {
		first, run := &datagrams[i], s.run(datagrams[i:])
		if first.To.Addr().Is4() == is4 && first.To.Port() != 0 {
			for j := i; j < i+run; j++ {
				s.payloads[j] = datagrams[j].Payload
			}
			to := &s.addresses[i]
			to.ip = first.To.Addr().As16()
			to.UDPAddr = net.UDPAddr{IP: to.ip[:], Port: int(first.To.Port()), Zone: first.To.Addr().Zone()}
			s.messages = append(s.messages, ipv4.Message{Buffers: s.payloads[i : i+run], Addr: &to.UDPAddr, OOB: s.controlFor(first, run)})
		}
		i += run
	}
}

// run counts the datagrams that the kernel can cut from one buffer: those for one
// address and of one size, and a shorter one to end them.
func (s *sender) run(datagrams []Datagram) int {
	size, n := len(datagrams[0].Payload), 1
	if !canOffload || s.noOffload || datagrams[0].Interface != 0 || size > routedMTU {
		return 1
	}
	for n < min(len(datagrams), maxSegments, maxSegmentedTo/size) && datagrams[n].To == datagrams[0].To &&
		len(datagrams[n-1].Payload) == size && len(datagrams[n].Payload) <= size {
		n++
	}
	const worthwhile = 4 // and so ordinary traffic looks ordinary in a capture
	if n < worthwhile {
		return 1
	}
	return n
}

func (s *sender) controlFor(d *Datagram, run int) []byte {
	switch {
	case run > 1:
		start := len(s.control)
		s.control = appendSegmentSize(s.control, len(d.Payload))
		return s.control[start:]
	case d.Interface == 0:
		return nil
	case d.To.Addr().Is4():
		return (&ipv4.ControlMessage{IfIndex: d.Interface}).Marshal()
	default:
		return (&ipv6.ControlMessage{IfIndex: d.Interface}).Marshal()
	}
}
