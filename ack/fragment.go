package ack

import (
	"slices"

	"ackd/rtps"
)

const (
	// maxFragmentRanges bounds the holes that are followed within one sample.
	maxFragmentRanges = 1 << 10
	// maxAssemblies is how many fragmented announcements are put together at once.
	maxAssemblies = 16
)

// partials are the samples of which only some fragments went to a reader, oldest first.
type partials []partial

type partial struct {
	sn        rtps.SequenceNumber
	size      uint32
	unit      uint16
	fragments Set
}

// add takes fragments, and reports whether their sample has now been sent whole.
func (ps *partials) add(m *rtps.DataFrag, l *limits) bool {
	i := slices.IndexFunc(*ps, func(s partial) bool {
		return s.sn == m.Sequence && s.size == m.SampleSize && s.unit == m.FragmentSize
	})
	if i < 0 {
		if !l.admit(LimitFragments, len(*ps) < min(maxPartials, l.share()/4)) {
			*ps = slices.Delete(*ps, 0, 1)
		}
		i, *ps = len(*ps), append(*ps, partial{sn: m.Sequence, size: m.SampleSize, unit: m.FragmentSize})
	}
	have, first := &(*ps)[i].fragments, rtps.SequenceNumber(m.First)
	have.Add(Range{first, first + rtps.SequenceNumber(m.Fragments) - 1})
	have.Trim(min(maxFragmentRanges, l.share()))
	whole := have.covers(upTo(rtps.SequenceNumber(m.Total())))
	if whole {
		*ps = slices.Delete(*ps, i, i+1)
	}
	return whole
}

func (ps *partials) dropThrough(last rtps.SequenceNumber) {
	*ps = slices.DeleteFunc(*ps, func(s partial) bool { return s.sn <= last })
}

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
