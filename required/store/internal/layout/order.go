package layout

import (
	"cmp"
	"slices"
	"sort"

	"ackd/required/store"
	"ackd/rtps"
)

// Ordered appends to out the samples by stream and number, each once.
func Ordered(out []*store.Sample, samples []store.Sample) []*store.Sample {
	for i := range samples {
		out = append(out, &samples[i])
	}
	slices.SortFunc(out, func(a, b *store.Sample) int {
		if a.Stream != b.Stream {
			return cmp.Compare(a.Stream, b.Stream)
		}
		return cmp.Or(cmp.Compare(a.Number, b.Number), cmp.Compare(a.Received, b.Received))
	})
	return slices.CompactFunc(out, func(a, b *store.Sample) bool {
		return a.Stream == b.Stream && a.Number == b.Number
	})
}

// Clip cuts a span to the numbers that a sample can have.
func Clip(span store.Span) store.Span {
	span.First, span.Last = max(span.First, 0), min(span.Last, rtps.MaxSequenceNumber)
	return span
}

// Spans is a list of spans by stream and number, of which no two touch.
type Spans []store.Span

// Merge returns the spans in order, with those that touch joined. It uses the
// memory of out.
func Merge(out Spans, spans []store.Span) Spans {
	out = append(out[:0], spans...)
	slices.SortFunc(out, func(a, b store.Span) int {
		return cmp.Or(cmp.Compare(a.Stream, b.Stream), cmp.Compare(a.First, b.First))
	})
	n := 0
	for _, span := range out {
		switch span = Clip(span); {
		case span.Last < span.First:
		case n > 0 && out[n-1].Stream == span.Stream && span.First <= out[n-1].Last+1:
			out[n-1].Last = max(out[n-1].Last, span.Last)
		default:
			out[n] = span
			n++
		}
	}
	return out[:n]
}

// Cover reports whether one of the spans holds the entry's number.
func (s Spans) Cover(e *store.Entry) bool {
	i := sort.Search(len(s), func(i int) bool {
		return s[i].Stream > e.Stream || s[i].Stream == e.Stream && s[i].Last >= e.Number
	})
	return i < len(s) && s[i].Stream == e.Stream && s[i].First <= e.Number
}
