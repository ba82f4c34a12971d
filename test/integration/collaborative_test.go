//go:build linux

package integration

import (
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

const fromPlant = "--user-data=source=plant"

func TestTwoWritersOfOneSourceMakeOneStream(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		l := newLab(t)
		server, plant, desk := l.Host("server"), l.Host("plant"), l.Host("desk")
		ackd := server.Daemon(forLogger...)
		reader := desk.Subscriber(vendor, asLogger, brokered)
		twins := func(options ...string) (*lab.Publisher, *lab.Publisher) {
			options = append(options, fromPlant, shortLease, eager)
			return publisher(plant, lab.Cyclone, options...), publisher(plant, lab.FastDDS, options...)
		}
		killed, survivor := twins()
		if vendor.Family() == lab.FastDDS {
			killed, survivor = survivor, killed
		}
		killed.Stream()
		survivor.Begin(100)
		killed.AwaitEvent(lab.Wrote, 30)
		killed.Kill()
		survivor.Write(max(len(killed.Written())-100, 0) + 20)
		first := survivor.Written()
		wantDelivered(t, ackd, reader, brokeredPath, first)
		survivor.Stop()

		// The same numbers again, with other texts.
		one, other := twins("--salt=7")
		one.Begin(50)
		other.Write(50)
		one.Flush()
		other.Flush()
		reader.AwaitEvent(lab.Sample, len(first)+50)
		state := ackd.AwaitEmpty(topic)
		wantExactly(t, reader.Samples().Where(func(e lab.Event) bool { return e.Salt == 7 }), lab.Span(1, 50))
		if state.Accepted != len(first)+50 || state.TotalLost() > 0 {
			t.Errorf("of %d distinct samples, %d were accepted and %v lost", len(first)+50, state.Accepted, state.Lost)
		}
	})
}

// relays is two daemons that each keep half of a writer's samples, and a third that merges them for a reader.
type relays struct {
	even, merger *lab.Daemon
	writer       *lab.Publisher
	reader       *lab.Subscriber
}

// startRelays returns once the first 20 samples have come through in order.
func startRelays(t *testing.T, vendor pair, wait string) relays {
	t.Helper()
	l := newLab(t)
	relay := func(name string, remainder int) *lab.Daemon {
		return configured(l.Host(name), []string{"--name", name, "--require=merger@" + topic, "--lease=1m"},
			fmt.Sprintf("share: {modulo: 2, remainder: %d}", remainder), "writer_role: half")
	}
	relay("odd", 1)
	r := relays{even: relay("even", 0)}
	r.merger = configured(l.Host("merger"), forLogger,
		"relay: {from: [odd, even], role: merger, only: true}",
		"availability:",
		"  max_data_availability_waiting_time: "+wait,
		"  max_endpoint_availability_waiting_time: "+wait,
		"  required_matched_endpoint_groups: [{role: half, quorum: 2}]")
	r.writer = l.Host("robot").Publisher(vendor.writer, eager)
	l.Await("the writer to match both relays", func() bool {
		daemons := make(map[lab.GUID]bool)
		for _, guid := range r.writer.Matches() {
			daemons[guid[:24]] = true
		}
		return len(daemons) >= 2
	})
	r.reader = l.Host("desk").Subscriber(vendor.reader, asLogger, brokered)
	r.writer.Write(20)
	wantDelivered(t, r.merger, r.reader, brokeredPath, lab.Span(1, 20))
	return r
}

func TestMergerWaitsForARelayThatIsAway(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		r := startRelays(t, vendor, "infinite")
		r.even.StopWith(syscall.SIGUSR1)
		r.writer.Write(20)
		r.merger.AwaitTopic(topic, "the odd samples", func(s lab.Topic) bool { return s.Accepted == 30 })
		r.reader.AwaitSamples(lab.Span(1, 21))
		wantStatus(t, r.merger.Run("wait", "--timeout=2s"), 1)
		wantExactly(t, r.reader.Samples(), lab.Span(1, 21))

		r.even.Start()
		wantDelivered(t, r.merger, r.reader, brokeredPath, lab.Span(1, 40))
	})
}

func TestMergerGoesOnWithoutARelayAfterTheWaitingTime(t *testing.T) {
	const wait = 6 * time.Second
	eachCrossing(t, func(t *testing.T, vendor pair) {
		r := startRelays(t, vendor, wait.String())
		r.even.Stop()
		r.writer.Write(9)
		state := wantDelivered(t, r.merger, r.reader, brokeredPath, slices.Concat(lab.Span(1, 21), lab.Numbers{23, 25, 27, 29}))

		behindTheHole := r.reader.Samples()[21]
		if waited := behindTheHole.At().Sub(time.Unix(0, behindTheHole.SourceTimestamp)); waited < wait-time.Second {
			t.Errorf("sample %d was passed on after %v, want %v", behindTheHole.N, waited, wait)
		}
		if state.Lost["never_seen"] != 4 {
			t.Errorf("the losses are %v, want 4 never seen", state.Lost)
		}
	})
}
