package rtps

import "math"

// An AckNack tells a writer that a reader wants nothing before Set.Base, and
// lacks the members of Set (9.4.5.3).
type AckNack struct {
	Reader, Writer EntityID
	Set            SequenceNumberSet
	Count          Count
	// Final says that the writer need not answer with a heartbeat.
	Final bool
}

// AckNack decodes an ACKNACK, or an ACKNACK_BATCH or ACKNACK_SESSION, whose numbers
// are those of batches or of a session.
func (d *Decoder) AckNack() (AckNack, error) {
	c := d.cursor()
	m := AckNack{Reader: c.entity(), Writer: c.entity(), Final: d.flags&flagFinal != 0}
	m.Set.Base = c.sequence()
	if err := m.Set.readBitmap(&c); err != nil {
		return m, err
	}
	m.Count = Count(c.u32())
	valid := m.Set.Base.valid() || m.Set.Base == 0 && m.Set.Len() == 0
	if d.kind == KindAckNackBatch || d.kind == KindAckNackSession {
		return m, d.check(d.kind, &c, valid)
	}
	return m, d.check(KindAckNack, &c, valid)
}

// Preemptive reports whether the reader sent m unasked, before it had heard a
// heartbeat. Fast DDS 2.9 and Connext mark that with base 0, and Cyclone DDS 0.10 with
// base 1 and count 0. See TestPreemptiveAckNacks.
func (m AckNack) Preemptive() bool {
	return m.Set.Base == 0 || m.Set.Base == 1 && m.Set.NumBits == 0 && m.Count == 0
}

// Append appends the submessage.
func (m AckNack) Append(b []byte) []byte {
	start := len(b)
	b = appendEntities(beginSubmessage(b, KindAckNack, flagIf(m.Final, flagFinal)), m.Reader, m.Writer)
	b = m.Set.appendBitmap(appendSequence(b, m.Set.Base))
	return endSubmessage(le.AppendUint32(b, uint32(m.Count)), start)
}

// A NackFrag asks for the fragments of one sample that a reader lacks (9.4.5.14).
type NackFrag struct {
	Reader, Writer EntityID
	Sequence       SequenceNumber
	Set            FragmentNumberSet
	Count          Count
}

// NackFrag decodes a NACK_FRAG.
func (d *Decoder) NackFrag() (NackFrag, error) {
	c := d.cursor()
	m := NackFrag{Reader: c.entity(), Writer: c.entity(), Sequence: c.sequence()}
	m.Set.Base = FragmentNumber(c.u32())
	if err := m.Set.readBitmap(&c); err != nil {
		return m, err
	}
	m.Count = Count(c.u32())
	valid := m.Sequence.valid() && m.Set.Base != 0 && m.Set.Base <= math.MaxUint32-MaxSetBits
	return m, d.check(KindNackFrag, &c, valid)
}

// Append appends the submessage.
func (m NackFrag) Append(b []byte) []byte {
	start := len(b)
	b = appendEntities(beginSubmessage(b, KindNackFrag, 0), m.Reader, m.Writer)
	b = m.Set.appendBitmap(le.AppendUint32(appendSequence(b, m.Sequence), uint32(m.Set.Base)))
	return endSubmessage(le.AppendUint32(b, uint32(m.Count)), start)
}
