package simulation

import (
	"errors"
	"math"
	"slices"
	"time"
)

var errDisk = errors.New("input/output error")

// fault begins something, and calls over when that has ended. It reports false if
// the system is in no state for it.
type fault struct {
	name  string
	begin func(s *scenario, over func()) bool
}

// linkFaults are what parts a reader from its writer, or hides that from the daemon.
var linkFaults = []fault{
	{"loss", (*scenario).lose},
	{"reordering, duplicates and delay", (*scenario).shuffle},
	{"one-way link", func(s *scenario, over func()) bool { return s.cut(over, s.chance(0.5), false) }},
	{"partition", func(s *scenario, over func()) bool { return s.cut(over, true, true) }},
	{"reader reaches only ackd", (*scenario).part},
	{"changed address", (*scenario).move},
	{"tap drops", (*scenario).dropInTap},
	{"reader paused", (*scenario).pauseReader},
	{"reader restarted", (*scenario).restartReader},
}

var faults = slices.Concat(linkFaults, []fault{
	{"clock step", (*scenario).stepClock},
	{"failing disk", (*scenario).failDisk},
	{"failing reads", (*scenario).failReads},
	{"stalled disk", (*scenario).stallDisk},
	{"full disk", (*scenario).fillDisk},
	{"daemon killed", (*scenario).killDaemon},
	{"daemon killed in a commit", (*scenario).killDaemonInCommit},
	{"daemon stopped", (*scenario).stopDaemon},
	{"writer restarted", func(s *scenario, over func()) bool { return s.restartWriter(over, false) }},
	{"writer restarted under its GUID", func(s *scenario, over func()) bool { return s.restartWriter(over, true) }},
})

func (s *scenario) injectFault(f fault) {
	s.faults++
	over := func() {
		s.faults--
		s.logf("FAULT over: %s", f.name)
	}
	if f.begin(s, over) {
		s.logf("FAULT %s", f.name)
		s.audit.faults = append(s.audit.faults, f.name)
	} else {
		s.faults--
	}
}

// outage is short, or lasts up to three of the longest lease. It outlasts the packets on their way,
// so that two lives of a process do not overlap on the wire.
func (s *scenario) outage() time.Duration {
	return s.between(2*maxDelay, oneOf(s.world, time.Second, 5*time.Second, 14*time.Second, 3*longLease))
}

// until has a fault end after an outage.
func (s *scenario) until(over, mend func()) bool {
	s.after(s.outage(), func() {
		mend()
		over()
	})
	return true
}

func (s *scenario) lose(over func()) bool {
	s.loss = oneOf(s.world, 0.05, 0.2, 0.4)
	s.audit.ruptured = true
	return s.until(over, func() { s.loss = 0 })
}

func (s *scenario) shuffle(over func()) bool {
	s.reorders, s.duplication, s.delay = true, oneOf(s.world, 0, 0.3), oneOf(s.world, 20*time.Millisecond, maxDelay)
	s.audit.ruptured = true
	return s.until(over, func() { s.reorders, s.duplication, s.delay = false, 0, calmDelay })
}

func (s *scenario) anyHost() *host {
	reader := oneOf(s.world, s.subscribers...).host
	return oneOf(s.world, s.daemon.host, oneOf(s.world, s.publishers...).host, reader, reader)
}

func (s *scenario) cut(over func(), inward, both bool) bool {
	h := s.anyHost()
	change := func(by int) {
		if inward || both {
			h.deaf += by
		}
		if !inward || both {
			h.mute += by
		}
	}
	change(1)
	s.logf("%v: deaf %d, mute %d", h.address, h.deaf, h.mute)
	s.audit.ruptured = true
	return s.until(over, func() { change(-1) })
}

// part keeps a writer's packets from a reader, or the reader's from the writer, or both.
func (s *scenario) part(over func()) bool {
	pub, sub := &oneOf(s.world, s.publishers...).application, &oneOf(s.world, s.subscribers...).application
	routes := oneOf(s.world, []route{{pub, sub}}, []route{{sub, pub}}, []route{{pub, sub}, {sub, pub}})
	s.bar(1, routes...)
	return s.until(over, func() { s.bar(-1, routes...) })
}

func (s *scenario) bar(by int, routes ...route) {
	for _, r := range routes {
		s.barred[r] += by
		s.logf("%v > %v: barred %d", r.from.host.address, r.to.host.address, s.barred[r])
	}
}

func (s *scenario) dropInTap(over func()) bool {
	s.daemon.tapLoss = oneOf(s.world, 0.02, 0.3, 1)
	return s.until(over, func() { s.daemon.tapLoss = 0 })
}

func (s *scenario) pauseReader(over func()) bool {
	sub := oneOf(s.world, s.subscribers...)
	p := sub.process
	if sub.down || p.paused {
		return false
	}
	p.paused, s.audit.ruptured = true, true
	s.logf("%v is paused", p.socket.address())
	return s.until(over, func() {
		if !p.dead {
			p.resume()
		}
	})
}

// move spares unnamed members, which are known to count twice if they move.
func (s *scenario) move(over func()) bool {
	h := s.anyHost()
	if slices.ContainsFunc(s.subscribers, func(sub *subscriber) bool { return sub.host == h && sub.members[0].name == "" }) {
		return false
	}
	s.readdress(h)
	s.audit.ruptured = true
	over()
	return true
}

func (s *scenario) stepClock(over func()) bool {
	s.anyHost().clock += oneOf(s.world, -time.Hour, -2*time.Second, 2*time.Second, time.Hour)
	over()
	return true
}

func (s *scenario) failDisk(over func()) bool {
	s.daemon.store.Fail(errDisk)
	s.audit.diskTroubled = true
	return s.until(over, func() { s.daemon.store.Fail(nil) })
}

func (s *scenario) failReads(over func()) bool {
	s.daemon.readErr = errDisk
	return s.until(over, func() { s.daemon.readErr = nil })
}

func (s *scenario) stallDisk(over func()) bool {
	stall := s.outage()
	s.daemon.stalledUntil = max(s.daemon.stalledUntil, s.elapsed+stall)
	s.audit.diskTroubled = true
	s.after(stall, over)
	return true
}

func (s *scenario) fillDisk(over func()) bool {
	s.daemon.store.SetCapacity(oneOf[int64](s.world, 0, 500))
	s.audit.diskTroubled, s.audit.diskFilled = true, true
	return s.until(over, func() { s.daemon.store.SetCapacity(math.MaxInt64) })
}

func (s *scenario) daemonRuns() bool { return s.daemon.life != nil && !s.daemon.stopping }

func (s *scenario) killDaemon(over func()) bool {
	if !s.daemonRuns() {
		return false
	}
	s.daemon.kill()
	s.audit.crashed = true
	s.after(oneOf(s.world, time.Millisecond, s.outage()), func() {
		s.restartDaemon()
		over()
	})
	return true
}

func (s *scenario) killDaemonInCommit(over func()) bool {
	deadline := s.elapsed + time.Second
	var lurk func()
	lurk = func() {
		if s.daemonRuns() && s.daemon.underWay == nil && s.elapsed < deadline {
			s.after(s.daemon.syncTime, lurk)
		} else if s.logf("kill"); !s.killDaemon(over) {
			over()
		}
	}
	lurk()
	return true
}

func (s *scenario) stopDaemon(over func()) bool {
	if !s.daemonRuns() {
		return false
	}
	s.daemon.stop(s.chance(0.5), func() { s.until(over, s.restartDaemon) })
	return true
}

func (s *scenario) restart(a *application, goodbye bool, over, start func()) bool {
	if a.down {
		return false
	}
	a.down = true
	goodbye = goodbye && !a.process.paused
	a.process.exit(goodbye)
	s.logf("%v exits, goodbye=%v", a.process.socket.address(), goodbye)
	return s.until(over, func() {
		a.down = false
		start()
	})
}

func (s *scenario) restartReader(over func()) bool {
	sub := oneOf(s.world, s.subscribers...)
	return s.restart(&sub.application, s.chance(0.3), over, func() { s.startSubscriber(sub) })
}

func (s *scenario) restartWriter(over func(), sameGUID bool) bool {
	const enough = 5
	pub := oneOf(s.world, s.publishers...)
	if pub.down || sameGUID && (pub.run.acknowledged < enough || pub.run.follows != nil) {
		return false
	}
	return s.restart(&pub.application, s.chance(0.3), over, func() { s.startPublisher(pub, sameGUID) })
}
