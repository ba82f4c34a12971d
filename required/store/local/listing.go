package local

import (
	"encoding/binary"
	"math"

	"github.com/klauspost/compress/s2"

	"ackd/required/store"
	"ackd/required/store/internal/layout"
	"ackd/rtps"
)

// runSamples bounds a run, and so what has to be unpacked to find one sample.
const runSamples = 256

// listing says what a frame changes. An index file has one for a whole segment.
// The removals take effect before the runs.
type listing struct {
	segments []extent // all that the log has from here on, or none for no change
	removed  layout.Spans
	records  []store.Record
	runs     []run
}

// extent is a segment and its length, which is zero while it is being written.
type extent struct {
	segmentName
	length int64
}

// run lists samples of one stream, in rising order. It stays packed until needed.
type run struct {
	stream store.StreamID
	packed []byte
	at     int64 // where packed lies in the listing that it was parsed from
}

// firstOf returns the number of a run's first sample, with which its entries begin.
func firstOf(r run) rtps.SequenceNumber {
	c := layout.Cursor{Rest: r.packed}
	c.Rest = c.Field()
	return rtps.SequenceNumber(c.Uvarint())
}

// listed is a sample's entry, and where its bytes are.
type listed struct {
	store.Entry
	offset, length int64
}

func (l *listing) append(b []byte) []byte {
	b = binary.AppendUvarint(b, uint64(len(l.segments)))
	for _, e := range l.segments {
		b = binary.AppendUvarint(b, uint64(e.id))
		b = binary.LittleEndian.AppendUint64(b, e.tag)
		b = binary.AppendUvarint(b, uint64(e.length))
	}
	b = appendRecords(appendSpans(b, l.removed), l.records)
	for _, r := range l.runs {
		b = layout.AppendField(binary.LittleEndian.AppendUint64(b, uint64(r.stream)), r.packed)
	}
	return b
}

// parseListing returns a listing whose runs are views into b.
func parseListing(b []byte) (l listing, err error) {
	c := &layout.Cursor{Rest: b}
	for n := c.Uvarint(); n > 0 && !c.Failed; n-- {
		e := extent{segmentName{segmentID(c.Uvarint()), c.Uint64()}, int64(c.Uvarint())}
		if last := len(l.segments) - 1; e.length < 0 || last >= 0 && l.segments[last].id >= e.id {
			c.Fail()
		}
		l.segments = append(l.segments, e)
	}
	l.removed, l.records = parseSpans(c), parseRecords(c)
	for len(c.Rest) > 0 {
		r := run{stream: store.StreamID(c.Uint64()), packed: c.Field()}
		r.at = int64(len(b) - len(c.Rest) - len(r.packed))
		l.runs = append(l.runs, r)
	}
	if c.Failed {
		return listing{}, layout.ErrMalformed
	}
	return l, nil
}

// appendSpans writes each span as its distance from the last of the same stream,
// or as a zero, the stream and its first number. Its length follows.
func appendSpans(b []byte, spans layout.Spans) []byte {
	b = binary.AppendUvarint(b, uint64(len(spans)))
	for i, span := range spans {
		if i > 0 && spans[i-1].Stream == span.Stream {
			b = binary.AppendUvarint(b, uint64(span.First-spans[i-1].Last))
		} else {
			b = binary.LittleEndian.AppendUint64(append(b, 0), uint64(span.Stream))
			b = binary.AppendUvarint(b, uint64(span.First))
		}
		b = binary.AppendUvarint(b, uint64(span.Last-span.First))
	}
	return b
}

func parseSpans(c *layout.Cursor) (spans layout.Spans) {
	var span store.Span
	for n := c.Uvarint(); n > 0 && !c.Failed; n-- {
		if distance := parseNumber(c); distance > 0 {
			span.First = span.Last + distance
		} else {
			span.Stream, span.First = store.StreamID(c.Uint64()), parseNumber(c)
		}
		span.Last = span.First + parseNumber(c)
		if span.First < 0 || span.Last < span.First || span.Last > rtps.MaxSequenceNumber {
			c.Fail()
		}
		spans = append(spans, span)
	}
	return spans
}

func parseNumber(c *layout.Cursor) rtps.SequenceNumber {
	n := c.Uvarint()
	if n > uint64(rtps.MaxSequenceNumber) {
		c.Fail()
		return 0
	}
	return rtps.SequenceNumber(n)
}

// appendRecords compresses the records together, in Snappy's block format. Those of
// one commit are much alike, and on a slow topic they outweigh the samples.
func appendRecords(b []byte, records []store.Record) []byte {
	if len(records) == 0 {
		return layout.AppendField(b, nil)
	}
	size := 0
	for _, r := range records {
		size += len(r.Key) + len(r.Value) + binary.MaxVarintLen64
	}
	plain := make([]byte, 0, size)
	for _, r := range records {
		if plain = layout.AppendField(plain, []byte(r.Key)); r.Value == nil {
			plain = append(plain, 0)
		} else {
			plain = append(binary.AppendUvarint(plain, uint64(len(r.Value))+1), r.Value...)
		}
	}
	return layout.AppendField(b, s2.EncodeSnappy(nil, plain))
}

func parseRecords(from *layout.Cursor) (records []store.Record) {
	const bestRatio = 32 // Snappy takes at least 3 bytes for 64
	packed := from.Field()
	if len(packed) == 0 {
		return nil
	}
	if size, err := s2.DecodedLen(packed); err != nil || size/bestRatio > len(packed) {
		from.Fail()
		return nil
	}
	plain, err := s2.Decode(nil, packed)
	c := layout.Cursor{Rest: plain}
	for len(c.Rest) > 0 {
		r := store.Record{Key: store.Key(c.Field())}
		if size := c.Uvarint(); size == 1 {
			r.Value = []byte{}
		} else if size > 1 {
			r.Value = c.Take(size - 1)
		}
		records = append(records, r)
	}
	if err != nil || c.Failed {
		from.Fail()
	}
	return records
}

// runCodec packs and unpacks runs, and keeps its memory from one to the next.
type runCodec struct {
	entries []store.Entry
	samples []listed
	field   []byte
}

// pack returns the run of a stream's samples. After their entries comes, for each,
// its length beyond its entry's size, and how far it lies from the end of the last.
func (c *runCodec) pack(stream store.StreamID, samples []listed) run {
	c.entries = c.entries[:0]
	for i := range samples {
		c.entries = append(c.entries, samples[i].Entry)
	}
	c.field = layout.AppendEntries(c.field[:0], c.entries)
	b := layout.AppendField(make([]byte, 0, len(c.field)+len(samples)+binary.MaxVarintLen64), c.field)
	var end int64
	for i := range samples {
		s := &samples[i]
		if overhead := uint64(s.length-int64(s.Size)) << 1; s.offset == end {
			b = binary.AppendUvarint(b, overhead)
		} else {
			b = binary.AppendVarint(binary.AppendUvarint(b, overhead|1), s.offset-end)
		}
		end = s.offset + s.length
	}
	return run{stream: stream, packed: b}
}

// unpack returns a run's samples, valid until the next call. Their offsets count
// from base.
func (c *runCodec) unpack(r run, base int64) (_ []listed, err error) {
	from := layout.Cursor{Rest: r.packed}
	if c.entries, err = layout.ParseEntries(c.entries[:0], r.stream, from.Field()); err != nil {
		return nil, err
	}
	c.samples = c.samples[:0]
	for _, e := range c.entries {
		overhead := from.Uvarint()
		if overhead&1 != 0 {
			base += from.Varint()
		}
		if base < 0 || base > math.MaxInt64/2 || overhead > math.MaxUint16 || e.Number > rtps.MaxSequenceNumber {
			return nil, layout.ErrMalformed
		}
		length := int64(e.Size) + int64(overhead>>1)
		c.samples, base = append(c.samples, listed{e, base, length}), base+length
	}
	if from.Failed {
		return nil, layout.ErrMalformed
	}
	return c.samples, nil
}
