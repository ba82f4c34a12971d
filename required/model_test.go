package required_test

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ackd/required"
	"ackd/rtps"
)

// model is the hold logic at its plainest: a list of samples, and who has which.
// A sample is its word, and no two are alike.
type model struct {
	settings required.Settings
	quorums  map[string]int
	stored   []string
	has      map[receipt]bool
	readers  [3]*modelReader // one for each member, or nil while it is away

	accepted int64
	lost     map[required.Reason]int64
}

type receipt struct {
	role   string
	member int
	sample string
}

type modelReader struct {
	asksAgain map[string]bool // what was latched when it came, which it gets even if its member has it
	*subscriber
	roles     []string
	durable   bool
	owed, got map[string]bool
}

func (m *model) durable() bool { return m.settings.Durability.Kind != rtps.Volatile }

func (m *model) lacks(role, sample string) bool {
	n := 0
	for member := range m.readers {
		if m.has[receipt{role, member, sample}] {
			n++
		}
	}
	return n < m.quorums[role]
}

func (m *model) owed(sample string) bool {
	return slices.ContainsFunc(modelRoles, func(role string) bool { return m.lacks(role, sample) })
}

// values counts the samples of a key that are not disposals.
func values(samples []string, key byte) (n int) {
	for _, sample := range samples {
		if sample[0] == key && !strings.HasSuffix(sample, "!") {
			n++
		}
	}
	return n
}

func (m *model) latched(sample string) bool {
	later := m.stored[slices.Index(m.stored, sample)+1:]
	return m.durable() && values(later, sample[0]) < m.settings.Durability.WriterDepth
}

func (m *model) giveUp(i int, reason required.Reason) {
	if m.owed(m.stored[i]) || len(m.quorums) == 0 {
		m.lost[reason]++
	}
	m.stored = slices.Delete(m.stored, i, i+1)
}

// write reports whether the sample is taken.
func (m *model) write(sample string) bool {
	key, depth, limits := sample[0], m.settings.HistoryDepth, m.settings.Limits
	overDepth := func() bool { return depth > 0 && values(append(slices.Clone(m.stored), sample), key) > depth }
	if limits.MaxSamples > 0 && len(m.stored) >= limits.MaxSamples && !overDepth() {
		if limits.WhenFull == required.Block {
			return false
		}
		m.giveUp(0, required.OverBudget)
	}
	for overDepth() {
		m.giveUp(slices.IndexFunc(m.stored, func(old string) bool { return old[0] == key }), required.Replaced)
	}
	m.stored = append(m.stored, sample)
	m.accepted++
	for _, r := range m.readers {
		if r != nil {
			r.owed[sample] = true
		}
	}
	return true
}

// setQuorum changes a role. Zero removes it.
func (m *model) setQuorum(role string, quorum int) {
	held := slices.DeleteFunc(slices.Clone(m.stored), func(sample string) bool { return !m.owed(sample) || m.latched(sample) })
	if m.quorums[role] = quorum; quorum == 0 {
		delete(m.quorums, role)
	}
	for _, sample := range held {
		if !m.owed(sample) {
			m.lost[required.RoleRemoved]++
		}
	}
}

func (m *model) requiredOf(r *modelReader) []string {
	return slices.DeleteFunc(slices.Clone(r.roles), func(role string) bool { return m.quorums[role] == 0 })
}

func (m *model) credit() {
	for member, r := range m.readers {
		if r == nil {
			continue
		}
		for _, role := range m.requiredOf(r) {
			for sample := range r.got {
				m.has[receipt{role, member, sample}] = true
			}
		}
	}
}

// settle releases what nobody is owed. A new role is owed all that is stored until
// its readers have been credited.
func (m *model) settle() {
	m.owe()
	m.credit()
	wanted := m.owe()
	m.stored = slices.DeleteFunc(slices.Clone(m.stored), func(sample string) bool {
		return !wanted[sample] && !m.owed(sample) && !m.latched(sample)
	})
}

// owe works out what each reader is owed, and returns what any is.
func (m *model) owe() map[string]bool {
	wanted := map[string]bool{}
	for member, r := range m.readers {
		if r == nil {
			continue
		}
		roles, joinsLate := m.requiredOf(r), r.durable && m.durable()
		for _, sample := range m.stored {
			needed := slices.ContainsFunc(roles, func(role string) bool { return m.lacks(role, sample) })
			known := len(roles) > 0 && !slices.ContainsFunc(roles, func(role string) bool { return !m.has[receipt{role, member, sample}] })
			known = known && !r.asksAgain[sample]
			r.owed[sample] = (len(roles) > 0 || joinsLate) && !known && !r.got[sample] &&
				(r.owed[sample] || needed || joinsLate && m.latched(sample))
			wanted[sample] = wanted[sample] || r.owed[sample]
		}
	}
	return wanted
}

var modelRoles = []string{"audit", "logger"}

// trial does each thing to a ledger and to the model.
type trial struct {
	*scene
	model
	writers [2]*publisher
	written int
}

func newTrial(t *rapid.T) *trial {
	settings := required.Settings{HistoryDepth: rapid.IntRange(0, 2).Draw(t, "history depth")}
	switch rapid.SampledFrom([]string{"plain", "durable", "limited"}).Draw(t, "topic") {
	case "durable":
		settings.Durability = lastValues(rapid.IntRange(1, max(settings.HistoryDepth, 1)).Draw(t, "writer depth"), rtps.Infinite).Durability
	case "limited":
		settings.Limits.MaxSamples = rapid.IntRange(2, 6).Draw(t, "max samples")
		settings.Limits.WhenFull = rapid.SampledFrom([]required.WhenFull{required.Block, required.DropOldest}).Draw(t, "when full")
	}
	x := &trial{scene: forLogger(t, settings), model: model{
		settings: settings, quorums: map[string]int{"logger": 1}, has: map[receipt]bool{}, lost: map[required.Reason]int64{},
	}}
	x.writers = [2]*publisher{x.publisher(), x.publisher()}
	return x
}

func (x *trial) drawWriter(t *rapid.T) **publisher {
	if !x.topic().Held() {
		t.Skip("nothing is taken")
	}
	return &x.writers[rapid.IntRange(0, 1).Draw(t, "writer")]
}

func (x *trial) drawMember(t *rapid.T, present bool) int {
	member := rapid.IntRange(0, len(x.readers)-1).Draw(t, "member")
	if (x.readers[member] != nil) != present {
		t.Skip("not this member")
	}
	return member
}

func (x *trial) publish(t *rapid.T, suffix string) {
	w := *x.drawWriter(t)
	x.written++
	sample := fmt.Sprint(rapid.SampledFrom([]string{"a", "b", "c"}).Draw(t, "key"), x.written, suffix)
	equal(t, sample+" is taken", w.offer(sample), x.write(sample))
}

func (x *trial) writeSome(t *rapid.T) {
	for range rapid.IntRange(1, 3).Draw(t, "samples") {
		x.publish(t, "")
		x.compare(t)
	}
}

func (x *trial) skip(t *rapid.T) {
	(*x.drawWriter(t)).write("-")
	x.lost[required.NeverSeen]++
}

func (x *trial) replaceWriter(t *rapid.T) {
	w := x.drawWriter(t)
	(*w).Leave(x.now)
	*w = x.publisher()
}

// timeless is set where time must stand still: a full topic does not wait for a slow reader.
func (x *trial) timeless() bool { return x.settings.Limits.MaxSamples > 0 }

func (x *trial) arrive(t *rapid.T) {
	member := x.drawMember(t, false)
	r := &modelReader{
		roles:   rapid.SampledFrom([][]string{{"logger"}, {"audit"}, modelRoles, nil}).Draw(t, "roles"),
		durable: rapid.Bool().Draw(t, "durable"), owed: map[string]bool{}, got: map[string]bool{},
	}
	r.asksAgain = map[string]bool{}
	for _, sample := range x.stored {
		r.asksAgain[sample] = r.durable && x.durable() && x.latched(sample)
	}
	who := x.on(byte(member))
	if member == 0 || x.timeless() { // an unnamed one takes a moment to find its member
		who = x.named(fmt.Sprint(member), rapid.ByteRange(0, 3).Draw(t, "host"))
	}
	r.subscriber, x.readers[member] = x.join(who, required.Brokered, r.durable, r.roles...), r
}

func (x *trial) leave(t *rapid.T) {
	member := x.drawMember(t, true)
	x.readers[member].Leave()
	x.readers[member] = nil
}

func (x *trial) acknowledge(t *rapid.T) {
	r, n := x.readers[x.drawMember(t, true)], rapid.IntRange(1, 6).Draw(t, "samples")
	var want []string
	for _, sample := range x.stored {
		if r.owed[sample] && len(want) < n {
			want, r.got[sample] = append(want, sample), true
		}
	}
	equal(t, "sent", words(r.take(n)), strings.Join(want, " "))
}

func (x *trial) changeRole(t *rapid.T) {
	role, quorum := rapid.SampledFrom(modelRoles).Draw(t, "role"), rapid.IntRange(0, 2).Draw(t, "quorum")
	x.ledger.Override(required.Override{Spec: required.Spec{Role: role, Quorum: quorum, Topic: readings}, Removed: quorum == 0})
	x.setQuorum(role, quorum)
}

// restartDaemon loses a sample that was taken and never synced, and so never acknowledged.
func (x *trial) restartDaemon(t *rapid.T) {
	x.ledger.Flush(x.now)
	x.commit()
	acknowledged := x.writers[0].Durable()
	x.writers[0].offer("a-unsynced")
	x.crash()
	x.writers = [2]*publisher{x.writers[0].again(), x.writers[1].again()}
	equal(t, "position", x.writers[0].Position(), acknowledged)
	clear(x.readers[:])
}

func (x *trial) compare(t *rapid.T) {
	if !x.timeless() {
		x.wait(time.Second)
	}
	x.settle()
	status := x.status()
	stored := strings.Fields(words(x.read(x.topic().Stored())))
	equal(t, "stored", fmt.Sprint(slices.Sorted(slices.Values(stored))), fmt.Sprint(slices.Sorted(slices.Values(x.stored))))
	equal(t, "in the store", x.store.Len(), len(x.stored))
	equal(t, "accepted", status.Accepted, x.accepted)
	equal(t, "lost", fmt.Sprint(status.Lost), fmt.Sprint(x.lost))
	held, want := map[string]int64{}, map[string]int64{}
	for _, role := range status.Roles {
		held[role.Name] = role.Held.Samples
	}
	for role := range maps.Keys(x.quorums) {
		want[role] = int64(len(slices.DeleteFunc(slices.Clone(x.stored), func(sample string) bool { return !x.lacks(role, sample) })))
	}
	equal(t, "held", fmt.Sprint(held), fmt.Sprint(want))
}

// Other trials are had with -rapid.seed and -rapid.checks.
func TestTheLedgerAgreesWithAModel(t *testing.T) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "300", "rapid.steps": "60"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			equal(t, name, f.Value.Set(value), nil)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		x := newTrial(t)
		t.Repeat(map[string]func(*rapid.T){
			"":            x.compare,
			"write":       x.writeSome,
			"dispose":     func(t *rapid.T) { x.publish(t, "!") },
			"skip":        x.skip,
			"new writer":  x.replaceWriter,
			"join":        x.arrive,
			"leave":       x.leave,
			"acknowledge": x.acknowledge,
			"change role": x.changeRole,
			"restart":     x.restartDaemon,
		})
	})
}
