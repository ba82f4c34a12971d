package cluster

import (
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// topicID stands for a topic, whose name need not fit in a key.
type topicID string

func topicIDOf(name string) topicID {
	sum := sha256.Sum256([]byte(name))
	return topicID(hex.EncodeToString(sum[:8]))
}

// sessionID names one daemon from its start until it has once been taken for dead.
type sessionID string

// wish is a topic that a daemon could deliver, and how many of its readers the daemon reaches.
type wish struct {
	topic   topicID
	readers int
}

// formatWishes returns the value of a session's key.
func formatWishes(wishes map[string]wish) string {
	words := make([]string, 0, len(wishes))
	for _, w := range wishes {
		words = append(words, string(w.topic)+":"+strconv.Itoa(w.readers))
	}
	slices.Sort(words)
	return strings.Join(words, " ")
}

func parseWishes(text string) (wishes []wish) {
	for word := range strings.FieldsSeq(text) {
		topic, count, _ := strings.Cut(word, ":")
		readers, _ := strconv.Atoi(count) // none, if it cannot be read
		wishes = append(wishes, wish{topicID(topic), max(readers, 0)})
	}
	return wishes
}

// assign says who should hold each topic, of those that reach the most of its
// readers. Every daemon works out the same answer from the same facts. A topic
// stays with its holder unless another has at least two fewer, because each move
// can repeat samples.
func assign(wants map[sessionID][]wish, holders map[topicID]sessionID) map[topicID]sessionID {
	candidates, most := map[topicID][]sessionID{}, map[topicID]int{}
	for _, session := range slices.Sorted(maps.Keys(wants)) {
		for _, w := range wants[session] {
			if w.readers > most[w.topic] {
				most[w.topic], candidates[w.topic] = w.readers, nil
			}
			if w.readers == most[w.topic] {
				candidates[w.topic] = append(candidates[w.topic], session)
			}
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
