package simulation

import (
	"fmt"
	"math"
	"runtime/debug"
	"time"

	"ackd/required"
	"ackd/rtps"
)

const (
	topic = "readings"
	// The faults begin within stormFor. The system then has settleWithin to deliver.
	stormFor     = 12 * time.Second
	settleWithin = 90 * time.Second
)

// scenario is one seed's system: a daemon, its publishers and its roles.
type scenario struct {
	*world
	daemon      *daemon
	settings    required.Settings
	roles       []*role
	publishers  []*publisher
	subscribers []*subscriber
	audit       audit

	writing bool
	faults  int // under way
}

// role is a requirement, and those who can meet it.
type role struct {
	required.Requirement
	members []*member
}

// member is a reader through all its restarts.
type member struct {
	role     *role
	name     string // empty if the daemon must know it by its host
	brokered bool
	got      map[*sample]bool
}

// application is a program that may be killed and started again.
type application struct {
	host    *host
	self    rtps.ParticipantData
	process *process
	down    bool // it is yet to be started, or to be started again
}

type publisher struct {
	application
	durability rtps.DurabilityKind
	depth      int
	period     time.Duration
	large      float64 // the share of samples that need fragments
	first      rtps.SequenceNumber
	run        *run
}

type subscriber struct {
	application
	members []*member
}

func newScenario(w *world) *scenario {
	s := &scenario{world: w, writing: true}
	s.settings = required.Settings{Strict: w.chance(0.4)}
	s.settings.Limits = required.Limits{
		WhenFull: oneOf(w, required.Block, required.Block, required.Block, required.DropOldest), MaxSamples: oneOf(w, 0, 0, 0, 40),
	}
	home := w.newHost()
	rule := required.TopicRule{Name: topic, Settings: &s.settings}
	for _, name := range []string{"logger", "archiver"}[:1+w.IntN(2)] {
		r := &role{Requirement: required.Requirement{Role: name, Quorum: oneOf(w, 1, 1, 2)}}
		s.roles, rule.Required = append(s.roles, r), append(rule.Required, r.Requirement)
		for range r.Quorum + oneOf(w, 0, 0, 0, 1) {
			s.addMember(r, home)
		}
	}
	for range oneOf(w, 1, 1, 2) {
		s.publishers = append(s.publishers, &publisher{
			application: s.newApplication(oneOf(w, home, home, w.newHost())),
			durability:  oneOf(w, rtps.Volatile, rtps.Volatile, rtps.TransientLocal), depth: oneOf(w, 0, 0, 1, 5),
			period: w.between(40*time.Millisecond, 400*time.Millisecond), large: oneOf(w, 0, 0, 0.1),
			first: oneOf[rtps.SequenceNumber](w, 1, 1, 1, 1<<32-20),
		})
	}
	s.daemon = w.newDaemon(home, "ackd", required.Rules{Topics: []required.TopicRule{rule}})
	s.daemon.lease, s.daemon.syncTime = oneOf(w, 3*time.Second, 10*time.Second), oneOf(w, time.Millisecond, 30*time.Millisecond)
	if w.chance(0.85) {
		s.daemon.newWitness = newCareful
	}
	s.daemon.sent, s.daemon.committed, s.daemon.lost = s.auditSent, s.auditCommit, s.audit.excuse
	return s
}

func (s *scenario) newApplication(h *host) application {
	return application{host: h, self: rtps.ParticipantData{
		Vendor: oneOf(s.world, rtps.VendorCyclone, rtps.VendorFastDDS), Lease: oneOf(s.world, 3*time.Second, 10*time.Second),
	}}
}

// addMember gives an unnamed member a host of its own, where no other can be taken for it.
func (s *scenario) addMember(r *role, home *host) {
	m := &member{role: r, brokered: s.chance(0.5), got: map[*sample]bool{}}
	r.members = append(r.members, m)
	h := s.newHost()
	if s.chance(0.7) {
		m.name = fmt.Sprintf("%s-%d", r.Role, len(r.members))
		if sibling := find(s.subscribers, func(other *subscriber) bool { return other.members[0].name != "" }); sibling != nil && s.chance(0.3) {
			sibling.members = append(sibling.members, m)
			return
		}
		h = oneOf(s.world, h, h, home)
	}
	s.subscribers = append(s.subscribers, &subscriber{s.newApplication(h), []*member{m}})
}

func (s *scenario) launch(a *application, sameGUID bool) *process {
	if !sameGUID {
		a.self.Prefix = s.newPrefix(a.self.Vendor)
	}
	a.process = s.world.launch(a.host, a.self, oneOf[rtps.Count](s.world, 0, 0, math.MaxUint32-20), true)
	return a.process
}

// startPublisher begins a run. Under its old GUID, it stays below the old run's
// numbers: past them, nothing on the wire need tell of the restart.
func (s *scenario) startPublisher(pub *publisher, sameGUID bool) {
	r := &run{first: pub.first, limit: math.MaxInt64}
	if sameGUID {
		r.first, r.limit, r.follows = 1, min(pub.run.acknowledged, pub.run.limit)-1, pub.run
	}
	p := s.launch(&pub.application, sameGUID)
	r.writer = &writer{data: p.endpoint(rtps.WriterID, topic), depth: pub.depth, last: r.first - 1}
	r.data.QoS.Durability = pub.durability
	if pub.depth > 0 {
		r.data.QoS.History = rtps.History{Kind: rtps.KeepLast, Depth: pub.depth}
	}
	p.addWriter(r.writer)
	pub.run, s.audit.runs = r, append(s.audit.runs, r)
	s.logf("writer %v at %v: %v %v depth %d", r.data.GUID, p.socket.address(), p.self.Vendor, pub.durability, pub.depth)

	const unacknowledged, instances = 30, 3
	var write func()
	write = func() {
		for range oneOf(s.world, 1, 1, 1, 1, 6) {
			if p.dead || !s.writing {
				return
			}
			if size := 16; !r.blocked(unacknowledged) && r.last < r.limit {
				if s.chance(pub.large) {
					size = 4 * (fragmentSize/4 + s.IntN(fragmentSize))
				}
				r.write(s.IntN(instances), s.audit.newSample(r, size))
			}
		}
		s.after(s.between(0, 2*pub.period), write)
	}
	s.after(s.between(0, time.Second), write)
}

func (s *scenario) startSubscriber(sub *subscriber) {
	p := s.launch(&sub.application, false)
	for i, m := range sub.members {
		s.after(time.Duration(i)*s.between(0, 2*time.Second), func() {
			if p.dead {
				return
			}
			r := &reader{data: p.endpoint(rtps.ReaderID, topic)}
			r.data.UserData = fmt.Appendf(nil, "role=%s;member=%s;", m.role.Role, m.name)
			if m.brokered {
				r.data.QoS.Partitions = []string{servedPartition}
			}
			if s.chance(0.3) {
				r.data.QoS.History = rtps.History{Kind: rtps.KeepLast, Depth: 100}
			}
			r.take = s.auditReader(m, r.data.GUID, p.cyclone() && len(sub.members) > 1)
			p.addReader(r)
			s.logf("reader %v at %v: %v %s brokered=%v", r.data.GUID, p.socket.address(), p.self.Vendor, r.data.UserData, m.brokered)
		})
	}
}

// comeIn starts an application before the faults, or among them.
func (s *scenario) comeIn(a *application, start func()) {
	a.down = true
	s.after(s.between(0, oneOf(s.world, time.Second, time.Second, stormFor)), func() {
		a.down = false
		start()
	})
}

// play runs the scenario to its end, and returns the first promise that was broken.
func (s *scenario) play() (broken *violation) {
	defer func() {
		if cause := recover(); cause != nil {
			broken = &violation{survival, fmt.Sprintf("at %v, %v\n%s", s.elapsed, cause, debug.Stack())}
		}
	}()
	s.logf("%+v strict=%v roles=%+v", s.settings.Limits, s.settings.Strict, s.daemon.rules.Topics[0].Required)
	s.daemon.start()
	for _, pub := range s.publishers {
		s.comeIn(&pub.application, func() { s.startPublisher(pub, false) })
	}
	for _, sub := range s.subscribers {
		s.comeIn(&sub.application, func() { s.startSubscriber(sub) })
	}
	s.run(time.Second)
	for range s.IntN(oneOf(s.world, 6, 20)) {
		s.after(s.between(0, stormFor), s.injectFault)
	}
	for s.run(stormFor); s.faults > 0 && s.broken == nil; {
		s.run(time.Second)
	}
	s.logf("the faults have stopped")
	s.run(time.Second)
	s.writing = false
	for deadline := s.elapsed + settleWithin; s.broken == nil && s.unsettled() != ""; s.run(time.Second) {
		if s.elapsed > deadline {
			s.violate(progress, "%s", s.unsettled())
		}
	}
	if s.broken == nil {
		s.auditReport()
	}
	return s.broken
}
