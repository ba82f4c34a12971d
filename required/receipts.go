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
func (has *receipts) spared() ack.Set { return has.Done.Minus(has.Latched) }

func done(has *receipts) ack.Set     { return has.Done }
func received(has *receipts) ack.Set { return has.Received }

func (has *receipts) add(other receipts) {
	has.Done.AddSet(other.Done)
	has.Received.AddSet(other.Received)
	has.Unverified.AddSet(other.Unverified)
	has.Unverified.RemoveSet(other.Received)
	has.withdrawn.RemoveSet(other.Done)
}

// retract takes back those of some samples that were not proven.
func (has *receipts) retract(set ack.Set) {
	has.Done.RemoveSet(set.Minus(has.Received))
	has.Unverified.RemoveSet(set)
}

// compact bounds the sets. In Done it closes old holes where nothing is on disk,
// which cannot matter any more.
func (has *receipts) compact(s *stream) {
	has.Received.Trim(maxRanges)
	has.Unverified.Trim(maxRanges)
	if ranges := has.Done.Ranges(); len(ranges) > maxRanges {
		old := upTo(min(s.Ready, ranges[len(ranges)-maxRanges/2].First))
		has.Done.AddSet(ack.SetOf(old).Minus(s.stored).Minus(s.kept[missingRole].set))
	}
}
