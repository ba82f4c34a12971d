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
		// A lone writer's entity id may be left out, and no flag says so. Only the length tells:
		// the id has 4 bytes, and each range a multiple of 8.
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
