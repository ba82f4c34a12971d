package ebpf

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"sync"

	"ackd/capture"
)

const (
	maxInterfaces = 256
	maxDeparted   = 256

	departedName = "(gone)"
)

// A ledger knows the interfaces that a tap follows. It counts what the kernel
// left uncounted, and adds the two up.
type ledger struct {
	source  source
	options Options

	mu         sync.Mutex
	accounts   map[int]*account // by interface index
	departed   []int            // the accounts that are not attached, oldest first
	forgotten  *directions      // the sum of those that departed before them
	unfollowed []error
	lost       uint64
	writers    writerTable
	closed     bool
}

// An account is one interface.
type account struct {
	device
	attached bool
	traffic  directions // but for what the kernel holds while attached
	// A datagram that is forwarded has the same fragments in several places.
	decoders [2]capture.Decoder
}

func newLedger(from source, options Options) *ledger {
	return &ledger{source: from, options: options, accounts: make(map[int]*account)}
}

func (l *ledger) wants(d device) bool {
	names := l.options.Interfaces
	return len(names) == 0 || slices.Contains(names, d.name) || d.loopback && l.options.Loopback
}

// reconcile attaches to the wanted ones among devices, and detaches from others.
func (l *ledger) reconcile(devices []device) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	devices = slices.DeleteFunc(devices, func(d device) bool { return !l.wants(d) })
	for index := range l.accounts {
		if !slices.ContainsFunc(devices, func(d device) bool { return d.index == index }) {
			l.detach(index)
		}
	}
	l.unfollowed = nil
	for _, d := range devices {
		if err := l.attach(d); err != nil && !errors.Is(err, errVanished) {
			l.unfollowed = append(l.unfollowed, fmt.Errorf("attach to %s: %w", d.name, err))
		}
	}
	if len(l.unfollowed) > 0 {
		return l.unfollowed[0]
	}
	return nil
}

var (
	// errVanished is a source's error for an interface that no longer exists.
	errVanished          = errors.New("the interface has vanished")
	errTooManyInterfaces = fmt.Errorf("a tap follows at most %d interfaces", maxInterfaces)
)

func (l *ledger) attach(d device) error {
	a := l.accounts[d.index]
	if a == nil || !a.attached {
		if len(l.accounts)-len(l.departed) == maxInterfaces {
			return errTooManyInterfaces
		}
		if err := l.source.attach(d); err != nil {
			return err
		}
	}
	if a == nil {
		a = new(account)
		l.accounts[d.index] = a
	}
	a.device, a.attached = d, true
	l.departed = slices.DeleteFunc(l.departed, func(index int) bool { return index == d.index })
	return nil
}

func (l *ledger) detach(index int) {
	a := l.accounts[index]
	if a == nil || !a.attached {
		return
	}
	counted := l.source.detach(index)
	a.traffic.add(&counted)
	a.attached = false
	l.departed = append(l.departed, index)
}

// depart notes that an interface has gone.
func (l *ledger) depart(index int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.detach(index)
	for len(l.departed) > maxDeparted {
		if l.forgotten == nil {
			l.forgotten = new(directions)
		}
		l.forgotten.add(&l.accounts[l.departed[0]].traffic)
		delete(l.accounts, l.departed[0])
		l.departed = l.departed[1:]
	}
}

func (l *ledger) detachAll() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for index := range l.accounts {
		l.detach(index)
	}
}

func (l *ledger) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
}

// enter counts what the kernel has not counted of an event, and reports whether
// its frame is one for the tap's reader.
func (l *ledger) enter(e *event) bool {
	if e.settled && e.lost == 0 {
		return true // nearly always, and without the lock
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lost += e.lost
	a := l.accounts[e.frame.Interface]
	if e.settled || a == nil {
		return len(e.frame.Data) > 0
	}
	way := 0
	if e.frame.Direction == capture.Outbound {
		way = 1
	}
	decoder := &a.decoders[way]
	fragments := decoder.Stats().Fragments
	datagram := decoder.Decode(&e.frame)
	isFragment := decoder.Stats().Fragments > fragments
	if datagram == nil || len(datagram.Payload) < datagram.Length || !isRTPS(datagram.Payload) {
		return isFragment
	}
	if !e.finished {
		tally(datagram.Payload, e.progress, &a.traffic[way], &l.writers)
	}
	return isFragment || !l.isOwn(datagram.Source) && !l.isOwn(datagram.Destination)
}

func (l *ledger) setOwn(own []netip.AddrPort) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.closed:
		return os.ErrClosed
	case slices.Equal(own, l.options.Own):
		return nil
	}
	l.options.Own = own
	return l.source.setOwn(own)
}

func (l *ledger) isOwn(endpoint netip.AddrPort) bool { return slices.Contains(l.options.Own, endpoint) }

func (l *ledger) counters() (Counters, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return Counters{}, os.ErrClosed
	}
	c := Counters{Lost: l.lost, Unfollowed: slices.Clone(l.unfollowed)}
	if err := errors.Join(l.sumInterfaces(&c), l.sumWriters(&c)); err != nil {
		return Counters{}, fmt.Errorf("read the kernel's counters: %w", err)
	}
	return c, nil
}

func (l *ledger) sumInterfaces(c *Counters) error {
	byName := make(map[string]*directions)
	if l.forgotten != nil {
		byName[departedName] = l.forgotten
	}
	for index, a := range l.accounts {
		if byName[a.name] == nil {
			byName[a.name] = new(directions)
		}
		byName[a.name].add(&a.traffic)
		if a.attached {
			counted, err := l.source.traffic(index)
			if err != nil {
				return err
			}
			byName[a.name].add(&counted)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		c.Interfaces = append(c.Interfaces,
			InterfaceCounts{name, capture.Inbound, byName[name][0]},
			InterfaceCounts{name, capture.Outbound, byName[name][1]})
	}
	return nil
}

func (l *ledger) sumWriters(c *Counters) error {
	sums := make(map[[16]byte]WriterCounts)
	add := func(w WriterCounts) {
		sum := sums[w.GUID]
		sum.add(w)
		sums[w.GUID] = sum
	}
	evicted, err := l.source.writers(add)
	if err != nil {
		return err
	}
	for _, w := range l.writers.counts {
		add(*w)
	}
	c.Evicted = evicted + l.writers.evicted
	c.Writers = slices.SortedFunc(maps.Values(sums), func(a, b WriterCounts) int { return bytes.Compare(a.GUID[:], b.GUID[:]) })
	return nil
}
