//go:build linux

package integration

import (
	"flag"
	"slices"
	"syscall"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

var flapFor = flag.Duration("flap", 0, "how long the base station's link comes and goes, with cuts of up to 25 s")

const inServedDomain = "--domain=42"

// servingRobot starts a daemon that keeps its own domain to loopback, and serves another over its link.
func servingRobot(robot *lab.Host, args ...string) *lab.Daemon {
	return robot.NewDaemon(append(args, "--interface=lo", "--serve-domain=42", "--serve-interface=eth0")...)
}

func TestBaseStationGetsTwentyTopicsOverALinkThatIsDownAThirdOfTheTime(t *testing.T) {
	const topics = 20
	cuts := []time.Duration{300 * time.Millisecond, 2 * time.Second}
	if *flapFor > 0 {
		cuts = nil
		for round, total := 0, time.Duration(0); total < *flapFor; round++ {
			cuts = append(cuts, []time.Duration{time.Second, 25 * time.Second, 300 * time.Millisecond, 5 * time.Second, 12 * time.Second}[round%5])
			total += 3 * cuts[round]
		}
	}
	eachPairOldAndCurrent(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, base := l.Host("robot"), l.Host("base")
		ackd := servingRobot(robot, "--require=/logger@/sensor*").Start()
		leaked := robot.Count("oifname eth0 udp dport 7400-7649")
		options := []string{"--topic=rt/sensor", "--topics=20", "--unkeyed"}
		writer := robot.Publisher(vendor.writer, append(options, "--localhost", "--rate=100")...)
		writer.Await("ackd on each topic", func(es lab.Events) bool { return len(es.Of(lab.Matched)) >= topics })
		logger := base.Subscriber(vendor.reader, append(options, inServedDomain, "--node=/logger")...)
		writer.Stream()
		logger.AwaitSamples(lab.Span(1, topics))

		var cutAt []time.Time
		for _, cut := range cuts {
			base.Cut()
			cutAt = append(cutAt, time.Now())
			time.Sleep(cut)
			base.Heal()
			time.Sleep(2 * cut)
		}
		all := lab.Span(1, writer.Pause())
		logger.AwaitSamples(all)
		ackd.Must("wait", "--timeout=1m")

		repeats := 0
		for topic := range topics {
			var want lab.Numbers
			for _, n := range all {
				if n%topics == topic {
					want = append(want, n)
				}
			}
			firsts := map[int]lab.Event{}
			wantExactly(t, logger.Samples().Reader(topic).Where(func(e lab.Event) bool {
				first, repeated := firsts[e.N]
				if !repeated {
					firsts[e.N] = e
					return true
				}
				repeats++
				if !slices.ContainsFunc(cutAt, func(cut time.Time) bool { return cut.Sub(first.At()).Abs() < time.Second }) {
					t.Errorf("sample %d was repeated, though it did not come just before a cut", e.N)
				}
				return false
			}), want)
		}
		t.Logf("%d samples, %d cuts, %d repeats", len(all), len(cuts), repeats)
		if n := leaked(); n > 0 {
			t.Errorf("%d packets of the robot's own domain left it", n)
		}
	})
}

func TestServedDomainHasRolesAndLatchedTopicsThroughARestart(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t, lab.NoMulticast)
		robot, base := l.Host("robot"), l.Host("base")
		ackd := servingRobot(robot, "--require=/logger@/scan", "--lease=2m", "--serve-peer="+base.Addr.String())
		ackd.Configure("topics: [{name: /map, durability: {kind: persistent, writer_depth: 1}}]").Start()
		publishAndLeave(robot, vendor.writer, 3, rosDefault("rt/map", latched, "--localhost")...)
		writer := publisher(robot, vendor.writer, "--topic="+scan, "--unkeyed", "--localhost", eager)
		logger := base.Subscriber(vendor.reader, "--topic="+scan, "--unkeyed", inServedDomain, "--node=/logger")
		writer.Write(10)
		logger.AwaitSamples(lab.Span(1, 10))

		ackd.AwaitEmpty(scan)
		ackd.StopWith(syscall.SIGUSR1)
		writer.Write(10)
		ackd.Start()
		viewer := base.Subscriber(vendor.reader, rosDefault("rt/map", latched, inServedDomain)...)
		viewer.AwaitSamples(lab.Span(3, 3))
		logger.AwaitSamples(lab.Span(1, 20))
		ackd.AwaitEmpty(scan)
		wantExactly(t, logger.Samples(), lab.Span(1, 20))
		wantExactly(t, viewer.Samples(), lab.Span(3, 3))

		status := ackd.Must("status")
		wantMention(t, status, base.Addr.String()+" in domain 42", "brokered")
		for _, f := range ackd.Status().Findings {
			if f.Kind != "reader-may-discard" {
				t.Errorf("a healthy system has the finding %+v", f)
			}
		}
	})
}

func TestDaemonsThatServeEachOthersDomainsMakeNoLoop(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, base := l.Host("robot"), l.Host("base")
		there := robot.Daemon(requireLogger, "--serve-domain=42")
		back := base.Daemon(requireAudit, inServedDomain, "--serve-domain=0")
		logger := base.Subscriber(vendor.reader, asLogger, inServedDomain)
		audit := robot.Subscriber(vendor.reader, asAudit)
		onRobot := publisher(robot, vendor.writer, eager)
		onBase := publisher(base, vendor.writer, eager, inServedDomain, "--first=101")
		onRobot.Meet(audit)
		onBase.Meet(logger)
		onRobot.Write(10)
		onBase.Write(10)

		logger.AwaitSamples(lab.Span(1, 10))
		audit.AwaitSamples(lab.Span(101, 110))
		for _, ackd := range []*lab.Daemon{there, back} {
			if state := ackd.AwaitEmpty(topic); state.Accepted != 10 {
				t.Errorf("a daemon has taken %d samples, and 10 were written in its domain", state.Accepted)
			}
		}
		wantExactly(t, logger.Samples().Where(func(e lab.Event) bool { return e.N < 100 }), lab.Span(1, 10))
		wantExactly(t, audit.Samples().Where(func(e lab.Event) bool { return e.N > 100 }), lab.Span(101, 110))
	})
}

func TestServedDomainFlagsAreChecked(t *testing.T) {
	robot := newLab(t).Host("robot")
	for flags, want := range map[string]string{
		"--serve-domain=0":       "own domain",
		"--serve-domain=999":     "from 0 to",
		"--serve-interface=eth0": "needs --serve-domain",
	} {
		result := robot.NewDaemon().Run("run", flags)
		wantStatus(t, result, 2)
		wantMention(t, result.Stderr, want)
	}
}
