package local

import (
	"cmp"
	"iter"
	"slices"

	"ackd/ack"
	"ackd/required/store"
	"ackd/required/store/internal/layout"
)

// listingCost is the most that a sample usually takes in a listing. Were it not
// counted, a segment of tiny samples would look worth moving however often it was moved.
const listingCost = 24

// catalog is what the log's listings add up to: where each stored sample and record
// is, and how much of each segment is still needed. It does no I/O.
type catalog struct {
	segments []*segment // oldest first
	streams  map[store.StreamID]*stream
	records  map[store.Key]record

	codec runCodec
	added []location
}

// stream is kept for as long as a segment has bytes of its samples, stored or removed.
type stream struct {
	locations
	segments []segmentID // those segments, oldest first
}

// record is kept for as long as a segment mentions its key.
type record struct {
	segment  segmentID // of the last mention, which is the one in force
	size     int64
	mentions int32 // by how many segments
	deleted  bool
}

// needed returns the bytes that must outlive the record's segment. A deletion is
// needed only while it hides what another segment says.
func (r record) needed() int64 {
	if r.deleted && r.mentions < 2 {
		return 0
	}
	return r.size
}

func newCatalog() catalog {
	return catalog{streams: map[store.StreamID]*stream{}, records: map[store.Key]record{}}
}

// segment returns the segment of that id, or nil if the log no longer has it.
func (c *catalog) segment(id segmentID) *segment {
	i, found := slices.BinarySearchFunc(c.segments, id, func(s *segment, id segmentID) int { return cmp.Compare(s.id, id) })
	if !found {
		return nil
	}
	return c.segments[i]
}

// extents lists the segments, but for one.
func (c *catalog) extents(without *segment) (extents []extent) {
	for _, seg := range c.segments {
		if seg != without {
			extents = append(extents, seg.extent)
		}
	}
	return extents
}

// apply takes in a listing of the newest segment, whose runs count from base.
func (c *catalog) apply(seg *segment, l *listing, base int64) error {
	holder := seg
	release := func(at location) {
		if holder.id != at.segment {
			holder = c.segment(at.segment)
		}
		holder.sampleBytes -= at.length + listingCost
	}
	for id, spans := range byStream(l.removed) {
		if s := c.streams[id]; s != nil {
			s.remove(spans, release)
		}
	}
	for _, r := range l.records {
		now := c.records[r.Key]
		if now.mentions == 0 || now.segment != seg.id {
			now.mentions++
		}
		now.segment, now.size, now.deleted = seg.id, int64(len(r.Key)+len(r.Value)+1), r.Value == nil
		c.setRecord(r.Key, now)
	}
	for _, r := range l.runs {
		samples, err := c.codec.unpack(r, base)
		if err != nil {
			return err
		}
		s := c.streams[r.stream]
		if s == nil {
			s = new(stream)
			c.streams[r.stream] = s
		}
		if n := len(s.segments); n == 0 || s.segments[n-1] != seg.id {
			s.segments = append(s.segments, seg.id)
		}
		c.added = c.added[:0]
		for i := range samples {
			sample := &samples[i]
			c.added = append(c.added, location{sample.Number, seg.id, sample.offset, sample.length})
			seg.sampleBytes += sample.length + listingCost
		}
		s.put(c.added, release)
	}
	return nil
}

func (c *catalog) setRecord(key store.Key, now record) {
	if old, known := c.records[key]; known {
		c.segment(old.segment).recordBytes -= old.needed()
	}
	if now.mentions <= 0 {
		delete(c.records, key)
		return
	}
	c.records[key] = now
	c.segment(now.segment).recordBytes += now.needed()
}

// drop forgets a segment of which nothing is needed. contents is its index.
func (c *catalog) drop(seg *segment, contents *listing) {
	for _, r := range contents.records {
		now := c.records[r.Key]
		if now.mentions--; now.segment == seg.id {
			now.mentions = 0
		}
		c.setRecord(r.Key, now)
	}
	for _, r := range contents.runs {
		if s := c.streams[r.stream]; s != nil {
			if s.segments = slices.DeleteFunc(s.segments, func(id segmentID) bool { return id == seg.id }); len(s.segments) == 0 {
				delete(c.streams, r.stream)
			}
		}
	}
	c.segments = slices.DeleteFunc(c.segments, func(other *segment) bool { return other == seg })
}

// storedIn cuts samples of one stream, in rising order, to those that are still
// stored at their offset in a segment.
func (c *catalog) storedIn(seg *segment, samples []listed) []listed {
	if len(samples) == 0 || c.streams[samples[0].Stream] == nil {
		return nil
	}
	kept, rest := samples[:0], samples
	for at := range c.streams[samples[0].Stream].within(ack.Range{First: samples[0].Number, Last: samples[len(samples)-1].Number}) {
		for rest[0].Number < at.number {
			rest = rest[1:]
		}
		if rest[0].Number == at.number && at.segment == seg.id && at.offset == rest[0].offset {
			kept = append(kept, rest[0])
		}
	}
	return kept
}

// neededRemovals returns what must be said again of a segment's removals once it is
// gone, or the samples of older segments would come back. It also returns the
// oldest of those segments.
func (c *catalog) neededRemovals(seg *segment, removed layout.Spans) (needed layout.Spans, oldest segmentID) {
	oldest = seg.id
	for id, spans := range byStream(removed) {
		if s := c.streams[id]; s != nil && s.segments[0] < seg.id {
			needed, oldest = s.absent(needed, spans), min(oldest, s.segments[0])
		}
	}
	return needed, oldest
}

// byStream yields the spans of each stream.
func byStream(spans layout.Spans) iter.Seq2[store.StreamID, layout.Spans] {
	return func(yield func(store.StreamID, layout.Spans) bool) {
		for len(spans) > 0 {
			n := 1
			for n < len(spans) && spans[n].Stream == spans[0].Stream {
				n++
			}
			if !yield(spans[0].Stream, spans[:n]) {
				return
			}
			spans = spans[n:]
		}
	}
}

// stillIn appends to spans the numbers of a stretch that are still in its segment.
// A sealed segment gains no samples, so they are also still at their offsets.
func (c *catalog) stillIn(spans layout.Spans, part *stretch) layout.Spans {
	numbers := ack.Range{First: part.samples[0].number, Last: part.samples[len(part.samples)-1].number}
	for at := range c.streams[part.stream].within(numbers) {
		if at.segment == part.segment.id {
			spans = appendNumber(spans, part.stream, at.number)
		}
	}
	return spans
}
