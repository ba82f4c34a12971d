package daemon

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"ackd/cmd/ackd/internal/engine"
	"ackd/cmd/ackd/internal/when"
	"ackd/transport"
)

const (
	// commitRetry is the pause before a failed commit is tried again.
	commitRetry = 250 * time.Millisecond
	// pollEvery is the period of [Daemon.poll].
	pollEvery = time.Second
)

var errStopped = errors.New("the daemon has stopped")

// step gives the engine an input, and starts the work that follows from it. It
// reports false if the daemon has stopped.
func (d *Daemon) step(input func(now time.Time)) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.finished {
		return false
	}
	now := time.Now()
	input(now)
	work := d.engine.Advance(now)
	if work.Commit != nil {
		d.commits <- work.Commit // never blocks: the engine has one commit under way at a time
	}
	for _, read := range work.Reads {
		d.workers.Go(func() { d.read(read) })
	}
	d.sockets.SetUnhurried(d.engine.Unhurried())
	if len(work.Send) > 0 {
		d.sockets.Send(work.Send)
	}
	if len(work.SendServed) > 0 {
		d.served.sockets.Send(work.SendServed)
	}
	d.wakeAt(now, work.Next)
	return true
}

// wakeAt has the engine run by a time. An earlier timer stays, as a spare step is harmless.
func (d *Daemon) wakeAt(now, at time.Time) {
	switch {
	case d.timer == nil:
		d.timer = time.AfterFunc(at.Sub(now), func() { d.step(func(time.Time) { d.timerAt = time.Time{} }) })
	case d.timerAt.IsZero() || at.Before(d.timerAt):
		d.timer.Reset(at.Sub(now))
	default:
		return
	}
	d.timerAt = at
}

// receiveFor returns what passes a socket's datagrams to its participant.
func (d *Daemon) receiveFor(receive func(now time.Time, from netip.AddrPort, datagram []byte)) func([]transport.Received) {
	return func(batch []transport.Received) {
		d.step(func(now time.Time) {
			for i := 0; i < len(batch) && !d.stopping; i++ {
				receive(now, batch[i].From, batch[i].Payload)
			}
		})
	}
}

func (d *Daemon) read(read *engine.Read) {
	samples, err := d.disk.Read(read.Spans)
	d.step(func(now time.Time) { d.engine.ReadDone(now, read, samples, err) })
}

// commit writes each batch until that succeeds.
func (d *Daemon) commit(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case batch := <-d.commits:
			for !batch.Empty() {
				err := d.disk.Commit(batch)
				if err == nil {
					break
				}
				d.step(func(now time.Time) { d.engine.Failed(now, err) })
				if !when.Sleep(ctx, commitRetry) {
					return
				}
			}
			room := d.disk.Room()
			d.step(func(now time.Time) {
				d.engine.SetRoom(room)
				d.engine.Committed(now)
			})
		}
	}
}

// durably makes a change, and waits until it is in the store.
func (d *Daemon) durably(ctx context.Context, change func(now time.Time)) error {
	var done func() bool
	if !d.step(change) || !d.step(func(time.Time) { done = d.engine.Barrier() }) {
		return errStopped
	}
	return d.await(ctx, time.Millisecond, func(time.Time) bool { return done() })
}

// await polls the engine until a condition holds, and has it commit without delay
// meanwhile. A costly condition is polled less often, so that it holds the lock for
// about a tenth of the time.
func (d *Daemon) await(ctx context.Context, every time.Duration, condition func(now time.Time) bool) error {
	for {
		holds, began := false, time.Now()
		switch {
		case !d.step(func(now time.Time) { holds = condition(now); d.engine.Hurry() }):
			return errStopped
		case holds:
			return nil
		case !when.Sleep(ctx, max(every, min(9*time.Since(began), time.Second))):
			return ctx.Err()
		}
	}
}

// poll passes on what raises no event: the disk's free room, the rules for the tap's
// report, silent Discovery Servers, and the topics wanted of a shared store.
func (d *Daemon) poll(ctx context.Context) {
	for when.Sleep(ctx, pollEvery) {
		room := d.disk.Room()
		var wanted map[string]int
		d.step(func(now time.Time) {
			d.engine.SetRoom(room)
			d.tap.tick(now, d.engine.Rules())
			d.network.noteServers(now, d.engine.Servers())
			if d.disk.shared != nil {
				wanted = d.engine.Wanted()
			}
		})
		if d.disk.shared != nil {
			d.disk.shared.Want(wanted)
		}
	}
}

// followNetwork has the sockets, the tap and the participant use what the host has now.
func (d *Daemon) followNetwork(plan networkPlan) {
	d.sockets.Join(plan.links)
	d.updateOwnEndpoints()
	d.step(func(now time.Time) {
		d.engine.SetLinks(now, plan.links)
		d.engine.SetPeers(now, plan.peers, plan.allow)
		d.engine.SetServers(now, plan.servers)
	})
}

func (d *Daemon) updateOwnEndpoints() {
	if err := d.tap.setOwn(d.ownEndpoints); err != nil {
		d.log.Warn("cannot tell the tap the daemon's own addresses", "cause", err)
	}
}

func (d *Daemon) followCluster(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case change, open := <-d.disk.shared.Changes():
			if !open {
				return
			}
			d.step(func(now time.Time) { d.engine.Apply(now, change) })
		}
	}
}
