//go:build linux

package cluster

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"ackd/required/store/internal/storetest"
)

const testTerm = 1200 * time.Millisecond

// awaitShares waits until the daemons hold those numbers of the topics, in any
// order. It fails if two ever hold the same one.
func awaitShares(t *testing.T, topics []string, daemons []*daemon, want ...int) {
	t.Helper()
	storetest.Eventually(t, fmt.Sprint("the topics are shared as ", want), func() bool {
		shares := make([]int, len(daemons))
		for _, topic := range topics {
			var holder *daemon
			for i, d := range daemons {
				if !d.Holds(topic) {
					continue
				}
				if holder != nil && holder.Holds(topic) { // it held before and after the other did
					t.Fatalf("two daemons hold %s", topic)
				}
				holder = d
				shares[i]++
			}
		}
		slices.Sort(shares)
		return slices.Equal(shares, want)
	})
}

func TestTopicsSpreadOverTheDaemons(t *testing.T) {
	t.Parallel()
	options := Options{URL: startServer(t, "", "").address, leaseTerm: testTerm}
	topics := []string{"a", "b", "rt/c", "d d", "é", "*"}
	var daemons []*daemon
	for _, shares := range [][]int{{6}, {3, 3}, {2, 2, 2}} {
		d := startDaemon(t, options)
		d.Want(wanting(topics, 0))
		daemons = append(daemons, d)
		awaitShares(t, topics, daemons, shares...)
	}
	daemons[0].Want(nil)
	awaitShares(t, topics, daemons, 0, 3, 3)
}

func TestALeaseIsTakenOver(t *testing.T) {
	t.Parallel()
	server := startServer(t, "", "")
	link, topics := server.link(), []string{"readings"}
	first := startDaemon(t, Options{URL: link.address, leaseTerm: testTerm})
	first.Want(wanting(topics, 0))
	awaitShares(t, topics, []*daemon{first}, 1)
	second := startDaemon(t, Options{URL: server.address, leaseTerm: testTerm})
	second.Want(wanting(topics, 0))
	both := []*daemon{first, second}

	link.setDown(true)
	storetest.Eventually(t, "the second daemon holds the topic", func() bool { return second.Holds(topics[0]) })
	if first.Holds(topics[0]) {
		t.Fatal("the daemon that is cut off still holds the topic")
	}
	link.setDown(false)
	for end := time.Now().Add(testTerm); time.Now().Before(end); time.Sleep(5 * time.Millisecond) {
		awaitShares(t, topics, both, 0, 1)
	}
	check(t, second.Close())
	storetest.Eventually(t, "the first daemon holds the topic again", func() bool { return first.Holds(topics[0]) })
}

func TestCloseHandsLeasesOver(t *testing.T) {
	t.Parallel()
	// No lease runs out during the test.
	options, topics := Options{URL: startServer(t, "", "").address, leaseTerm: time.Hour}, []string{"readings"}
	first, second := startDaemon(t, options), startDaemon(t, options)
	first.Want(wanting(topics, 0))
	awaitShares(t, topics, []*daemon{first}, 1)
	second.Want(wanting(topics, 0))
	check(t, first.Close())
	awaitShares(t, topics, []*daemon{second}, 1)
}

func wanting(topics []string, readers int) map[string]int {
	wanted := map[string]int{}
	for _, topic := range topics {
		wanted[topic] = readers
	}
	return wanted
}

func TestALeaseFollowsTheReaders(t *testing.T) {
	t.Parallel()
	options, topics := Options{URL: startServer(t, "", "").address, leaseTerm: testTerm}, []string{"a", "b"}
	daemons := []*daemon{startDaemon(t, options), startDaemon(t, options)}
	for _, d := range daemons {
		d.Want(wanting(topics, 1))
	}
	awaitShares(t, topics, daemons, 1, 1)
	daemons[0].Want(wanting(topics, 0))
	awaitShares(t, topics, daemons, 0, 2)
	awaitShares(t, topics, daemons[1:], 2)
}
