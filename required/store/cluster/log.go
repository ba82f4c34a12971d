package cluster

import (
	"slices"
	"sort"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// streamLog is this daemon's copy of one stream's log, without the payloads.
//
// One rule reads a log: the latest message that names a number says where its
// sample is, or that it has been removed. A message that is the latest for no
// number is dead, and can be deleted at any time.
type streamLog struct {
	id       store.StreamID
	head     uint64        // the last message, or zero if there is none
	ownHead  bool          // this daemon wrote it
	advanced chan struct{} // closed when head changes, if anyone waits
	extents  []extent      // rising, and apart
	messages []*message    // oldest first, with some that are dead
	dead     int           // how many of those
}

// extent is a run of numbers for which one message is the latest.
type extent struct {
	ack.Range
	*message
}

// effect is what a message has changed.
type effect struct {
	added, removed ack.Set
	thinned        []*message // that have lost numbers, and may be dead
}

// apply takes in the log's next message.
func (l *streamLog) apply(m *message) (e effect) {
	for _, r := range m.numbers {
		stored := l.stored(r)
		if m.tombstone() {
			e.removed.AddSet(stored)
		} else {
			e.added.AddSet(ack.SetOf(r).Minus(stored))
		}
		m.count += r.Len()
		e.thinned = l.assign(extent{r, m}, e.thinned)
	}
	m.live, m.numbers = m.count, nil
	l.messages = append(l.messages, m)
	if l.dead > len(l.messages)/2 {
		l.messages, l.dead = slices.DeleteFunc(l.messages, func(m *message) bool { return m.live == 0 }), 0
	}
	l.moveHead(m.sequence)
	l.ownHead = m.own
	return e
}

func (l *streamLog) advanceTo(sequence uint64) { l.moveHead(max(l.head, sequence)) }

func (l *streamLog) moveHead(sequence uint64) {
	if l.head = sequence; l.advanced != nil {
		close(l.advanced)
		l.advanced = nil
	}
}

// overlapping returns the bounds of the extents that share a number with r.
func (l *streamLog) overlapping(r ack.Range) (from, to int) {
	from = sort.Search(len(l.extents), func(i int) bool { return l.extents[i].Last >= r.First })
	to = sort.Search(len(l.extents), func(i int) bool { return l.extents[i].First > r.Last })
	return from, max(from, to)
}

func (l *streamLog) assign(next extent, thinned []*message) []*message {
	from, to := l.overlapping(next.Range)
	pieces := append(make([]extent, 0, 3), next)
	for _, old := range l.extents[from:to] {
		if old.live -= clip(old.Range, next.Range).Len(); old.live == 0 {
			l.dead++
		}
		if len(thinned) == 0 || thinned[len(thinned)-1] != old.message {
			thinned = append(thinned, old.message)
		}
		if old.First < next.First {
			pieces = slices.Insert(pieces, 0, extent{ack.Range{First: old.First, Last: next.First - 1}, old.message})
		}
		if old.Last > next.Last {
			pieces = append(pieces, extent{ack.Range{First: next.Last + 1, Last: old.Last}, old.message})
		}
	}
	// A delivery works at the front of a long backlog, so the shorter side is moved.
	if spare := to - from - len(pieces); spare > 0 && from < len(l.extents)-to {
		copy(l.extents[spare:], l.extents[:from])
		clear(l.extents[:spare])
		l.extents, to = l.extents[spare:], to-spare
	}
	l.extents = slices.Replace(l.extents, from, to, pieces...)
	return thinned
}

func clip(r, to ack.Range) ack.Range {
	return ack.Range{First: max(r.First, to.First), Last: min(r.Last, to.Last)}
}

// chunks returns where the stored samples within r are.
func (l *streamLog) chunks(r ack.Range) (found []extent) {
	from, to := l.overlapping(r)
	for _, e := range l.extents[from:to] {
		if e.Range = clip(e.Range, r); !e.tombstone() && e.Len() > 0 {
			found = append(found, e)
		}
	}
	return found
}

func (l *streamLog) stored(r ack.Range) (set ack.Set) {
	for _, e := range l.chunks(r) {
		set.Add(e.Range)
	}
	return set
}

// at returns the extent of a number. Its message is nil if none names the number.
func (l *streamLog) at(number rtps.SequenceNumber) extent {
	if from, to := l.overlapping(ack.Range{First: number, Last: number}); from < to {
		return l.extents[from]
	}
	return extent{}
}

// tombstoneFor returns the numbers of a tombstone for what is stored within the
// spans. It takes over the tombstones that it touches, so that those die.
func (l *streamLog) tombstoneFor(spans []store.Span) []ack.Range {
	var numbers ack.Set
	for _, span := range spans {
		for _, e := range l.chunks(span.Range) {
			if len(numbers.Ranges()) == itemsPerMessage {
				return numbers.Ranges()
			}
			numbers.Add(e.Range)
			for _, beside := range [...]extent{l.at(e.First - 1), l.at(e.Last + 1)} {
				if beside.message != nil && beside.tombstone() {
					numbers.Add(beside.Range)
				}
			}
		}
	}
	return numbers.Ranges()
}

// forgetBefore drops the messages below a sequence, and returns the samples that they held.
func (l *streamLog) forgetBefore(sequence uint64) (lost ack.Set) {
	if len(l.messages) == 0 || l.messages[0].sequence >= sequence {
		return lost
	}
	l.extents = slices.DeleteFunc(l.extents, func(e extent) bool {
		if e.sequence < sequence && !e.tombstone() {
			lost.Add(e.Range)
		}
		return e.sequence < sequence
	})
	l.messages = slices.DeleteFunc(l.messages, func(m *message) bool {
		if m.sequence < sequence {
			m.live = 0
		}
		return m.live == 0
	})
	l.dead = 0
	return lost
}

// eachStored visits the entries of the stored samples, in rising order.
func (l *streamLog) eachStored(visit func([]store.Entry)) {
	var parsed *message
	var entries []store.Entry
	for _, e := range l.extents {
		if e.tombstone() {
			continue
		}
		if e.message != parsed {
			parsed, entries = e.message, e.entries(l.id)
		}
		first := sort.Search(len(entries), func(i int) bool { return entries[i].Number >= e.First })
		visit(entries[first : first+int(e.Len())])
	}
}

func spansOf(id store.StreamID, set ack.Set) (spans []store.Span) {
	for _, r := range set.Ranges() {
		spans = append(spans, store.Span{Stream: id, Range: r})
	}
	return spans
}
