package simulation

import (
	"fmt"
	"math"
	"runtime/debug"
	"slices"
	"time"

	"ackd/required"
	"ackd/rtps"
)

const (
	topic = "readings"
	// The faults begin within stormFor. The system then has settleWithin to deliver.
	stormFor     = 12 * time.Second
	settleWithin = 3 * time.Minute

	shortLease, longLease = 3 * time.Second, 10 * time.Second
)

// scenario is one seed's system: a daemon, its topics, and their publishers and subscribers.
type scenario struct {
	*world
	daemon      *daemon
	tapped      bool // the daemon has a tap
	topics      []*heldTopic
	publishers  []*publisher
	subscribers []*subscriber
	audit       audit

	writing bool
	faults  int // under way
}

type heldTopic struct {
	name     string
	settings required.Settings
	roles    []*role
	// steady is set if its publishers write one instance at a fixed rate, as ROS 2
	// nodes mostly do. rate is then theirs together, in samples a second.
	steady bool
	rate   float64
}

// role is a requirement, and those who can meet it.
type role struct {
	required.Requirement
	topic   *heldTopic
	members []*member
}

// member is a reader through all its restarts.
type member struct {
	role     *role
	name     string // empty if the daemon must know it by its host
	brokered bool
	slow     bool // it has a short history, and takes its time
	lives    []*readerLife
	got      map[*sample]bool
}

// application is a program that may be killed and started again.
type application struct {
	host    *host
	self    rtps.ParticipantData
	rooted  bool
	process *process
	down    bool // it is yet to be started, or to be started again
}

type publisher struct {
	application
	topic      *heldTopic
	durability rtps.DurabilityKind
	depth      int
	period     time.Duration
	unhurried  bool
	large      float64 // the share of samples that need fragments
	first      rtps.SequenceNumber
	run        *run
}

type subscriber struct {
	application
	members []*member
}

func newScenario(w *world) *scenario {
	s := &scenario{world: w, writing: true, audit: newAudit()}
	w.barred = map[route]int{}
	home := w.newHost()
	var rules required.Rules
	for i, name := range []string{topic, "events", "poses"}[:oneOf(w, 1, 1, 1, 2, 2, 3)] {
		rules.Topics = append(rules.Topics, s.addTopic(name, home, i == 0))
	}
	if w.chance(0.1) { // as with a publisher that is bound to another interface
		pub, sub := &oneOf(w, s.publishers...).application, &oneOf(w, s.subscribers...).application
		w.barred[route{pub, sub}], w.barred[route{sub, pub}] = 1, 1
	}
	s.daemon = w.newDaemon(home, "ackd", rules)
	s.daemon.lease, s.daemon.syncTime = oneOf(w, shortLease, longLease), oneOf(w, time.Millisecond, 30*time.Millisecond)
	if s.tapped = w.chance(0.85); s.tapped {
		s.daemon.newTracker, s.daemon.tapped = newCareful, s.auditTapped
	}
	s.daemon.sent, s.daemon.committed, s.daemon.lost = s.auditSent, s.auditCommit, s.audit.excuse
	return s
}

// addTopic adds a topic with its applications, of which only the main one has many.
func (s *scenario) addTopic(name string, home *host, main bool) required.TopicRule {
	w := s.world
	t := &heldTopic{name: name, settings: required.Settings{Strict: w.chance(0.25)}, steady: w.chance(0.5)}
	t.settings.Limits = required.Limits{
		WhenFull: oneOf(w, required.Block, required.Block, required.Block, required.DropOldest), MaxSamples: oneOf(w, 0, 0, 0, 40),
	}
	s.topics = append(s.topics, t)
	roles, publishers := 1, 1
	if main {
		roles, publishers = oneOf(w, 1, 2), oneOf(w, 1, 1, 2)
	}
	rule := required.TopicRule{Name: name, Settings: &t.settings}
	for _, name := range []string{"logger", "archiver"}[:roles] {
		r := &role{Requirement: required.Requirement{Role: name, Quorum: oneOf(w, 1, 1, 1, 2)}, topic: t}
		t.roles, rule.Required = append(t.roles, r), append(rule.Required, r.Requirement)
		for range r.Quorum + oneOf(w, 0, 0, 0, 1) {
			s.addMember(r, home)
		}
	}
	for range publishers {
		pub := &publisher{
			application: s.newApplication(oneOf(w, home, home, home, w.newHost())), topic: t,
			durability: oneOf(w, rtps.Volatile, rtps.Volatile, rtps.TransientLocal), depth: oneOf(w, 0, 0, 1, 5, 10),
			period: w.between(100*time.Millisecond, 600*time.Millisecond), unhurried: w.chance(0.7), large: oneOf(w, 0, 0, 0.1),
			first: oneOf[rtps.SequenceNumber](w, 1, 1, 1, 1<<32-20),
		}
		if t.steady {
			pub.period = oneOf(w, steadyGap-5*time.Millisecond, pub.period)
			t.rate += 1 / pub.period.Seconds()
		}
		s.publishers = append(s.publishers, pub)
	}
	return rule
}

func (s *scenario) newApplication(h *host) application {
	return application{host: h, rooted: s.chance(0.5), self: rtps.ParticipantData{
		Vendor: oneOf(s.world, rtps.VendorCyclone, rtps.VendorFastDDS), Lease: oneOf(s.world, shortLease, longLease),
	}}
}

// addMember gives an unnamed member a host of its own, where no other can be taken for it.
func (s *scenario) addMember(r *role, home *host) {
	m := &member{role: r, brokered: s.chance(0.4), slow: r.topic.steady && s.chance(0.5), got: map[*sample]bool{}}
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
	a.process.socket.owner, a.process.rooted = a, a.rooted
	return a.process
}

// startPublisher begins a run. Under its old GUID, it stays below the old run's
// numbers: past them, nothing on the wire need tell of the restart.
func (s *scenario) startPublisher(pub *publisher, sameGUID bool) {
	r := &run{topic: pub.topic, first: pub.first, limit: math.MaxInt64}
	if sameGUID {
		r.first, r.limit, r.follows = 1, min(pub.run.acknowledged, pub.run.limit)-1, pub.run
	}
	p := s.launch(&pub.application, sameGUID)
	r.writer = &writer{data: p.endpoint(rtps.WriterID, pub.topic.name), depth: pub.depth, last: r.first - 1, unhurried: pub.unhurried && !p.cyclone()}
	r.data.QoS.Durability = pub.durability
	if pub.depth > 0 {
		r.data.QoS.History = rtps.History{Kind: rtps.KeepLast, Depth: pub.depth}
	}
	p.addWriter(r.writer)
	pub.run, s.audit.runs = r, append(s.audit.runs, r)
	s.logf("writer %v of %s at %v: %v %v depth %d", r.data.GUID, pub.topic.name, p.socket.address(), p.self.Vendor, pub.durability, pub.depth)

	var write func()
	write = func() {
		switch {
		case p.dead || !s.writing:
		case pub.topic.steady:
			s.writeSample(pub, 0)
			s.after(pub.period, write)
		default:
			const instances = 3
			for range oneOf(s.world, 1, 1, 1, 1, 6) {
				s.writeSample(pub, s.IntN(instances))
			}
			s.after(s.between(0, 2*pub.period), write)
		}
	}
	s.after(s.between(0, time.Second), write)
}

func (s *scenario) writeSample(pub *publisher, instance int) {
	r, size := pub.run, 16
	if r.blocked() || r.last >= r.limit {
		return
	}
	if s.chance(pub.large) {
		size = 4 * (fragmentSize/4 + s.IntN(fragmentSize))
	}
	r.write(instance, s.newSample(r, size).payload)
}

func (s *scenario) startSubscriber(sub *subscriber) {
	p := s.launch(&sub.application, false)
	for i, m := range sub.members {
		s.after(time.Duration(i)*s.between(0, 2*time.Second), func() {
			if p.dead {
				return
			}
			t := m.role.topic
			r := &reader{data: p.endpoint(rtps.ReaderID, t.name)}
			r.data.UserData = fmt.Appendf(nil, "role=%s;member=%s;", m.role.Role, m.name)
			if m.brokered {
				r.data.QoS.Partitions = []string{servedPartition}
			}
			sibling := func(other *member) bool { return other != m && other.role.topic == t }
			life := s.newReaderLife(m, p, r.data.GUID, p.cyclone() && slices.ContainsFunc(sub.members, sibling))
			if m.slow {
				r.data.QoS.History = rtps.History{Kind: rtps.KeepLast, Depth: shortHistory}
				life.history = newReaderHistory(t.rate, !m.brokered)
			} else if s.chance(0.3) {
				r.data.QoS.History = rtps.History{Kind: rtps.KeepLast, Depth: 100}
			}
			r.take = func(from *peer, data rtps.Data) { s.auditArrival(life, from, s.sampleOf(data.Payload)) }
			p.addReader(r)
			s.logf("reader %v of %s at %v: %v %s brokered=%v slow=%v", r.data.GUID, t.name, p.socket.address(), p.self.Vendor, r.data.UserData, m.brokered, m.slow)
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
	for _, rule := range s.daemon.rules.Topics {
		s.logf("%s: %+v strict=%v roles=%+v tap=%v", rule.Name, rule.Settings.Limits, rule.Settings.Strict, rule.Required, s.tapped)
	}
	s.daemon.start()
	for _, pub := range s.publishers {
		s.comeIn(&pub.application, func() { s.startPublisher(pub, false) })
	}
	for _, sub := range s.subscribers {
		s.comeIn(&sub.application, func() { s.startSubscriber(sub) })
	}
	s.run(oneOf(s.world, time.Second, 10*time.Second))
	kinds := oneOf(s.world, faults, linkFaults)
	for range s.IntN(oneOf(s.world, 6, 20)) {
		s.after(s.between(0, stormFor), func() { s.injectFault(oneOf(s.world, kinds...)) })
	}
	for s.run(stormFor); s.faults > 0 && s.broken == nil; {
		s.run(time.Second)
	}
	s.logf("the faults have stopped")
	s.audit.calmSince = s.elapsed
	s.run(oneOf(s.world, time.Second, 5*time.Second, healsWithin+8*time.Second))
	s.writing = false

	s.settle(s.undelivered)
	s.auditReport()
	if s.broken != nil {
		return s.broken
	}
	s.resend()
	s.settle(s.unrecovered)
	s.auditReport()
	return s.broken
}

// settle lets time pass until nothing is held, and no promise is left open.
func (s *scenario) settle(open func() (promise, string)) {
	for deadline := s.elapsed + settleWithin; s.broken == nil; s.run(time.Second) {
		p, what := progress, s.unsettled()
		if what == "" {
			p, what = open()
		}
		if what == "" {
			return
		}
		if s.elapsed > deadline {
			s.violate(p, "%s", what)
			s.logLacks()
		}
	}
}

// resend does what an operator would who found a gap.
func (s *scenario) resend() {
	s.audit.resent = true
	s.daemon.step(s.daemon.life, nil, func(now time.Time) {
		for _, t := range s.topics {
			for _, r := range t.roles {
				n := s.daemon.engine.Resend(now, r.Role, t.name, 0)
				s.logf("resend %s@%s: %d", r.Role, t.name, n)
			}
		}
	})
}
