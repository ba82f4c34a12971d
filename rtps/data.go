package rtps

const (
	flagInlineQoS   = 0x02
	flagData        = 0x04
	flagKey         = 0x08
	flagFragmentKey = 0x04

	// The bytes between "octets to inline QoS" and the inline QoS.
	dataFieldsSize     = 16
	dataFragFieldsSize = 28
	// The submessage header, the extra flags and "octets to inline QoS".
	dataPreambleSize = 8
)

// Data carries one sample, or a change to an instance's state (9.4.5.4).
type Data struct {
	Reader, Writer EntityID
	Sequence       SequenceNumber
	InlineQoS      InlineQoS
	// Payload starts with its 4-byte encapsulation header. It may be empty.
	Payload []byte
	// Key says that Payload is a serialized key and not a whole sample.
	Key bool
	// Truncated says that the capture cut off some of Payload or InlineQoS.
	Truncated bool
}

// Data decodes a DATA.
func (d *Decoder) Data() (m Data, err error) {
	c := d.cursor()
	inlineQoSAt := c.dataPreamble()
	m.Reader, m.Writer, m.Sequence = c.entity(), c.entity(), c.sequence()
	if err := d.check(KindData, &c, m.Sequence.valid()); err != nil {
		return m, err
	}
	err = d.content(&c, inlineQoSAt, &m)
	return m, err
}

// content reads the inline QoS and the payload of a DATA or a DATA_SESSION.
func (d *Decoder) content(c *cursor, inlineQoSAt int, m *Data) error {
	if d.flags&(flagData|flagKey) == flagData|flagKey {
		return errDataAndKey
	}
	m.Key, m.Truncated = d.flags&flagKey != 0, d.missing > 0
	err := d.inlineQoS(c, inlineQoSAt, &m.InlineQoS)
	if d.flags&(flagData|flagKey) != 0 {
		m.Payload = c.rest()
	}
	return err
}

// A DataSession carries a sample of a Connext multi-channel writer. Each channel
// is a session with sequence numbers of its own, which its readers acknowledge.
type DataSession struct {
	// Data has the sample's number in its session.
	Data Data
	// Virtual is its number among all of the writer's samples.
	Virtual SequenceNumber
}

// DataSession decodes a DATA_SESSION.
func (d *Decoder) DataSession() (m DataSession, err error) {
	c := d.cursor()
	inlineQoSAt := c.dataPreamble()
	m.Data.Reader, m.Data.Writer, m.Data.Sequence, m.Virtual = c.entity(), c.entity(), c.sequence(), c.sequence()
	if err := d.check(KindDataSession, &c, m.Data.Sequence.valid() && m.Virtual.valid()); err != nil {
		return m, err
	}
	err = d.content(&c, inlineQoSAt, &m.Data)
	return m, err
}

// dataPreamble returns the position of the inline QoS. Later versions of the
// protocol may put new fields before it.
func (c *cursor) dataPreamble() int {
	c.u16() // extra flags
	offset := int(c.u16())
	return c.pos + offset
}

// inlineQoS moves c to a position, and reads the inline QoS if there is any.
func (d *Decoder) inlineQoS(c *cursor, at int, q *InlineQoS) error {
	if at < c.pos {
		return errShort
	}
	c.take(at - c.pos)
	if d.flags&flagInlineQoS != 0 {
		if err := q.read(c, d.vendor); err != nil {
			return err
		}
	}
	if c.short && d.missing == 0 {
		return errParameterList
	}
	return nil
}

// Size returns how many bytes Append adds.
func (m Data) Size() int {
	return dataPreambleSize + dataFieldsSize + m.InlineQoS.size() + (len(m.Payload)+3)&^3
}

// Append appends the submessage.
func (m Data) Append(b []byte) []byte {
	start, hasQoS := len(b), m.InlineQoS != InlineQoS{}
	flags := flagIf(hasQoS, flagInlineQoS)
	if len(m.Payload) > 0 {
		flags |= flagIf(m.Key, flagKey) | flagIf(!m.Key, flagData)
	}
	b = append(beginSubmessage(b, KindData, flags), 0, 0, dataFieldsSize, 0)
	b = appendSequence(appendEntities(b, m.Reader, m.Writer), m.Sequence)
	if hasQoS {
		b = m.InlineQoS.Append(b)
	}
	return endSubmessage(append(b, m.Payload...), start)
}

// DataFrag carries consecutive fragments of one sample (9.4.5.5).
type DataFrag struct {
	Reader, Writer EntityID
	Sequence       SequenceNumber
	// First is the first fragment here, and Fragments says how many there are.
	First     FragmentNumber
	Fragments uint16
	// FragmentSize is the size of every fragment but the sample's last.
	FragmentSize uint16
	// SampleSize is the size of the whole payload, as its sender claims.
	SampleSize uint32
	InlineQoS  InlineQoS
	// Payload is the fragments' bytes, without padding.
	Payload []byte
	// Key says that the whole is a serialized key and not a sample.
	Key bool
	// Truncated says that the capture cut off some of Payload or InlineQoS.
	Truncated bool
}

// DataFrag decodes a DATA_FRAG. Its fragments are sure to lie within the sample
// and, unless it is truncated, to be complete.
func (d *Decoder) DataFrag() (m DataFrag, err error) {
	c := d.cursor()
	inlineQoSAt := c.dataPreamble()
	m.Reader, m.Writer, m.Sequence = c.entity(), c.entity(), c.sequence()
	m.First, m.Fragments, m.FragmentSize, m.SampleSize = FragmentNumber(c.u32()), c.u16(), c.u16(), c.u32()
	if err := d.check(KindDataFrag, &c, m.Sequence.valid()); err != nil {
		return m, err
	}
	if m.First == 0 || m.Fragments == 0 || uint64(m.First)+uint64(m.Fragments)-1 > uint64(m.Total()) {
		return m, errFragment
	}
	m.Key, m.Truncated = d.flags&flagFragmentKey != 0, d.missing > 0
	if err := d.inlineQoS(&c, inlineQoSAt, &m.InlineQoS); err != nil {
		return m, err
	}
	size := min(uint32(m.Fragments)*uint32(m.FragmentSize), m.SampleSize-m.Offset())
	if uint64(size) > uint64(c.left()+d.missing) {
		return m, errShort
	}
	m.Payload = c.take(min(int(size), c.left()))
	return m, nil
}

// Offset returns the place of Payload within the sample.
func (m DataFrag) Offset() uint32 { return uint32(m.First-1) * uint32(m.FragmentSize) }

// Total returns how many fragments the whole sample has.
func (m DataFrag) Total() FragmentNumber {
	if m.FragmentSize == 0 || m.SampleSize == 0 {
		return 0
	}
	return FragmentNumber((m.SampleSize-1)/uint32(m.FragmentSize) + 1)
}

// Size returns how many bytes Append adds.
func (m DataFrag) Size() int {
	return dataPreambleSize + dataFragFieldsSize + m.InlineQoS.size() + (len(m.Payload)+3)&^3
}

// Append appends the submessage.
func (m DataFrag) Append(b []byte) []byte {
	start, hasQoS := len(b), m.InlineQoS != InlineQoS{}
	b = beginSubmessage(b, KindDataFrag, flagIf(hasQoS, flagInlineQoS)|flagIf(m.Key, flagFragmentKey))
	b = append(b, 0, 0, dataFragFieldsSize, 0)
	b = appendSequence(appendEntities(b, m.Reader, m.Writer), m.Sequence)
	b = le.AppendUint32(b, uint32(m.First))
	b = le.AppendUint16(le.AppendUint16(b, m.Fragments), m.FragmentSize)
	b = le.AppendUint32(b, m.SampleSize)
	if hasQoS {
		b = m.InlineQoS.Append(b)
	}
	return endSubmessage(append(b, m.Payload...), start)
}
