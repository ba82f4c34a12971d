package ack

import (
	"slices"

	"ackd/rtps"
)

// maxAssemblies is how many fragmented announcements are put together at once.
const maxAssemblies = 16

// An assembler joins the fragments of the few samples whose payload a Tracker
// reads: discovery data and lists of ROS 2 nodes.
type assembler struct {
	open []*assembly // oldest first
}

type assembly struct {
	sample  rtps.SampleIdentity
	payload []byte
	have    Set // of byte offsets
}

// add takes fragments of a sample of at most maxAnnouncement bytes, and returns
// the payload once it is whole.
func (a *assembler) add(writer rtps.GUID, m *rtps.DataFrag) []byte {
	sample := rtps.SampleIdentity{Writer: writer, Sequence: m.Sequence}
	i := slices.IndexFunc(a.open, func(s *assembly) bool {
		return s.sample == sample && len(s.payload) == int(m.SampleSize)
	})
	if i < 0 {
		if len(a.open) == maxAssemblies {
			a.open = slices.Delete(a.open, 0, 1)
		}
		i, a.open = len(a.open), append(a.open, &assembly{sample: sample, payload: make([]byte, m.SampleSize)})
	}
	s, offset := a.open[i], rtps.SequenceNumber(m.Offset())
	s.have.Add(Range{offset, offset + rtps.SequenceNumber(copy(s.payload[offset:], m.Payload)) - 1})
	s.have.Trim(maxFragmentRanges)
	if !s.have.covers(Range{0, rtps.SequenceNumber(m.SampleSize) - 1}) {
		return nil
	}
	a.open = slices.Delete(a.open, i, i+1)
	return s.payload
}
