package required_test

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"ackd/required"
	"ackd/required/store"
	"ackd/required/store/memory"
	"ackd/rtps"
)

const (
	readings = "readings"
	plain    = required.Class("plain")
	// encapsulation begins every payload.
	encapsulation = "\x00\x01\x00\x00"
)

var (
	classes = []required.Class{plain}
	epoch   = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
)

// tester is what testing.T and rapid.T have in common.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
}

func equal[T comparable](t tester, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %q, want %q", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

// scene is a ledger with a store and a clock, driven as the daemon drives it.
//
// A sample is written as a word whose first letter is its key, such as "a1". The
// word "a!" disposes of that instance, and "a~" unregisters it.
type scene struct {
	t      tester
	now    time.Time
	rules  required.Rules
	store  *memory.Store
	ledger *required.Ledger
	name   string // of the topic in question
	guids  uint32

	followers []*scene // the other daemons of the store
}

// rulesOf gives the topic readings its settings, and makes a rule of each spec.
func rulesOf(settings required.Settings, specs ...string) required.Rules {
	rules := requiring(specs...)
	rules.Topics = append(rules.Topics, required.TopicRule{Name: readings, Settings: &settings})
	return rules
}

func requiring(specs ...string) (rules required.Rules) {
	for _, text := range specs {
		rules.Topics = append(rules.Topics, specOf(text).Rule("flag"))
	}
	return rules
}

func specOf(text string) required.Spec {
	spec, err := required.ParseSpec(text)
	if err != nil {
		panic(err)
	}
	return spec
}

func newScene(t tester, rules required.Rules) *scene {
	s := &scene{t: t, now: epoch, rules: rules, store: memory.New(), name: readings}
	s.crash()
	return s
}

// forLogger holds readings for one logger.
func forLogger(t tester, settings required.Settings) *scene {
	return newScene(t, rulesOf(settings, "logger@readings"))
}

// crash starts a new ledger from what the store has.
func (s *scene) crash() {
	s.t.Helper()
	s.now = s.now.Add(time.Millisecond)
	s.ledger = required.NewLedger(s.now, "test", s.rules)
	s.must(s.store.Load(func(change store.Change) { s.must(s.ledger.Apply(change)) }))
	equal(s.t, "samples of no stream", s.ledger.Loaded(s.now), 0)
}

func (s *scene) restart() {
	s.t.Helper()
	s.sync()
	s.ledger.Flush(s.now)
	s.commit()
	s.crash()
}

func (s *scene) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatalf("%v", err)
	}
}

func (s *scene) commit() {
	for batch := s.ledger.Cut(); batch != nil; batch = s.ledger.Cut() {
		s.must(s.store.Commit(batch))
		for _, other := range s.followers {
			other.follow(batch)
		}
		s.ledger.Committed(s.now)
	}
}

// sync does all that is due, without letting time pass.
func (s *scene) sync() {
	s.commit()
	s.ledger.Tick(s.now)
	s.commit()
}

func (s *scene) wait(d time.Duration) {
	s.sync()
	s.now = s.now.Add(d)
	s.sync()
}

func (s *scene) topic() *required.Topic { return s.ledger.Topic(s.name) }

func (s *scene) status() required.TopicStatus {
	s.sync()
	return s.topic().Status(s.now)
}

func (s *scene) add(spec string) { s.ledger.Override(required.Override{Spec: specOf(spec)}) }

func (s *scene) remove(spec string) {
	s.ledger.Override(required.Override{Spec: specOf(spec), Removed: true})
}

func (s *scene) read(spans []store.Span) []store.Sample {
	samples, err := s.store.Read(spans)
	s.must(err)
	return samples
}

func words(samples []store.Sample) string {
	var list []string
	for _, sample := range samples {
		list = append(list, strings.TrimPrefix(string(sample.Payload), encapsulation))
	}
	return strings.Join(list, " ")
}

// wantStored checks the topic's samples, stream by stream, and that the store has no others.
func (s *scene) wantStored(want string) {
	s.t.Helper()
	s.sync()
	equal(s.t, "stored", words(s.read(s.topic().Stored())), want)
	var total int64
	for _, topic := range s.ledger.Topics() {
		total += topic.Totals().Stored + topic.Totals().Kept
	}
	equal(s.t, "samples in the store", int64(s.store.Len()), total)
}

// wantKept checks the samples that are kept, and that no others are stored.
func (s *scene) wantKept(want string) {
	s.t.Helper()
	s.wantStored("")
	equal(s.t, "kept", words(s.read(s.topic().Kept())), want)
}

// wantLost checks the losses, written as "expired=2 purged=1".
func (s *scene) wantLost(want string) {
	s.t.Helper()
	lost := s.status().Lost
	var list []string
	for _, reason := range required.Reasons() {
		if lost[reason] != 0 {
			list = append(list, fmt.Sprintf("%s=%d", reason, lost[reason]))
		}
	}
	equal(s.t, "lost", strings.Join(list, " "), want)
}

func (s *scene) guid(entity rtps.EntityID) rtps.GUID {
	s.guids++
	return rtps.GUID{Prefix: rtps.GUIDPrefix{1, 16, byte(s.guids >> 8), byte(s.guids)}, Entity: entity}
}

// publisher is an application's writer of a keyed type.
type publisher struct {
	*required.Writer
	scene *scene
	info  required.WriterInfo
	// edit changes each sample before it is offered.
	edit func(*required.Arrival)
}

func (s *scene) publisher() *publisher { return s.publisherWith(required.WriterInfo{}) }

func (s *scene) publisherWith(info required.WriterInfo) *publisher {
	if info.Class = plain; info.GUID.IsZero() {
		info.GUID = s.guid(rtps.WriterID(1, true))
	}
	return &publisher{Writer: s.topic().AddWriter(s.now, info), scene: s, info: info, edit: func(*required.Arrival) {}}
}

// again is the same writer, found by a daemon that has restarted.
func (p *publisher) again() *publisher { return p.scene.publisherWith(p.info) }

// offer presents the next sample, and reports whether it was dealt with.
func (p *publisher) offer(word string) bool {
	a := required.Arrival{
		Number: p.Position() + 1, Timestamp: rtps.TimeOf(p.scene.now), Payload: []byte(encapsulation + word),
		QoS: rtps.InlineQoS{KeyHash: rtps.KeyHash{word[0]}, HasKeyHash: true},
	}
	if strings.Contains(word, "!") {
		a.QoS.Status |= rtps.StatusDisposed
	}
	if strings.Contains(word, "~") {
		a.QoS.Status |= rtps.StatusUnregistered
	}
	p.edit(&a)
	return p.Offer(p.scene.now, &a)
}

// write has samples taken and synced. A "-" is one that the writer will never send.
func (p *publisher) write(samples string) *publisher {
	p.scene.t.Helper()
	for word := range strings.FieldsSeq(samples) {
		if word == "-" {
			p.Skip(p.scene.now, p.Position()+1)
		} else if !p.offer(word) {
			p.scene.t.Fatalf("%s was refused at %q", word, p.scene.topic().Totals().Blocked)
		}
	}
	p.scene.sync()
	return p
}

func (p *publisher) wantRefused(word string, limit required.Limit) {
	s := p.scene
	s.t.Helper()
	before := p.Position()
	equal(s.t, word+" is taken", p.offer(word), false)
	equal(s.t, "blocked by", s.status().Blocked, limit)
	equal(s.t, "acknowledged", p.Durable(), before)
}

// subscriber is an application's reliable reader.
type subscriber struct {
	*required.Reader
	scene *scene
	who   required.Identity
}

// on is an unnamed reader on the host 10.0.0.n.
func (s *scene) on(n byte) required.Identity {
	return required.Identity{GUID: s.guid(rtps.ReaderID(1, true)), Addresses: []netip.Addr{netip.AddrFrom4([4]byte{10, 0, 0, n})}}
}

func (s *scene) named(member string, host byte) required.Identity {
	who := s.on(host)
	who.Member = member
	return who
}

// join adds a reader that answers at once.
func (s *scene) join(who required.Identity, path required.Path, durable bool, roles ...string) *subscriber {
	r := &subscriber{Reader: s.topic().AddReader(s.now, who, roles, durable), scene: s, who: who}
	r.Route(plain, path)
	r.Heard(s.now)
	return r
}

func (s *scene) logger(who required.Identity) *subscriber {
	return s.join(who, required.Brokered, false, "logger")
}

func (s *scene) lateJoiner() *subscriber { return s.join(s.on(99), required.Brokered, true) }

// plan returns up to n samples that are now on their way to the reader.
func (r *subscriber) plan(n int) []store.Span {
	r.scene.sync()
	if !r.Ready() {
		r.scene.wait(time.Second) // to learn which member it is
	}
	return required.Plan([]*required.Reader{r.Reader}, classes, n, 1<<30)
}

// take has the reader sent up to n samples, and acknowledge them.
func (r *subscriber) take(n int) []store.Sample {
	spans := r.plan(n)
	samples := r.scene.read(spans)
	r.Heard(r.scene.now)
	for _, span := range spans {
		r.Received(span)
	}
	r.scene.sync()
	return samples
}

func (r *subscriber) wantSent(want string) *subscriber {
	r.scene.t.Helper()
	equal(r.scene.t, "sent", words(r.take(1<<20)), want)
	return r
}
