package rtps

// A Gap tells a reader not to wait for some samples (9.4.5.6): those from Start
// up to but not including Set.Base, and the members of Set.
type Gap struct {
	Reader, Writer EntityID
	Start          SequenceNumber
	Set            SequenceNumberSet
}

// Gap decodes a GAP. Connext may start one at 0, which is read as 1, and its old
// versions give an empty set the base 0. See TestNumbersThatStacksLeaveUnset.
func (d *Decoder) Gap() (Gap, error) {
	c := d.cursor()
	m := Gap{c.entity(), c.entity(), c.sequence(), SequenceNumberSet{Base: c.sequence()}}
	if err := m.Set.readBitmap(&c); err != nil {
		return m, err
	}
	if m.Start == 0 {
		m.Start = 1
	}
	return m, d.check(KindGap, &c, m.Start.valid() && (m.Set.Base.valid() || m.Set.Base == 0 && m.Set.NumBits == 0))
}

// Append appends the submessage.
func (m Gap) Append(b []byte) []byte {
	start := len(b)
	b = appendEntities(beginSubmessage(b, KindGap, 0), m.Reader, m.Writer)
	b = appendSequence(appendSequence(b, m.Start), m.Set.Base)
	return endSubmessage(m.Set.appendBitmap(b), start)
}
