//go:build linux

package integration

import (
	"flag"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

var oneShots = flag.Int("one-shots", 2, "how many publishers race in TestOneShotPublishersReachTheNodeOnce")

// Each publisher waits for one subscriber, and writes at once, as "ros2 topic pub --once" does.
func TestOneShotPublishersReachTheNodeOnce(t *testing.T) {
	t.Parallel()
	t.Run("udp", func(t *testing.T) { eachPairOldAndCurrent(t, func(t *testing.T, vendor pair) { oneShot(t, vendor) }) })
	t.Run("shm", func(t *testing.T) { oneShot(t, pair{lab.FastDDS, lab.FastDDS}, "--shm") })
}

func oneShot(t *testing.T, vendor pair, options ...string) {
	robot := newLab(t).Host("robot")
	lab.PeerBinary(t, vendor.writer)
	ackd := robot.Daemon(requireNode)
	node := robot.Subscriber(vendor.reader, onScan(append(options, "--node=/listener")...)...)
	publish := func(first, count int) *lab.Publisher {
		writer := robot.Publisher(vendor.writer, onScan(append(options, eager, "--wait-readers=1", "--first", strconv.Itoa(first), "--count", strconv.Itoa(count))...)...)
		writer.AwaitEvent(lab.Wrote, count)
		return writer
	}
	// The node meets a first publisher and ackd's writer, so ackd knows the node.
	first := publish(1, 1)
	node.AwaitAckd()
	first.Stop()

	// ackd is sure to match first while the node stands still. The role gets all the same.
	node.Signal(syscall.SIGSTOP)
	writer := publish(2, 3)
	node.Signal(syscall.SIGCONT)
	node.AwaitSamples(lab.Span(2, 4))
	writer.Stop()
	ackd.AwaitTopic(scan, "the samples to be held", func(state lab.Topic) bool { return state.Held >= 3 })

	// In a race, what the publisher wrote after it had matched the node is the stacks' own affair.
	for n := 5; n < 5+*oneShots; n++ {
		writer := publish(n, 1)
		writer.AwaitMatch(node.GUID())
		matched := writer.Events().Where(func(e lab.Event) bool { return e.GUID == node.GUID() })[0]
		const reportLag = 100 * time.Millisecond // a stack tells of a match after it has made it
		if matched.At().Sub(writer.AwaitEvent(lab.Wrote, 1).At()) > reportLag {
			node.AwaitSamples(lab.Numbers{n})
		}
		writer.Stop()
	}
	t.Logf("the node got %v, and %v of those from ackd", node.Got(), node.Samples().FromAckd().Numbers())
	wantNone(t, "repeated", node.Got().Repeats())
	if got := node.Got().Within(lab.Span(2, 4)); !slices.IsSorted(got) {
		t.Errorf("the samples came in the order %v", got)
	}
}
