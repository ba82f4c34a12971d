package simulation

import (
	"bytes"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/engine"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/required/store"
	"ackd/required/store/memory"
	"ackd/rtps"
	"ackd/transport"
)

const (
	daemonPort      = 7410
	servedPartition = "held"
	commitRetry     = 250 * time.Millisecond
)

// daemon drives an engine as package daemon does, through any number of lives.
type daemon struct {
	*world
	host  *host
	name  string
	lease time.Duration
	rules required.Rules
	// maxTopics is zero for the real limit.
	maxTopics int
	// newTracker makes each life's tracker.
	newTracker func() tapTracker

	store        *memory.Store
	syncTime     time.Duration // the longest that a healthy commit takes
	stalledUntil time.Duration
	readErr      error
	tapLoss      float64 // the share of packets that the tap drops
	// hasty makes it report a commit before the disk has done it.
	hasty bool

	// These are told of what it does, if set.
	sent      func(datagram []byte)
	committed func(batch *store.Batch)
	lost      func(endpoint rtps.GUID)
	tapped    func(datagram []byte)
	// around wraps each step of the engine, which has a datagram or none.
	around func(datagram []byte, step func())

	*life // nil while it is down
}

// life is one run of the daemon's process.
type life struct {
	engine         *engine.Engine
	socket         *socket
	timerAt        time.Time
	clock          func() time.Time
	stopping, deaf bool
	underWay       *store.Batch
}

func (w *world) newDaemon(h *host, name string, rules required.Rules) *daemon {
	return &daemon{
		world: w, host: h, name: name, lease: 10 * time.Second, rules: rules,
		store: memory.New(), syncTime: time.Millisecond, newTracker: func() tapTracker { return tapless{} },
	}
}

func (d *daemon) links() []transport.Link {
	return []transport.Link{{Interface: 1, Address: netip.PrefixFrom(d.host.address, 16), MTU: 1500, Multicast: true}}
}

func (d *daemon) start() {
	l, seen, handler := &life{}, d.newTracker(), slog.DiscardHandler
	tap := seen
	if d.trace != nil {
		handler = slog.NewTextHandler(d.trace, nil)
	}
	if d.lost != nil {
		seen = telling{seen, d.lost}
	}
	// The engine follows the monotonic clock, so a step shows only in its next life.
	offset := d.host.clock
	l.clock = func() time.Time { return d.now().Add(offset) }
	l.socket = d.listen(d.host, daemonPort, true, func(from netip.AddrPort, payload []byte) {
		if !l.deaf {
			d.step(l, payload, func(now time.Time) { l.engine.Receive(now, from, payload) })
		}
	})
	l.engine = must(engine.New(l.clock(), engine.Config{
		ID: "1", MaxTopics: d.maxTopics, Name: d.name, Rules: d.rules, ServePartitions: []string{servedPartition}, Tracker: seen, Logger: slog.New(handler),
		Participant: transport.Config{Self: rtps.ParticipantData{Prefix: d.newPrefix(rtps.VendorUnknown), Lease: d.lease}, Links: d.links()},
		Listen:      func(uint16) (uint16, error) { return l.socket.port, nil },
	}, d.store.Load))
	seen.Ignore(l.engine.Prefix())
	dropped := false
	d.life, d.host.tap = l, func(from, to netip.AddrPort, payload []byte) {
		if d.tapLoss > 0 && d.chance(d.tapLoss) {
			dropped = true
			return
		}
		if dropped { // the kernel tells of a drop with the next frame
			dropped = false
			if tracker, ok := tap.(interface{ Dropped(time.Time) }); ok {
				tracker.Dropped(l.clock())
			}
		}
		if d.tapped != nil {
			d.tapped(payload)
		}
		seen.Observe(&ack.Packet{Time: l.clock(), Source: from, Destination: to, Payload: payload})
	}
	d.keepHouse(l)
}

func (d *daemon) keepHouse(l *life) {
	d.step(l, nil, func(now time.Time) {
		l.engine.SetRoom(d.store.Room())
		l.engine.SetLinks(now, d.links())
		d.after(time.Second, func() { d.keepHouse(l) })
	})
}

// kill ends the process. A commit under way may or may not have reached the disk.
func (d *daemon) kill() {
	if d.life != nil {
		d.close(d.socket)
		if d.underWay != nil && d.elapsed >= d.stalledUntil && d.chance(0.5) {
			_ = d.write(d.underWay) // nobody is left to be told
		}
		d.life, d.host.tap = nil, nil
	}
}

// stop ends the process as a signal does, after its readers' answers and two commits.
func (d *daemon) stop(goodbye bool, stopped func()) {
	l, deadline := d.life, d.elapsed+6*time.Second
	l.stopping = true
	d.await(l.engine.Drain, d.elapsed+time.Second, func() {
		l.deaf = true
		d.await(l.engine.Barrier(), deadline, func() {
			d.step(l, nil, func(now time.Time) { d.transmit(l, l.engine.Stop(now, goodbye)) })
			d.await(l.engine.Barrier(), deadline, func() {
				d.kill()
				stopped()
			})
		})
	})
}

func (d *daemon) await(done func() bool, deadline time.Duration, then func()) {
	if done() || d.elapsed >= deadline {
		then()
	} else {
		d.after(5*time.Millisecond, func() { d.await(done, deadline, then) })
	}
}

// step gives the engine an input, unless its life is over, and does the work that follows.
func (d *daemon) step(l *life, datagram []byte, input func(now time.Time)) {
	if d.life != l {
		return
	}
	var work engine.Work
	now := l.clock()
	advance := func() {
		input(now)
		work = l.engine.Advance(now)
	}
	if d.around != nil {
		d.around(datagram, advance)
	} else {
		advance()
	}
	d.transmit(l, work.Send)
	if work.Commit != nil {
		d.commit(l, work.Commit)
	}
	for _, read := range work.Reads {
		d.after(d.between(0, d.syncTime), func() { d.read(l, read) })
	}
	if l.timerAt.IsZero() || work.Next.Before(l.timerAt) {
		l.timerAt = work.Next
		d.after(max(work.Next.Sub(now), time.Microsecond), func() {
			if l.timerAt.Equal(work.Next) {
				d.step(l, nil, func(time.Time) { l.timerAt = time.Time{} })
			}
		})
	}
}

func (d *daemon) transmit(l *life, datagrams []transport.Datagram) {
	for _, datagram := range datagrams {
		d.record(datagram.Payload)
		if d.sent != nil {
			d.sent(datagram.Payload)
		}
		d.send(l.socket, datagram.To, bytes.Clone(datagram.Payload))
	}
}

func (d *daemon) read(l *life, read *engine.Read) {
	d.step(l, nil, func(now time.Time) {
		if d.readErr != nil {
			l.engine.ReadDone(now, read, nil, d.readErr)
		} else {
			l.engine.ReadDone(now, read, must(d.store.Read(read.Spans)), nil)
		}
	})
}

func (d *daemon) commit(l *life, batch *store.Batch) {
	synced := func() {
		d.step(l, nil, func(now time.Time) {
			l.engine.SetRoom(d.store.Room())
			l.engine.Committed(now)
		})
	}
	if d.hasty {
		batch = cloneBatch(batch)
		d.after(0, synced)
		synced = func() {}
	}
	l.underWay = batch
	var attempt func()
	attempt = func() {
		switch {
		case d.life != l:
		case d.elapsed < d.stalledUntil:
			d.after(d.stalledUntil-d.elapsed, attempt)
		default:
			if err := d.write(batch); err != nil {
				d.step(l, nil, func(now time.Time) { l.engine.Failed(now, err) })
				d.after(commitRetry, attempt)
				return
			}
			l.underWay = nil
			synced()
		}
	}
	d.after(d.between(d.syncTime/4, d.syncTime), attempt)
}

// write commits the samples first, so that the audit can read what is then removed.
func (d *daemon) write(batch *store.Batch) error {
	if batch.Empty() {
		return nil
	}
	if err := d.store.Commit(&store.Batch{Samples: batch.Samples}); err != nil {
		return err
	}
	for _, r := range batch.Records {
		d.record(r.Value)
		if d.trace != nil {
			d.logf("commit %s %s", r.Key, r.Value)
		}
	}
	if d.committed != nil {
		d.committed(batch)
	}
	return d.store.Commit(&store.Batch{Records: batch.Records, Removed: batch.Removed})
}

func cloneBatch(batch *store.Batch) *store.Batch {
	clone := &store.Batch{Samples: slices.Clone(batch.Samples), Records: slices.Clone(batch.Records), Removed: slices.Clone(batch.Removed)}
	for i := range clone.Samples {
		clone.Samples[i].Payload = bytes.Clone(clone.Samples[i].Payload)
	}
	return clone
}

func (d *daemon) report() *report.Report {
	r := d.engine.Status(d.clock(), func() {}).Report
	return &r
}
