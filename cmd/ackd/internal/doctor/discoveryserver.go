package doctor

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"ackd/rtps"
	"ackd/transport"
)

// serverTimeout is how long names and Discovery Servers are waited for.
const serverTimeout = 3 * time.Second

// checkServers joins each Discovery Server for a moment, as the daemon would.
func checkServers(options Options) ([]Check, error) {
	const name = "discovery server"
	var checks []Check
	for _, err := range options.BadServers {
		checks = append(checks, lacking(name, "", "%v", err))
	}
	ctx, cancel := context.WithTimeout(context.Background(), serverTimeout)
	defer cancel()
	var addresses []netip.AddrPort
	for _, server := range options.Servers {
		var resolved []netip.Addr
		var err error
		if server.Name != "" {
			resolved, err = net.DefaultResolver.LookupNetIP(ctx, "ip", server.Name)
		}
		if at, ok := server.ServerAddress(resolved); ok {
			addresses = append(addresses, at)
		} else {
			checks = append(checks, lacking(name, "", "%q has no address: %v", server.Name, err))
		}
	}
	if len(addresses) == 0 {
		return checks, nil
	}
	servers, err := probeServers(addresses, options.Interfaces)
	for _, s := range servers {
		if s.Answering {
			checks = append(checks, fine(name, "%s answers", s.Address))
		} else {
			checks = append(checks, lacking(name, fmt.Sprintf("fastdds discovery -i 0 -l %s -p %d", s.Address.Addr(), s.Address.Port()),
				"%s does not answer, so none of its clients would be found; start it there, or open the firewall both ways", s.Address))
		}
	}
	return checks, err
}

func probeServers(addresses []netip.AddrPort, interfaces []string) ([]transport.Server, error) {
	links, err := transport.Links(interfaces)
	if err != nil {
		return nil, err
	}
	for i := range links {
		links[i].Multicast = false
	}
	sockets, err := transport.Listen(transport.SocketConfig{})
	if err != nil {
		return nil, fmt.Errorf("call the Discovery Server: %w", err)
	}
	self := rtps.ParticipantData{Name: "ackd", Lease: serverTimeout}
	_, _ = rand.Read(self.Prefix[2:]) // it never fails
	p := transport.NewParticipant(time.Now(), transport.Config{Self: self, Port: sockets.Port(), Links: links, Servers: addresses}, noListener{})
	p.Saved(time.Now()) // there is no store, and it sends nothing until its state counts as saved

	var mu sync.Mutex
	var serving sync.WaitGroup
	serving.Go(func() {
		sockets.Serve(func(batch []transport.Received) {
			mu.Lock()
			defer mu.Unlock()
			for _, r := range batch {
				p.Receive(time.Now(), r.From, r.Payload)
			}
		})
	})
	defer serving.Wait()
	for end := time.Now().Add(serverTimeout); ; time.Sleep(20 * time.Millisecond) {
		mu.Lock()
		now, servers := time.Now(), p.Servers()
		done := now.After(end) || !slices.ContainsFunc(servers, func(s transport.Server) bool { return !s.Answering })
		datagrams, _ := p.Flush(now)
		if sockets.Send(datagrams); done {
			sockets.Send(p.Leave(now))
		}
		mu.Unlock()
		if done {
			return servers, sockets.Close()
		}
	}
}

type noListener struct{}

func (noListener) Met(time.Time, *transport.Peer)     {}
func (noListener) Found(time.Time, *transport.Remote) {}
func (noListener) Lost(time.Time, *transport.Remote)  {}
func (noListener) Parted(time.Time, *transport.Peer)  {}
