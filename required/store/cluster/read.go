package cluster

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sort"
	"sync"

	"github.com/nats-io/nats.go/jetstream"

	"ackd/required/store"
	"ackd/required/store/internal/layout"
)

// cachedChunks is how many chunks are kept, since a reader's window is smaller than one.
const cachedChunks = 16

// place is where a run of a stream's samples is.
type place struct {
	stream store.StreamID
	extent
}

// Read implements [store.Store].
func (s *Store) Read(spans []store.Span) ([]store.Sample, error) {
	samples, err := s.read(s.connection.Load(), spans)
	return samples, s.explain(err)
}

func (s *Store) read(ctx context.Context, spans []store.Span) ([]store.Sample, error) {
	lost := map[*message]bool{}
	for {
		places := slices.DeleteFunc(s.locate(spans), func(p place) bool { return lost[p.message] })
		chunks, missing, err := s.fetchAll(ctx, places)
		if err != nil {
			return nil, err
		}
		if len(missing) == 0 {
			return collect(places, chunks), nil
		}
		// Another daemon may have moved their samples, which the log will then show.
		for _, p := range missing {
			if err := s.catchUp(ctx, p.stream); err != nil {
				return nil, err
			}
			lost[p.message] = true
		}
	}
}

func (s *Store) locate(spans []store.Span) (places []place) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, span := range spans {
		if log := s.logs[span.Stream]; log != nil {
			for _, e := range log.chunks(span.Range) {
				places = append(places, place{span.Stream, e})
			}
		}
	}
	return places
}

// fetchAll gets the samples of each chunk, and lists those that the cluster no longer has.
func (s *Store) fetchAll(ctx context.Context, places []place) (chunks map[*message][]store.Sample, missing []place, err error) {
	chunks = map[*message][]store.Sample{}
	var distinct []place
	for _, p := range places {
		if _, listed := chunks[p.message]; !listed {
			chunks[p.message], distinct = nil, append(distinct, p)
		}
	}
	var mu sync.Mutex
	err = each(ctx, distinct, func(ctx context.Context, p place) error {
		samples, err := s.fetch(ctx, p.stream, p.message)
		mu.Lock()
		defer mu.Unlock()
		if chunks[p.message] = samples; errors.Is(err, jetstream.ErrMsgNotFound) {
			missing, err = append(missing, p), nil
		}
		return err
	})
	return chunks, missing, err
}

// fetch returns the intact samples of a chunk, which the caller must not change.
func (s *Store) fetch(ctx context.Context, id store.StreamID, m *message) ([]store.Sample, error) {
	if samples := s.cache.get(m); samples != nil {
		return samples, nil
	}
	sequences := m.parts
	if len(sequences) == 0 {
		sequences = []uint64{m.sequence}
	}
	body, err := s.getBody(ctx, sequences)
	if err != nil {
		return nil, err
	}
	samples := make([]store.Sample, 0, m.count)
	for len(body) > 0 {
		var sample store.Sample
		if body, err = layout.ParseSample(&sample, id, body); err == nil {
			samples = append(samples, sample)
		}
	}
	if int64(len(samples)) < m.count {
		s.log.Error("a message of the store is damaged", "stream", id, "sequence", m.sequence)
	}
	if len(m.parts) == 0 {
		s.cache.put(m, samples)
	}
	return samples, nil
}

// collect copies the samples at the places out of their chunks.
func collect(places []place, chunks map[*message][]store.Sample) (out []store.Sample) {
	for _, p := range places {
		samples := chunks[p.message]
		first := sort.Search(len(samples), func(i int) bool { return samples[i].Number >= p.First })
		for _, sample := range samples[first:] {
			if sample.Number > p.Last {
				break
			}
			sample.InlineQoS, sample.Payload = bytes.Clone(sample.InlineQoS), bytes.Clone(sample.Payload)
			out = append(out, sample)
		}
	}
	return out
}

// chunkCache keeps the chunks that were fetched last.
type chunkCache struct {
	mu      sync.Mutex
	next    int
	keys    [cachedChunks]*message
	samples [cachedChunks][]store.Sample
}

func (c *chunkCache) get(m *message) []store.Sample {
	c.mu.Lock()
	defer c.mu.Unlock()
	if i := slices.Index(c.keys[:], m); i >= 0 {
		return c.samples[i]
	}
	return nil
}

func (c *chunkCache) put(m *message, samples []store.Sample) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keys[c.next], c.samples[c.next] = m, samples
	c.next = (c.next + 1) % cachedChunks
}
