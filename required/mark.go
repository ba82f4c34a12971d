package required

import (
	"ackd/ack"
	"ackd/required/store"
	"ackd/rtps"
)

// Mark is how far each stream had been published at one moment.
type Mark map[store.StreamID]rtps.SequenceNumber

// Mark returns what writers have sent or announced so far.
func (l *Ledger) Mark() Mark {
	mark := Mark{}
	for id, s := range l.streams {
		mark[id] = s.highest
	}
	return mark
}

// Shortfall is what a role lacks of one source.
type Shortfall struct {
	Topic  string    `json:"topic"`
	Role   string    `json:"role"`
	Source rtps.GUID `json:"source"`
	// Owed is stored for the role, or is still on its way from the writer.
	Owed ack.Set `json:"owed"`
	// Unverified was let go without proof.
	Unverified ack.Set `json:"unverified"`
}

// Shortfalls lists what the roles lack of the samples up to a mark.
func (l *Ledger) Shortfalls(mark Mark) []Shortfall {
	var list []Shortfall
	for _, t := range l.topics {
		for _, s := range t.streams.all {
			s.settle()
			marked := upTo(mark[s.id])
			coming := ack.SetOf(ack.Range{First: s.Ready + 1, Last: marked.Last}).Minus(s.Seen)
			for _, role := range t.roles.listed() {
				short := Shortfall{
					Topic: t.name, Role: role.name, Source: s.Source,
					Owed:       role.lacks(s, s.stored.Within(marked)).Union(coming),
					Unverified: role.unverified(s, marked),
				}
				if !short.Owed.Empty() || !short.Unverified.Empty() {
					list = append(list, short)
				}
			}
		}
	}
	return list
}
