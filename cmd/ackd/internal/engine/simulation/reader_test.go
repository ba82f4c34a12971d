package simulation

import (
	"maps"
	"slices"

	"ackd/ack"
	"ackd/rtps"
)

// reader is an application's reliable reader.
type reader struct {
	data  rtps.EndpointData
	count rtps.Count
	take  func(from *peer, sample rtps.Data)
}

// writerProxy is a position in one remote writer's samples. In Cyclone DDS all
// readers of the process share it, and in Fast DDS each has its own.
type writerProxy struct {
	*process
	peer    *peer
	writer  rtps.EntityID
	readers []*reader

	next    rtps.SequenceNumber
	heard   bool // a heartbeat has come
	counts  counts
	skipped ack.Set
	ahead   map[rtps.SequenceNumber]*arrival
}

type arrival struct {
	rtps.Data
	lacks ack.Set // fragments
}

// subscribe matches a reader with a writer. A later reader of Cyclone DDS joins
// wherever its process stands.
func (p *process) subscribe(r *reader, of *peer, writer rtps.EntityID) {
	m := find(p.matches, func(m *writerProxy) bool {
		return m.peer == of && m.writer == writer && (p.cyclone() || m.readers[0] == r)
	})
	if m == nil {
		m = &writerProxy{process: p, peer: of, writer: writer, next: 1, ahead: map[rtps.SequenceNumber]*arrival{}}
		p.matches = append(p.matches, m)
	}
	if !slices.Contains(m.readers, r) {
		m.readers = append(m.readers, r)
	}
}

// tick sends a pre-emptive ACKNACK, each vendor's own way.
func (w *writerProxy) tick() {
	if w.heard || w.ticks%2 == 0 {
		return
	}
	for _, r := range w.readers {
		m := rtps.AckNack{Reader: r.data.GUID.Entity, Writer: w.writer, Set: rtps.SequenceNumberSet{Base: 1}}
		if !w.cyclone() {
			r.count++
			m.Set.Base, m.Count = 0, r.count
		}
		w.tell(w.peer, m.Append)
	}
}

// wants is false for much of what reaches Cyclone DDS before the first heartbeat: all
// that its own kind sends, and what passes its reorder buffer.
func (w *writerProxy) wants(number rtps.SequenceNumber) bool {
	const reorderBuffer = 128
	return number >= w.next && (w.heard || !w.cyclone() || w.peer.Vendor != rtps.VendorCyclone && len(w.ahead) < reorderBuffer)
}

func (w *writerProxy) onData(m rtps.Data) {
	if w.wants(m.Sequence) {
		w.ahead[m.Sequence] = &arrival{Data: m}
		w.deliver()
	}
}

func (w *writerProxy) onFragment(m rtps.DataFrag) {
	if !w.wants(m.Sequence) {
		return
	}
	a := w.ahead[m.Sequence]
	if a == nil {
		a = &arrival{Data: rtps.Data{Payload: make([]byte, m.SampleSize), InlineQoS: m.InlineQoS}}
		a.lacks.Add(ack.Range{First: 1, Last: rtps.SequenceNumber(m.Total())})
		w.ahead[m.Sequence] = a
	}
	if len(a.Payload) == int(m.SampleSize) && !a.lacks.Empty() {
		copy(a.Payload[m.Offset():], m.Payload)
		a.lacks.Remove(ack.Range{First: rtps.SequenceNumber(m.First), Last: rtps.SequenceNumber(m.First) + rtps.SequenceNumber(m.Fragments) - 1})
		w.deliver()
	}
}

func (w *writerProxy) onGap(m rtps.Gap) {
	w.skipped.Add(ack.Range{First: m.Start, Last: m.Set.Base - 1})
	for number := range m.Set.All() {
		w.skipped.Add(ack.Range{First: number, Last: number})
	}
	w.deliver()
}

// onHeartbeat has the habit that makes an ACKNACK no proof: a volatile Cyclone DDS
// reader skips to the end of another stack's first heartbeat, and acknowledges it.
func (w *writerProxy) onHeartbeat(m rtps.Heartbeat) {
	named := func(r *reader) bool { return m.Reader == rtps.EntityUnknown || m.Reader == r.data.GUID.Entity }
	if !w.counts.accept(w.process, m.Count) {
		return
	}
	skipTo := m.First - 1
	if !w.heard && w.cyclone() && w.peer.Vendor != rtps.VendorCyclone && w.readers[0].data.QoS.Durability != rtps.TransientLocal {
		skipTo = m.Last
	}
	w.heard = true
	w.skipped.Add(ack.Range{First: 1, Last: skipTo})
	w.deliver()
	for _, r := range w.readers {
		if named(r) {
			w.answer(r, m)
		}
	}
}

func (w *writerProxy) answer(r *reader, to rtps.Heartbeat) {
	m := rtps.AckNack{Reader: r.data.GUID.Entity, Writer: w.writer, Set: rtps.SequenceNumberSet{Base: w.next}}
	var partial rtps.NackFrag
	for number := w.next; number <= min(to.Last, w.next+rtps.MaxSetBits-1) && partial.Sequence == 0; number++ {
		switch a := w.ahead[number]; {
		case w.skipped.Contains(number):
		case a == nil:
			m.Set.Add(number)
		case !a.lacks.Empty():
			partial = rtps.NackFrag{Reader: m.Reader, Writer: m.Writer, Sequence: number}
			partial.Set.Base = rtps.FragmentNumber(a.lacks.Min())
			for _, lacks := range a.lacks.Ranges() {
				for n := lacks.First; n <= lacks.Last; n++ {
					partial.Set.Add(rtps.FragmentNumber(n))
				}
			}
		}
	}
	if to.Final && w.next > to.Last {
		return
	}
	r.count++
	m.Count, partial.Count, m.Final = r.count, r.count, w.cyclone() || m.Set.Len() == 0
	w.tell(w.peer, func(b []byte) []byte {
		if b = m.Append(b); partial.Sequence != 0 {
			b = partial.Append(b)
		}
		return b
	})
}

// deliver hands the application what is next in order, past what it may skip.
func (w *writerProxy) deliver() {
	for {
		w.skipped.Remove(ack.Range{First: 1, Last: w.next - 1})
		a := w.ahead[w.next]
		switch {
		case a != nil && a.lacks.Empty():
			delete(w.ahead, w.next)
			w.next++
			for _, r := range w.readers {
				r.take(w.peer, a.Data)
			}
		case w.skipped.Contains(w.next):
			delete(w.ahead, w.next)
			w.next = slices.Min(append(slices.Collect(maps.Keys(w.ahead)), w.skipped.Ranges()[0].Last+1))
		default:
			return
		}
	}
}
