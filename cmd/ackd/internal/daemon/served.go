package daemon

import (
	"context"
	"crypto/rand"
	"net/netip"
	"os"
	"time"

	"ackd/cmd/ackd/internal/engine"
	"ackd/ebpf"
	"ackd/rtps"
	"ackd/transport"
)

// Served is another domain, in which the daemon offers each held topic.
type Served struct {
	Domain  uint32
	Network Network
}

// domainSockets is the sockets of the daemon's participant in one domain, and the
// monitor of their network.
type domainSockets struct {
	leavesSlots bool // it takes no well-known port that an application may need
	network     *networkMonitor
	sockets     sockets // nil until the engine has asked for them
}

// domain describes the participant to the engine, which opens its sockets.
func (p *domainSockets) domain(id uint32, port uint16, lease time.Duration) engine.Domain {
	self := rtps.ParticipantData{Domain: id, Lease: lease, Process: "ackd", PID: os.Getpid()}
	self.Host, _ = os.Hostname()      // only a label
	_, _ = rand.Read(self.Prefix[2:]) // it never fails; the first two bytes are the vendor, 0.0
	plan := p.network.plan()
	return engine.Domain{
		Participant: transport.Config{Self: self, Links: plan.links, Peers: plan.peers, Allow: plan.allow},
		Listen: func(preferred uint16) (_ uint16, err error) {
			p.sockets, err = p.network.host.listen(transport.SocketConfig{
				Domain: id, Port: port, Preferred: preferred,
				LeaveSlots: p.leavesSlots, Loopback: plan.loopbackOnly,
			})
			if err != nil {
				return 0, err
			}
			p.sockets.Join(plan.links)
			return p.sockets.Port(), nil
		},
	}
}

func (p *domainSockets) close() error {
	if p == nil || p.sockets == nil {
		return nil
	}
	return p.sockets.Close()
}

// ownEndpoints lists where the daemon's participants listen, for the tap to leave out.
func (d *Daemon) ownEndpoints() (own []netip.AddrPort) {
	for _, p := range []*domainSockets{&d.domainSockets, d.served} {
		if p == nil {
			continue
		}
		for _, l := range p.network.plan().links {
			own = append(own, netip.AddrPortFrom(l.Address.Addr(), p.sockets.Port()))
		}
	}
	return own[:min(len(own), ebpf.MaxOwn)] // the rest is read, and then ignored by its GUID
}

// startServing runs the participant in the served domain, until ctx ends and its sockets close.
func (d *Daemon) startServing(ctx context.Context) {
	participant := d.engine.Served()
	d.tap.ignore(participant.Prefix())
	d.log.Info("offering the held topics in another domain", "domain", d.options.Served.Domain, "port", d.served.sockets.Port(),
		"guid_prefix", participant.Prefix())
	d.workers.Go(func() { d.served.sockets.Serve(d.receiveFor(participant.Receive)) })
	d.workers.Go(func() {
		d.served.network.run(ctx, func(plan networkPlan) {
			d.served.sockets.Join(plan.links)
			d.updateOwnEndpoints()
			d.step(func(now time.Time) {
				participant.SetLinks(now, plan.links)
				participant.SetAllow(now, plan.allow)
				participant.SetPeers(now, plan.peers)
			})
		})
	})
}
