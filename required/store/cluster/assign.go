package cluster

import (
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"slices"
)

// topicID stands for a topic, whose name need not fit in a key.
type topicID string

func topicIDOf(name string) topicID {
	sum := sha256.Sum256([]byte(name))
	return topicID(hex.EncodeToString(sum[:8]))
}

// sessionID names one daemon from its start until it has once been taken for dead.
type sessionID string

// assign says who should hold each topic. Every daemon works out the same answer
// from the same facts. A topic stays with its holder, unless a daemon that also
// wants it has at least two fewer, because each move can repeat samples.
func assign(wants map[sessionID][]topicID, holders map[topicID]sessionID) map[topicID]sessionID {
	candidates := map[topicID][]sessionID{}
	for _, session := range slices.Sorted(maps.Keys(wants)) {
		for _, topic := range wants[session] {
			candidates[topic] = append(candidates[topic], session)
		}
	}
	assigned, load := map[topicID]sessionID{}, map[sessionID]int{}
	for topic, holder := range holders {
		if slices.Contains(candidates[topic], holder) {
			assigned[topic] = holder
			load[holder]++
		}
	}
	topics := slices.Sorted(maps.Keys(candidates))
	for _, rebalance := range []bool{false, true} {
		for _, topic := range topics {
			idlest := slices.MinFunc(candidates[topic], func(a, b sessionID) int { return load[a] - load[b] })
			holder, held := assigned[topic]
			if held && (!rebalance || load[holder] < load[idlest]+2) {
				continue
			}
			if held {
				load[holder]--
			}
			assigned[topic] = idlest
			load[idlest]++
		}
	}
	return assigned
}
