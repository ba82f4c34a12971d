package rtps

const (
	flagFinal      = 0x02
	flagLiveliness = 0x04
)

// A Heartbeat says which samples a writer still has (9.4.5.7).
type Heartbeat struct {
	Reader, Writer EntityID
	// First and Last are inclusive. An empty range has Last = First-1.
	First, Last SequenceNumber
	Count       Count
	// Final says that a reader that lacks nothing need not answer.
	Final bool
	// Liveliness says that the application has asserted the writer's liveliness.
	Liveliness bool
}

// Heartbeat decodes a HEARTBEAT. Some stacks begin their first range at 0, which is
// read as 1. See TestNumbersThatStacksLeaveUnset.
func (d *Decoder) Heartbeat() (Heartbeat, error) {
	c := d.cursor()
	m := d.heartbeatRange(&c)
	m.Count = Count(c.u32())
	return m, d.check(KindHeartbeat, &c, validRange(m.First, m.Last))
}

func (d *Decoder) heartbeatRange(c *cursor) Heartbeat {
	m := Heartbeat{
		Reader: c.entity(), Writer: c.entity(), First: c.sequence(), Last: c.sequence(),
		Final: d.flags&flagFinal != 0, Liveliness: d.flags&flagLiveliness != 0,
	}
	if m.First == 0 {
		m.First = 1
	}
	return m
}

func validRange(first, last SequenceNumber) bool {
	return first.validOrZero() && last.validOrZero() && last >= first-1
}

// Append appends the submessage.
func (m Heartbeat) Append(b []byte) []byte {
	start := len(b)
	b = beginSubmessage(b, KindHeartbeat, flagIf(m.Final, flagFinal)|flagIf(m.Liveliness, flagLiveliness))
	b = appendSequence(appendSequence(appendEntities(b, m.Reader, m.Writer), m.First), m.Last)
	return endSubmessage(le.AppendUint32(b, uint32(m.Count)), start)
}

// A HeartbeatFrag says which fragments of a sample a writer has so far (9.4.5.8).
type HeartbeatFrag struct {
	Reader, Writer EntityID
	Sequence       SequenceNumber
	Last           FragmentNumber
	Count          Count
}

// HeartbeatFrag decodes a HEARTBEAT_FRAG.
func (d *Decoder) HeartbeatFrag() (HeartbeatFrag, error) {
	c := d.cursor()
	m := HeartbeatFrag{c.entity(), c.entity(), c.sequence(), FragmentNumber(c.u32()), Count(c.u32())}
	return m, d.check(KindHeartbeatFrag, &c, m.Sequence.valid() && m.Last != 0)
}

// Append appends the submessage.
func (m HeartbeatFrag) Append(b []byte) []byte {
	start := len(b)
	b = appendEntities(beginSubmessage(b, KindHeartbeatFrag, 0), m.Reader, m.Writer)
	b = le.AppendUint32(appendSequence(b, m.Sequence), uint32(m.Last))
	return endSubmessage(le.AppendUint32(b, uint32(m.Count)), start)
}
