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

// An interfaceTable knows the interfaces that a tap follows. It counts what the kernel
// left uncounted, and adds the two up.
type interfaceTable struct {
	source  source
	options Options

	mu         sync.Mutex
	entries    map[int]*interfaceEntry // by interface index
	departed   []int                   // the entries that are not attached, oldest first
	forgotten  *directions             // the sum of those that departed before them
	unfollowed []error
	lost       uint64
	writers    writerTable
	closed     bool
}

// An interfaceEntry is one interface, which may have departed.
type interfaceEntry struct {
	device
	attached bool
	traffic  directions // but for what the kernel holds while attached
	// A datagram that is forwarded has the same fragments in several places.
	decoders [2]capture.Decoder
}

func newInterfaceTable(from source, options Options) *interfaceTable {
	return &interfaceTable{source: from, options: options, entries: make(map[int]*interfaceEntry)}
}

func (table *interfaceTable) wants(d device) bool {
	names := table.options.Interfaces
	return len(names) == 0 || slices.Contains(names, d.name) || d.loopback && table.options.Loopback
}

// reconcile attaches to the wanted ones among devices, and detaches from others.
func (table *interfaceTable) reconcile(devices []device) error {
	table.mu.Lock()
	defer table.mu.Unlock()
	devices = slices.DeleteFunc(devices, func(d device) bool { return !table.wants(d) })
	for index := range table.entries {
		if !slices.ContainsFunc(devices, func(d device) bool { return d.index == index }) {
			table.detach(index)
		}
	}
	table.unfollowed = nil
	for _, d := range devices {
		if err := table.attach(d); err != nil && !errors.Is(err, errVanished) {
			table.unfollowed = append(table.unfollowed, fmt.Errorf("attach to %s: %w", d.name, err))
		}
	}
	if len(table.unfollowed) > 0 {
		return table.unfollowed[0]
	}
	return nil
}

var (
	// errVanished is a source's error for an interface that no longer exists.
	errVanished          = errors.New("the interface has vanished")
	errTooManyInterfaces = fmt.Errorf("a tap follows at most %d interfaces", maxInterfaces)
)

func (table *interfaceTable) attach(d device) error {
	a := table.entries[d.index]
	if a == nil || !a.attached {
		if len(table.entries)-len(table.departed) == maxInterfaces {
			return errTooManyInterfaces
		}
		if err := table.source.attach(d); err != nil {
			return err
		}
	}
	if a == nil {
		a = new(interfaceEntry)
		table.entries[d.index] = a
	}
	a.device, a.attached = d, true
	table.departed = slices.DeleteFunc(table.departed, func(index int) bool { return index == d.index })
	return nil
}

func (table *interfaceTable) detach(index int) {
	a := table.entries[index]
	if a == nil || !a.attached {
		return
	}
	counted := table.source.detach(index)
	a.traffic.add(&counted)
	a.attached = false
	table.departed = append(table.departed, index)
}

// depart notes that an interface has gone.
func (table *interfaceTable) depart(index int) {
	table.mu.Lock()
	defer table.mu.Unlock()
	table.detach(index)
	for len(table.departed) > maxDeparted {
		if table.forgotten == nil {
			table.forgotten = new(directions)
		}
		table.forgotten.add(&table.entries[table.departed[0]].traffic)
		delete(table.entries, table.departed[0])
		table.departed = table.departed[1:]
	}
}

func (table *interfaceTable) detachAll() {
	table.mu.Lock()
	defer table.mu.Unlock()
	for index := range table.entries {
		table.detach(index)
	}
}

func (table *interfaceTable) close() {
	table.mu.Lock()
	defer table.mu.Unlock()
	table.closed = true
}

// enter counts what the kernel has not counted of an event, and reports whether
// its frame is one for the tap's reader.
func (table *interfaceTable) enter(e *event) bool {
	if e.settled && e.lost == 0 {
		return true // nearly always, and without the lock
	}
	table.mu.Lock()
	defer table.mu.Unlock()
	table.lost += e.lost
	a := table.entries[e.frame.Interface]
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
		countMessage(datagram.Payload, e.progress, &a.traffic[way], &table.writers)
	}
	return isFragment || !table.isOwn(datagram.Source) && !table.isOwn(datagram.Destination)
}

func (table *interfaceTable) setOwn(own []netip.AddrPort) error {
	table.mu.Lock()
	defer table.mu.Unlock()
	switch {
	case table.closed:
		return os.ErrClosed
	case slices.Equal(own, table.options.Own):
		return nil
	}
	table.options.Own = own
	return table.source.setOwn(own)
}

func (table *interfaceTable) isOwn(endpoint netip.AddrPort) bool {
	return slices.Contains(table.options.Own, endpoint)
}

func (table *interfaceTable) counters() (Counters, error) {
	table.mu.Lock()
	defer table.mu.Unlock()
	if table.closed {
		return Counters{}, os.ErrClosed
	}
	c := Counters{Lost: table.lost, Unfollowed: slices.Clone(table.unfollowed)}
	if err := errors.Join(table.sumInterfaces(&c), table.sumWriters(&c)); err != nil {
		return Counters{}, fmt.Errorf("read the kernel's counters: %w", err)
	}
	return c, nil
}

func (table *interfaceTable) sumInterfaces(c *Counters) error {
	byName := make(map[string]*directions)
	if table.forgotten != nil {
		byName[departedName] = table.forgotten
	}
	for index, a := range table.entries {
		if byName[a.name] == nil {
			byName[a.name] = new(directions)
		}
		byName[a.name].add(&a.traffic)
		if a.attached {
			counted, err := table.source.traffic(index)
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

func (table *interfaceTable) sumWriters(c *Counters) error {
	sums := make(map[[16]byte]WriterCounts)
	add := func(w WriterCounts) {
		sum := sums[w.GUID]
		sum.add(w)
		sums[w.GUID] = sum
	}
	evicted, err := table.source.writers(add)
	if err != nil {
		return err
	}
	for _, w := range table.writers.counts {
		add(*w)
	}
	c.Evicted = evicted + table.writers.evicted
	c.Writers = slices.SortedFunc(maps.Values(sums), func(a, b WriterCounts) int { return bytes.Compare(a.GUID[:], b.GUID[:]) })
	return nil
}
