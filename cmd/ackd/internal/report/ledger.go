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
	// ByTopic and ByReader say what the daemon judges itself, so that no finding is raised twice.
	ByTopic  map[string]LedgerTopic
	ByReader map[rtps.GUID]LedgerReader
}

// LedgerTopic is what the daemon does for a topic.
type LedgerTopic struct {
	Held      bool // it judges the topic's roles
	Written   bool // it has known a writer
	KnowsKeys bool // it can name the instances
}

// LedgerReader is what the daemon does for a reader that is there now.
type LedgerReader struct {
	Required bool // the reader has a required role
	Followed bool // the ledger follows what it has
	Served   bool // it matches one of the daemon's writers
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
