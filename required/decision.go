package required

// outcome is what becomes of a sample that a direct reader may have got from its writer.
// Where several writers send it, the highest of their outcomes holds.
type outcome int

const (
	send    outcome = iota // ackd delivers it
	keep                   // it stops being owed, counts as unverified, and stays on disk
	wait                   // more evidence may come
	release                // the reader has it
)

// evidence is what is known of one sample, one writer and one direct reader. Each
// field speaks for the reader's having the sample, so what is not known leads to send.
type evidence struct {
	// proven: the tap saw it sent, and acknowledged while the writer still offered it.
	proven bool
	// spaced: it did not arrive amid more samples than the reader's history holds.
	spaced bool

	// offered: the writer may still send it, and a tap would see the acknowledgment.
	offered bool
	// timely: the time for more evidence to come has not run out.
	timely bool

	// sent: the tap saw it go to the reader, within a match that an ACKNACK had shown.
	sent bool
	// presumed: no tap has shown a match, but the two can reach each other, agree on
	// the type, and have had time to match.
	presumed bool
	// acknowledged: an ACKNACK has passed it, or the writer has asked for none.
	acknowledged bool
	// calm: the reader was answering ackd as it went by, and asked for nothing near it.
	calm bool
	// survived: the reader went on answering for a while after it.
	survived bool
	// lenient: the topic lets a sample go without proof.
	lenient bool
}

func decide(e evidence) outcome {
	likely := e.lenient && e.calm && (e.sent || e.presumed)
	switch {
	case e.proven && e.spaced:
		return release
	case e.proven:
		return send
	case e.offered && e.timely:
		return wait
	case likely && e.acknowledged && e.survived:
		return keep
	case likely && e.timely:
		return wait
	default:
		return send
	}
}
