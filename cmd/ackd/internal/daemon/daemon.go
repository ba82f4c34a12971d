// Package daemon gives an [engine.Engine] its sockets, its store, its tap and its clock.
package daemon

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"ackd/cmd/ackd/internal/control"
	"ackd/cmd/ackd/internal/engine"
	"ackd/ebpf"
	"ackd/required"
	"ackd/required/store"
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
	Served          *Served // nil for none
	// Tap is nil for none. Its own addresses are filled in.
	Tap    *ebpf.Options
	Logger *slog.Logger
}

// Daemon is a running daemon.
type Daemon struct {
	options Options
	log     *slog.Logger
	disk    *disk
	witness *witness
	control *control.Server

	presence           // in its own domain
	served   *presence // nil unless it serves another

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
	if options.Served != nil {
		d.served = &presence{}
		if d.served.network, err = monitorNetwork(ctx, thisHost{}, options.Served.Network, d.log); err != nil {
			return nil, err
		}
	}
	if d.engine, err = engine.New(time.Now(), d.engineConfig(), d.disk.Load); err != nil {
		return nil, err
	}
	d.engine.SetRoom(d.disk.Room())
	d.witness.ignore(d.engine.Prefix())
	if options.Tap != nil {
		if err := d.witness.open(*options.Tap, d.ownEndpoints(), d.log); err != nil {
			return nil, err
		}
	}
	if d.control, err = control.Serve(options.Storage.Dir, d); err != nil {
		return nil, err
	}

	if d.served != nil {
		d.startServing(ctx)
	}
	d.workers.Go(func() { d.commit(ctx) })
	d.workers.Go(func() { d.network.run(ctx, d.followNetwork) })
	d.workers.Go(func() { d.keepHouse(ctx) })
	d.workers.Go(func() { d.sockets.Serve(d.receiveFor(d.engine.Receive)) })
	d.workers.Go(func() { d.witness.follow(d.log) })
	if d.disk.shared != nil {
		d.workers.Go(func() { d.followCluster(ctx) })
	}
	d.log.Info("ackd has started", "version", options.Version, "domain", options.Storage.Domain, "port", d.sockets.Port(),
		"guid_prefix", d.engine.Prefix(), "tap", d.witness.path(), "data", options.Storage.Dir)
	d.step(func(time.Time) {})
	return d, nil
}

func (d *Daemon) engineConfig() engine.Config {
	o := &d.options
	own := d.domain(o.Storage.Domain, o.Network.Port, o.Lease)
	config := engine.Config{
		ID: d.disk.id, Name: o.Name, Rules: o.Rules, ServePartitions: o.ServePartitions, ServeSuffix: o.ServeSuffix,
		Participant: own.Participant, Listen: own.Listen, Witness: d.witness, Logger: d.log,
	}
	if d.served != nil {
		config.Served = new(d.served.domain(o.Served.Domain, o.Served.Network.Port, o.Lease))
	}
	if d.disk.shared != nil {
		config.Holds = d.disk.shared.Holds
	}
	return config
}

// Reconfigure replaces the rules and the allowed networks.
func (d *Daemon) Reconfigure(rules required.Rules, network Network, served *Served) {
	allow := d.network.setAllow(network.Allow)
	if d.served != nil && served != nil {
		d.served.network.setAllow(served.Network.Allow) // which has its plan applied
	}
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
	err = errors.Join(err, d.durably(ctx, func(now time.Time) {
		d.sockets.Send(d.engine.Stop(now, goodbye))
		if goodbye && d.served != nil {
			d.served.sockets.Send(d.engine.Served().Leave(now))
		}
	}))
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
	errs = append(errs, d.presence.close(), d.served.close())
	d.witness.stop()
	return errors.Join(errs...)
}

func (d *Daemon) close() error {
	err := d.closeNetwork()
	d.workers.Wait()
	return errors.Join(err, d.witness.close(), d.disk.Close())
}
