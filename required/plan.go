package required

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// Plan picks the next samples of some classes for readers that share one position, and
// marks them as on their way. It goes by the order of reception across streams,
// and stops once it has that many samples or bytes.
func Plan(readers []*Reader, classes []Class, samples, bytes int) []store.Span {
	if len(readers) == 0 || readers[0].topic.standby {
		return nil
	}
	type queue struct {
		stream *stream
		due    ack.Set
		head   store.Stamp
	}
	var queues []*queue
	for _, s := range readers[0].topic.streams.all {
		var due ack.Set
		for _, r := range readers {
			if d := r.deliveries[s]; d != nil && slices.Contains(classes, s.Class) {
				ranges := d.due.Ranges()
				due.AddSet(ack.SetOf(ranges[:min(len(ranges), samples)]...))
			}
		}
		if !due.Empty() {
			queues = append(queues, &queue{s, due, s.index.at(due.Min()).received})
		}
	}

	slices.SortStableFunc(queues, func(a, b *queue) int { return cmp.Compare(a.head, b.head) })

	var spans []store.Span
	for samples > 0 && bytes > 0 && len(queues) > 0 {
		next, runnerUp := queues[0], store.Stamp(math.MaxInt64)
		if len(queues) > 1 {
			runnerUp = queues[1].head
		}
		run := next.due.Ranges()[0]
		span := store.Span{Stream: next.stream.id, Range: only(run.First)}
		for e := range next.stream.index.within(run) {
			if e.number > run.First && (e.received > runnerUp || samples == 0 || bytes <= 0) {
				break
			}
			span.Last, samples, bytes = e.number, samples-1, bytes-int(e.size)
		}
		spans = append(spans, span)
		next.due.Remove(span.Range)
		if next.head = next.stream.index.at(next.due.Min()).received; next.due.Empty() {
			queues = queues[1:]
		} else {
			at := sort.Search(len(queues)-1, func(i int) bool { return queues[i+1].head > next.head })
			copy(queues, queues[1:at+1])
			queues[at] = next
		}
		for _, r := range readers {
			if d := r.deliveries[next.stream]; d != nil {
				d.due.Remove(span.Range)
			}
		}
	}
	return spans
}

// Due reports whether Plan would find anything of those classes for the reader.
func (r *Reader) Due(classes []Class) bool {
	for s, d := range r.deliveries {
		if slices.Contains(classes, s.Class) && !d.due.Empty() {
			return !r.topic.standby
		}
	}
	return false
}

// Requeue tells that what was on its way to the reader must be planned again.
func (r *Reader) Requeue(classes []Class) {
	for s, d := range r.deliveries {
		if slices.Contains(classes, s.Class) {
			d.due = d.owed.Minus(d.undecided)
		}
	}
}

// Owes reports whether the reader is still owed a planned sample, which may since
// have expired or been replaced.
func (r *Reader) Owes(e store.Entry) bool {
	d := r.deliveries[r.topic.ledger.streams[e.Stream]]
	return d != nil && d.owed.Contains(e.Number)
}

// IsBacklog reports whether a sample came while the reader was away.
func (r *Reader) IsBacklog(e store.Entry) bool { return e.Received < r.contact.arrived }

// Outstanding returns, for each source of those classes, the numbers that the reader may
// still be sent. It is what a virtual heartbeat says.
func (r *Reader) Outstanding(classes []Class) []rtps.VirtualRange {
	var ranges []rtps.VirtualRange
	told := map[rtps.GUID]bool{}
	for _, s := range r.topic.streams.all[:min(len(r.topic.streams.all), maxListedStreams)] {
		left := s.waiting
		if d := r.deliveries[s]; d != nil {
			left = left.Union(d.owed)
		}
		superseded := r.topic.ledger.streams[StreamHeader{Topic: s.Topic, Source: s.Source, Run: s.Run + 1}.id()] != nil
		if !slices.Contains(classes, s.Class) || told[s.Source] || left.Empty() && superseded {
			continue // one run at a time, as the numbers cannot say which is meant
		}
		told[s.Source] = true
		v := rtps.VirtualRange{Source: s.Source, FirstVirtual: s.Ready + 1, LastVirtual: s.Ready}
		if !left.Empty() {
			v.FirstVirtual, v.LastVirtual = min(left.Min(), s.Ready+1), left.Max()
		}
		ranges = append(ranges, v)
	}
	return ranges
}
