package required

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// TopicStatus is a topic's figures at one moment.
type TopicStatus struct {
	Accepted, Stored, StoredBytes int64
	Held                          Backlog // what any role is still owed
	// Kept is the samples that were given up and are still on disk. They are no part of
	// Stored or Fill. Recovered counts those that were made owed again.
	Kept, KeptBytes, Recovered int64
	Lost                       map[Reason]int64
	Rejected                   map[Limit]int64
	// Fill is the used share of the tightest limit.
	Fill float64
	// Blocked is the limit at which a writer is waiting, if one is.
	Blocked   Limit
	Instances int
	// KeptWhole is set once a keyed sample has come whose instance is unknown.
	KeptWhole bool
	// ClockOffset is the difference for which a sample was last dropped.
	ClockOffset     time.Duration
	DeadlinesMissed int64
	LateInstances   map[rtps.KeyHash]int64
	Roles           []RoleStatus
}

// Backlog sums up some stored samples.
type Backlog struct {
	Samples, Bytes int64
	Oldest         time.Duration
}

func (b *Backlog) add(now time.Time, s *stream, set ack.Set) {
	if !set.Empty() {
		b.Samples += set.Len()
		b.Bytes += s.index.size(set)
		b.Oldest = max(b.Oldest, s.age(now, set.Min()))
	}
}

// RoleStatus is how a required role stands on a topic.
type RoleStatus struct {
	Name    string
	Quorum  int
	Held    Backlog
	Members []MemberStatus
}

// MemberStatus is how one member of a role stands.
type MemberStatus struct {
	// Who is its current or last reader. After a restart, only the GUID, the
	// member name and the addresses are known.
	Who Identity
	// Present is set while its reader is discovered, and Active while that answers.
	Present, Active bool
	Path            Path
	Lacks           Backlog
	// Backlog is how many samples it was owed when it came, and CaughtUp how many
	// of those it no longer is.
	Backlog, CaughtUp int64
}

// Totals returns the part of Status that costs nothing to work out. It leaves out
// Held and Roles.
func (t *Topic) Totals() TopicStatus {
	var total tally
	total.add(t.streams.retired)
	var unsynced, unsyncedStored int64
	for _, s := range t.streams.all {
		total.add(s.tally)
		unsynced += s.unsynced.Len()
		unsyncedStored += s.unsynced.Intersect(s.stored).Len()
	}
	limits := t.policy.Limits
	status := TopicStatus{
		Accepted: total.Accepted - unsynced, Stored: t.usage.count - unsyncedStored, StoredBytes: t.usage.bytes,
		Lost: total.Lost, Rejected: maps.Clone(t.usage.rejected),
		Fill: max(
			float64(t.usage.bytes)/float64(limits.MaxBytes),
			float64(t.usage.count)/float64(cmp.Or(limits.MaxSamples, maxSamples)),
			float64(len(t.history.byHash))/float64(cmp.Or(limits.MaxInstances, maxInstances)),
		),
		Instances: len(t.history.byHash), KeptWhole: t.history.keptWhole && t.history.listsSamples(), ClockOffset: t.history.clockOffset,
		DeadlinesMissed: t.history.deadlines.missed, LateInstances: maps.Clone(t.history.deadlines.late),
	}
	status.Recovered = total.Recovered
	for _, pool := range t.kept {
		status.Kept, status.KeptBytes = status.Kept+pool.samples, status.KeptBytes+pool.bytes
	}
	for _, w := range t.writers {
		status.Blocked = cmp.Or(status.Blocked, w.blockedBy)
	}
	return status
}

// Status works out the topic's figures.
func (t *Topic) Status(now time.Time) TopicStatus {
	for _, s := range t.streams.all {
		s.settle()
	}
	status := t.Totals()
	for _, s := range t.streams.all {
		if !t.roles.unlisted {
			status.Held.add(now, s, t.roles.owed(s, s.synced()))
		}
	}
	for _, role := range t.roles.listed() {
		rs := RoleStatus{Name: role.name, Quorum: role.quorum}
		for _, s := range t.streams.all {
			rs.Held.add(now, s, role.lacks(s, s.synced()))
		}
		for _, m := range role.members {
			rs.Members = append(rs.Members, t.memberStatus(now, m))
		}
		status.Roles = append(status.Roles, rs)
	}
	return status
}

// synced returns the stored samples that are durable. The set must not be changed.
func (s *stream) synced() ack.Set {
	if s.unsynced.Empty() {
		return s.stored // a share's is too long to copy
	}
	return s.stored.Minus(s.unsynced)
}

func (t *Topic) memberStatus(now time.Time, m *member) MemberStatus {
	status := MemberStatus{Who: Identity{GUID: m.Reader, Member: m.Name, Addresses: m.Addresses}}
	r := t.readerOf(m)
	var stillOwed int64
	for _, s := range t.streams.all {
		lacks := m.role.lacks(s, s.synced()).Clone()
		if r != nil && r.deliveries[s] != nil {
			lacks.AddSet(r.deliveries[s].owed)
			stillOwed += r.deliveries[s].owed.Within(s.index.receivedBy(r.contact.arrived)).Len()
		}
		if has := m.has[s]; has != nil {
			lacks.RemoveSet(has.Done)
		}
		status.Lacks.add(now, s, lacks)
	}
	if r != nil {
		status.Who, status.Present, status.Active = r.who, true, r.contact.active(now)
		status.Backlog, status.CaughtUp = r.backlog, max(0, r.backlog-stillOwed)
		for _, path := range r.paths {
			status.Path = max(status.Path, path)
		}
	} else if i := slices.IndexFunc(t.left, func(old *Reader) bool { return old.who.GUID == m.Reader }); i >= 0 {
		status.Who = t.left[i].who
	}
	return status
}

// StreamStatus says who has which samples of one stream.
type StreamStatus struct {
	StreamHeader
	// Writers have sent its samples under the stream's own numbers.
	Writers []rtps.GUID
	Last    rtps.SequenceNumber
	Roles   []RoleProgress
	Readers []ReaderProgress
}

// RoleProgress is how far a role has a stream.
type RoleProgress struct {
	Name            string
	Quorum, Members int
	// Satisfied is proven to have reached a quorum, and Unverified was let go without proof.
	Satisfied, Unverified ack.Set
	// Owed is stored for the role.
	Owed ack.Set
}

// ReaderProgress is how far a reader, which may have left, has a stream.
type ReaderProgress struct {
	Who                  Identity
	Roles                []string
	Path                 Path
	Gone, Active         bool
	Received, Unverified ack.Set
}

// Streams tells who has what of each of the topic's streams, up to the latest 4,096.
func (t *Topic) Streams(now time.Time) []StreamStatus {
	var all []StreamStatus
	for _, s := range t.streams.all[max(0, len(t.streams.all)-maxListedStreams):] {
		s.settle()
		status := StreamStatus{StreamHeader: s.StreamHeader, Last: s.highest}
		for _, from := range s.Senders {
			if !from.Renumbered {
				status.Writers = append(status.Writers, from.GUID)
			}
		}
		for _, role := range t.roles.listed() {
			status.Roles = append(status.Roles, RoleProgress{
				Name: role.name, Quorum: role.quorum, Members: len(role.members), Satisfied: role.quorumOf(s, everything, received),
				Unverified: role.unverified(s, everything), Owed: role.lacks(s, s.stored).Clone(),
			})
		}
		for _, r := range slices.Concat(t.left, t.readers) {
			progress := ReaderProgress{Who: r.who, Roles: r.roles, Path: r.paths[s.Class], Gone: r.gone, Active: r.contact.active(now)}
			if d := r.deliveries[s]; d != nil {
				progress.Received, progress.Unverified = d.has.Received.Clone(), d.has.Unverified.Clone()
			}
			status.Readers = append(status.Readers, progress)
		}
		all = append(all, status)
	}
	return all
}

// Stores reports whether any sample of a class is stored.
func (t *Topic) Stores(class Class) bool {
	return slices.ContainsFunc(t.streams.all, func(s *stream) bool { return s.Class == class && !s.stored.Empty() })
}

// RoleReaders returns how many readers with a required role are there now.
func (t *Topic) RoleReaders() (n int) {
	for _, r := range t.readers {
		if r.hasRole() {
			n++
		}
	}
	return n
}

// Members returns how many members of a required role have been seen.
func (t *Topic) Members(role string) int {
	for _, r := range t.roles.listed() {
		if r.name == role {
			return len(r.members)
		}
	}
	return 0
}
