package ack

import (
	"encoding/json"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"ackd/rtps"
)

// A bitmap models a Set of the 64 numbers that start at an origin.
type bitmap uint64

func (m bitmap) ranges(origin rtps.SequenceNumber) []Range {
	var out []Range
	for i := range rtps.SequenceNumber(64) {
		switch {
		case m>>i&1 == 0:
		case i > 0 && m>>(i-1)&1 == 1:
			out[len(out)-1].Last = origin + i
		default:
			out = append(out, Range{origin + i, origin + i})
		}
	}
	return out
}

func TestSetAgreesWithABitmap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		origin := rapid.SampledFrom([]rtps.SequenceNumber{0, 1<<32 - 30, math.MaxInt64 - 63}).Draw(t, "origin")
		var s Set
		var m bitmap
		same := func(op string, got Set, want bitmap) {
			if !slices.Equal(got.Ranges(), want.ranges(origin)) {
				t.Fatalf("%s = %v, want %v", op, got, want.ranges(origin))
			}
		}
		for range 40 {
			first, last := rapid.IntRange(0, 63).Draw(t, "first"), rapid.IntRange(0, 63).Draw(t, "last")
			r := Range{origin + rtps.SequenceNumber(first), origin + rtps.SequenceNumber(last)}
			span := ^bitmap(0) << first & (^bitmap(0) >> (63 - last))
			bits := bitmap(rapid.Uint64().Draw(t, "other"))
			other := SetOf(bits.ranges(origin)...)

			same("Union", s.Union(other), m|bits)
			same("Intersect", s.Intersect(other), m&bits)
			same("Minus", s.Minus(other), m&^bits)
			same("Within", s.Within(r), m&span)
			if got, want := s.Contains(r.First), m>>first&1 == 1; got != want {
				t.Fatalf("%v contains %d = %t", s, r.First, got)
			}
			switch rapid.IntRange(0, 3).Draw(t, "op") {
			case 0:
				s.Add(r)
				m |= span
			case 1:
				s.Remove(r)
				m &^= span
			case 2:
				s.AddSet(other)
				m |= bits
			case 3:
				s.RemoveSet(other)
				m &^= bits
			}
			same("set", s, m)
		}
	})
}

func TestSetTrimKeepsTheNewestRanges(t *testing.T) {
	var s Set
	for sn := rtps.SequenceNumber(1); sn < 200; sn += 2 {
		s.Add(Range{sn, sn})
	}
	s.Trim(50)
	if s.Min() != 101 || s.Max() != 199 || s.Len() != 50 {
		t.Errorf("after Trim(50): %v", s)
	}
}

func TestSetLenSaturates(t *testing.T) {
	if n := SetOf(Range{0, math.MaxInt64}).Len(); n != math.MaxInt64 {
		t.Errorf("Len = %d", n)
	}
}

func TestSetJSON(t *testing.T) {
	for text, s := range map[string]Set{"[]": {}, "[[1,45],[47,47]]": SetOf(Range{47, 47}, Range{1, 45})} {
		if got, err := json.Marshal(s); err != nil || string(got) != text {
			t.Errorf("Marshal(%v) = %s, %v", s, got, err)
		}
		var back Set
		if err := json.Unmarshal([]byte(text), &back); err != nil || back.String() != s.String() {
			t.Errorf("Unmarshal(%s) = %v, %v", text, back, err)
		}
	}
	for _, bad := range []string{"[[1]]", "[[2,1]]", `"1-3"`} {
		if err := json.Unmarshal([]byte(bad), new(Set)); err == nil {
			t.Errorf("Unmarshal(%s) succeeded", bad)
		}
	}
}
