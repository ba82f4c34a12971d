package required

// Reason says why samples were given up.
type Reason string

// The reasons for giving a sample up.
const (
	NeverSeen   Reason = "never_seen"   // its writer would not or could not send it
	Unverified  Reason = "unverified"   // probably received directly, but without proof
	Replaced    Reason = "replaced"     // by a newer one of its instance, or by a new instance
	Expired     Reason = "expired"      // its lifespan ended
	OverBudget  Reason = "over_budget"  // dropped at a limit
	OutOfOrder  Reason = "out_of_order" // later samples of its source had been passed on
	Superseded  Reason = "superseded"   // older than its instance's value, or from a weaker owner
	WriterClock Reason = "writer_clock" // its timestamp went back beyond the writer tolerance
	ReaderClock Reason = "reader_clock" // its timestamp was beyond the reader tolerance
	SlowReader  Reason = "slow_reader"  // its roles had it, and a full topic could not wait for one more reader
	RoleRemoved Reason = "role_removed" // no role requires it any more
	Unstored    Reason = "unstored"     // the store was full or failing, and the topic does not block
	Damaged     Reason = "damaged"      // the store could not give it back intact
	Purged      Reason = "purged"       // an operator removed it
)

// Reasons lists every reason.
func Reasons() []Reason {
	return []Reason{
		NeverSeen, Unverified, Replaced, Expired, OverBudget, OutOfOrder, Superseded,
		WriterClock, ReaderClock, SlowReader, RoleRemoved, Unstored, Damaged, Purged,
	}
}

// tally counts samples.
type tally struct {
	Accepted int64            `json:"accepted,omitempty"`
	Lost     map[Reason]int64 `json:"lost,omitempty"`
	// Recovered counts samples that were given up, and then owed again.
	Recovered int64 `json:"recovered,omitempty"`
}

func (t *tally) lose(reason Reason, n int64) {
	if n <= 0 {
		return
	}
	if t.Lost == nil {
		t.Lost = map[Reason]int64{}
	}
	t.Lost[reason] = min(t.Lost[reason], 1<<63-1-n) + n // a heartbeat can claim any number
}

func (t *tally) add(other tally) {
	t.Accepted += other.Accepted
	t.Recovered += other.Recovered
	for reason, n := range other.Lost {
		t.lose(reason, n)
	}
}
