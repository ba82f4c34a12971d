package required

import "ackd/ack"

// receipts is what a reader or a member has of a stream.
type receipts struct {
	// Done is what it need not be sent: Received and Unverified together. Those two
	// forget their oldest ranges.
	Done       ack.Set `json:"done"`
	Received   ack.Set `json:"received"`
	Unverified ack.Set `json:"unverified,omitzero"`
	// Latched is the part of Done that a member's new reader asks for again, as a late joiner.
	Latched ack.Set `json:"latched,omitzero"`
	// Recent is what a member of a role with a rewind has got within that time.
	Recent      ack.Set `json:"recent,omitzero"`
	checkpoints []checkpoint
	// withdrawn was taken out of Done, where other daemons of a shared store still have it.
	withdrawn ack.Set
}

// spared returns what a member's present reader need not be sent.
func (h *receipts) spared() ack.Set { return h.Done.Minus(h.Latched) }

func done(h *receipts) ack.Set     { return h.Done }
func received(h *receipts) ack.Set { return h.Received }

func (h *receipts) add(other receipts) {
	h.Done.AddSet(other.Done)
	h.Received.AddSet(other.Received)
	h.Unverified.AddSet(other.Unverified)
	h.Unverified.RemoveSet(other.Received)
	h.withdrawn.RemoveSet(other.Done)
}

// retract takes back those of some samples that were not proven.
func (h *receipts) retract(set ack.Set) {
	h.Done.RemoveSet(set.Minus(h.Received))
	h.Unverified.RemoveSet(set)
}

// compact bounds the sets. In Done it closes old holes where nothing is on disk,
// which cannot matter any more.
func (h *receipts) compact(s *stream) {
	h.Received.Trim(maxRanges)
	h.Unverified.Trim(maxRanges)
	if ranges := h.Done.Ranges(); len(ranges) > maxRanges {
		old := upTo(min(s.Ready, ranges[len(ranges)-maxRanges/2].First))
		h.Done.AddSet(ack.SetOf(old).Minus(s.stored).Minus(s.kept[missingRole].set))
	}
}
