package simulation

import (
	"cmp"
	"slices"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

const (
	fragmentSize = 1344
	// unacknowledged is how many samples a KEEP_ALL writer of a scenario can be ahead of a reader.
	unacknowledged = 30
	// steadyGap is the longest pause in a stream on which Cyclone DDS asks for no acknowledgment.
	steadyGap = 80 * time.Millisecond
)

// writer is an application's reliable writer.
type writer struct {
	*process
	data    rtps.EndpointData
	depth   int            // of each instance; zero keeps all
	qos     rtps.InlineQoS // of the samples that it writes next
	last    rtps.SequenceNumber
	history []change
	wroteAt time.Duration
	count   rtps.Count
	readers []*readerProxy
	// unhurried is set if it has the heartbeat period of a stock Fast DDS writer, 3 s.
	unhurried bool
	// scripted is set if a test sends its samples, and sends them again.
	scripted bool
	// waived is what it has let a daemon skip, by a GAP or a heartbeat.
	waived ack.Set
}

type change struct {
	number    rtps.SequenceNumber
	instance  int
	timestamp rtps.Time
	qos       rtps.InlineQoS
	payload   []byte
}

type readerProxy struct {
	peer     *peer
	reader   rtps.EntityID
	hidden   rtps.SequenceNumber // all up to here is withheld from it
	acked    rtps.SequenceNumber
	answered bool
	counts   counts
}

func (r *readerProxy) isDaemon() bool { return r.peer.Vendor == rtps.VendorUnknown }

func (w *writer) proxy(of *peer, reader rtps.EntityID) *readerProxy {
	return find(w.readers, func(r *readerProxy) bool { return r.peer == of && r.reader == reader })
}

// match hides the past from a volatile reader. Cyclone DDS does so only from its own kind.
func (w *writer) match(of *peer, reader rtps.EndpointData) {
	if w.proxy(of, reader.GUID.Entity) != nil {
		return
	}
	r := &readerProxy{peer: of, reader: reader.GUID.Entity}
	w.readers = append(w.readers, r)
	if reader.QoS.Durability == rtps.Volatile {
		if r.acked = w.last; !w.cyclone() || of.Vendor == rtps.VendorCyclone {
			r.hidden = w.last
		}
	}
	if !w.cyclone() && r.hidden >= w.first() {
		w.gap(r, ack.Range{First: w.first(), Last: r.hidden})
	}
	w.heartbeat(r)
}

func (w *writer) first() rtps.SequenceNumber {
	if len(w.history) == 0 {
		return w.last + 1
	}
	return w.history[0].number
}

// blocked reports whether a KEEP_ALL writer is waiting for a reader.
func (w *writer) blocked() bool {
	return w.depth == 0 && slices.ContainsFunc(w.readers, func(r *readerProxy) bool { return w.lag(r) >= unacknowledged })
}

func (w *writer) lag(r *readerProxy) rtps.SequenceNumber { return w.last - max(r.acked, w.first()-1) }

// write sends a sample. Cyclone DDS adds a heartbeat to each, which asks for an answer
// only after a pause, or when the history fills. Fast DDS adds one once it has
// overwritten what a reader had not acknowledged.
func (w *writer) write(instance int, payload []byte) {
	w.last++
	c := change{w.last, instance, rtps.TimeOf(w.now().Add(w.socket.host.clock)), w.qos, payload}
	w.history = append(w.history, c)
	if w.depth > 0 {
		w.overwrite(instance)
	}
	for i, r := range w.readers {
		switch {
		case !w.cyclone():
			w.transmit(r.peer, r.reader, c, false)
		case !slices.ContainsFunc(w.readers[:i], func(other *readerProxy) bool { return other.peer == r.peer }):
			w.transmit(r.peer, rtps.EntityUnknown, c, false)
		}
		switch filling := w.depth == 0 && w.lag(r) >= unacknowledged/2; {
		case w.cyclone() && (filling || w.wroteAt == 0 || w.elapsed-w.wroteAt >= steadyGap), !w.cyclone() && (filling || r.acked < w.first()-1):
			w.heartbeat(r)
		case w.cyclone():
			w.offer(r, true)
		}
	}
	w.wroteAt = w.elapsed
	w.purge()
}

func (w *writer) overwrite(instance int) {
	kept := 0
	for i, c := range slices.Backward(w.history) {
		if c.instance != instance {
			continue
		}
		if kept++; kept > w.depth {
			w.history = slices.Delete(w.history, i, i+1)
			return
		}
	}
}

// purge drops what a volatile writer's readers have all acknowledged.
func (w *writer) purge() {
	acked := w.last
	for _, r := range w.readers {
		acked = min(acked, r.acked)
	}
	for w.data.QoS.Durability == rtps.Volatile && w.first() <= acked {
		w.history = w.history[1:]
	}
}

// transmit sends a sample. Cyclone DDS repairs a large one with its first fragment alone.
func (w *writer) transmit(to *peer, reader rtps.EntityID, c change, repair bool) {
	if len(c.payload) <= fragmentSize {
		w.tell(to, func(b []byte) []byte {
			m := rtps.Data{Reader: reader, Writer: w.data.GUID.Entity, Sequence: c.number, InlineQoS: c.qos, Payload: c.payload}
			return m.Append(rtps.AppendInfoTimestamp(b, c.timestamp))
		})
		return
	}
	for i := 0; i*fragmentSize < len(c.payload) && (i == 0 || !repair || !w.cyclone()); i++ {
		w.fragment(to, reader, c, i)
	}
}

func (w *writer) fragment(to *peer, reader rtps.EntityID, c change, index int) {
	w.tell(to, func(b []byte) []byte {
		if index == 0 || !w.cyclone() {
			b = rtps.AppendInfoTimestamp(b, c.timestamp)
		}
		return rtps.DataFrag{
			Reader: reader, Writer: w.data.GUID.Entity, Sequence: c.number,
			First: rtps.FragmentNumber(index + 1), Fragments: 1, FragmentSize: fragmentSize, SampleSize: uint32(len(c.payload)),
			Payload: c.payload[index*fragmentSize : min((index+1)*fragmentSize, len(c.payload))],
		}.Append(b)
	})
}

// tick asks those who lag: Cyclone DDS once the stream has paused, and Fast DDS at its period.
func (w *writer) tick() {
	due := w.elapsed-w.wroteAt >= processTick
	if !w.cyclone() {
		due = w.ticks%30 == 0 || w.ticks%5 == 0 && !w.unhurried
	}
	for _, r := range w.readers {
		if due && (r.acked < w.last || !r.answered && !w.unhurried) {
			w.heartbeat(r)
		}
	}
}

// heartbeat asks a reader for an answer.
func (w *writer) heartbeat(r *readerProxy) { w.offer(r, false) }

// offer sends a heartbeat. A reader answers a final one only if it lacks something.
func (w *writer) offer(r *readerProxy, final bool) {
	w.count++
	w.waive(r, ack.Range{First: 1, Last: w.first() - 1})
	w.tell(r.peer, rtps.Heartbeat{Reader: r.reader, Writer: w.data.GUID.Entity, First: w.first(), Last: w.last, Count: w.count, Final: final}.Append)
}

func (w *writer) gap(r *readerProxy, numbers ack.Range) {
	w.waive(r, numbers)
	w.tell(r.peer, rtps.Gap{
		Reader: r.reader, Writer: w.data.GUID.Entity, Start: numbers.First, Set: rtps.SequenceNumberSet{Base: numbers.Last + 1},
	}.Append)
}

func (w *writer) waive(r *readerProxy, numbers ack.Range) {
	if r.isDaemon() {
		w.waived.Add(numbers)
	}
}

func (w *writer) available(r *readerProxy, number rtps.SequenceNumber) (change, bool) {
	i, found := slices.BinarySearchFunc(w.history, number, func(c change, n rtps.SequenceNumber) int { return cmp.Compare(c.number, n) })
	if !found || number <= r.hidden {
		return change{}, false
	}
	return w.history[i], true
}

// onAckNack clamps a base beyond what was written in Cyclone DDS. Fast DDS ignores
// that, and Cyclone's pre-emptive count of 0. It sends nothing twice once it is
// acknowledged, except after base 0.
func (w *writer) onAckNack(r *readerProxy, m rtps.AckNack) {
	if !w.cyclone() && (m.Set.Base > w.last+1 || m.Count == 0 && m.Preemptive() && w.unhurried) {
		return
	}
	if (m.Count != 0 || !m.Preemptive()) && !r.counts.accept(w.process, m.Count) {
		return
	}
	if m.Set.Base == 0 && !w.cyclone() && w.data.QoS.Durability > rtps.Volatile {
		r.acked = r.hidden
	}
	r.answered = r.answered || !m.Preemptive()
	r.acked = max(r.acked, min(m.Set.Base-1, w.last))
	if w.scripted {
		return
	}
	var gone ack.Set
	for number := range m.Set.All() {
		if c, ok := w.available(r, number); !ok && number <= w.last {
			gone.Add(ack.Range{First: number, Last: number})
		} else if ok && (w.cyclone() || number > r.acked) {
			w.transmit(r.peer, r.reader, c, true)
		}
	}
	for _, numbers := range gone.Ranges() {
		w.gap(r, numbers)
	}
	if w.purge(); !m.Final && m.Set.Len() == 0 {
		w.heartbeat(r)
	}
}

func (w *writer) onNackFrag(r *readerProxy, m rtps.NackFrag) {
	c, ok := w.available(r, m.Sequence)
	if !ok && m.Sequence <= w.last {
		w.gap(r, ack.Range{First: m.Sequence, Last: m.Sequence})
	}
	for n := range m.Set.All() {
		if int(n-1)*fragmentSize < len(c.payload) {
			w.fragment(r.peer, r.reader, c, int(n-1))
		}
	}
}
