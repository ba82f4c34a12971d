package local

import (
	"cmp"

	"ackd/required/store"
	"ackd/required/store/internal/layout"
)

// loadStep is about how many records or entries Load reports at a time.
const loadStep = 1024

func (s *Store) read(use func(*view) error) error {
	s.reading.RLock()
	defer s.reading.RUnlock()
	return s.withEngine(func(e *engine) error { return s.withView(e, use) })
}

// Load implements [store.Store]. It fails with [ErrDamaged] if a record or an
// entry cannot be read, since what that stood for could not be counted as lost.
func (s *Store) Load(apply func(store.Change)) error {
	s.writing.Lock() // keeps the engine from being replaced
	defer s.writing.Unlock()
	l := loader{apply: apply, next: key{kindIndex}}
	for {
		s.fallBack()
		err := s.read(l.load)
		if err == nil {
			return nil
		}
		if s.engine == nil || s.engine.fuse.err() == nil {
			return explain(s.dir, s.options, err)
		}
	}
}

// loader is a Load, which can go on with another engine if Pebble fails meanwhile.
type loader struct {
	apply      func(store.Change)
	hasRecords bool
	next       key
}

func (l *loader) load(v *view) error {
	if !l.hasRecords {
		var records []store.Record
		if err := v.records(func(record store.Record) error {
			records = append(records, record)
			return nil
		}); err != nil {
			return err
		}
		l.apply(store.Change{Records: records})
		l.hasRecords = true
	}
	entries := make([]store.Entry, 0, loadStep+chunkSamples)
	v.from, v.to = l.next, key{kindIndex + 1}
	err := v.chunksBetween(func(c *chunk) error {
		l.next = chunkKey(kindIndex, c.stream, c.last+1)
		if entries = append(entries, c.entries...); len(entries) >= loadStep {
			l.apply(store.Change{Added: entries})
			entries = entries[:0]
		}
		return nil
	})
	l.apply(store.Change{Added: entries})
	return cmp.Or(err, v.firstDamage)
}

// Read implements [store.Store]. The samples of one call share one buffer. It
// fails with [ErrDamaged] rather than leave out a sample that Salvage may save.
func (s *Store) Read(spans []store.Span) (samples []store.Sample, err error) {
	err = s.read(func(v *view) error {
		plan, err := v.plan(spans)
		if err = cmp.Or(err, v.firstDamage); err != nil {
			return err
		}
		if samples, err = v.fetch(plan); err == nil && v.blind {
			samples, err = nil, v.firstDamage
		}
		return err
	})
	return samples, err
}

// readPlan is what the index says of a Read.
type readPlan struct {
	chunks  []chunk // cut to the entries wanted
	samples int
	bytes   int
}

func (v *view) plan(spans []store.Span) (plan readPlan, err error) {
	var entries []store.Entry
	for _, span := range spans {
		if span = layout.Clip(span); span.Last < span.First {
			continue
		}
		if err := v.chunks(span.Stream, span.First, span.Last, func(c *chunk) error {
			if cap(entries)-len(entries) < len(c.entries) {
				entries = make([]store.Entry, 0, max(len(c.entries), min(2*cap(entries), loadStep)))
			}
			start := len(entries)
			for _, e := range c.entries {
				if e.Number >= span.First && e.Number <= span.Last {
					entries = append(entries, e)
					plan.bytes += e.Size
				}
			}
			plan.add(c, entries[start:])
			return nil
		}); err != nil {
			return plan, err
		}
	}
	return plan, nil
}

func (p *readPlan) add(c *chunk, entries []store.Entry) {
	if len(entries) > 0 {
		p.samples += len(entries)
		p.chunks = append(p.chunks, chunk{stream: c.stream, last: c.last, written: c.written, at: c.at, entries: entries})
	}
}

func (v *view) fetch(plan readPlan) (samples []store.Sample, err error) {
	samples = make([]store.Sample, 0, plan.samples)
	buffer := make([]byte, 0, plan.bytes)
	own := func(b []byte) []byte {
		if len(b) == 0 {
			return nil
		}
		start := len(buffer)
		buffer = append(buffer, b...)
		return buffer[start:len(buffer):len(buffer)]
	}
	for i := range plan.chunks {
		start := len(samples)
		if samples, err = v.samples(samples, &plan.chunks[i]); err != nil {
			return nil, err
		}
		for j := start; j < len(samples); j++ {
			samples[j].InlineQoS, samples[j].Payload = own(samples[j].InlineQoS), own(samples[j].Payload)
		}
	}
	return samples, nil
}
