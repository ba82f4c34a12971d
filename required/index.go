package required

import (
	"encoding/binary"
	"iter"
	"math/bits"
	"slices"
	"sort"

	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// pageEntries trades the cost of unpacking a page against the overhead of pages.
const pageEntries = 128

// entry is one stored sample.
type entry struct {
	number   rtps.SequenceNumber
	size     int64
	received store.Stamp
	instance instanceID // zero if it is not tracked
}

// index holds a stream's entries in order of number. They are packed as
// differences, mostly at 1 to 6 bytes each, so that a backlog of millions fits in memory
// and no decision has to wait for the disk.
type index struct {
	pages []*page
	count int64
}

type page struct {
	head, tail entry
	count      int
	bytes      int64
	packed     []byte
}

// step is how an entry differs from the one before: in number, size, stamp and instance.
type step [4]int64

// usualStep is that of samples of one size that came in one datagram. A packed entry
// is a byte with a bit for each field that differs from this, and then those fields.
var usualStep = step{1, 0, 1, 0}

func (p *page) push(e entry) {
	if p.count == 0 {
		p.head, p.tail = e, e
	}
	flags := len(p.packed)
	p.packed = append(p.packed, 0)
	for i, d := range (step{int64(e.number - p.tail.number), e.size - p.tail.size, int64(e.received - p.tail.received), int64(e.instance - p.tail.instance)}) {
		if d != usualStep[i] {
			p.packed = binary.AppendVarint(p.packed, d)
			p.packed[flags] |= 1 << i
		}
	}
	p.tail = e
	p.count++
	p.bytes += e.size
}

func (p *page) all(yield func(entry) bool) {
	for e, rest := p.head, p.packed; len(rest) > 0; {
		flags, d := rest[0], usualStep
		for rest = rest[1:]; flags != 0; flags &= flags - 1 {
			v, n := binary.Varint(rest)
			d[bits.TrailingZeros8(flags)], rest = v, rest[n:]
		}
		e = entry{e.number + rtps.SequenceNumber(d[0]), e.size + d[1], e.received + store.Stamp(d[2]), e.instance + instanceID(d[3])}
		if !yield(e) {
			return
		}
	}
}

func (p *page) repack(entries []entry) {
	*p = page{packed: p.packed[:0]}
	for _, e := range entries {
		p.push(e)
	}
}

// find returns the first page that ends at number or later.
func (x *index) find(number rtps.SequenceNumber) int {
	return sort.Search(len(x.pages), func(i int) bool { return x.pages[i].tail.number >= number })
}

// add takes an entry whose number is not in the index.
func (x *index) add(e entry) {
	x.count++
	n := len(x.pages)
	if n == 0 || e.number > x.pages[n-1].tail.number {
		if n == 0 || x.pages[n-1].count >= pageEntries {
			x.pages = append(x.pages, &page{})
		}
		last := x.pages[len(x.pages)-1]
		if last.push(e); last.count == pageEntries {
			last.packed = slices.Clone(last.packed) // drop the spare capacity
		}
		return
	}
	i := x.find(e.number)
	entries := slices.Collect(x.pages[i].all)
	at := sort.Search(len(entries), func(j int) bool { return entries[j].number > e.number })
	entries = slices.Insert(entries, at, e)
	if len(entries) > pageEntries {
		upper := &page{}
		upper.repack(entries[pageEntries/2:])
		x.pages = slices.Insert(x.pages, i+1, upper)
		entries = entries[:pageEntries/2]
	}
	x.pages[i].repack(entries)
}

// remove takes out the entries in r and returns their size.
func (x *index) remove(r ack.Range) (bytes int64) {
	from := x.find(r.First)
	kept, end := from, from
	var scratch [pageEntries]entry
	for ; end < len(x.pages) && x.pages[end].head.number <= r.Last; end++ {
		p := x.pages[end]
		bytes, x.count = bytes+p.bytes, x.count-int64(p.count)
		if p.head.number >= r.First && p.tail.number <= r.Last {
			continue
		}
		left := scratch[:0]
		for e := range p.all {
			if e.number < r.First || e.number > r.Last {
				left = append(left, e)
			}
		}
		p.repack(left)
		bytes, x.count = bytes-p.bytes, x.count+int64(p.count)
		x.pages[kept] = p
		kept++
	}
	if kept == 0 { // the usual case, which must not move a long backlog
		clear(x.pages[:end])
		x.pages = x.pages[end:]
	} else {
		x.pages = slices.Delete(x.pages, kept, end)
	}
	return bytes
}

// within yields the entries in r.
func (x *index) within(r ack.Range) iter.Seq[entry] {
	return func(yield func(entry) bool) {
		for _, p := range x.pages[x.find(r.First):] {
			for e := range p.all {
				if e.number > r.Last || e.number >= r.First && !yield(e) {
					return
				}
			}
		}
	}
}

// at returns the entry of a stored number.
func (x *index) at(number rtps.SequenceNumber) entry {
	for e := range x.within(ack.Range{First: number, Last: number}) {
		return e
	}
	return entry{}
}

// size returns the bytes of the entries in a set.
func (x *index) size(set ack.Set) (bytes int64) {
	// Each page is unpacked at most once, since the set of a [Share] has a range for each sample.
	for ranges, i := set.Ranges(), 0; len(ranges) > 0; i++ {
		if i < len(x.pages) && x.pages[i].tail.number < ranges[0].First {
			i = x.find(ranges[0].First)
		}
		if i >= len(x.pages) {
			break
		}
		p := x.pages[i]
		if p.head.number >= ranges[0].First && p.tail.number <= ranges[0].Last {
			bytes += p.bytes
			continue
		}
		for e := range p.all {
			for len(ranges) > 0 && ranges[0].Last < e.number {
				ranges = ranges[1:]
			}
			if len(ranges) == 0 {
				break
			}
			if e.number >= ranges[0].First {
				bytes += e.size
			}
		}
	}
	return bytes
}

// oldest returns when the first entry came. There must be one.
func (x *index) oldest() store.Stamp { return x.pages[0].head.received }

// firstAfter returns the first entry that came after stamp.
func (x *index) firstAfter(stamp store.Stamp) (entry, bool) {
	if i := sort.Search(len(x.pages), func(i int) bool { return x.pages[i].tail.received > stamp }); i < len(x.pages) {
		for e := range x.pages[i].all {
			if e.received > stamp {
				return e, true
			}
		}
	}
	return entry{}, false
}

// receivedBy returns the numbers up to the first entry that came after stamp.
func (x *index) receivedBy(stamp store.Stamp) ack.Range {
	if e, ok := x.firstAfter(stamp); ok {
		return upTo(e.number - 1)
	}
	return everything
}

var everything = upTo(1<<63 - 1)

func upTo(last rtps.SequenceNumber) ack.Range { return ack.Range{First: 1, Last: last} }

func only(number rtps.SequenceNumber) ack.Range { return ack.Range{First: number, Last: number} }
