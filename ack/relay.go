package ack

import "ackd/rtps"

// maxRelays is how many of a writer's latest relayed runs are remembered.
const maxRelays = 1 << 12

// A Relay is a run of a writer's samples that another wrote first, as their
// original-writer information says.
type Relay struct {
	// Numbers is the run in the relaying writer's numbering.
	Numbers Range
	// Origin is the identity of the first of them. The others follow it in order.
	Origin rtps.SampleIdentity
}

// Relayed returns the runs that w passed on for others, in ascending order.
func (w *Writer) Relayed() []Relay { return w.relayed }

// relay notes the identity of w's newest sample.
func (w *Writer) relay(sn rtps.SequenceNumber, origin *rtps.SampleIdentity) {
	if origin.Sequence < 1 || origin.Sequence > rtps.MaxSequenceNumber || origin.IsZero() {
		return
	}
	if n := len(w.relayed); n > 0 {
		run := &w.relayed[n-1]
		if sn == run.Numbers.Last+1 && origin.Writer == run.Origin.Writer &&
			origin.Sequence-run.Origin.Sequence == sn-run.Numbers.First {
			run.Numbers.Last = sn
			return
		}
		if !w.env.admit(LimitRanges, n < min(maxRelays, w.env.share())) {
			w.relayed = w.relayed[1:]
		}
	}
	w.relayed = append(w.relayed, Relay{only(sn), *origin})
}

// numbersOf returns w's own numbers for some samples of a source.
func (w *Writer) numbersOf(source rtps.GUID, r Range) Set {
	if source == w.GUID || source == w.VirtualGUID && len(w.relayed) == 0 {
		return SetOf(r)
	}
	var own Set
	for _, run := range w.relayed {
		if run.Origin.Writer == source {
			first := run.Origin.Sequence
			hit := r.clip(Range{first, first + run.Numbers.Last - run.Numbers.First})
			if !hit.empty() {
				own.Add(Range{hit.First - first + run.Numbers.First, hit.Last - first + run.Numbers.First})
			}
		}
	}
	return own
}
