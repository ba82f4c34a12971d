package xtypes_test

import (
	"cmp"
	"crypto/md5"
	"math/rand/v2"
	"slices"
	"testing"

	"ackd/rtps/xtypes"
)

// A serializer writes XCDR by the rules of DDS-XTypes 7.4.3.5.3, one by one.
type serializer struct {
	out       []byte
	origin    int
	big, v2   bool
	fastCDR   bool
	keyHolder bool // only the key's members
	forHash   bool // as if all were final, with members by ID
	// choices picks among the forms that mean the same. It may be nil.
	choices *rand.Rand
}

func (s *serializer) choose() bool { return s.choices != nil && s.choices.IntN(2) == 0 }

func (s *serializer) pad(to int) {
	for (len(s.out)-s.origin)%to != 0 {
		s.out = append(s.out, 0)
	}
}

func (s *serializer) ordered(bits []byte) []byte {
	if bits = slices.Clone(bits); !s.big {
		slices.Reverse(bits)
	}
	return bits
}

func (s *serializer) bits(bits []byte) {
	if s.v2 {
		s.pad(min(len(bits), 4))
	} else {
		s.pad(min(len(bits), 8))
	}
	s.out = append(s.out, s.ordered(bits)...)
}

func (s *serializer) put(size, n int) { s.bits(integer(size, uint64(n)).bits) }

func (s *serializer) text(text string) {
	s.put(4, len(text)+1)
	s.out = append(append(s.out, text...), 0)
}

// apart returns what write adds to an empty, aligned stream.
func (s *serializer) apart(write func()) []byte {
	out, origin := s.out, s.origin
	s.out, s.origin = nil, 0
	write()
	written := s.out
	s.out, s.origin = out, origin
	return written
}

func (s *serializer) delimited(write func()) {
	body := s.apart(write)
	s.put(4, len(body))
	s.out = append(s.out, body...)
}

func (s *serializer) plain(t *idl) bool {
	shape := t.resolved().shape
	return shape == primitive || s.fastCDR && (shape == enumeration || shape == bitmask)
}

func (s *serializer) hasDelimiter(t *idl) bool {
	switch t.shape {
	case sequence:
		return s.v2 && !s.plain(t.element)
	case array:
		_, element := t.length()
		return s.v2 && !s.plain(element)
	case dictionary:
		return s.v2 && (!s.plain(t.element) || !s.plain(t.key) && !s.fastCDR)
	case structure, union:
		return s.v2 && !s.forHash && t.extensibility != isFinal
	default:
		return false
	}
}

func (s *serializer) value(t *idl, v datum) {
	if t = t.resolved(); s.hasDelimiter(t) {
		s.delimited(func() { s.contents(t, v) })
	} else {
		s.contents(t, v)
	}
}

func (s *serializer) contents(t *idl, v datum) {
	switch t.shape {
	case text:
		s.text(string(v.bits))
	case wideText:
		if s.fastCDR {
			s.put(4, len(v.bits)/2)
		} else {
			s.put(4, len(v.bits))
		}
		for char := range slices.Chunk(v.bits, 2) {
			s.bits(char)
		}
	case sequence:
		s.put(4, len(v.parts))
		for _, part := range v.parts {
			s.value(t.element, part)
		}
	case array:
		_, element := t.length()
		for _, part := range v.parts {
			s.value(element, part)
		}
	case dictionary:
		s.put(4, len(v.parts)/2)
		for pair := range slices.Chunk(v.parts, 2) {
			s.value(t.key, pair[0])
			s.value(t.element, pair[1])
		}
	case structure:
		s.structure(t, v)
	case union:
		members := []fieldValue{{field{of: t.key}, v.parts[0]}}
		if f := t.caseOf(v.parts[0]); f != nil {
			members = append(members, fieldValue{*f, v.parts[1]})
		}
		s.members(t, members)
	default:
		s.bits(v.bits)
	}
}

type fieldValue struct {
	field
	datum
}

func (s *serializer) structure(t *idl, v datum) {
	var members []fieldValue
	for i, f := range t.allFields() {
		if !s.keyHolder || f.key || !t.hasKey() {
			members = append(members, fieldValue{f, v.parts[i]})
		}
	}
	switch {
	case s.forHash:
		slices.SortFunc(members, func(a, b fieldValue) int { return cmp.Compare(a.id, b.id) })
	case t.extensibility == isMutable && s.choose(): // any order will do, and members of a later version
		members = append(members, fieldValue{field{id: 12345, of: stringType}, datum{bits: []byte("new")}})
		s.choices.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	}
	s.members(t, members)
	if t.extensibility == isAppendable && s.v2 && !s.keyHolder && s.choose() {
		s.text("of a later version")
	}
}

func (s *serializer) members(t *idl, members []fieldValue) {
	listed := t.extensibility == isMutable && !s.forHash
	for _, m := range members {
		switch {
		case listed && m.absent:
		case listed && s.v2:
			s.withEMHeader(m)
		case listed || m.optional && !s.v2:
			s.asParameter(m)
		case m.absent:
			s.put(1, 0)
		case m.optional:
			s.put(1, 1)
			fallthrough
		default:
			s.value(m.of, m.datum)
		}
	}
	if listed && !s.v2 {
		s.pad(4)
		s.put(2, 0x3f02)
		s.put(2, 0)
	}
}

func (s *serializer) withEMHeader(m fieldValue) {
	t := m.of.resolved()
	body, code := s.apart(func() { s.value(t, m.datum) }), 4
	switch {
	case s.choose():
	case s.hasDelimiter(t) || t.shape == text:
		code = 5
	case t.shape == sequence:
		code = cmp.Or(map[int]int{1: 5, 4: 6, 8: 7}[t.element.resolved().size], 4)
	case slices.Contains([]int{1, 2, 4, 8}, len(body)):
		code = slices.Index([]int{1, 2, 4, 8}, len(body))
	}
	if s.put(4, code<<28|int(m.id)); code == 4 {
		s.put(4, len(body))
	}
	s.out = append(s.out, body...)
}

func (s *serializer) asParameter(m fieldValue) {
	var body []byte
	if !m.absent {
		body = s.apart(func() { s.value(m.of, m.datum) })
	}
	if s.pad(4); m.id > 0x3f00 || len(body) > 0xffff || s.choose() {
		s.put(2, 0x7f01)
		s.put(2, 8)
		s.put(4, int(m.id))
		s.put(4, len(body))
	} else {
		s.put(2, int(m.id))
		s.put(2, len(body))
	}
	if s.fastCDR {
		s.origin = len(s.out)
	}
	s.out = append(s.out, body...)
}

// payload returns a value with its encapsulation header and padding.
func (s serializer) payload(t *idl, v datum) []byte {
	id := map[uint16]byte{isMutable: 2}[t.extensibility]
	if s.v2 {
		id = map[uint16]byte{isFinal: 6, isAppendable: 8, isMutable: 10}[t.extensibility]
	}
	if !s.big {
		id++
	}
	s.value(t, v)
	padding := -len(s.out) & 3
	return slices.Concat([]byte{0, id, 0, byte(padding)}, s.out, make([]byte, padding))
}

// An objectWriter writes TypeObjects, by Annex B.
type objectWriter struct {
	serializer
	complete bool
	needed   []*idl // the types that have been named by their hashes
}

func (w *objectWriter) identifier(t *idl) {
	if t == nil {
		w.put(1, 0)
		return
	}
	if t.name != "" {
		if w.out = append(w.out, t.hash(w.complete)...); !slices.Contains(w.needed, t) {
			w.needed = append(w.needed, t)
		}
		return
	}
	form, boundSize := map[shape]int{primitive: int(t.kind), text: 0x70, wideText: 0x72, sequence: 0x80, array: 0x90, dictionary: 0xa0}[t.shape], 1
	if t.bound > 255 || slices.ContainsFunc(t.dimensions, func(n int) bool { return n > 255 }) {
		form, boundSize = form+1, 4
	}
	if w.put(1, form); t.element != nil {
		w.put(1, 0xf3)
		w.put(2, 1)
	}
	if t.shape != primitive {
		w.bounds(t, boundSize)
	}
	if t.element != nil {
		w.identifier(t.element)
	}
	if t.key != nil {
		w.put(2, 1)
		w.identifier(t.key)
	}
}

func (w *objectWriter) bounds(t *idl, size int) {
	if t.shape != array {
		w.put(size, t.bound)
		return
	}
	w.put(4, len(t.dimensions))
	for _, n := range t.dimensions {
		w.put(size, n)
	}
}

func (w *objectWriter) annotations(present bool) {
	for range 2 {
		if w.complete && present {
			w.put(1, 1)
			w.delimited(func() { w.text("an annotation") })
		} else if w.complete {
			w.put(1, 0)
		}
	}
}

func (w *objectWriter) typeDetail(t *idl) {
	if w.annotations(t.annotated); w.complete {
		w.text(t.name)
	}
}

func (w *objectWriter) fields(t *idl, common func(field)) {
	w.delimited(func() {
		w.put(4, len(t.fields))
		for _, f := range t.fields {
			w.delimited(func() {
				if common(f); w.complete {
					w.text(f.name)
				} else {
					sum := md5.Sum([]byte(f.name))
					w.out = append(w.out, sum[:4]...)
				}
				w.annotations(t.annotated)
			})
		}
	})
}

func (w *objectWriter) member(f field) {
	flags := 1
	for bit, set := range map[int]bool{8: f.optional, 32: f.key, 64: f.isDefault} {
		if set {
			flags |= bit
		}
	}
	w.put(4, int(f.id))
	w.put(2, flags)
	w.identifier(f.of)
}

func (w *objectWriter) flagged(t *idl) {
	w.delimited(func() { w.put(2, 1); w.identifier(t); w.annotations(false) })
}

func (w *objectWriter) object(t *idl) {
	w.out = append(w.out, t.hash(w.complete)[0])
	w.put(1, map[shape]int{alias: 0x30, enumeration: 0x40, bitmask: 0x41, structure: 0x51, union: 0x52, sequence: 0x60, array: 0x61, dictionary: 0x62}[t.shape])
	if t.shape == bitmask || t.shape == array && w.complete {
		w.delimited(func() { w.definition(t) })
	} else {
		w.definition(t)
	}
}

func (w *objectWriter) definition(t *idl) {
	w.put(2, int(t.extensibility))
	switch t.shape {
	case alias:
		w.delimited(func() { w.typeDetail(t) })
		w.flagged(t.element)
	case enumeration, bitmask:
		w.delimited(func() { w.put(2, 8*t.size-1); w.typeDetail(t) })
		w.fields(t, func(f field) { w.delimited(func() { w.put(4, int(f.id)); w.put(2, 0) }) })
	case structure:
		w.delimited(func() { w.identifier(t.base); w.typeDetail(t) })
		w.fields(t, w.member)
	case union:
		w.delimited(func() { w.typeDetail(t) })
		w.flagged(t.key)
		w.fields(t, func(f field) {
			w.member(f)
			w.put(4, len(f.labels))
			for _, label := range f.labels {
				w.put(4, int(label))
			}
		})
	default:
		w.delimited(func() { w.bounds(t, 4); w.typeDetail(t) })
		if t.key != nil {
			w.flagged(t.key)
		}
		w.flagged(t.element)
	}
}

// reply returns a TypeLookup reply with a type and all that it depends on.
func (w objectWriter) reply(root *idl) []byte {
	w.v2, w.needed = true, []*idl{root}
	types := w.apart(func() {
		w.put(4, 0)
		for i := 0; i != len(w.needed); i++ { // it grows meanwhile
			w.identifier(w.needed[i])
			w.delimited(func() { w.object(w.needed[i]) })
		}
		copy(w.out, w.ordered(integer(4, uint64(len(w.needed))).bits))
	})
	w.out = make([]byte, 28)
	w.delimited(func() {
		w.put(4, 0x018252d3)
		w.delimited(func() {
			w.put(4, 0)
			w.delimited(func() {
				w.put(4, 0x52804ad1)
				w.delimited(func() { w.out = types })
			})
		})
	})
	if w.big {
		return append([]byte{0, 6, 0, 0}, w.out...)
	}
	return append([]byte{0, 7, 0, 0}, w.out...)
}

func (w objectWriter) resolve(root *idl) (*xtypes.Type, error) {
	reply, err := xtypes.ParseReply(w.reply(root))
	if err != nil {
		return nil, err
	}
	var library xtypes.Library
	library.Add(reply)
	t, _, err := library.Resolve(idOf(root.hash(w.complete)))
	return t, err
}

// learn passes a type through its complete TypeObjects.
func learn(t testing.TB, root *idl) *xtypes.Type {
	t.Helper()
	learnt, err := objectWriter{complete: true}.resolve(root)
	if err != nil {
		t.Fatal(err)
	}
	return learnt
}

func keyOf(t testing.TB, root *idl) *xtypes.Key {
	t.Helper()
	key, err := xtypes.KeyOf(learn(t, root))
	if err != nil {
		t.Fatal(err)
	}
	return key
}
