package ack

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"sort"
	"strconv"

	"ackd/rtps"
)

// Range is the sequence numbers from First to Last, both included. It is empty
// when Last is below First.
type Range struct {
	First, Last rtps.SequenceNumber
}

// Len returns how many numbers r holds, up to math.MaxInt64.
func (r Range) Len() int64 {
	if r.empty() {
		return 0
	}
	if n := int64(r.Last - r.First + 1); n > 0 {
		return n
	}
	return math.MaxInt64
}

func (r Range) empty() bool { return r.Last < r.First }

func (r Range) clip(to Range) Range {
	return Range{max(r.First, to.First), min(r.Last, to.Last)}
}

// String returns r as "3-7", or as "3" if it holds one number.
func (r Range) String() string {
	if r.First == r.Last {
		return strconv.FormatInt(int64(r.First), 10)
	}
	return fmt.Sprintf("%d-%d", r.First, r.Last)
}

// Set is a set of sequence numbers, kept as ranges so that its size follows
// its holes and not its members. The zero value is empty.
//
// Like a slice, a Set shares memory with its copies: Clone one before changing
// it if the other is to stay as it is.
type Set struct {
	ranges []Range // ascending, none empty, and no two touching
}

// SetOf returns the set of the numbers in ranges, which may come in any order.
func SetOf(ranges ...Range) Set {
	var s Set
	for _, r := range ranges {
		s.Add(r)
	}
	return s
}

// search returns the index of the first range that ends at sn or later.
func (s Set) search(sn rtps.SequenceNumber) int {
	return sort.Search(len(s.ranges), func(i int) bool { return s.ranges[i].Last >= sn })
}

// overlapping returns the ranges that share a number with r, as s holds them.
func (s Set) overlapping(r Range) []Range {
	if r.empty() {
		return nil
	}
	rest := s.ranges[s.search(r.First):]
	return rest[:sort.Search(len(rest), func(i int) bool { return rest[i].First > r.Last })]
}

// apart reports whether at least one number lies between last and first.
func apart(last, first rtps.SequenceNumber) bool { return last < first && last+1 < first }

// Add puts the numbers of r in s. Adding at the end takes constant time.
func (s *Set) Add(r Range) {
	if r.empty() {
		return
	}
	n := len(s.ranges)
	if n == 0 || apart(s.ranges[n-1].Last, r.First) {
		s.ranges = append(s.ranges, r)
		return
	}
	if end := &s.ranges[n-1]; end.First <= r.First {
		end.Last = max(end.Last, r.Last)
		return
	}
	i := sort.Search(n, func(i int) bool { return !apart(s.ranges[i].Last, r.First) })
	j := i
	for ; j < n && !apart(r.Last, s.ranges[j].First); j++ {
		r = Range{min(r.First, s.ranges[j].First), max(r.Last, s.ranges[j].Last)}
	}
	s.ranges = slices.Replace(s.ranges, i, j, r)
}

// Remove takes the numbers of r out of s. Removing at the front does not move
// the rest of a long set.
func (s *Set) Remove(r Range) {
	hit := s.overlapping(r)
	if len(hit) == 0 {
		return
	}
	var buf [2]Range
	kept := buf[:0]
	if first := hit[0].First; first < r.First {
		kept = append(kept, Range{first, r.First - 1})
	}
	if last := hit[len(hit)-1].Last; last > r.Last {
		kept = append(kept, Range{r.Last + 1, last})
	}
	i := s.search(r.First)
	if i == 0 && len(kept) < len(hit) {
		s.dropFront(len(hit) - len(kept))
		copy(s.ranges, kept)
		return
	}
	s.ranges = slices.Replace(s.ranges, i, i+len(hit), kept...)
}

// dropFront forgets the first n ranges. A short remainder moves down, so that
// a set used as a sliding window keeps its memory and does not allocate.
func (s *Set) dropFront(n int) {
	const short = 32
	if len(s.ranges)-n > short {
		s.ranges = s.ranges[n:]
		return
	}
	s.ranges = s.ranges[:copy(s.ranges, s.ranges[n:])]
}

// dropThrough takes the numbers up to last out of s.
func (s *Set) dropThrough(last rtps.SequenceNumber) {
	if s.Empty() || s.ranges[0].First > last {
		return
	}
	s.dropFront(s.search(last + 1))
	if !s.Empty() {
		s.ranges[0].First = max(s.ranges[0].First, last+1)
	}
}

// AddSet puts the numbers of t in s.
func (s *Set) AddSet(t Set) {
	if s.Empty() {
		s.ranges = append(s.ranges, t.ranges...)
		return
	}
	if len(t.ranges) > 1 && t.Min() <= s.Max() {
		*s = s.Union(t) // one merge, where inserting would move the tail for each range
		return
	}
	for _, r := range t.ranges {
		s.Add(r)
	}
}

// RemoveSet takes the numbers of t out of s.
func (s *Set) RemoveSet(t Set) {
	switch hit := t.overlapping(s.bounds()); len(hit) {
	case 0:
	case 1:
		s.Remove(hit[0])
	default:
		*s = s.Minus(t)
	}
}

// Trim forgets the lowest ranges until at most maxRanges are left.
func (s *Set) Trim(maxRanges int) {
	if excess := len(s.ranges) - max(maxRanges, 0); excess > 0 {
		s.dropFront(excess)
	}
}

// Contains reports whether sn is in s.
func (s Set) Contains(sn rtps.SequenceNumber) bool {
	i := s.search(sn)
	return i < len(s.ranges) && s.ranges[i].First <= sn
}

func (s Set) covers(r Range) bool {
	i := s.search(r.First)
	return i < len(s.ranges) && s.ranges[i].clip(r) == r
}

// clear empties s, and keeps its memory.
func (s *Set) clear() { s.ranges = s.ranges[:0] }

// Empty reports whether s holds no number.
func (s Set) Empty() bool { return len(s.ranges) == 0 }

// Len returns how many numbers s holds, up to math.MaxInt64.
func (s Set) Len() int64 {
	var n int64
	for _, r := range s.ranges {
		if n += r.Len(); n < 0 {
			return math.MaxInt64
		}
	}
	return n
}

// Min returns the lowest number in s, or 0 if s is empty.
func (s Set) Min() rtps.SequenceNumber {
	if s.Empty() {
		return 0
	}
	return s.ranges[0].First
}

// Max returns the highest number in s, or 0 if s is empty.
func (s Set) Max() rtps.SequenceNumber {
	if s.Empty() {
		return 0
	}
	return s.ranges[len(s.ranges)-1].Last
}

func (s Set) bounds() Range { return Range{s.Min(), s.Max()} }

// Ranges returns the ranges of s in ascending order. The slice belongs to s:
// it must not be changed, and is valid until s changes.
func (s Set) Ranges() []Range { return s.ranges }

// Clone returns a copy of s that shares no memory with it.
func (s Set) Clone() Set {
	return Set{append([]Range(nil), s.ranges...)}
}

// Union returns a new set of the numbers that are in s or in t.
func (s Set) Union(t Set) Set {
	var out Set
	a, b := s.ranges, t.ranges
	for len(a) > 0 || len(b) > 0 {
		if len(a) == 0 || len(b) > 0 && b[0].First < a[0].First {
			a, b = b, a
		}
		out.Add(a[0])
		a = a[1:]
	}
	return out
}

// Intersect returns a new set of the numbers that are in both s and t.
func (s Set) Intersect(t Set) Set {
	if len(t.ranges) < len(s.ranges) {
		s, t = t, s
	}
	var out Set
	for _, r := range s.ranges {
		out.addWithin(t, r)
	}
	return out
}

// Minus returns a new set of the numbers that are in s and not in t.
func (s Set) Minus(t Set) Set {
	if s.Empty() || t.Empty() {
		return s.Clone()
	}
	// What lies beyond t's ends is copied whole, which in a long set is mostly all of it.
	from, to := s.search(t.Min()), min(s.search(t.Max())+1, len(s.ranges))
	var out Set
	if kept := from + len(s.ranges) - to; kept > 0 {
		out.ranges = append(make([]Range, 0, kept+2), s.ranges[:from]...)
	}
	for _, r := range s.ranges[from:to] {
		out.addWithout(r, t)
	}
	out.ranges = append(out.ranges, s.ranges[to:]...)
	return out
}

// Within returns a new set of the numbers of s that lie in r.
func (s Set) Within(r Range) Set {
	out := Set{append([]Range(nil), s.overlapping(r)...)}
	if last := len(out.ranges) - 1; last >= 0 {
		out.ranges[0], out.ranges[last] = out.ranges[0].clip(r), out.ranges[last].clip(r)
	}
	return out
}

// addWithin adds the numbers of t that lie in r.
func (s *Set) addWithin(t Set, r Range) {
	for _, hit := range t.overlapping(r) {
		s.Add(hit.clip(r))
	}
}

// addWithout adds the numbers of r that are not in t.
func (s *Set) addWithout(r Range, t Set) {
	for _, hole := range t.overlapping(r) {
		if hole.First > r.First {
			s.Add(Range{r.First, hole.First - 1})
		}
		if hole.Last >= r.Last {
			return
		}
		r.First = hole.Last + 1
	}
	s.Add(r)
}

// String returns s as "1-45,47", or as "none".
func (s Set) String() string {
	if s.Empty() {
		return "none"
	}
	var b []byte
	for _, r := range s.ranges {
		b = append(append(b, r.String()...), ',')
	}
	return string(b[:len(b)-1])
}

// MarshalJSON writes s as pairs of first and last number: [[1,45],[47,47]].
func (s Set) MarshalJSON() ([]byte, error) {
	b := []byte{'['}
	for i, r := range s.ranges {
		if i > 0 {
			b = append(b, ',')
		}
		b = strconv.AppendInt(append(b, '['), int64(r.First), 10)
		b = append(strconv.AppendInt(append(b, ','), int64(r.Last), 10), ']')
	}
	return append(b, ']'), nil
}

// UnmarshalJSON reads what MarshalJSON writes.
func (s *Set) UnmarshalJSON(data []byte) error {
	var pairs [][]rtps.SequenceNumber
	if err := json.Unmarshal(data, &pairs); err != nil {
		return fmt.Errorf("set of sequence numbers: %w", err)
	}
	var out Set
	for _, pair := range pairs {
		if len(pair) != 2 || pair[1] < pair[0] {
			return fmt.Errorf("set of sequence numbers: %v is not a first and a last number", pair)
		}
		out.Add(Range{pair[0], pair[1]})
	}
	*s = out
	return nil
}
