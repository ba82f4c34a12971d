package required

import (
	"net/netip"
	"slices"
	"time"

	"ackd/ack"
	"ackd/rtps"
)

// Quorum returns the numbers that are in at least n of the sets, one set for each member.
func Quorum(members []ack.Set, n int) ack.Set {
	if n < 1 || n > len(members) {
		return ack.Set{}
	}
	var firsts, lasts []rtps.SequenceNumber
	for _, set := range members {
		for _, r := range set.Ranges() {
			firsts, lasts = append(firsts, r.First), append(lasts, r.Last)
		}
	}
	slices.Sort(firsts)
	slices.Sort(lasts)
	// From where i+n ranges have begun, until more than i have ended, n are open.
	var quorum ack.Set
	for i := 0; i+n <= len(firsts); i++ {
		quorum.Add(ack.Range{First: firsts[i+n-1], Last: lasts[i]})
	}
	return quorum
}

// Presence is a reader, and the first and last time at which it was heard.
type Presence struct {
	Identity
	First, Last time.Time
}

// Members groups the readers of one role into members, as indexes into readers.
// Readers of one member name are one member. So are unnamed readers of one host,
// unless they were heard alive at the same time.
func Members(readers []Presence) [][]int {
	order := make([]int, len(readers))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return readers[a].First.Compare(readers[b].First) })

	var members [][]int
	for _, i := range order {
		reader := readers[i]
		found := slices.IndexFunc(members, func(member []int) bool {
			latest := readers[member[len(member)-1]]
			return reader.couldBe(latest.Member, latest.Addresses) && (reader.Member != "" || !aliveAtOnce(latest.Last, reader.First))
		})
		if found < 0 {
			members = append(members, []int{i})
		} else {
			members[found] = append(members[found], i)
		}
	}
	return members
}

// aliveAtOnce reports whether one reader was still heard when another was first.
func aliveAtOnce(lastOfOne, firstOfOther time.Time) bool { return !lastOfOne.Before(firstOfOther) }

// couldBe reports whether the reader could be the member of that name, or the unnamed one
// on the host with those addresses. One address in common is not enough, as every Docker
// host has 172.17.0.1. But Cyclone DDS announces just one of its host's addresses.
func (who Identity) couldBe(name string, addresses []netip.Addr) bool {
	if who.Member != "" || name != "" {
		return who.Member == name
	}
	few, many := hostAddresses(who.Addresses), hostAddresses(addresses)
	if len(few) > len(many) {
		few, many = many, few
	}
	return (len(few) > 0 || len(many) == 0) && !slices.ContainsFunc(few, func(a netip.Addr) bool { return !slices.Contains(many, a) })
}

// hostAddresses leaves out loopback, which every host has.
func hostAddresses(addresses []netip.Addr) []netip.Addr {
	return slices.DeleteFunc(slices.Clone(addresses), netip.Addr.IsLoopback)
}
