package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"ackd/rtps"
)

const (
	// SocketBuffer is the bytes that a socket asks for, to receive and to send.
	SocketBuffer = 8 << 20
	maxDatagram  = 1 << 16
)

// SocketConfig says where to listen.
type SocketConfig struct {
	Domain uint32
	// Port is the unicast port. If it is zero, Preferred is tried and then the
	// domain's well-known ports, so that peers with no multicast can find it.
	Port, Preferred uint16
	// LeaveSlots skips the well-known ports that the applications need. Peers with no
	// multicast then do not find it: see [Participant.ProbeNewcomers].
	LeaveSlots bool
	// Loopback binds the loopback addresses only.
	Loopback bool
}

// Received is one datagram that has come.
type Received struct {
	From    netip.AddrPort
	Payload []byte
}

// Sockets are a participant's UDP sockets. Discovery and data share the unicast
// port, so that a writer's goodbye cannot overtake its samples.
type Sockets struct {
	port     uint16
	families []*family

	unhurried atomic.Bool
}

// family is the sockets of IPv4 or of IPv6.
type family struct {
	is4                bool
	unicast, multicast *socket
	joined             []int // the indexes of interfaces
}

// batchConn is what the packet connections of IPv4 and IPv6 have in common.
type batchConn interface {
	ReadBatch(messages []ipv4.Message, flags int) (int, error)
	WriteBatch(messages []ipv4.Message, flags int) (int, error)
	JoinGroup(ifi *net.Interface, group net.Addr) error
	LeaveGroup(ifi *net.Interface, group net.Addr) error
	Close() error
}

// portUse says whether other programs may have the same port.
type portUse int

const (
	exclusive portUse = iota
	shared
	sharedOnLoopback
)

type socket struct {
	batchConn
	sender
	roomy bool // its buffer holds all that can come during a rest
	// loopback is set if it is bound to that address. Whatever comes is then from this host,
	// and is reported as from there: Cyclone DDS sends from its outer address even to 127.0.0.1.
	loopback netip.Addr
}

// Listen opens the sockets. IPv6 is left out on a host that has none.
func Listen(config SocketConfig) (*Sockets, error) {
	ports, ok := rtps.PortsOf(config.Domain, 0)
	if !ok {
		return nil, fmt.Errorf("domain %d is out of range: the highest is %d", config.Domain, rtps.MaxDomain)
	}
	s := &Sockets{}
	err := s.listenUnicast(config)
	for _, f := range s.families {
		switch {
		case err != nil:
		case config.Loopback:
			f.multicast, _ = listen(f.is4, "", ports.DiscoveryMulticast, sharedOnLoopback) // probing does without it
		default:
			f.multicast, err = listen(f.is4, "", ports.DiscoveryMulticast, shared)
		}
		if isBusy(err) {
			err = fmt.Errorf("UDP port %d, where domain %d is discovered, is in use by a program that does not share it", ports.DiscoveryMulticast, config.Domain)
		}
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Sockets) listenUnicast(config SocketConfig) error {
	candidates := []uint16{config.Port}
	if config.Port == 0 {
		candidates = unicastPorts(config.Domain, 0, maxIndex)
		known := slices.Contains(candidates, config.Preferred)
		if config.LeaveSlots {
			candidates = candidates[spareIndex:]
		}
		if known {
			candidates = slices.Insert(candidates, 0, config.Preferred)
		}
	}
	host4, host6 := "", ""
	if config.Loopback {
		host4, host6 = "127.0.0.1", "::1"
	}
	for _, port := range candidates {
		v4, err := listen(true, host4, port, exclusive)
		if isBusy(err) {
			continue
		} else if err != nil {
			return err
		}
		v6, err := listen(false, host6, port, exclusive)
		if isBusy(err) {
			_ = v4.Close() // it was never used
			continue
		}
		v4.loopback, _ = netip.ParseAddr(host4) // it may be empty
		s.port, s.families = port, []*family{{is4: true, unicast: v4}}
		if err == nil {
			s.families = append(s.families, &family{unicast: v6})
		}
		return nil
	}
	if config.Port != 0 {
		return fmt.Errorf("UDP port %d is in use", config.Port)
	}
	return fmt.Errorf("every UDP port of domain %d is in use, from %d to %d", config.Domain, slices.Min(candidates), slices.Max(candidates))
}

func listen(is4 bool, host string, port uint16, use portUse) (*socket, error) {
	network := "udp6"
	if is4 {
		network = "udp4"
	}
	config := net.ListenConfig{Control: socketOptions(use)}
	conn, err := config.ListenPacket(context.Background(), network, net.JoinHostPort(host, strconv.Itoa(int(port))))
	roomy := false
	if err == nil && use == exclusive {
		roomy = receiveBuffer(conn) >= SocketBuffer/4
		conn, err = unpoll(conn)
	}
	if err != nil {
		return nil, err
	}
	if is4 {
		return &socket{batchConn: ipv4.NewPacketConn(conn), roomy: roomy}, nil
	}
	return &socket{batchConn: ipv6.NewPacketConn(conn), roomy: roomy}, nil
}

// Port returns the unicast port.
func (s *Sockets) Port() uint16 { return s.port }

// Join listens for discovery on the links that can multicast. Call it again when
// they change.
func (s *Sockets) Join(current []Link) {
	for _, f := range s.families {
		if f.multicast != nil {
			f.join(current)
		}
	}
}

// join also leaves the groups on interfaces that have gone. The kernel keeps those
// memberships, and allows a socket only 20.
func (f *family) join(current []Link) {
	var wanted []int
	for _, l := range current {
		if l.Multicast && l.Address.Addr().Is4() == f.is4 {
			wanted = append(wanted, l.Interface)
		}
	}
	unspecified := netip.IPv6Unspecified()
	if f.is4 {
		unspecified = netip.IPv4Unspecified()
	}
	for _, group := range discoveryGroups(unspecified) {
		address := &net.UDPAddr{IP: group.AsSlice()}
		for _, index := range f.joined {
			if !slices.Contains(wanted, index) {
				_ = f.multicast.LeaveGroup(&net.Interface{Index: index}, address) // it fails if the join did
			}
		}
		for _, index := range wanted {
			// It fails if the group is joined already, or the interface is gone again.
			_ = f.multicast.JoinGroup(&net.Interface{Index: index}, address)
		}
	}
	f.joined = wanted
}

// Serve passes on batches of datagrams until the sockets are closed. handle is
// called from several goroutines, and must not keep what it is given.
func (s *Sockets) Serve(handle func([]Received)) {
	const unicastBatch, multicastBatch = 32, 2
	var group sync.WaitGroup
	for _, f := range s.families {
		group.Go(func() { f.unicast.serve(unicastBatch, handle, &s.unhurried) })
		if f.multicast != nil {
			group.Go(func() { f.multicast.serve(multicastBatch, handle, &s.unhurried) })
		}
	}
	group.Wait()
}

// SetUnhurried tells whether datagrams may be left for a few milliseconds, and then
// be taken together. To wake a thread costs far more than to handle a small sample.
func (s *Sockets) SetUnhurried(unhurried bool) { s.unhurried.Store(unhurried) }

func (s *socket) serve(batch int, handle func([]Received), unhurried *atomic.Bool) {
	const rest = 4 * time.Millisecond
	messages, received := make([]ipv4.Message, batch), make([]Received, batch)
	for i := range messages {
		messages[i].Buffers = [][]byte{make([]byte, maxDatagram)}
	}
	for {
		n, err := s.ReadBatch(messages, 0)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			continue // an ICMP error for something that was sent
		}
		for i := range messages[:n] {
			from, _ := messages[i].Addr.(*net.UDPAddr)
			received[i] = Received{From: from.AddrPort(), Payload: messages[i].Buffers[0][:messages[i].N]}
			if s.loopback.IsValid() {
				received[i].From = netip.AddrPortFrom(s.loopback, received[i].From.Port())
			}
		}
		if handle(received[:n]); n < batch && s.roomy && unhurried.Load() {
			time.Sleep(rest)
		}
	}
}

// Send sends datagrams without waiting. What the kernel refuses is lost, as on any
// network. It is for one goroutine at a time.
func (s *Sockets) Send(datagrams []Datagram) {
	for _, f := range s.families {
		f.unicast.send(f.unicast.batchConn, f.is4, datagrams)
	}
}

// Close closes the sockets, which ends Serve.
func (s *Sockets) Close() error {
	var errs []error
	for _, f := range s.families {
		errs = append(errs, f.unicast.Close())
		if f.multicast != nil {
			errs = append(errs, f.multicast.Close())
		}
	}
	return errors.Join(errs...)
}
