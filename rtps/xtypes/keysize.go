package xtypes

// tooLong stands for any size beyond that of a key hash.
const tooLong = hashSize + 1

// maxKeySize returns what the dialect takes for the greatest size of a key, on
// which it depends whether the key hash is a digest (7.6.8).
func (d Dialect) maxKeySize(t *Type, r Representation) int {
	s := sizer{format: d.hashFormat(r), fastDDSGen: d == FastDDS3, steps: 4 * MaxKeyMembers}
	return s.end(0, t)
}

// A sizer lays out the largest value of a type, until that is too long for a hash.
type sizer struct {
	format
	// fastDDSGen follows the estimate of fastddsgen 4. It aligns to 8, takes 4 bytes for any
	// enum, goes by declaration, and counts a struct that is not keyed, or that is in a
	// collection, whole and with its headers. See TestEachStackHasItsOwnHash.
	fastDDSGen bool
	whole      bool // it is inside such a struct
	steps      int
}

// end returns where a value ends that begins at an offset.
func (s *sizer) end(at int, t *Type) int {
	if s.steps--; at >= tooLong || s.steps < 0 {
		return tooLong
	}
	outer := s.whole
	defer func() { s.whole = outer }()
	s.whole = s.whole || s.fastDDSGen && (t.kind != kindStruct || !t.keyed)
	if s.delimited(t) || s.whole && t.extensibility != final {
		at = s.after(at, 4)
	}
	switch {
	case t.kind == kindEnum && s.fastDDSGen:
		return s.after(at, 4)
	case t.size > 0:
		return s.after(at, t.size)
	case t.kind == kindStruct:
		return s.structEnd(at, t)
	case t.kind == kindUnion:
		return s.unionEnd(at, t)
	case t.bound == 0 || t.bound >= tooLong:
		return tooLong
	case t.kind == kindString8 || t.kind == kindString16:
		return s.after(at, 4) + t.maxCharacterBytes()
	case t.kind != kindArray:
		at = s.after(at, 4)
	}
	for range t.bound {
		if t.kind == kindMap {
			at = s.end(at, t.index)
		}
		at = s.end(at, t.element)
	}
	return at
}

// after returns where a primitive ends.
func (s *sizer) after(at, size int) int {
	alignment := s.alignment(size)
	if s.fastDDSGen {
		alignment = min(size, 8)
	}
	return at + padding(at, alignment) + size
}

func (s *sizer) structEnd(at int, t *Type) int {
	members := s.membersOf(t)
	switch {
	case s.whole:
		members = t.members
	case s.fastDDSGen:
		members = t.keys
	}
	for _, m := range members {
		at = s.end(s.headerEnd(at, t, m), m.typ)
	}
	return at
}

func (s *sizer) unionEnd(at int, t *Type) int {
	at = s.end(s.headerEnd(at, t, &member{typ: t.index}), t.index)
	longest := at
	for _, m := range t.members {
		if !t.keyed || s.whole {
			longest = max(longest, s.end(s.headerEnd(at, t, m), m.typ))
		}
	}
	return longest
}

// headerEnd allows for a member's header as fastddsgen does, by the sizes of XCDR1.
func (s *sizer) headerEnd(at int, of *Type, m *member) int {
	const extendedSize = 8
	switch {
	case !s.whole || of.extensibility != mutable && !m.optional:
		return at
	case primitives[m.typ.kind] != nil && m.typ.size <= 4 && m.id <= pidMask+1:
		return s.after(at, 4)
	default:
		return s.after(at, 4) + extendedSize
	}
}
