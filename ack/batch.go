package ack

import (
	"cmp"
	"slices"

	"ackd/rtps"
)

// maxBatches is how many of a writer's latest batches are remembered.
const maxBatches = 1 << 12

// batches says which samples are in which batch of a Connext writer. Its readers
// acknowledge batches, and the user counts samples. See
// TestBatchesAreAcknowledgedByBatchNumber.
type batches struct {
	known []batch // ascending
	// absent is the samples within the known batches that these did not carry.
	absent Set
}

type batch struct {
	number  rtps.SequenceNumber
	samples Range
}

func (b *batches) search(number rtps.SequenceNumber) (int, bool) {
	return slices.BinarySearchFunc(b.known, number, func(k batch, n rtps.SequenceNumber) int { return cmp.Compare(k.number, n) })
}

func (b *batches) add(m *rtps.DataBatch, limit int) {
	i, found := b.search(m.Batch)
	if found {
		return
	}
	span := Range{m.First, m.Last}
	b.known = slices.Insert(b.known, i, batch{m.Batch, span})
	if !m.Truncated {
		b.absent.Add(span)
		for sample := range m.Samples() {
			if !sample.Invalid {
				b.absent.Remove(only(sample.Sequence))
			}
		}
	}
	for len(b.known) > limit || len(b.absent.ranges) > limit {
		b.absent.Remove(b.known[0].samples)
		b.known = b.known[1:]
	}
}

// span returns the samples from the first to the last known batch in r.
func (w *Writer) span(r Range) Range {
	if w.batches == nil {
		return r
	}
	i, _ := w.batches.search(r.First)
	j, _ := w.batches.search(r.Last + 1)
	if i >= j {
		return Range{1, 0}
	}
	return Range{w.batches.known[i].samples.First, w.batches.known[j-1].samples.Last}
}

// addSamples adds to a set the samples that some of w's numbers stand for.
func (w *Writer) addSamples(to *Set, numbers Set) {
	for _, r := range numbers.ranges {
		if w.batches == nil {
			to.Add(r)
		} else {
			to.addWithout(w.span(r), w.batches.absent)
		}
	}
}

// samplesIn returns the samples in a window that some of w's numbers stand for.
func (w *Writer) samplesIn(window Range, numbers Set) Set {
	if w.batches != nil {
		var samples Set
		w.addSamples(&samples, numbers)
		numbers = samples
	}
	return numbers.Within(window)
}
