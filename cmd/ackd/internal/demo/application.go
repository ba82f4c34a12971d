package demo

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"ackd/rtps"
	"ackd/transport"
)

const (
	// The demo takes the first of these domains that is not in use. Few systems use
	// them, and their ports lie above those that Linux hands out.
	firstDomain, lastDomain = 215, 231

	lease = 10 * time.Second
	// flushEvery is how often an application looks at its timers.
	flushEvery = 5 * time.Millisecond
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// claimDomain binds the first port of a free domain, which keeps another demo out of it.
func claimDomain() (domain uint32, sockets *transport.Sockets, err error) {
	for domain = firstDomain; domain <= lastDomain; domain++ {
		ports, _ := rtps.PortsOf(domain, 0) // these domains all have ports
		sockets, err = transport.Listen(transport.SocketConfig{Domain: domain, Port: ports.DiscoveryUnicast, Loopback: true})
		if err == nil {
			return domain, sockets, nil
		}
	}
	return 0, nil, fmt.Errorf("none of the domains %d to %d is free on loopback: %w", firstDomain, lastDomain, err)
}

// application is a DDS participant with sockets of its own, as another program would have.
type application struct {
	sockets *transport.Sockets
	workers sync.WaitGroup
	left    chan struct{}

	mu          sync.Mutex // guards the participant, and all that its handler touches
	participant *transport.Participant
}

// join enters the domain by the sockets, which it then owns. begin makes the endpoints.
func (a *application) join(domain uint32, sockets *transport.Sockets, handler transport.Handler, begin func(now time.Time)) error {
	links, err := transport.Links(nil)
	links = slices.DeleteFunc(links, func(l transport.Link) bool { return l.Address.Addr() != loopback })
	if err != nil || len(links) == 0 {
		return errors.Join(errors.New("the loopback interface is not up"), err, sockets.Close())
	}
	links[0].Multicast = false
	self := rtps.ParticipantData{Domain: domain, Lease: lease}
	_, _ = rand.Read(self.Prefix[2:]) // it never fails
	a.sockets, a.left = sockets, make(chan struct{})
	a.participant = transport.NewParticipant(time.Now(), transport.Config{
		Self: self, Port: sockets.Port(), Links: links[:1], Peers: []netip.AddrPort{netip.AddrPortFrom(loopback, 0)},
	}, handler)
	a.step(begin)
	a.workers.Go(func() { sockets.Serve(a.receive) })
	a.workers.Go(a.keepTime)
	return nil
}

// step runs an input, and sends what follows from it.
func (a *application) step(input func(now time.Time)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	input(now)
	if a.participant == nil {
		return
	}
	a.participant.Unsaved() // it has no later life to save them for
	a.participant.Saved(now)
	datagrams, _ := a.participant.Flush(now)
	a.sockets.Send(datagrams)
}

func (a *application) receive(batch []transport.Received) {
	a.step(func(now time.Time) {
		for i := 0; i < len(batch) && a.participant != nil; i++ {
			a.participant.Receive(now, batch[i].From, batch[i].Payload)
		}
	})
}

func (a *application) keepTime() {
	for {
		select {
		case <-a.left:
			return
		case <-time.After(flushEvery):
			a.step(func(time.Time) {})
		}
	}
}

// leave says goodbye, unless it has already.
func (a *application) leave() {
	a.step(func(now time.Time) {
		if a.participant != nil {
			a.sockets.Send(a.participant.Leave(now))
			a.participant = nil
			close(a.left)
		}
	})
	_ = a.sockets.Close() // nothing is left to send
	a.workers.Wait()
}

func (*application) Met(time.Time, *transport.Peer)    {}
func (*application) Parted(time.Time, *transport.Peer) {}

// endpoint describes a reliable, volatile endpoint of the demo's topic.
func endpoint(qos rtps.QoS) rtps.EndpointData {
	qos.Reliability, qos.History = rtps.Reliable, rtps.History{Kind: rtps.KeepAll}
	return rtps.EndpointData{Topic: topic, Type: "demo::Reading", QoS: qos}
}
