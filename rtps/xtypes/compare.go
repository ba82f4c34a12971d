package xtypes

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// A Difference is why a reader cannot be relied on to decode a writer's samples.
type Difference struct {
	// Member is the path to the member that differs, as in "place.x". It is empty
	// where the types differ as a whole.
	Member string
	// Reason says how. Names from the network are quoted in it.
	Reason string
	// Partial says that the two are laid out alike, so that the reader drops only
	// samples with certain values, or knows a member by another name.
	Partial bool
}

// String gives the member and the reason.
func (d *Difference) String() string {
	if d.Member == "" {
		return d.Reason
	}
	return "member " + d.Member + ": " + d.Reason
}

// Compare returns nil if a reader of one type can decode every sample that a writer
// of another may send in a representation, and otherwise the gravest difference.
//
// The rules are those of assignability (7.2.4), made stricter where a stack would
// match the two and then drop samples: the reader's bounds must be no tighter, and
// it must know each of the writer's enum literals and union cases. The names of
// the types play no part.
func Compare(reader, writer *Type, r Representation) *Difference {
	for _, strict := range [...]bool{false, true} {
		c := comparison{xcdr2: r == XCDR2, strict: strict, seen: map[[2]*Type]bool{}, outermost: [2]*Type{reader, writer}, steps: 16 * MaxMembers}
		if reason := c.types(reader, writer); reason != "" {
			return &Difference{Member: strings.Join(c.path, "."), Reason: reason, Partial: strict}
		}
	}
	return nil
}

// A comparison's methods return the reason for a difference, or "" for none.
type comparison struct {
	xcdr2     bool
	strict    bool              // partial differences count too
	seen      map[[2]*Type]bool // found alike, or under way
	outermost [2]*Type
	path      []string // it stays as it is when a difference is found
	steps     int
}

func differ(reader, writer fmt.Stringer) string {
	return fmt.Sprintf("the writer has %q, the reader %q", writer, reader)
}

func (c *comparison) types(r, w *Type) string {
	if c.steps -= 1 + len(r.members) + len(w.members) + len(w.cases); c.steps < 0 || len(c.path) > MaxDepth {
		return "the types are too large to compare"
	}
	if c.seen[[2]*Type{r, w}] {
		return ""
	}
	c.seen[[2]*Type{r, w}] = true
	switch {
	case wireKind(r) != wireKind(w) || r.size != w.size:
		return differ(r, w)
	case r.kind == kindArray && r.bound != w.bound, c.strict && r.bound > 0 && (w.bound == 0 || w.bound > r.bound):
		return differ(r, w)
	// In XCDR1, final and appendable look the same.
	case r.extensibility != w.extensibility && (c.xcdr2 || r.extensibility == mutable || w.extensibility == mutable):
		return fmt.Sprintf("the writer's type is %v, the reader's %v", w.extensibility, r.extensibility)
	}
	if r.index != nil {
		if reason := c.types(r.index, w.index); reason != "" {
			return reason
		}
	}
	switch {
	case r.element != nil:
		return c.types(r.element, w.element)
	case r.kind == kindEnum:
		return c.literals(r, w)
	case r.kind == kindUnion:
		return c.cases(r, w)
	case r.extensibility == mutable:
		return c.membersByID(r, w)
	default:
		return c.membersInOrder(r, w)
	}
}

// wireKind joins the 8-bit integers, which stacks name differently for one IDL.
func wireKind(t *Type) kind {
	if t.kind == kindInt8 || t.kind == kindUint8 || t.kind == kindChar8 {
		return kindByte
	}
	return t.kind
}

const (
	onlyWriter = "only the writer has it"
	onlyReader = "only the reader has it"
)

func (c *comparison) at(m *member, reason string) string {
	c.path = append(c.path, m.text())
	return reason
}

func (c *comparison) members(r, w *member) string {
	switch {
	case c.strict && r.nameHash != w.nameHash:
		return c.at(w, "the reader has "+r.text()+" in its place")
	case r.key != w.key:
		return c.at(w, "it is a key at one end only")
	}
	c.path = append(c.path, w.text())
	reason := c.types(r.typ, w.typ)
	if reason == "" {
		c.path = c.path[:len(c.path)-1]
	}
	return reason
}

func (c *comparison) membersInOrder(r, w *Type) string {
	common := min(len(r.members), len(w.members))
	for i, m := range w.members[:common] {
		if reason := c.members(r.members[i], m); reason != "" {
			return reason
		}
		if r.members[i].optional != m.optional {
			return c.at(m, "it is optional at one end only")
		}
	}
	// XCDR1 does not say where a struct ends, so there a reader can only stop short of the
	// end of the whole sample. Fast DDS 3 drops one that lacks a member. See
	// TestAcknowledgmentCountsIfTheReaderCanDecode.
	grows := r.extensibility == appendable && common > 0
	for _, m := range w.members[common:] {
		if m.key || m.mustUnderstand || !grows || !c.xcdr2 && c.outermost != [2]*Type{r, w} {
			return c.at(m, onlyWriter)
		}
	}
	for _, m := range r.members[common:] {
		if m.key || m.mustUnderstand || !grows || !c.xcdr2 {
			return c.at(m, onlyReader)
		}
	}
	return ""
}

func (c *comparison) membersByID(r, w *Type) string {
	unmatched, names := map[uint32]*member{}, map[[4]byte]bool{}
	for _, m := range r.members {
		unmatched[m.id], names[m.nameHash] = m, true
	}
	for _, m := range w.members {
		switch other := unmatched[m.id]; {
		case other != nil:
			if reason := c.members(other, m); reason != "" {
				return reason
			}
			delete(unmatched, m.id)
		case names[m.nameHash]:
			return c.at(m, "the reader has it under another ID")
		case m.key || m.mustUnderstand:
			return c.at(m, onlyWriter)
		}
	}
	for _, m := range r.members {
		if unmatched[m.id] != nil && (m.key || m.mustUnderstand && !m.optional || len(unmatched) == len(r.members)) {
			return c.at(m, onlyReader)
		}
	}
	return ""
}

func (c *comparison) literals(r, w *Type) string {
	for _, m := range w.members {
		if other := r.selected(uint64(m.id)); c.strict && (other == nil || other.nameHash != m.nameHash) {
			return "the reader lacks the literal " + m.text()
		}
	}
	return ""
}

// cases compares what each label of either union selects, and then the defaults.
func (c *comparison) cases(r, w *Type) string {
	compare := func(r, w *member) string {
		switch {
		case w == nil, r == nil && !c.strict: // the writer does not use the label, or need not
			return ""
		case r == nil:
			return c.at(w, onlyWriter)
		default:
			return c.members(r, w)
		}
	}
	c.steps -= len(r.cases)
	for _, label := range slices.Concat(slices.Sorted(maps.Keys(w.cases)), slices.Sorted(maps.Keys(r.cases))) {
		if reason := compare(r.selected(uint64(label)), w.selected(uint64(label))); reason != "" {
			return reason
		}
	}
	return compare(r.otherwise, w.otherwise)
}
