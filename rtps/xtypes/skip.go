package xtypes

// skip passes over one value.
func (d *decoder) skip(t *Type) {
	if !d.descend() {
		return
	}
	outer := d.format
	switch d.format = outer.of(t); {
	case t.size > 0:
		d.primitives(t, 1)
	case d.delimited(t):
		d.take(d.length())
	case t.kind == kindString8 || t.kind == kindString16:
		d.characters(t)
	case t.kind == kindSequence || t.kind == kindArray || t.kind == kindMap:
		d.skipElements(t)
	case d.extensibility(t) == mutable:
		d.findMember(noMember + 1)
	case t.kind == kindStruct:
		for _, m := range d.membersOf(t) {
			d.skipMember(m)
		}
	case t.kind == kindUnion:
		if m := t.selected(d.number(t.index.size)); m != nil && !d.discriminatorOnly(t) {
			d.skip(m.typ)
		}
	default:
		d.fail(wrongShape)
	}
	d.format = outer
	d.ascend()
}

// skipMember passes over a member of a struct that is not mutable.
func (d *decoder) skipMember(m *member) {
	switch {
	case m.optional && !d.xcdr2:
		if _, after, ok := d.enterParameter(); ok {
			d.place = after
		}
	case !m.optional || d.u8() != 0:
		d.skip(m.typ)
	}
}

func (d *decoder) skipElements(t *Type) {
	n := d.count(t)
	if t.kind != kindMap && t.element.size > 0 {
		d.primitives(t.element, n)
		return
	}
	for ; n > 0 && !d.failed(); n-- {
		if t.kind == kindMap {
			d.skip(t.index)
		}
		d.skip(t.element)
	}
}

// count reads how many elements a collection has.
func (d *decoder) count(t *Type) int {
	if t.kind == kindArray {
		return t.bound
	}
	n := d.u32()
	if n > maxElements || t.bound > 0 && int(n) > t.bound {
		d.fail(wrongShape)
		return 0
	}
	return int(n)
}

// primitives returns the bytes of n values of a type that has a size.
func (d *decoder) primitives(t *Type, n int) []byte {
	if n > 0 {
		d.align(t.size)
	}
	return d.take(d.within(uint64(n) * uint64(t.size)))
}

// characters returns the bytes of a string. Only a narrow one ends with a NUL.
func (d *decoder) characters(t *Type) []byte {
	s := d.take(d.within(uint64(d.u32()) * uint64(d.charSize(t))))
	if t.bound > 0 && len(s) > t.maxCharacterBytes() || t.kind == kindString16 && len(s)%2 != 0 {
		d.fail(wrongShape)
		return nil
	}
	return s
}

// membersOf returns the members of a struct, as they follow each other.
func (f format) membersOf(t *Type) []*member {
	switch {
	case !f.keysOnly:
		return t.members
	case f.byID:
		return t.keysByID
	default:
		return t.keys
	}
}

// discriminatorOnly reports whether a union's member is left out (7.2.2.4.7).
func (f format) discriminatorOnly(t *Type) bool { return f.keysOnly && t.keyed }
