package xtypes

import (
	"math/bits"
	"slices"
)

// An encoder writes a key in one format, as a decoder reads it in another. Its
// buffer is an array, so that it can live on the stack.
type encoder struct {
	format
	buf       [MaxKeySize]byte
	n, origin int
	full      bool
}

func (e *encoder) bytes() []byte { return e.buf[:e.n] }

// grow returns room for n more bytes, which are zero, or nil if there is none.
func (e *encoder) grow(n int) []byte {
	if e.full = e.full || n > len(e.buf)-e.n; e.full {
		return nil
	}
	e.n += n
	return e.buf[e.n-n : e.n]
}

func (e *encoder) align(size int) { e.grow(padding(e.n-e.origin, e.alignment(size))) }

// number writes an integer, and returns where.
func (e *encoder) number(size int, n uint64) (at int) {
	e.align(size)
	at = e.n
	e.grow(size)
	e.set(at, size, n)
	return at
}

func (e *encoder) set(at, size int, n uint64) {
	if e.full {
		return
	}
	for i := range size {
		e.buf[at+i] = byte(n >> (8 * i))
	}
	if e.bigEndian {
		slices.Reverse(e.buf[at : at+size])
	}
}

// setSize fills in the 4 bytes at a position with how many follow them.
func (e *encoder) setSize(at int) { e.set(at, 4, uint64(e.n-at-4)) }

// primitives writes values of one size, which come in the given byte order.
func (e *encoder) primitives(values []byte, size int, bigEndian bool) {
	if len(values) == 0 {
		return
	}
	e.align(size)
	out := e.grow(len(values))
	copy(out, values)
	for ; bigEndian != e.bigEndian && size > 1 && len(out) > 0; out = out[size:] {
		slices.Reverse(out[:size])
	}
}

// copyValue writes the key part of the value at the decoder's place. It reads no
// further than it must, and leaves the decoder where it was.
func (e *encoder) copyValue(d *decoder, t *Type) {
	if e.full {
		d.fail(keyTooLong)
	}
	if !d.descend() {
		return
	}
	start, in, out, sizeAt := d.place, d.format, e.format, -1
	d.format, e.format = in.of(t), out.of(t)
	if d.delimited(t) {
		d.enterDelimited()
	}
	if e.delimited(t) {
		sizeAt = e.number(4, 0)
	}
	switch t.kind {
	case kindString8, kindString16:
		e.copyString(d, t)
	case kindSequence, kindArray, kindMap:
		e.copyElements(d, t)
	case kindStruct:
		e.copyStruct(d, t)
	case kindUnion:
		e.copyUnion(d, t)
	default:
		e.primitives(d.primitives(t, 1), t.size, d.bigEndian)
	}
	if sizeAt >= 0 {
		e.setSize(sizeAt)
	}
	d.place, d.format, e.format = start, in, out
	d.ascend()
}

func (e *encoder) copyString(d *decoder, t *Type) {
	s := d.characters(t)
	e.number(4, uint64(len(s)/e.charSize(t)))
	if t.kind == kindString16 {
		e.primitives(s, 2, d.bigEndian)
	} else {
		e.primitives(s, 1, d.bigEndian)
	}
}

func (e *encoder) copyElements(d *decoder, t *Type) {
	n := d.count(t)
	if t.kind != kindArray {
		e.number(4, uint64(n))
	}
	if t.kind != kindMap && t.element.size > 0 {
		e.primitives(d.primitives(t.element, n), t.element.size, d.bigEndian)
		return
	}
	for ; n > 0 && !d.failed(); n-- {
		if t.kind == kindMap {
			e.copyValue(d, t.index)
			d.skip(t.index)
		}
		e.copyValue(d, t.element)
		d.skip(t.element)
	}
}

func (e *encoder) copyStruct(d *decoder, t *Type) {
	members := structReader{t: t, start: d.place}
	for _, m := range e.membersOf(t) {
		members.seek(d, m)
		e.copyMember(d, t, m.id, m.typ)
	}
	e.endMembers(t)
}

// A structReader finds the members of a struct, in any order.
type structReader struct {
	t     *Type
	start place
	next  int // how many members the decoder has passed
}

func (s *structReader) seek(d *decoder, m *member) {
	if d.extensibility(s.t) == mutable {
		if d.place = s.start; !d.findMember(m.id) {
			d.fail(wrongShape)
		}
		return
	}
	members := d.membersOf(s.t)
	if !slices.Contains(members[s.next:], m) {
		d.place, s.next = s.start, 0
	}
	for ; members[s.next] != m && !d.failed(); s.next++ {
		d.skipMember(members[s.next])
	}
}

func (e *encoder) copyUnion(d *decoder, t *Type) {
	const discriminatorID = 0
	var after place
	listed := d.extensibility(t) == mutable
	if listed { // the discriminator comes first, and then the one member
		_, after, _ = d.enterMember()
	}
	e.copyMember(d, t, discriminatorID, t.index)
	if m := t.selected(d.number(t.index.size)); m != nil && !t.keyed {
		if listed {
			d.place = after
			d.enterMember()
		}
		e.copyMember(d, t, m.id, m.typ)
	}
	e.endMembers(t)
}

// copyMember is copyValue for a member of a struct or union, which has a header
// if that is mutable.
func (e *encoder) copyMember(d *decoder, of *Type, id uint32, t *Type) {
	switch {
	case e.extensibility(of) != mutable:
		e.copyValue(d, t)
	case e.xcdr2:
		code := e.lengthCode(t)
		if e.number(4, uint64(code<<emLengthShift|id)); code != emLengthFollows {
			e.copyValue(d, t)
			return
		}
		sizeAt := e.number(4, 0)
		e.copyValue(d, t)
		e.setSize(sizeAt)
	default:
		const extendedSize = 8
		e.align(4)
		e.number(2, pidMustUnderstand|pidExtended)
		e.number(2, extendedSize)
		e.number(4, uint64(id))
		sizeAt, origin := e.number(4, 0), e.origin
		e.origin = e.n
		e.copyValue(d, t)
		if e.setSize(sizeAt); e.fastCDR {
			origin = sizeAt + 4
		}
		e.origin = origin
	}
}

// lengthCode returns how a member's header gives its size (7.4.3.4.2). Several ways are
// valid, but Cyclone DDS 11 compares serialized keys byte by byte, and takes one with
// other headers than its own for another instance. These are its choices. It does not
// flag a key as "must understand". See TestAMutableKeyHasTheHeadersThatCyclone11Writes.
func (f format) lengthCode(t *Type) uint32 {
	const lengthInBytes, lengthInWords, lengthInLongWords = emLengthFollows + 1, emLengthFollows + 2, emLengthFollows + 3
	switch {
	case t.size > 0 && t.size <= 8:
		return uint32(bits.TrailingZeros(uint(t.size)))
	case t.kind == kindString8 || t.kind == kindString16 && !f.fastCDR, t.element != nil && f.delimited(t):
		return lengthInBytes
	case t.kind != kindSequence:
		return emLengthFollows
	}
	switch t.element.size {
	case 1:
		return lengthInBytes
	case 4:
		return lengthInWords
	case 8:
		return lengthInLongWords
	default:
		return emLengthFollows
	}
}

// endMembers writes what follows the last member of a mutable type in XCDR1.
func (e *encoder) endMembers(t *Type) {
	if e.extensibility(t) == mutable && !e.xcdr2 {
		e.align(4)
		e.number(2, pidMustUnderstand|pidListEnd)
		e.number(2, 0)
	}
}
