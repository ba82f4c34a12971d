package ack_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"ackd/rtps"
	"ackd/test/traffic"
)

// A model is a writer and a reader that follow the protocol over a bad network,
// with a tap beside the writer that drops packets too.
type model struct {
	*scene
	*rand.Rand
	loss, tapLoss float64
	depth         sn // of the writer's history, or 0 for all
	flight        []func()

	last     sn
	withheld map[sn]bool // which the writer answers with a GAP

	matched, started bool
	next             sn
	waiting          map[sn]bool // true for a sample, false for a number to skip
	got              map[sn]bool
	highestBase      sn
}

func (m *model) chance(p float64) bool { return m.Float64() < p }

func (m *model) tap(send func()) {
	if !m.chance(m.tapLoss) {
		send()
		return
	}
	m.Unseen(send)
	m.tracker.Dropped(m.Now)
}

// carry has the network deliver something never, once or twice.
func (m *model) carry(arrive func()) {
	for _, odds := range []float64{1 - m.loss, m.loss / 4} {
		if m.chance(odds) {
			m.flight = append(m.flight, arrive)
		}
	}
}

func (m *model) arrive() {
	if len(m.flight) == 0 {
		return
	}
	i := 0
	if m.chance(m.loss) {
		i = m.IntN(len(m.flight))
	}
	arrive := m.flight[i]
	m.flight = slices.Delete(m.flight, i, i+1)
	arrive()
}

func (m *model) first() sn {
	if m.depth == 0 {
		return 1
	}
	return max(m.last-m.depth+1, 1)
}

func (m *model) send(number sn) {
	available := number >= m.first() && !m.withheld[number]
	if available {
		m.tap(func() { m.w.Data(m.r, number, number) })
	} else {
		m.tap(func() { m.w.Gap(m.r, number, number) })
	}
	m.carry(func() {
		if m.matched && !m.waiting[number] {
			m.waiting[number] = available
			m.deliver(0)
		}
	})
}

// deliver hands the application what is in order, and skips the holes below a number.
func (m *model) deliver(below sn) {
	for ; ; m.next++ {
		sample, known := m.waiting[m.next]
		if !known && m.next >= below {
			return
		}
		m.got[m.next] = m.got[m.next] || sample
	}
}

func (m *model) heartbeat() {
	first, last := m.first(), m.last
	m.tap(func() { m.w.Heartbeat(m.r, first, last) })
	m.carry(func() {
		if !m.matched {
			return
		}
		if m.deliver(first); !m.started && m.r.Vendor == cyclone {
			m.deliver(last + 1)
		}
		m.started = true
		m.answer(last)
	})
}

func (m *model) answer(last sn) {
	var lacks []sn
	for number := m.next; number <= min(last, m.next+rtps.MaxSetBits-1); number++ {
		if _, known := m.waiting[number]; !known {
			lacks = append(lacks, number)
		}
	}
	ackNack := m.r.Answer(m.w, m.next, lacks...)
	m.carry(func() {
		m.tap(func() { m.r.Participant.Send(m.w.Participant, ackNack) })
		m.highestBase = max(m.highestBase, ackNack.Set.Base)
		for _, number := range lacks {
			m.send(number)
		}
	})
}

// expire cuts the link for longer than the lease. The reader forgets the writer,
// which goes on writing, and has to be told of it again.
func (m *model) expire() {
	m.matched, m.started, m.next, m.waiting = false, false, 1, map[sn]bool{}
	for range 3 {
		m.Wait(traffic.Lease / 2)
		m.write()
	}
	m.flight = nil
	m.tap(func() { m.w.Announce(m.r.Participant) })
}

func (m *model) write() {
	m.last++
	m.send(m.last)
}

func (m *model) run() {
	for range 300 {
		m.Wait(10 * time.Millisecond)
		switch dice := m.IntN(100); {
		case dice < 20:
			m.write()
		case dice < 28:
			m.heartbeat()
		case dice < 38:
			m.matched = true
		case dice == 38 && m.loss > 0:
			m.withheld[m.last] = true
		case dice == 39 && m.chance(m.loss):
			m.expire()
		default:
			m.arrive()
		}
	}
	m.loss, m.tapLoss, m.matched = 0, 0, true
	for range 4 {
		for m.heartbeat(); len(m.flight) > 0; {
			m.arrive()
		}
	}
}

func newModel(t *testing.T, seed uint64) *model {
	m := &model{
		scene: emptyScene(t), Rand: rand.New(rand.NewPCG(seed, 0)),
		next: 1, waiting: map[sn]bool{}, got: map[sn]bool{}, withheld: map[sn]bool{},
	}
	m.cast(fastDDS, []rtps.VendorID{cyclone, fastDDS}[seed%2])
	m.loss, m.tapLoss = []float64{0, 0.1, 0.4}[m.IntN(3)], []float64{0, 0, 0.05}[m.IntN(3)]
	m.depth = []sn{0, 1, 5}[m.IntN(3)]
	return m
}

func TestNoRunOfAModelYieldsAFalseClaim(t *testing.T) {
	var proven, fooled int
	for seed := range uint64(800) {
		m := newModel(t, seed)
		provable := m.loss == 0 && m.tapLoss == 0 && m.depth == 0 && m.r.Vendor == fastDDS
		m.run()
		v := m.verdict()
		for number := sn(1); number <= m.last; number++ {
			switch claimed := v.Received.Contains(number); {
			case claimed && !m.got[number]:
				t.Fatalf("seed %d: sample %d is claimed, and never arrived", seed, number)
			case provable && !claimed:
				t.Fatalf("seed %d: sample %d of a clean KEEP_ALL stream is not proven", seed, number)
			case claimed:
				proven++
			case number < m.highestBase && !m.got[number]:
				fooled++
			}
		}
	}
	if proven < 4000 || fooled < 4000 {
		t.Errorf("the model is too tame: %d samples proven, and %d that an ACKNACK's base would have claimed falsely", proven, fooled)
	}
}
