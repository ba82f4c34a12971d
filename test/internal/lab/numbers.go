package lab

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// Numbers is a list of sample numbers. It is deliberately naive, and shares no
// code with the range sets that it is used to judge.
type Numbers []int

// Span is the numbers from first to last, inclusive.
func Span(first, last int) Numbers {
	var span Numbers
	for n := first; n <= last; n++ {
		span = append(span, n)
	}
	return span
}

// Without is those of the numbers that are in none of the others.
func (ns Numbers) Without(others ...Numbers) Numbers {
	excluded := make(map[int]bool)
	for _, n := range slices.Concat(others...) {
		excluded[n] = true
	}
	return slices.DeleteFunc(slices.Clone(ns), func(n int) bool { return excluded[n] })
}

// Within is those of the numbers that are also in other.
func (ns Numbers) Within(other Numbers) Numbers { return ns.Without(ns.Without(other)) }

// Repeats is each occurrence of a number after its first.
func (ns Numbers) Repeats() Numbers {
	seen := make(map[int]bool)
	return slices.DeleteFunc(slices.Clone(ns), func(n int) bool {
		first := !seen[n]
		seen[n] = true
		return first
	})
}

// String gives the numbers in their order, as in "1-20 7 22".
func (ns Numbers) String() string {
	if len(ns) == 0 {
		return "none"
	}
	var runs []string
	for start, i := 0, 0; i < len(ns); i++ {
		if i+1 < len(ns) && ns[i+1] == ns[i]+1 {
			continue
		}
		if start == i {
			runs = append(runs, fmt.Sprint(ns[i]))
		} else {
			runs = append(runs, fmt.Sprintf("%d-%d", ns[start], ns[i]))
		}
		start = i + 1
	}
	return strings.Join(runs, " ")
}

// UnmarshalJSON reads the report's lists of inclusive ranges.
func (ns *Numbers) UnmarshalJSON(data []byte) error {
	var ranges [][2]int
	if err := json.Unmarshal(data, &ranges); err != nil {
		return err
	}
	*ns = nil
	for _, r := range ranges {
		*ns = append(*ns, Span(r[0], r[1])...)
	}
	return nil
}
