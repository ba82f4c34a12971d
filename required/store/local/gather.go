package local

import (
	"errors"
	"slices"

	"ackd/ack"
	"ackd/required/store"
	"ackd/required/store/internal/layout"
	"ackd/rtps"
)

// A writer slower than the disk gets a chunk for each sample, and a long backlog
// of those is slow to load and to compact. So a run of small chunks that is still
// stored is packed anew, within a later commit.
const (
	smallChunk = 2 << 10
	gatherRun  = 256
)

// looseRun is the small chunks that a stream has had since its last large one.
type looseRun struct {
	ack.Range
	chunks int
}

// noteChunk keeps track of the runs.
func (c *committer) noteChunk(samples []*store.Sample, payload int) {
	stream, first, last := samples[0].Stream, samples[0].Number, samples[len(samples)-1].Number
	switch run, begun := c.loose[stream]; {
	case payload > smallChunk || len(samples) > chunkSamples/4:
		delete(c.loose, stream)
	case !begun:
		c.loose[stream] = looseRun{ack.Range{First: first, Last: last}, 1}
	case first == run.Last+1:
		c.loose[stream] = looseRun{ack.Range{First: run.First, Last: last}, run.chunks + 1}
	default: // a hole may yet be filled, which is cheap only between chunks
		delete(c.loose, stream)
	}
}

// dueRuns takes out the runs that are long enough, of the streams that the batch goes on with.
func (c *committer) dueRuns() (due []store.Span) {
	for i, sample := range c.samples {
		if i > 0 && sample.Stream == c.samples[i-1].Stream {
			continue
		}
		run := c.loose[sample.Stream]
		if run.chunks < gatherRun || sample.Number <= run.Last {
			continue
		}
		delete(c.loose, sample.Stream)
		// Chunks that the batch also removes from are left alone.
		for _, removed := range c.removed {
			if removed.Stream == sample.Stream && removed.First <= run.Last {
				run.First = max(run.First, removed.Last+1)
			}
		}
		if run.Len() >= gatherRun/4 {
			due = append(due, store.Span{Stream: sample.Stream, Range: run.Range})
		}
	}
	return due
}

// gather replaces the chunks that lie wholly within a span by fewer.
func (c *committer) gather(v *view, span store.Span) error {
	var samples []store.Sample
	var keys []rtps.SequenceNumber
	var written int64
	var replaced []chunk
	if err := v.chunks(span.Stream, span.First, span.Last, func(ch *chunk) (err error) {
		if ch.entries[0].Number < span.First || ch.last > span.Last {
			return nil
		}
		start := len(samples)
		samples, err = v.samples(samples, ch)
		for i := start; i < len(samples); i++ {
			samples[i].InlineQoS, samples[i].Payload = slices.Clone(samples[i].InlineQoS), slices.Clone(samples[i].Payload)
		}
		replaced = append(replaced, chunk{stream: ch.stream, last: ch.last, at: ch.at})
		keys, written = append(keys, ch.last), written+int64(ch.written)
		return err
	}); err != nil || v.firstDamage != nil || len(keys) < longRun {
		return err
	}
	c.freed = append(c.freed, freed{span, written})
	err := c.deleteChunks(span.Stream, keys[0], keys[len(keys)-1])
	for i := range replaced {
		err = errors.Join(err, c.vacate(&replaced[i]))
	}
	return errors.Join(err, c.pack(layout.Ordered(nil, samples), func([]*store.Sample, int) {}))
}
