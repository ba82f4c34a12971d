package report

import (
	"ackd/ack"
	"ackd/rtps"
)

// Ledger is what a daemon knows by itself, with no tap. Its status is built from
// this and from the traffic that its tap has seen.
type Ledger struct {
	// Report has the daemon, its topics, its findings, and the writers whose samples
	// it has taken, with the readers that it serves.
	Report
	// Held has the topics whose roles the daemon judges.
	Held map[string]bool
	// Written lists the topics of which it has known a writer.
	Written []string
	// Unserved has the readers on held topics that it does not send to either.
	Unserved map[rtps.GUID]bool
}

// DeriveLacking fills in each reader's Missing and each role's Held: the samples up
// to Last that are in neither of its other sets.
func (w *Writer) DeriveLacking() {
	all := ack.SetOf(ack.Range{First: 1, Last: w.Last})
	for i := range w.Readers {
		r := &w.Readers[i]
		r.Missing = all.Minus(r.Received).Minus(r.Uncertain)
	}
	for i := range w.Required {
		r := &w.Required[i]
		r.Held = all.Minus(r.Satisfied).Minus(r.Uncertain)
	}
}

// AddEvidence adds what another source knows the reader to have.
func (r *Reader) AddEvidence(received, uncertain ack.Set) {
	r.Received = r.Received.Union(received)
	r.Uncertain = r.Uncertain.Union(uncertain).Minus(r.Received)
}

// LogBlocked is the finding that lines of the daemon's log were dropped.
const LogBlocked Kind = "log-blocked"
