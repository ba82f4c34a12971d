package rtps

import "slices"

const (
	flagVirtualGUIDs   = 0x02
	flagManyWriters    = 0x04
	flagNoVirtualGUIDs = 0x08
)

// A VirtualHeartbeat says which samples of which sources some writers may have.
// It is Connext's HEARTBEAT_VIRTUAL.
type VirtualHeartbeat struct {
	Reader, Writer EntityID
	Ranges         []VirtualRange
	Count          Count
}

// A VirtualRange is the part of one source that a writer may have.
type VirtualRange struct {
	// Writer is the heartbeat's writer, or another of its publisher. Append
	// takes [EntityUnknown] for the heartbeat's.
	Writer EntityID
	// Source is the virtual GUID.
	Source GUID
	// FirstVirtual and LastVirtual are inclusive, in the source's numbering.
	FirstVirtual, LastVirtual SequenceNumber
	// First and Last are the same samples in the writer's numbering, or 0.
	First, Last SequenceNumber
}

// VirtualHeartbeat decodes a HEARTBEAT_VIRTUAL. The ranges are appended to buf,
// which spares an allocation if it has room.
func (d *Decoder) VirtualHeartbeat(buf []VirtualRange) (VirtualHeartbeat, error) {
	c := d.cursor()
	m := VirtualHeartbeat{Reader: c.entity(), Writer: c.entity(), Ranges: buf}
	shared := VirtualRange{Writer: m.Writer}
	if d.flags&(flagVirtualGUIDs|flagNoVirtualGUIDs) == 0 {
		shared.Source = c.guid()
	}
	writers, named := 1, false
	if d.flags&flagManyWriters != 0 {
		writers = c.length(4)
		// A lone writer's id may be left out. Entries and the rest come in
		// multiples of 8 bytes, so the id shows as 4 over or under.
		named = writers > 1 || (c.left()%8 == 0) == (d.flags&flagNoVirtualGUIDs != 0)
	}
	for range writers {
		if named {
			shared.Writer = c.entity()
		}
		if d.flags&flagNoVirtualGUIDs == 0 {
			m.Ranges = d.virtualRanges(&c, shared, m.Ranges)
		}
	}
	m.Count = Count(c.u32())
	invalid := slices.ContainsFunc(m.Ranges[len(buf):], func(r VirtualRange) bool {
		return !r.FirstVirtual.validOrZero() || !r.LastVirtual.validOrZero()
	})
	return m, d.check(KindVirtualHeartbeat, &c, !invalid)
}

func (d *Decoder) virtualRanges(c *cursor, r VirtualRange, ranges []VirtualRange) []VirtualRange {
	const fourSequences = 32
	for range c.length(fourSequences) {
		if d.flags&flagVirtualGUIDs != 0 {
			r.Source = c.guid()
		}
		r.FirstVirtual, r.LastVirtual = c.sequence(), c.sequence()
		r.First, r.Last = c.sequence().orZero(), c.sequence().orZero()
		ranges = append(ranges, r)
	}
	return ranges
}

// Append appends the submessage. Each range takes up to 56 bytes.
func (m VirtualHeartbeat) Append(b []byte) []byte {
	start := len(b)
	group := slices.ContainsFunc(m.Ranges, func(r VirtualRange) bool {
		return r.Writer != EntityUnknown && r.Writer != m.Writer
	})
	b = beginSubmessage(b, KindVirtualHeartbeat, flagVirtualGUIDs|flagIf(group, flagManyWriters))
	b = le.AppendUint32(appendEntities(b, m.Reader, m.Writer), uint32(len(m.Ranges)))
	for _, r := range m.Ranges {
		if group { // each range stands as a writer with one entry
			if r.Writer == EntityUnknown {
				r.Writer = m.Writer
			}
			b = le.AppendUint32(be.AppendUint32(b, uint32(r.Writer)), 1)
		}
		b = appendSequence(appendSequence(appendGUID(b, r.Source), r.FirstVirtual), r.LastVirtual)
		b = appendSequence(appendSequence(b, r.First), r.Last)
	}
	return endSubmessage(le.AppendUint32(b, uint32(m.Count)), start)
}

// An AppAck says which samples a Connext reader's application has dealt with.
type AppAck struct {
	Reader, Writer EntityID
	Intervals      []AppAckInterval
}

// An AppAckInterval is a run of acknowledged samples of one source.
type AppAckInterval struct {
	// Source is the virtual GUID. First and Last are inclusive, in its numbering.
	Source      GUID
	First, Last SequenceNumber
	// Response is what the application attached, if anything.
	Response []byte
	Count    Count
}

// appAckSourceSize is the least that a source takes in APP_ACK or APP_ACK_CONF.
const appAckSourceSize = 20

// AppAck decodes an APP_ACK. The intervals are appended to buf.
func (d *Decoder) AppAck(buf []AppAckInterval) (AppAck, error) {
	c := d.cursor()
	m, valid := AppAck{c.entity(), c.entity(), buf}, true
	for range c.length(appAckSourceSize) {
		source, intervals, from := c.guid(), c.u16(), len(m.Intervals)
		c.u16() // octets to the next source
		for ; intervals > 0 && !c.short; intervals-- {
			v := AppAckInterval{Source: source, First: c.sequence(), Last: c.sequence()}
			c.u16() // flags
			v.Response = c.take(int(c.u16()))
			c.align(4)
			valid = valid && validRange(v.First, v.Last)
			m.Intervals = append(m.Intervals, v)
		}
		count := Count(c.u32())
		for i := from; i < len(m.Intervals); i++ {
			m.Intervals[i].Count = count
		}
	}
	return m, d.check(KindAppAck, &c, valid)
}

// An AppAckConf is a writer's receipt for APP_ACKs.
type AppAckConf struct {
	Reader, Writer EntityID
	Confirmed      []AppAckCount
}

// An AppAckCount names one source's part of an APP_ACK.
type AppAckCount struct {
	Source GUID
	Count  Count
}

// AppAckConf decodes an APP_ACK_CONF. The entries are appended to buf.
func (d *Decoder) AppAckConf(buf []AppAckCount) (AppAckConf, error) {
	c := d.cursor()
	m := AppAckConf{c.entity(), c.entity(), buf}
	for range c.length(appAckSourceSize) {
		m.Confirmed = append(m.Confirmed, AppAckCount{c.guid(), Count(c.u32())})
	}
	return m, d.check(KindAppAckConf, &c, true)
}
