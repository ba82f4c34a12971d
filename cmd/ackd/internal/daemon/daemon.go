// Package daemon gives an [engine.Engine] its sockets, its store, its tap and its clock.
//
// One lock guards the engine. Whichever goroutine has an input takes the lock, runs the
// engine, and starts the work that follows: start reading at [Daemon.step], in loop.go.
// Nothing is waited for under that lock: not the disk, the log (logqueue.go), a name
// server (monitor.go) or the whole of a report (turns.go).
//
// The tap has a goroutine and a lock of its own (tap.go). The commands that come through
// the control socket are in service.go.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync"
	"time"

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
	// SyncDelay is [engine.Config.SyncDelay].
	SyncDelay time.Duration
	Rules     required.Rules

	ServePartitions []string
	ServeSuffix     string
	Served          *Served // nil for none
	// Tap is nil for none. Its own addresses are filled in.
	Tap    *ebpf.Options
	Logger *slog.Logger
	// LogDropped, if set, says how many lines of the log were not written.
	LogDropped func() int64
}

// Daemon is a running daemon.
type Daemon struct {
	options Options
	log     *slog.Logger
	disk    *disk
	tap     *tap
	control io.Closer

	domainSockets                // in its own domain
	served        *domainSockets // nil unless it serves another

	commits chan *store.Batch
	cancel  context.CancelFunc
	workers sync.WaitGroup
	// reporting allows one report at a time. Several would pass a lock between them, and
	// keep packets waiting: see [inTurns].
	reporting sync.Mutex

	// mu makes the engine one goroutine's at a time. Whichever has an input runs it,
	// so a packet is never handed from one goroutine to another.
	mu       sync.Mutex
	engine   *engine.Engine
	timer    *time.Timer
	timerAt  time.Time
	stopping bool // it takes no more packets
	finished bool
}

// Start opens all that a daemon needs, and runs it until [Daemon.Stop]. ctx bounds
// only the wait for a cluster.
func Start(ctx context.Context, options Options) (*Daemon, error) {
	disk, err := openDisk(ctx, options.Storage, options.Logger)
	if err != nil {
		return nil, err
	}
	return start(ctx, options, thisHost{}, disk)
}

func start(ctx context.Context, options Options, host host, disk *disk) (_ *Daemon, err error) {
	d := &Daemon{options: options, log: options.Logger, disk: disk, commits: make(chan *store.Batch, 1), tap: newTap(options.Rules)}
	ctx, d.cancel = context.WithCancel(context.WithoutCancel(ctx))
	defer func() {
		if err != nil {
			d.cancel()
			err = errors.Join(err, d.close())
		}
	}()
	if d.network, err = monitorNetwork(ctx, host, options.Network, d.log); err != nil {
		return nil, err
	}
	if options.Served != nil {
		d.served = &domainSockets{}
		if d.served.network, err = monitorNetwork(ctx, host, options.Served.Network, d.log); err != nil {
			return nil, err
		}
	}
	if d.engine, err = engine.New(time.Now(), d.engineConfig(), d.disk.Load); err != nil {
		return nil, err
	}
	d.engine.SetRoom(d.disk.Room())
	d.tap.ignore(d.engine.Prefix())
	if err := d.tap.setOwn(d.ownEndpoints); err != nil {
		return nil, err
	}
	if d.control, err = host.serveControl(options.Storage.Dir, d); err != nil {
		return nil, err
	}

	if d.served != nil {
		d.startServing(ctx)
	}
	d.workers.Go(func() { d.commit(ctx) })
	d.workers.Go(func() { d.network.run(ctx, d.followNetwork) })
	d.workers.Go(func() { d.poll(ctx) })
	d.workers.Go(func() { d.sockets.Serve(d.receiveFor(d.engine.Receive)) })
	if d.tap.kernel != nil {
		d.workers.Go(func() { d.tap.follow(d.tap.kernel.Read, d.log) })
	}
	if d.disk.shared != nil {
		d.workers.Go(func() { d.followCluster(ctx) })
	}
	d.log.Info("ackd has started", "version", options.Version, "domain", options.Storage.Domain, "port", d.sockets.Port(),
		"guid_prefix", d.engine.Prefix(), "tap", d.tap.mechanism(), "data", options.Storage.Dir)
	d.step(func(now time.Time) { d.engine.SetServers(now, d.network.plan().servers) })
	return d, nil
}

func (d *Daemon) engineConfig() engine.Config {
	o := &d.options
	own := d.domain(o.Storage.Domain, o.Network.Port, o.Lease)
	config := engine.Config{
		ID: d.disk.id, Name: o.Name, Rules: o.Rules, ServePartitions: o.ServePartitions, ServeSuffix: o.ServeSuffix,
		Participant: own.Participant, Listen: d.afterTap(own.Listen), Tracker: d.tap, Logger: d.log, SyncDelay: o.SyncDelay,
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
		d.served.network.setAllow(served.Network.Allow) // its monitor then applies the new plan
	}
	d.step(func(now time.Time) { d.engine.Reconfigure(now, rules, allow) })
}

// Stop ends the daemon. With goodbye, it leaves the domain. Without, its writers
// wait for it until its lease ends, and lose nothing if it is back by then.
func (d *Daemon) Stop(goodbye bool) error {
	const drainTime, timeout = time.Second, 6 * time.Second
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	draining, stopDraining := context.WithTimeout(ctx, drainTime)
	defer stopDraining()
	_ = d.await(draining, time.Millisecond, func(time.Time) bool { return d.engine.Drain() }) // a reader may be dead
	// The first commit lets all that was taken be acknowledged.
	err := d.durably(ctx, func(time.Time) { d.stopping = true })
	err = errors.Join(err, d.durably(ctx, func(now time.Time) {
		d.sockets.Send(d.engine.Stop(now, goodbye))
		if goodbye && d.served != nil {
			d.served.sockets.Send(d.engine.Served().Leave(now))
		}
	}))
	d.mu.Lock()
	d.finished = true
	d.timer.Stop()
	d.mu.Unlock()
	d.cancel()
	if err != nil { // closing could wait for the disk for ever
		const undone = "the store did not take the last writes within %s: no acknowledged sample is among them, but some may be delivered again"
		return errors.Join(fmt.Errorf(undone, timeout), d.closeNetwork())
	}
	d.log.Info("ackd has stopped", "goodbye", goodbye)
	return d.close()
}

func (d *Daemon) closeNetwork() error {
	var errs []error
	if d.control != nil {
		errs = append(errs, d.control.Close())
	}
	errs = append(errs, d.domainSockets.close(), d.served.close())
	d.tap.stop()
	return errors.Join(errs...)
}

func (d *Daemon) close() error {
	err := d.closeNetwork()
	d.workers.Wait()
	return errors.Join(err, d.tap.close(), d.disk.Close())
}
