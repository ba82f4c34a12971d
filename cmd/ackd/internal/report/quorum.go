package report

import "fmt"

// A Roster counts the members of a role against its quorum.
type Roster struct {
	Role   string
	Quorum int
	// Members is those that count: all that a capture shows, or if Live those that are
	// present now. A daemon then holds Held samples for the role.
	Members int
	Live    bool
	Held    int64
}

// Short returns the quorum-short finding, if it applies.
func (r Roster) Short() (Finding, bool) {
	f := Finding{
		Kind: QuorumShort, Severity: Error, Role: r.Role,
		Message: fmt.Sprintf("role %s has %s, and its quorum is %d", r.Role, Count(int64(r.Members), "member"), r.Quorum),
		Advice:  "start more reliable readers of the role, or lower its quorum; one that restarts on its host stays one member",
	}
	if r.Live { // nothing is lost yet
		f.Severity, f.Advice = Warning, "bring its readers back; ackd then delivers what they lack"
		f.Message = fmt.Sprintf("role %s has %d of %d members present, and %d samples are held for it", r.Role, r.Members, r.Quorum, r.Held)
		if r.Held == 0 {
			f.Severity, f.Advice = Note, "nothing yet: ackd holds what is published until its readers are back"
			f.Message = fmt.Sprintf("role %s has %d of %d members present, and lacks nothing so far", r.Role, r.Members, r.Quorum)
		}
	}
	return f, r.Members < r.Quorum
}

// Unnamed returns the unnamed-members finding for a member that has no name of its
// own, if it applies.
func (r Roster) Unnamed(member string) (Finding, bool) {
	return Finding{
		Kind: UnnamedMembers, Severity: Warning, Role: r.Role,
		Message: fmt.Sprintf("the quorum of role %s rests on unnamed members such as %s, and one that moves to another host counts twice", r.Role, member),
		Advice:  "put member=NAME in each reader's USER_DATA",
	}, r.Quorum > 1
}
