//go:build linux

package integration

import (
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

func TestAnyOrderOfStarting(t *testing.T) {
	orders := []string{
		"daemon,writer,reader", "daemon,reader,writer", "writer,daemon,reader",
		"writer,reader,daemon", "reader,daemon,writer", "reader,writer,daemon",
	}
	each(t, orders, func(t *testing.T, order string) {
		eachPair(t, func(t *testing.T, vendor pair) {
			l := newLab(t)
			robot, desk := l.Host("robot"), l.Host("desk")
			var (
				ackd   *lab.Daemon
				writer *lab.Publisher
				reader *lab.Subscriber
			)
			for next := range strings.SplitSeq(order, ",") {
				switch next {
				case "daemon":
					ackd = robot.Daemon(forLogger...)
				case "writer":
					writer = robot.Publisher(vendor.writer)
				case "reader":
					reader = desk.Subscriber(vendor.reader, asLogger, brokered)
				}
			}
			writer.AwaitAckd()
			writer.Write(20)
			wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 20))
		})
	})
}

func TestWhatWasWrittenBeforeTheDaemonCameIsCounted(t *testing.T) {
	each(t, vendors, func(t *testing.T, vendor lab.Vendor) {
		robot := newLab(t).Host("robot")
		writer := robot.Publisher(vendor)
		writer.Write(7)
		ackd := robot.Daemon(requireLogger)
		writer.AwaitAckd()
		writer.Write(20)
		if lost := ackd.AwaitHeld(topic, 20).Lost; lost["never_seen"] != 7 {
			t.Errorf("the losses are %v, want 7 never seen", lost)
		}
	})
}

func TestPeerFlagServesANetworkWithNoMulticast(t *testing.T) {
	eachPair(t, func(t *testing.T, vendor pair) {
		l := newLab(t, lab.NoMulticast)
		robot, server, desk := l.Host("robot"), l.Host("server"), l.Host("desk")
		ackd := server.Daemon(requireLogger, "--peer", robot.Addr.String(), "--peer", desk.Addr.String())
		publishAndLeave(robot, vendor.writer, 20)
		reader := desk.Subscriber(vendor.reader, asLogger)
		wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 20))
	})
}

func TestDaemonsOnTwoPublisherHostsKeepToTheirOwnWriters(t *testing.T) {
	eachPair(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		left, right, desk := l.Host("left"), l.Host("right"), l.Host("desk")
		daemons := []*lab.Daemon{left.Daemon(forLogger...), right.Daemon(requireLogger, serveBrokered)}
		for _, ackd := range daemons {
			ackd.Await("the other daemon", func(r lab.Report) bool { return r.Daemon.Participants > 0 })
		}
		for i, host := range []*lab.Host{left, right} {
			writer, own := host.Publisher(vendor.writer, eager, "--first", strconv.Itoa(100*i+1)), daemons[i].Status().Daemon.Prefix
			writer.Await("a match with its own host's daemon", func(lab.Events) bool {
				return slices.ContainsFunc(writer.Matches(), func(g lab.GUID) bool { return strings.HasPrefix(string(g), own) })
			})
			writer.Write(20)
			writer.Flush()
			writer.Stop()
		}

		reader := desk.Subscriber(vendor.reader, asLogger, brokered)
		reader.AwaitSamples(append(lab.Span(1, 20), lab.Span(101, 120)...))
		for _, ackd := range daemons {
			if accepted := ackd.AwaitEmpty(topic).Accepted; accepted != 20 {
				t.Errorf("a daemon accepted %d samples, want the 20 of its own host", accepted)
			}
		}
		wantExactly(t, reader.Samples().Where(func(e lab.Event) bool { return e.N <= 100 }), lab.Span(1, 20))
		wantExactly(t, reader.Samples().Where(func(e lab.Event) bool { return e.N > 100 }), lab.Span(101, 120))
	})
}

// wantUnnoticed checks that ackd and a publisher stay strangers, for much longer than discovery takes.
func wantUnnoticed(t *testing.T, ackd *lab.Daemon, stranger *lab.Publisher) {
	t.Helper()
	time.Sleep(2 * time.Second)
	if ackd.Status().Writer(stranger.GUID()).GUID != "" || len(stranger.Matches()) > 0 {
		t.Errorf("ackd has met writer %s", stranger.GUID())
	}
}

func TestROSDomainID(t *testing.T) {
	robot := newLab(t).Host("robot")
	robot.Env = []string{"ROS_DOMAIN_ID=42"}
	ackd := robot.Daemon(requireLogger)
	stranger := robot.Publisher(lab.Cyclone, "--domain=0")
	publishAndLeave(robot, lab.FastDDS, 20, "--domain=42")
	ackd.AwaitHeld(topic, 20)
	wantUnnoticed(t, ackd, stranger)
}

func TestROSConfinedToLocalhost(t *testing.T) {
	each(t, []string{"ROS_LOCALHOST_ONLY=1", "ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST"}, func(t *testing.T, setting string) {
		eachCrossing(t, func(t *testing.T, vendor pair) {
			l := newLab(t)
			robot, other := l.Host("robot"), l.Host("other")
			robot.Env = []string{setting}
			ackd := robot.Daemon(requireLogger)
			stranger := other.Publisher(vendor.writer)
			publishAndLeave(robot, vendor.writer, 20, "--localhost")
			wantDelivered(t, ackd, robot.Subscriber(vendor.reader, asLogger, "--localhost"), brokeredPath, lab.Span(1, 20))
			wantUnnoticed(t, ackd, stranger)
		})
	})
}

func TestROSStaticPeersReachBeyondLocalhost(t *testing.T) {
	l := newLab(t, lab.NoMulticast)
	server, robot, desk, other := l.Host("server"), l.Host("robot"), l.Host("desk"), l.Host("other")
	server.Env = []string{"ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST", "ROS_STATIC_PEERS=" + robot.Addr.String() + ";" + desk.Addr.String()}
	ackd := server.Daemon(requireLogger)
	stranger := other.Publisher(lab.FastDDS)
	publishAndLeave(robot, lab.FastDDS, 20)
	wantDelivered(t, ackd, desk.Subscriber(lab.Cyclone, asLogger), brokeredPath, lab.Span(1, 20))
	wantUnnoticed(t, ackd, stranger)
}
