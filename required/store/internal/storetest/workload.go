package storetest

import (
	"fmt"
	"math/rand/v2"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

const workloadStreams = 3

// Workload makes random batches such as a daemon commits: runs of samples with
// holes that are filled later, repeats, records, and short and long removals.
type Workload struct {
	random  *rand.Rand
	streams [workloadStreams]struct {
		next  rtps.SequenceNumber
		holes ack.Set // skipped, and still to come
	}
}

// NewWorkload returns the workload of a seed.
func NewWorkload(seed uint64) *Workload {
	w := &Workload{random: rand.New(rand.NewPCG(seed, 0))}
	for i := range w.streams {
		w.streams[i].next = 1
	}
	return w
}

// Next returns the next batch.
func (w *Workload) Next() store.Batch {
	var batch store.Batch
	for range w.random.IntN(4) {
		w.addSamples(&batch, w.random.IntN(workloadStreams))
	}
	if w.random.IntN(2) == 0 {
		w.random.Shuffle(len(batch.Samples), func(i, j int) {
			batch.Samples[i], batch.Samples[j] = batch.Samples[j], batch.Samples[i]
		})
	}
	for range w.random.IntN(3) {
		record := store.Record{Key: store.Key(fmt.Sprintf("test/key-%d", w.random.IntN(5)))}
		if w.random.IntN(4) > 0 {
			record.Value = Sample(0, rtps.SequenceNumber(w.random.Uint32()), w.random.IntN(400)).Payload
		}
		batch.Records = append(batch.Records, record)
	}
	for range w.random.IntN(6) {
		span := w.Span()
		w.streams[span.Stream-1].holes.Remove(span.Range) // what is removed never comes
		batch.Removed = append(batch.Removed, span)
	}
	return batch
}

func (w *Workload) addSamples(batch *store.Batch, i int) {
	stream := &w.streams[i]
	add := func(number rtps.SequenceNumber) {
		sizes := [...]int{0, 10, 100, 100, 100, 300, 1000, 9000}
		batch.Samples = append(batch.Samples, Sample(store.StreamID(i+1), number, sizes[number/5%8]))
	}
	switch w.random.IntN(6) {
	case 0:
		skipped := ack.Range{First: stream.next, Last: stream.next + rtps.SequenceNumber(w.random.IntN(5))}
		stream.holes.Add(skipped)
		stream.next = skipped.Last + 1
	case 1:
		for n := w.random.IntN(6); n > 0 && !stream.holes.Empty(); n-- {
			number := stream.holes.Max()
			stream.holes.Remove(ack.Range{First: number, Last: number})
			add(number)
			add(number)
		}
	default:
		for range 1 + w.random.IntN(1<<w.random.IntN(9)) {
			add(stream.next)
			stream.next++
		}
	}
}

// Span returns a span, perhaps empty, among the numbers used so far.
func (w *Workload) Span() store.Span {
	i := w.random.IntN(workloadStreams)
	next := w.streams[i].next
	first := 1 + rtps.SequenceNumber(w.random.Int64N(int64(next)))
	length := rtps.SequenceNumber(w.random.IntN(1 << w.random.IntN(9)))
	return Span(store.StreamID(i+1), first, min(first+length, next-1))
}
