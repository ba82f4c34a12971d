//go:build linux

package integration

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

const serverSilent = "discovery-server-silent"

// serverLab is a network with no multicast, whose hosts all name one Discovery Server.
type serverLab struct {
	*lab.Lab
	t                 *testing.T
	vendor            lab.Vendor
	base, robot, desk *lab.Host
}

func eachServer(t *testing.T, test func(*testing.T, *serverLab)) {
	each(t, []lab.Vendor{lab.FastDDS, lab.FastDDS3}, func(t *testing.T, vendor lab.Vendor) {
		l := &serverLab{Lab: newLab(t, lab.NoMulticast), t: t, vendor: vendor}
		lab.PeerBinary(t, vendor)
		l.base, l.robot, l.desk = l.Host("base"), l.Host("robot"), l.Host("desk")
		l.nameServers(l.base.Addr.String())
		test(t, l)
	})
}

func (l *serverLab) nameServers(list string) {
	for _, host := range []*lab.Host{l.base, l.robot, l.desk} {
		host.Env = []string{"ROS_DISCOVERY_SERVER=" + list}
	}
}

func (l *serverLab) startServer(host *lab.Host, id int) *lab.Process {
	env := host.Env
	defer func() { host.Env = env }()
	host.Env = nil
	return host.Start(lab.DiscoveryServer(l.t, l.vendor), "-i", fmt.Sprint(id), "-l", host.Addr.String(), "-p", "11811")
}

// wantAll waits until a logger has every sample so far, and the daemon has let go of them.
func wantAll(t *testing.T, ackd *lab.Daemon, reader *lab.Subscriber, on path, first, last int) {
	t.Helper()
	if state := wantDelivered(t, ackd, reader, on, lab.Span(first, last)); state.Lost["never_seen"] > 0 {
		t.Errorf("the losses are %v", state.Lost)
	}
}

func TestLoggerThatLeavesADiscoveryServerLacksNothing(t *testing.T) {
	eachServer(t, func(t *testing.T, l *serverLab) {
		l.startServer(l.base, 0)
		ackd := l.robot.Daemon(forLogger...)
		writer := publisher(l.robot, l.vendor, eager)
		for i, on := range paths {
			writer.Write(20)
			reader := l.desk.Subscriber(l.vendor, asLogger, on.option())
			reader.AwaitSamples(lab.Span(40*i+1, 40*i+20))
			writer.Write(20)
			wantAll(t, ackd, reader, on, 40*i+1, 40*i+40)
			reader.Stop()
			ackd.Await("the logger to be gone", func(r lab.Report) bool { return r.Daemon.Participants == 2 })
		}
		ackd.Stop()
		writer.Await("the daemon's goodbye", func(lab.Events) bool { return len(writer.Matches()) == 0 })
	})
}

func TestLoggerCutOffFromADiscoveryServerLacksNothing(t *testing.T) {
	eachServer(t, func(t *testing.T, l *serverLab) {
		l.startServer(l.base, 0)
		ackd := l.robot.Daemon(requireLogger, requireAudit, serveBrokered)
		writer := publisher(l.robot, l.vendor, eager, "--rate=10")
		direct, viaAckd := l.desk.Subscriber(l.vendor, asLogger), l.desk.Subscriber(l.vendor, asAudit, brokered)
		writer.Meet(direct)
		writer.Stream()
		direct.AwaitSamples(lab.Span(1, 10))
		viaAckd.AwaitSamples(lab.Span(1, 10))

		l.desk.Cut()
		time.Sleep(30 * time.Second) // longer than every lease
		if slices.Contains(writer.Matches(), direct.GUID()) {
			t.Error("the server has not given the logger up, so this shows nothing")
		}
		l.desk.Heal()
		writer.Meet(direct)
		writer.AwaitMore(10)
		total := writer.Pause()
		wantAll(t, ackd, direct, directPath, 1, total)
		wantAll(t, ackd, viaAckd, directPath, 1, total)
	})
}

func TestDaemonComesBackAsItselfThroughADiscoveryServer(t *testing.T) {
	eachServer(t, func(t *testing.T, l *serverLab) {
		l.startServer(l.base, 0)
		ackd := l.robot.Daemon(append([]string{"--lease=60s"}, forLogger...)...)
		writer := publisher(l.robot, l.vendor, eager, "--rate=50")
		reader := l.desk.Subscriber(l.vendor, asLogger, brokered)
		writer.Stream()
		for range 2 {
			reader.AwaitSamples(lab.Span(1, writer.AwaitMore(20)))
			ackd.Kill()
			writer.AwaitMore(20)
			ackd.Start()
		}
		wantAll(t, ackd, reader, directPath, 1, writer.Pause()) // a crash may repeat samples
		if matches := len(writer.Events().Of(lab.Matched)); matches != 1 {
			t.Errorf("the publisher saw %d changes in its readers, want 1", matches)
		}
	})
}

func TestDiscoveryServerMayStartLateAndRestart(t *testing.T) {
	eachServer(t, func(t *testing.T, l *serverLab) {
		doctorSays := func(want string) {
			t.Helper()
			wantMention(t, l.robot.Ackd("doctor").Stdout, l.base.Addr.String()+":11811 "+want)
		}
		ackd := l.robot.Daemon(forLogger...)
		doctorSays("does not answer")
		wantMention(t, awaitFinding(ackd, serverSilent, true).Finding(serverSilent).Message, l.base.Addr.String())
		server := l.startServer(l.base, 0)
		awaitFinding(ackd, serverSilent, false)
		doctorSays("answers")

		for i, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
			publishAndLeave(l.robot, l.vendor, 10, "--first", fmt.Sprint(10*i+1))
			server.Signal(signal)
			server.Wait()
			server = l.startServer(l.base, 0)
		}
		publishAndLeave(l.robot, l.vendor, 10, "--first=21")
		wantAll(t, ackd, l.desk.Subscriber(l.vendor, asLogger, brokered), directPath, 1, 30)
	})
}

func TestDiscoveryServerCutOffForLongerThanALeaseCostsNothing(t *testing.T) {
	eachServer(t, func(t *testing.T, l *serverLab) {
		l.startServer(l.base, 0)
		ackd := l.robot.Daemon(forLogger...)
		writer := publisher(l.robot, l.vendor, eager, "--rate=10")
		writer.Stream()
		l.base.Cut()
		awaitFinding(ackd, serverSilent, true)
		writer.AwaitMore(20)
		l.base.Heal()
		awaitFinding(ackd, serverSilent, false)
		reader := l.desk.Subscriber(l.vendor, asLogger, brokered)
		reader.AwaitSamples(lab.Span(1, writer.AwaitMore(10)))
		wantAll(t, ackd, reader, brokeredPath, 1, writer.Pause())
	})
}

func TestDaemonsKnowEachOtherThroughEitherOfTwoDiscoveryServers(t *testing.T) {
	eachServer(t, func(t *testing.T, l *serverLab) {
		l.nameServers(l.base.Addr.String() + ";" + l.desk.Addr.String() + ":11811")
		first := l.startServer(l.base, 0)
		l.startServer(l.desk, 1)
		own, other := l.robot.Daemon(forLogger...), l.base.Daemon(forLogger...)
		for _, ackd := range []*lab.Daemon{own, other} {
			l.Await("the other daemon", func() bool { return strings.Contains(ackd.Log(), "another daemon has joined") })
		}
		first.Kill()
		writer, prefix := l.robot.Publisher(l.vendor, eager), own.Status().Daemon.Prefix
		writer.Await("a match with its own host's daemon", func(lab.Events) bool {
			return slices.ContainsFunc(writer.Matches(), func(g lab.GUID) bool { return strings.HasPrefix(string(g), prefix) })
		})
		writer.Write(20)
		wantAll(t, own, l.desk.Subscriber(l.vendor, asLogger, brokered), brokeredPath, 1, 20)
		if accepted := other.Status().Topic(topic).Accepted; accepted != 0 {
			t.Errorf("the other host's daemon took %d samples", accepted)
		}
	})
}

func TestDaemonTellsADiscoveryServersClientsItsNewAddress(t *testing.T) {
	eachServer(t, func(t *testing.T, l *serverLab) {
		l.startServer(l.base, 0)
		ackd := l.robot.Daemon(forLogger...)
		publishAndLeave(l.base, l.vendor, 10)
		reader := l.desk.Subscriber(l.vendor, asLogger, brokered)
		wantAll(t, ackd, reader, brokeredPath, 1, 10)
		l.robot.Readdress()
		reader.AwaitEvent(lab.Matched, 3) // met, parted, and met again
		publishAndLeave(l.base, l.vendor, 10, "--first=11")
		wantAll(t, ackd, reader, brokeredPath, 1, 20)
	})
}

func TestAnIdleDiscoveryServerAndDaemonAreQuiet(t *testing.T) {
	eachServer(t, func(_ *testing.T, l *serverLab) {
		l.startServer(l.base, 0)
		l.robot.Daemon(requireLogger)
		publisher(l.desk, l.vendor)
		toDaemon, fromDaemon := l.base.Count("ip daddr "+l.robot.Addr.String()), l.robot.Count("oifname eth0 ip daddr != 239.255.0.1")
		l.Await("a quiet spell", func() bool {
			const spell, perSecond = 5 * time.Second, 3 // two announcements every 1.25 s
			before := toDaemon() + fromDaemon()
			time.Sleep(spell)
			return toDaemon()+fromDaemon()-before <= perSecond*int(spell.Seconds())
		})
	})
}

// A robot that roams away from its base: after 14 s the server has given up on a lease
// of 10 s and not on its publisher's, and after 35 s on every lease.
func TestRobotCutOffFromItsDiscoveryServerLosesNothing(t *testing.T) {
	each(t, []string{"14s", "35s"}, func(t *testing.T, length string) {
		eachServer(t, func(t *testing.T, l *serverLab) {
			l.startServer(l.base, 0)
			ackd := l.robot.Daemon(forLogger...)
			writer := publisher(l.robot, l.vendor, eager, "--rate=50")
			reader := l.desk.Subscriber(l.vendor, asLogger, brokered)
			writer.Stream()
			reader.AwaitSamples(lab.Span(1, 10))
			l.robot.Cut()
			cut, _ := time.ParseDuration(length)
			time.Sleep(cut)
			l.robot.Heal()
			reader.AwaitSamples(lab.Span(1, writer.AwaitMore(200)))
			wantAll(t, ackd, reader, directPath, 1, writer.Pause())
			if changes := len(writer.Events().Of(lab.Matched)); changes != 1 {
				t.Errorf("the publisher saw %d changes in its readers, want 1", changes)
			}
		})
	})
}
