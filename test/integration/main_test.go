//go:build linux

package integration

import (
	"flag"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

// The cast of most tests.
const (
	topic = "readings"

	requireLogger = "--require=logger@" + topic
	requireAudit  = "--require=audit@" + topic
	serveBrokered = "--serve-partition=held"

	asLogger = "--user-data=role=logger"
	asAudit  = "--user-data=role=audit"
	brokered = "--partition=held"

	// shortLease is for a peer that is to be given up on. It leaves room for a busy machine.
	shortLease = "--lease=3000"
	longLease  = "--lease=300000"
	// eager spares a test that is about something else the 3 s between a Fast DDS writer's heartbeats.
	eager = "--heartbeat=200"
)

func TestMain(m *testing.M) {
	// The tests mostly wait, so many more than one to a core can run. The command line still overrides this.
	if err := flag.Set("test.parallel", "12"); err != nil {
		panic(err)
	}
	flag.Parse()
	if *onCurrent {
		vendors = currentVendors
	}
	os.Exit(m.Run())
}

var onCurrent = flag.Bool("current", false, "run on Cyclone DDS 0.10.5 and Fast DDS 3 the tests that otherwise run on older versions")

// The stacks: Cyclone DDS, then Fast DDS.
var (
	vendors        = []lab.Vendor{lab.Cyclone, lab.FastDDS}
	currentVendors = []lab.Vendor{lab.Cyclone0105, lab.FastDDS3}
)

// forLogger is the flags of a daemon that holds the topic for one role, on either path.
var forLogger = []string{requireLogger, serveBrokered}

// millis is a duration as the peers take it.
func millis(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }

// each runs a parallel subtest for each value.
func each[T ~string](t *testing.T, values []T, test func(*testing.T, T)) {
	t.Parallel()
	for _, value := range values {
		t.Run(string(value), func(t *testing.T) { test(t, value) })
	}
}

// newLab makes the test parallel, and gives it a lab.
func newLab(t *testing.T, options ...lab.Option) *lab.Lab {
	t.Helper()
	t.Parallel()
	return lab.New(t, options...)
}

// pair is the vendors of the application's writer and reader.
type pair struct{ writer, reader lab.Vendor }

func crossings(of []lab.Vendor) []pair { return []pair{{of[0], of[1]}, {of[1], of[0]}} }

func allPairs(of []lab.Vendor) []pair {
	return append(crossings(of), pair{of[0], of[0]}, pair{of[1], of[1]})
}

func runPairs(t *testing.T, pairs []pair, test func(*testing.T, pair)) {
	t.Parallel()
	for _, p := range pairs {
		t.Run(string(p.writer)+"-"+string(p.reader), func(t *testing.T) { test(t, p) })
	}
}

func eachPair(t *testing.T, test func(*testing.T, pair)) { runPairs(t, allPairs(vendors), test) }

// eachPairOldAndCurrent is eachPair for the main scenarios, which always run on today's stacks too.
func eachPairOldAndCurrent(t *testing.T, test func(*testing.T, pair)) {
	pairs := allPairs(vendors)
	if !*onCurrent {
		pairs = append(pairs, crossings(currentVendors)...)
	}
	runPairs(t, pairs, test)
}

// eachCrossing is eachPair in half the time, for a test in which the writer and
// the reader each deal with ackd, and it does not matter who is on the other side.
func eachCrossing(t *testing.T, test func(*testing.T, pair)) { runPairs(t, crossings(vendors), test) }

// path is how a reader is served.
type path string

const (
	directPath   path = "direct"
	brokeredPath path = "brokered"
)

var paths = []path{directPath, brokeredPath}

// option puts a subscriber on the path, if the daemon has serveBrokered.
func (p path) option() string {
	if p == brokeredPath {
		return brokered
	}
	return "--topic=" + topic
}

// publisher starts a publisher, and waits until it has matched ackd.
func publisher(host *lab.Host, vendor lab.Vendor, options ...string) *lab.Publisher {
	writer := host.Publisher(vendor, options...)
	writer.AwaitAckd()
	return writer
}

// publishAndLeave has count samples written and acknowledged by a publisher that then exits.
func publishAndLeave(host *lab.Host, vendor lab.Vendor, count int, options ...string) {
	writer := publisher(host, vendor, append([]string{eager}, options...)...)
	writer.Write(count)
	writer.Flush()
	writer.Stop()
}

// wantExactly checks that the samples are those numbers, each once, and in order
// within each key. DDS promises no order between keys.
func wantExactly(t *testing.T, samples lab.Events, want lab.Numbers) {
	t.Helper()
	got := samples.Numbers()
	wantNone(t, "lacking", want.Without(got))
	wantNone(t, "unexpected", got.Without(want))
	wantNone(t, "repeated", got.Repeats())
	for _, id := range slices.Compact(slices.Sorted(slices.Values(samples.IDs()))) {
		if order := samples.Where(func(e lab.Event) bool { return e.ID == id }).Numbers(); !slices.IsSorted(order) {
			t.Errorf("key %d came in the order %v", id, order)
		}
	}
}

func wantNone(t *testing.T, what string, numbers lab.Numbers) {
	t.Helper()
	if len(numbers) > 0 {
		t.Errorf("samples %s: %v", what, numbers)
	}
}

// wantDelivered waits until the reader has the samples and ackd has let go of
// them, after which no repeat can come. It then checks the promise of the path.
func wantDelivered(t *testing.T, ackd *lab.Daemon, reader *lab.Subscriber, on path, want lab.Numbers) lab.Topic {
	t.Helper()
	reader.AwaitSamples(want)
	state := ackd.AwaitEmpty(topic)
	if on == brokeredPath {
		wantExactly(t, reader.Samples(), want)
	}
	return state
}

// wantStillHeld checks that ackd goes on holding count samples for a while.
func wantStillHeld(t *testing.T, ackd *lab.Daemon, count int) {
	t.Helper()
	wantStatus(t, ackd.Run("wait", "--timeout=2s"), 1)
	if held := ackd.Status().Topic(topic).Held; held != count {
		t.Errorf("%d samples are held, want %d", held, count)
	}
}

func wantMention(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(strings.ToLower(text), strings.ToLower(word)) {
			t.Errorf("%q is not in:\n%s", word, text)
		}
	}
}
