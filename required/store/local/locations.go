package local

import (
	"encoding/binary"
	"iter"
	"slices"
	"sort"

	"ackd/ack"
	"ackd/required/store/internal/layout"
	"ackd/rtps"
)

// pageLocations trades the cost of unpacking a page against the overhead of pages.
const pageLocations = 128

// location is where a sample's bytes are.
type location struct {
	number         rtps.SequenceNumber
	segment        segmentID
	offset, length int64
}

// locations finds the stored samples of one stream. They are packed, at a few
// bytes each, and at next to nothing for samples of one size that came together.
type locations struct {
	pages []page // in rising order
}

type page struct {
	first, last rtps.SequenceNumber
	packed      []byte
}

// A page is a list of groups. A group's samples are equally long, equally far apart
// in number, and end to end in one segment. It begins with that length, whose low
// bits say which fields follow beside the step in number.
const (
	groupRepeats = 1 << iota // the number of samples after the first
	groupJumps               // the change in segment, and the distance from the last sample's end
	groupBits    = iota
)

// continues reports whether l's bytes come right after those of before.
func (l location) continues(before location) bool {
	return l.segment == before.segment && l.offset == before.offset+before.length
}

func packPage(samples []location) page {
	var scratch [8 * pageLocations]byte
	b, before := scratch[:0], location{number: samples[0].number}
	for rest := samples; len(rest) > 0; {
		l, n := rest[0], 1
		step := l.number - before.number
		for n < len(rest) && rest[n].number-rest[n-1].number == step && rest[n].length == l.length && rest[n].continues(rest[n-1]) {
			n++
		}
		head := uint64(l.length) << groupBits
		if n > 1 {
			head |= groupRepeats
		}
		if !l.continues(before) {
			head |= groupJumps
		}
		b = binary.AppendUvarint(binary.AppendUvarint(b, head), uint64(step))
		if head&groupRepeats != 0 {
			b = binary.AppendUvarint(b, uint64(n-1))
		}
		if head&groupJumps != 0 {
			b = binary.AppendVarint(b, int64(l.segment-before.segment))
			b = binary.AppendVarint(b, l.offset-before.offset-before.length)
		}
		before, rest = rest[n-1], rest[n:]
	}
	return page{samples[0].number, before.number, slices.Clone(b)}
}

func (p *page) all(yield func(location) bool) {
	l := location{number: p.first}
	for c := (layout.Cursor{Rest: p.packed}); len(c.Rest) > 0; {
		head, step, repeats := c.Uvarint(), rtps.SequenceNumber(c.Uvarint()), uint64(0)
		l.offset, l.length = l.offset+l.length, int64(head>>groupBits)
		if head&groupRepeats != 0 {
			repeats = c.Uvarint()
		}
		if head&groupJumps != 0 {
			l.segment += segmentID(c.Varint())
			l.offset += c.Varint()
		}
		for ; ; repeats-- {
			if l.number += step; !yield(l) {
				return
			}
			if repeats == 0 {
				break
			}
			l.offset += l.length
		}
	}
}

// find returns the first page that ends at number or later.
func (x *locations) find(number rtps.SequenceNumber) int {
	return sort.Search(len(x.pages), func(i int) bool { return x.pages[i].last >= number })
}

// within yields the samples in r.
func (x *locations) within(r ack.Range) iter.Seq[location] {
	return func(yield func(location) bool) {
		for i := x.find(r.First); i < len(x.pages); i++ {
			for l := range x.pages[i].all {
				if l.number > r.Last || l.number >= r.First && !yield(l) {
					return
				}
			}
		}
	}
}

func (x *locations) contains(number rtps.SequenceNumber) bool {
	for range x.within(ack.Range{First: number, Last: number}) {
		return true
	}
	return false
}

// put adds samples, which are in rising order. It tells replaced of the old
// location of each that was there already.
func (x *locations) put(samples []location, replaced func(location)) {
	var scratch [pageLocations + runSamples]location
	for len(samples) > 0 {
		merged := scratch[:0]
		from := min(x.find(samples[0].number), max(len(x.pages)-1, 0))
		to := min(from+1, len(x.pages))
		if from < to {
			for old := range x.pages[from].all {
				for len(samples) > 0 && samples[0].number < old.number {
					merged, samples = append(merged, samples[0]), samples[1:]
				}
				if len(samples) > 0 && samples[0].number == old.number {
					replaced(old)
					old, samples = samples[0], samples[1:]
				}
				merged = append(merged, old)
			}
		}
		size := pageLocations
		if to == len(x.pages) {
			merged, samples = append(merged, samples...), nil
		} else if len(merged) > size {
			size = min(size, (len(merged)+1)/2) // leave room for the next hole to be filled
		}
		pages := make([]page, 0, 4)
		for part := range slices.Chunk(merged, size) {
			pages = append(pages, packPage(part))
		}
		x.pages = slices.Replace(x.pages, from, to, pages...)
	}
}

// remove takes out the samples in spans of this stream, and tells of each.
func (x *locations) remove(spans layout.Spans, removed func(location)) {
	var scratch [pageLocations]location
	from := x.find(spans[0].First)
	kept, end := from, from
	for ; end < len(x.pages) && len(spans) > 0; end++ {
		p := x.pages[end]
		if p.last >= spans[0].First {
			left := scratch[:0]
			for l := range p.all {
				for len(spans) > 0 && spans[0].Last < l.number {
					spans = spans[1:]
				}
				if len(spans) > 0 && spans[0].First <= l.number {
					removed(l)
				} else {
					left = append(left, l)
				}
			}
			if len(left) == 0 {
				continue
			}
			p = packPage(left)
		}
		x.pages[kept] = p
		kept++
	}
	if gone := end - kept; gone > 0 && kept < len(x.pages)-end { // the usual case, which must not move a long backlog
		copy(x.pages[gone:end], x.pages[:kept])
		clear(x.pages[:gone])
		x.pages = x.pages[gone:]
	} else {
		x.pages = slices.Delete(x.pages, kept, end)
	}
	if len(x.pages) == 0 {
		x.pages = nil
	}
}

// absent appends to out what has no stored sample of spans of this stream. Each
// piece is stretched up to the next sample, so that there are few.
func (x *locations) absent(out, spans layout.Spans) layout.Spans {
	next := rtps.SequenceNumber(0) // all below it has been seen to
	for _, span := range spans {
		gap := span
		if gap.First = max(span.First, next); gap.First > span.Last {
			continue
		}
		for l := range x.within(ack.Range{First: gap.First, Last: rtps.MaxSequenceNumber}) {
			if gap.Last = l.number - 1; gap.First <= gap.Last {
				out = append(out, gap)
			}
			if gap.First = l.number + 1; gap.First > span.Last {
				break
			}
		}
		if next = gap.First; next <= span.Last {
			gap.Last = rtps.MaxSequenceNumber
			return append(out, gap)
		}
	}
	return out
}
