package cluster

import (
	"context"
	"errors"
	"slices"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"ackd/ack"
	"ackd/required/store"
	"ackd/required/store/internal/layout"
)

const (
	// chunkBytes bounds what a read of one sample costs.
	chunkBytes = 512 << 10
	// headroom is left in a message for its subject and its fixed headers.
	headroom = 1 << 10
)

var errReadOnly = errors.New("the store is open for reading only")

// Commit implements [store.Store]. It returns once JetStream has confirmed every
// write. A sample that another daemon has stored, or removed, is not stored again.
func (s *Store) Commit(batch *store.Batch) error {
	if s.options.ReadOnly {
		return errReadOnly
	}
	samples := runsOf(layout.Ordered(nil, batch.Samples), func(s *store.Sample) store.StreamID { return s.Stream })
	removed := runsOf(layout.Merge(nil, batch.Removed), func(s store.Span) store.StreamID { return s.Stream })
	var ctx context.Context = s.connection.Load()
	err := each(ctx, samples, s.addSamples)
	if err == nil {
		err = each(ctx, lastOfEachKey(batch.Records), s.putRecord)
	}
	if err == nil {
		err = each(ctx, removed, s.removeSpans)
	}
	return s.explain(err)
}

// runsOf cuts a list that is sorted by stream into one run for each.
func runsOf[T any](items []T, stream func(T) store.StreamID) (runs [][]T) {
	for len(items) > 0 {
		n := 1
		for n < len(items) && stream(items[n]) == stream(items[0]) {
			n++
		}
		runs, items = append(runs, items[:n]), items[n:]
	}
	return runs
}

// each does the work for several items at a time, and stops at the first error.
func each[T any](ctx context.Context, items []T, work func(context.Context, T) error) error {
	if len(items) == 1 {
		return work(ctx, items[0])
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallel)
	for _, item := range items {
		group.Go(func() error { return work(ctx, item) })
	}
	return group.Wait()
}

// messageLimit is the most that one message may carry.
func (s *Store) messageLimit() int { return int(min(s.conn.MaxPayload()-headroom, chunkBytes)) }

// messageSize is what a message should carry on the link as it is now. Two fill the window.
func (s *Store) messageSize() int { return min(s.messageLimit(), s.up.limit()/2) }

func (s *Store) publish(ctx context.Context, m *nats.Msg, options ...jetstream.PublishOpt) (sequence uint64, err error) {
	err = s.up.transfer(ctx, &s.link, m.Size(), func(ctx context.Context) error {
		confirmed, err := s.js.PublishMsg(ctx, m, append(options, jetstream.WithRetryAttempts(0))...)
		if err == nil {
			s.budget.spend(m.Size())
			sequence = confirmed.Sequence
		}
		return err
	})
	return sequence, err
}

// draft is a message that is yet to be appended. Its samples go in its body.
type draft struct {
	*message
	samples []*store.Sample
}

// extend appends to a stream's log what next returns, until that is nothing. next
// sees the log as it stands, and is asked again if another daemon gets in first.
func (s *Store) extend(ctx context.Context, id store.StreamID, next func(*streamLog) draft) error {
	var body []byte
	for {
		s.mu.Lock()
		log := s.logOf(id)
		head, d := log.head, next(log)
		s.mu.Unlock()
		if d.message == nil {
			return nil
		}
		body = body[:0]
		for _, sample := range d.samples {
			body = layout.AppendSample(body, sample)
		}
		out := &nats.Msg{Subject: s.names.log(id), Header: d.header(s.self), Data: body}
		sequence, err := s.publish(ctx, out, jetstream.WithExpectLastSequencePerSubject(head))
		if err == nil {
			d.sequence, d.own = sequence, true
			s.mu.Lock()
			s.take(id, d.message)
			s.mu.Unlock()
		} else if conflicts(err) {
			if err = s.awaitHead(ctx, id, head+1, rivalWait); err != nil {
				err = s.catchUp(ctx, id)
			}
		}
		if err != nil {
			return err
		}
	}
}

func (s *Store) addSamples(ctx context.Context, samples []*store.Sample) error {
	for len(samples) > 0 {
		limit := s.messageSize()
		s.mu.Lock()
		n := slices.IndexFunc(samples, func(sample *store.Sample) bool {
			return costOf(sample) > limit || len(s.uploads) > 0 && s.uploads[sampleKey(sample)] != nil
		})
		s.mu.Unlock()
		var err error
		switch {
		case n == 0:
			n, err = 1, s.addLarge(ctx, samples[0])
		case n < 0:
			n = len(samples)
			fallthrough
		default:
			err = s.addSmall(ctx, samples[:n])
		}
		if err != nil {
			return err
		}
		samples = samples[n:]
	}
	return nil
}

func costOf(sample *store.Sample) int { return layout.SampleSize(sample) + itemCost }

func (s *Store) addSmall(ctx context.Context, samples []*store.Sample) error {
	most := s.messageLimit()
	return s.extend(ctx, samples[0].Stream, func(log *streamLog) draft {
		samples = s.skipKnown(log, samples)
		return pack(samples, min(most, s.up.limit()/2), func(sample *store.Sample) bool { return log.at(sample.Number).message == nil })
	})
}

// skipKnown returns the samples from the first that the log does not name. The
// daemon is told of those that another has delivered already.
func (s *Store) skipKnown(log *streamLog, samples []*store.Sample) []*store.Sample {
	var removed ack.Set
	for ; len(samples) > 0; samples = samples[1:] {
		number := samples[0].Number
		known := log.at(number)
		if known.message == nil {
			break
		}
		if known.tombstone() {
			removed.Add(ack.Range{First: number, Last: number})
		}
	}
	s.report(store.Change{Removed: spansOf(log.id, removed)})
	return samples
}

// pack drafts a chunk of as many of the wanted samples as fit, from the front.
func pack(samples []*store.Sample, limit int, wanted func(*store.Sample) bool) (d draft) {
	var entries []store.Entry
	for _, sample := range samples {
		if !wanted(sample) {
			continue
		}
		if limit -= costOf(sample); len(entries) == itemsPerMessage || limit < 0 && len(entries) > 0 {
			break
		}
		d.samples, entries = append(d.samples, sample), append(entries, layout.EntryOf(sample))
	}
	if len(entries) > 0 {
		d.message = newChunk(entries)
	}
	return d
}

// addLarge stores a sample in parts, and then a chunk that names them.
func (s *Store) addLarge(ctx context.Context, sample *store.Sample) error {
	known := func(log *streamLog) bool {
		if len(s.skipKnown(log, []*store.Sample{sample})) > 0 {
			return false
		}
		s.endUpload(sampleKey(sample), log.at(sample.Number).parts) // another daemon may have been first
		return true
	}
	s.mu.Lock()
	done := known(s.logOf(sample.Stream))
	s.mu.Unlock()
	if done {
		return nil
	}
	parts, err := s.putParts(ctx, sampleKey(sample), layout.AppendSample(nil, sample))
	if err != nil {
		return err
	}
	return s.extend(ctx, sample.Stream, func(log *streamLog) draft {
		if known(log) {
			return draft{}
		}
		m := newChunk([]store.Entry{layout.EntryOf(sample)})
		m.parts = parts
		return draft{message: m}
	})
}

func (s *Store) removeSpans(ctx context.Context, spans []store.Span) error {
	most := s.messageLimit() / itemCost
	return s.extend(ctx, spans[0].Stream, func(log *streamLog) draft {
		for len(spans) > 0 && len(log.chunks(spans[0].Range)) == 0 {
			spans = spans[1:]
		}
		numbers := log.tombstoneFor(spans)
		if len(numbers) == 0 {
			return draft{}
		}
		return draft{message: &message{numbers: numbers[:min(len(numbers), most)]}}
	})
}
