// Package daemon gives an [engine.Engine] its sockets, its store, its tap and its clock.
package daemon

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"os"
	"sync"
	"time"

	"ackd/cmd/ackd/internal/control"
	"ackd/cmd/ackd/internal/engine"
	"ackd/ebpf"
	"ackd/required"
	"ackd/required/store"
	"ackd/rtps"
	"ackd/transport"
)

// Options describe a daemon.
type Options struct {
	Storage Storage
	Network Network
	// Name is what other daemons know it by.
	Name, Version string
	Lease         time.Duration
	Rules         required.Rules

	ServePartitions []string
	ServeSuffix     string
	// Tap is nil for none. Its own addresses are filled in.
	Tap    *ebpf.Options
	Logger *slog.Logger
}

// Daemon is a running daemon.
type Daemon struct {
	options Options
	log     *slog.Logger
	disk    *disk
	network *networkMonitor
	sockets *transport.Sockets
	witness *witness
	control *control.Server

	commits chan *store.Batch
	cancel  context.CancelFunc
	workers sync.WaitGroup

	// mu makes the engine one goroutine's at a time. Whichever has an input runs it,
	// so a packet is never handed from one goroutine to another.
	mu       sync.Mutex
	engine   *engine.Engine
	timer    *time.Timer
	timerAt  time.Time
	deaf     bool // it is stopping, and takes no more packets
	finished bool
}

// Start opens all that a daemon needs, and runs it until [Daemon.Stop]. ctx bounds
// only the wait for a cluster.
func Start(ctx context.Context, options Options) (_ *Daemon, err error) {
	d := &Daemon{options: options, log: options.Logger, commits: make(chan *store.Batch, 1), witness: newWitness(options.Rules)}
	if d.disk, err = openDisk(ctx, options.Storage, options.Logger); err != nil {
		return nil, err
	}
	ctx, d.cancel = context.WithCancel(context.WithoutCancel(ctx))
	defer func() {
		if err != nil {
			d.cancel()
			err = errors.Join(err, d.close())
		}
	}()
	if d.network, err = monitorNetwork(ctx, thisHost{}, options.Network, d.log); err != nil {
		return nil, err
	}
	plan := d.network.plan()
	if d.engine, err = engine.New(time.Now(), d.engineConfig(plan), d.disk.Load); err != nil {
		return nil, err
	}
	d.engine.SetRoom(d.disk.Room())
	d.sockets.Join(plan.links)
	d.witness.ignore(d.engine.Prefix())
	if options.Tap != nil {
		if err := d.witness.open(*options.Tap, plan.links, d.sockets.Port(), d.log); err != nil {
			return nil, err
		}
	}
	if d.control, err = control.Serve(options.Storage.Dir, d); err != nil {
		return nil, err
	}

	d.workers.Go(func() { d.commit(ctx) })
	d.workers.Go(func() { d.network.run(ctx, d.followNetwork) })
	d.workers.Go(func() { d.keepHouse(ctx) })
	d.workers.Go(func() { d.sockets.Serve(d.receive) })
	d.workers.Go(func() { d.witness.follow(d.log) })
	if d.disk.shared != nil {
		d.workers.Go(func() { d.followCluster(ctx) })
	}
	d.log.Info("ackd has started", "version", options.Version, "domain", options.Storage.Domain, "port", d.sockets.Port(),
		"guid_prefix", d.engine.Prefix(), "tap", d.witness.path(), "data", options.Storage.Dir)
	d.step(func(time.Time) {})
	return d, nil
}

func (d *Daemon) engineConfig(plan networkPlan) engine.Config {
	o := &d.options
	self := rtps.ParticipantData{Domain: o.Storage.Domain, Lease: o.Lease, Process: "ackd", PID: os.Getpid()}
	self.Host, _ = os.Hostname()      // only a label
	_, _ = rand.Read(self.Prefix[2:]) // it never fails; the first two bytes are the vendor, 0.0
	config := engine.Config{
		ID: d.disk.id, Name: o.Name, Rules: o.Rules, ServePartitions: o.ServePartitions, ServeSuffix: o.ServeSuffix,
		Participant: transport.Config{Self: self, Links: plan.links, Peers: plan.peers, Allow: plan.allow},
		Witness:     d.witness, Logger: d.log,
		Listen: func(preferred uint16) (port uint16, err error) {
			d.sockets, err = transport.Listen(transport.SocketConfig{
				Domain: o.Storage.Domain, Port: o.Network.Port, Preferred: preferred, Loopback: plan.loopbackOnly,
			})
			if err != nil {
				return 0, err
			}
			return d.sockets.Port(), nil
		},
	}
	if d.disk.shared != nil {
		config.Holds = d.disk.shared.Holds
	}
	return config
}

// Reconfigure replaces the rules and the allowed networks.
func (d *Daemon) Reconfigure(rules required.Rules, network Network) {
	allow := d.network.setAllow(network.Allow)
	d.step(func(now time.Time) { d.engine.Reconfigure(now, rules, allow) })
}

// Stop ends the daemon. With goodbye, it leaves the domain. Without, its writers
// wait for it until its lease ends, and lose nothing if it is back by then.
func (d *Daemon) Stop(goodbye bool) error {
	const drainTime, patience = time.Second, 6 * time.Second
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	draining, stopDraining := context.WithTimeout(ctx, drainTime)
	defer stopDraining()
	_ = d.await(draining, time.Millisecond, func(time.Time) bool { return d.engine.Drain() }) // a reader may be dead
	// The first commit lets all that was taken be acknowledged.
	err := d.durably(ctx, func(time.Time) { d.deaf = true })
	err = errors.Join(err, d.durably(ctx, func(now time.Time) { d.sockets.Send(d.engine.Stop(now, goodbye)) }))
	if err != nil {
		d.log.Warn("stopping with writes undone: no sample that was acknowledged is among them")
	}
	d.mu.Lock()
	d.finished = true
	d.timer.Stop()
	d.mu.Unlock()
	d.cancel()
	d.log.Info("ackd has stopped", "goodbye", goodbye)
	if err != nil { // closing could wait for the disk for ever
		return d.closeNetwork()
	}
	return d.close()
}

func (d *Daemon) closeNetwork() error {
	var errs []error
	if d.control != nil {
		errs = append(errs, d.control.Close())
	}
	if d.sockets != nil {
		errs = append(errs, d.sockets.Close())
	}
	d.witness.stop()
	return errors.Join(errs...)
}

func (d *Daemon) close() error {
	err := d.closeNetwork()
	d.workers.Wait()
	return errors.Join(err, d.witness.close(), d.disk.Close())
}
