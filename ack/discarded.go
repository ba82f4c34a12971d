package ack

import "ackd/rtps"

// This file follows the samples that a reader acknowledges and is not meant, or not
// able, to have.

// Filtered returns the samples that the writer kept from a reader with a content filter
// or a time-based one: it let the reader skip them, and never sent a byte of them,
// though they were written during the match.
func (p *Pair) Filtered() Set {
	numbers := p.filtered.Clone()
	p.addFiltered(&numbers, Range{p.passed + 1, p.Writer.last})
	return p.Writer.samplesIn(upTo(p.Writer.Last), numbers)
}

// addFiltered adds to a set the numbers in r that [Pair.Filtered] describes. r must not
// be released yet.
func (p *Pair) addFiltered(to *Set, r Range) {
	if !p.Reader.Filtered && p.Reader.QoS.MinimumSeparation == 0 {
		return
	}
	r.First = max(r.First, p.history+1, p.unwatched+1)
	skipped := SetOf(r.clip(upTo(p.offeredFrom - 1)))
	skipped.addWithin(p.gaps, r)
	for _, partial := range p.partials {
		skipped.Remove(only(partial.sn))
	}
	to.AddSet(skipped.Minus(p.sent))
	to.Trim(p.env.share())
}

// Undecodable returns the samples that were sent to the reader in a form which its
// stack is known to acknowledge and discard. They are never received.
func (p *Pair) Undecodable() Set { return p.undecodable.Clone() }

// checkPadding looks at the first fragment of a sample.
//
// Fast CDR 2.3.5, as in Fast DDS 3.6.2, declares padding in the encapsulation options
// (DDS-XTypes 7.6.3.1.2) and leaves it out of DATA_FRAG's sample size. Cyclone DDS 11
// then cuts that many bytes off the data: see the capture frag-fastdds36-cyclone11 in
// TestEachFaultRaisesItsFindingAndAHealthyCaptureNone.
func (p *Pair) checkPadding(m *rtps.DataFrag) {
	const paddingAt, alignment = 3, 4
	declared := len(m.Payload) > paddingAt && m.Payload[paddingAt]%alignment != 0
	if !declared || m.SampleSize%alignment == 0 || p.Reader.Participant.Vendor != rtps.VendorCyclone {
		return
	}
	p.undecodable.Add(only(m.Sequence))
	p.addSuspect(only(m.Sequence))
	if p.env.bound(&p.undecodable) {
		p.doubted = max(p.doubted, p.undecodable.Min()-1)
	}
}
