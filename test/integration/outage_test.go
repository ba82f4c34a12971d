//go:build linux

package integration

import (
	"flag"
	"fmt"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

// These tests put a running stream through what a network does, with the stacks'
// own leases and heartbeats. The judge is the subscribing application's log.

var wholeMatrix = flag.Bool("matrix", false, "run each outage on every pair of stacks, path and history")

// setting is who is at the ends of a stream, and how.
type setting struct {
	pair
	on      path
	history string // the writer's
}

func (s setting) String() string {
	return fmt.Sprintf("%s-%s-%s-%s", s.on, s.writer, s.reader, s.history)
}

func direct(writer, reader lab.Vendor, history string) setting {
	return setting{pair{writer, reader}, directPath, history}
}

func throughAckd(writer, reader lab.Vendor) setting {
	return setting{pair{writer, reader}, brokeredPath, "10"}
}

// eachSetting runs a test in the usual settings, or with -matrix in all. On the brokered
// path the two ends never meet, so there it need not vary both.
func eachSetting(t *testing.T, test func(*testing.T, *stream), usual ...setting) {
	t.Parallel()
	settings := usual
	if *wholeMatrix {
		settings = nil
		for _, stacks := range [][]lab.Vendor{{lab.Cyclone, lab.FastDDS}, currentVendors} {
			for _, p := range allPairs(stacks) {
				settings = append(settings, direct(p.writer, p.reader, "10"), direct(p.writer, p.reader, "all"))
			}
			for _, p := range crossings(stacks) {
				settings = append(settings, throughAckd(p.writer, p.reader))
			}
		}
	}
	if len(settings) == 0 {
		t.Skip("runs with -matrix")
	}
	for _, s := range settings {
		t.Run(s.String(), func(t *testing.T) { test(t, newStream(t, s)) })
	}
}

// stream is a publisher and the daemon on a robot, and a logger on a rover.
type stream struct {
	setting
	t            *testing.T
	lab          *lab.Lab
	robot, rover *lab.Host
	rate         int

	ackd      *lab.Daemon
	publisher *lab.Publisher
	logger    *lab.Subscriber
	earlier   lab.Numbers // what the loggers before it got
}

func newStream(t *testing.T, s setting) *stream {
	l := newLab(t)
	l.Patience = 2 * time.Minute // a backlog of 35 s is paced
	lab.PeerBinary(t, s.writer)
	lab.PeerBinary(t, s.reader)
	return &stream{setting: s, t: t, lab: l, robot: l.Host("robot"), rover: l.Host("rover"), rate: 20}
}

func (s *stream) startDaemon(flags ...string) {
	s.ackd = s.robot.Daemon(slices.Concat(forLogger, flags)...)
}

func (s *stream) startPublisher(options ...string) {
	s.publisher = publisher(s.robot, s.writer, append(options, "--history", s.history, "--rate", strconv.Itoa(s.rate))...)
	// What a volatile writer sends before ackd's reader has matched it is never seen.
	s.publisher.Write(1)
	s.publisher.Flush()
	s.publisher.Stream()
}

func (s *stream) startLogger() {
	if s.logger != nil {
		s.earlier = s.got()
	}
	s.logger = s.rover.Subscriber(s.reader, asLogger, s.on.option())
}

// start returns once the stream is well past the reader's join.
func (s *stream) start() {
	s.startDaemon()
	s.startPublisher()
	s.startLogger()
	if s.logger.AwaitAckd(); s.on == directPath {
		s.publisher.Meet(s.logger)
	}
	s.flow(5 * time.Second)
}

// flow waits until so much more of the stream is written.
func (s *stream) flow(d time.Duration) { s.publisher.AwaitMore(int(d.Seconds() * float64(s.rate))) }

// rediscovery is how long two who have forgotten each other can take to meet again.
// Cyclone DDS announces itself every 8 s.
const rediscovery = 10 * time.Second

func (s *stream) cut(d time.Duration) {
	s.rover.Cut()
	time.Sleep(d)
	s.rover.Heal()
}

func (s *stream) pauseLogger(d time.Duration) {
	s.logger.Signal(syscall.SIGSTOP)
	time.Sleep(d)
	s.logger.Signal(syscall.SIGCONT)
}

func (s *stream) got() lab.Numbers { return slices.Concat(s.earlier, s.logger.Got()) }

// wantAll ends the stream, and checks that the application gets all of it. It returns
// how many samples came more than once.
func (s *stream) wantAll() (repeats int) {
	s.t.Helper()
	all := lab.Span(1, s.publisher.Pause())
	s.ackd.AwaitTopic(topic, "all to be taken and none owed", func(state lab.Topic) bool {
		return state.Accepted+state.Lost["never_seen"] >= len(all) && state.Held == 0
	})
	s.lab.Patience = 30 * time.Second // only the reader's stack, or late evidence of a gap, can still bring any
	s.logger.AwaitSamples(all.Without(s.earlier))
	repeats = len(s.got().Repeats())
	s.t.Logf("all %d samples arrived, with %d repeats", len(all), repeats)
	return repeats
}

func TestNothingIsLostInACut(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		length time.Duration
		usual  []setting
	}{
		{300 * time.Millisecond, []setting{direct(lab.Cyclone0105, lab.FastDDS3, "10")}},
		{time.Second, nil},
		{3 * time.Second, nil},
		{9 * time.Second, nil},
		{15 * time.Second, []setting{direct(lab.Cyclone, lab.Cyclone, "10"), throughAckd(lab.FastDDS3, lab.Cyclone0105)}},
		{25 * time.Second, []setting{direct(lab.FastDDS, lab.Cyclone, "all")}},
		{35 * time.Second, nil},
	} {
		t.Run(c.length.String(), func(t *testing.T) {
			eachSetting(t, func(_ *testing.T, s *stream) {
				if c.length < time.Second {
					s.rate = 50 // so that the cut outruns the writer's history
				}
				s.start()
				s.cut(c.length)
				s.flow(min(4*time.Second+c.length, rediscovery))
				s.wantAll()
			}, c.usual...)
		})
	}
}

func TestNothingIsLostInASeriesOfCuts(t *testing.T) {
	eachSetting(t, func(_ *testing.T, s *stream) {
		s.start()
		// The link is back for less time than a repair, a heartbeat or a rediscovery takes.
		for _, ms := range [][2]int{{700, 200}, {700, 1500}, {4000, 100}, {11000, 1000}, {2000, 3000}, {300, 0}} {
			s.cut(time.Duration(ms[0]) * time.Millisecond)
			time.Sleep(time.Duration(ms[1]) * time.Millisecond)
		}
		s.flow(rediscovery)
		s.wantAll()
	}, direct(lab.Cyclone0105, lab.Cyclone0105, "10"))
}

// A Fast DDS reader goes on announcing its old address, so only ackd still reaches it.
func TestNothingIsLostWhenTheReaderGetsANewAddress(t *testing.T) {
	eachSetting(t, func(_ *testing.T, s *stream) {
		s.start()
		s.rover.Shell("ip address delete %[1]s/24 dev eth0; sleep 4; ip address add %[1]s/24 dev eth0", s.rover.Addr)
		s.rover.Readdress()
		if s.reader.Family() == lab.Cyclone { // it is bound to the old address, and can send nothing more
			s.flow(4 * time.Second)
			s.logger.Kill()
			s.startLogger()
		}
		time.Sleep(rediscovery) // a KEEP_ALL writer may by now wait for the reader for good
		s.wantAll()
	}, direct(lab.FastDDS, lab.FastDDS, "10"))
}

func TestNothingIsLostWhileTheReaderIsPaused(t *testing.T) {
	t.Parallel()
	for length, usual := range map[time.Duration][]setting{
		5 * time.Second:  nil,
		25 * time.Second: {direct(lab.Cyclone0105, lab.FastDDS3, "10")},
	} {
		t.Run(length.String(), func(t *testing.T) {
			eachSetting(t, func(_ *testing.T, s *stream) {
				s.start()
				s.pauseLogger(length)
				s.flow(rediscovery)
				s.wantAll()
			}, usual...)
		})
	}
}

func TestNothingIsLostWhenTheReaderIsKilled(t *testing.T) {
	eachSetting(t, func(_ *testing.T, s *stream) {
		s.start()
		s.logger.Kill()
		time.Sleep(3 * time.Second)
		s.startLogger()
		s.flow(rediscovery)
		s.wantAll()
	}, direct(lab.FastDDS3, lab.Cyclone0105, "10"))
}

// wantApart checks that the logger gets the whole stream from ackd, in order.
func (s *stream) wantApart() {
	s.t.Helper()
	s.logger.AwaitAckd()
	s.flow(rediscovery)
	finding := s.ackd.Status().Finding(apart)
	if s.wantAll(); s.on == directPath && !slices.Contains(s.logger.Matches(), s.publisher.GUID()) && finding.Reader != s.logger.GUID() {
		s.t.Error("no finding says that the two do not meet")
	}
	if sent := s.logger.Samples().FromAckd().Numbers(); !slices.IsSorted(sent) {
		s.t.Errorf("ackd sent %v", sent)
	}
}

const apart = "pair-apart"

func TestNothingIsLostFromAPublisherOnAnotherInterface(t *testing.T) {
	eachSetting(t, func(t *testing.T, s *stream) {
		if s.writer.Family() != lab.Cyclone {
			t.Log("Fast DDS uses every interface, so the two meet")
		}
		s.robot.Shell("ip link add lan0 up type veth peer name lan1; ip link set lan1 up; ip address add 192.168.7.1/24 dev lan0")
		s.lab.Await("the second link", func() bool { return s.robot.Shell("cat /sys/class/net/lan0/operstate") == "up\n" })
		s.startDaemon()
		s.robot.Env = []string{`CYCLONEDDS_URI=<General><Interfaces><NetworkInterface name="lan0"/></Interfaces></General>`}
		s.startPublisher()
		s.startLogger()
		s.wantApart()
	}, direct(lab.Cyclone, lab.Cyclone, "all"))
}

func TestNothingIsLostFromAPublisherOnLoopbackAlone(t *testing.T) {
	eachSetting(t, func(_ *testing.T, s *stream) {
		s.startDaemon()
		s.startPublisher("--localhost")
		s.startLogger()
		s.wantApart()
	}, direct(lab.FastDDS3, lab.Cyclone0105, "10"))
}

func TestNothingIsLostWhenTheNetworkComesUpLate(t *testing.T) {
	t.Parallel()
	test := func(flags ...string) func(*testing.T, *stream) {
		return func(_ *testing.T, s *stream) {
			s.robot.LinkDown()
			s.robot.Shell("ip link set eth0 name absent0")
			s.startDaemon(flags...)
			s.startPublisher()
			s.startLogger()
			s.flow(2 * time.Second)
			s.robot.Shell("ip link set absent0 name eth0")
			s.robot.LinkUp()
			s.logger.AwaitAckd()
			s.flow(rediscovery)
			s.wantAll()
		}
	}
	t.Run("any", func(t *testing.T) { eachSetting(t, test(), direct(lab.Cyclone, lab.FastDDS, "10")) })
	t.Run("named", func(t *testing.T) {
		eachSetting(t, test("--interface=eth0"), direct(lab.FastDDS, lab.Cyclone, "10"))
	})
}

// An idle Fast DDS writer sends no heartbeat. Until a Cyclone DDS reader has had one, it
// keeps 128 samples and drops the rest. From a third host, ackd sees none of that.
func TestNothingIsLostByAReaderThatJoinsAnIdlePublisherUnseen(t *testing.T) {
	s := newStream(t, direct(lab.FastDDS3, lab.Cyclone, "all"))
	s.ackd = s.lab.Host("server").Daemon(requireLogger)
	s.publisher = publisher(s.robot, s.writer, "--rate=200")
	s.publisher.Write(10)
	s.publisher.Flush()
	s.startLogger()
	s.publisher.Meet(s.logger)
	time.Sleep(8 * time.Second)
	s.publisher.Write(600)
	s.wantAll()
}

// The reader's type has one more member, so Fast DDS 3 does not match the two. It decodes what ackd sends.
func TestNothingIsLostByAReaderOfAnEarlierVersionOfTheType(t *testing.T) {
	s := newStream(t, direct(lab.FastDDS3.With(lab.Grown), lab.FastDDS3.With(lab.Plain), "all"))
	s.startDaemon()
	s.startPublisher()
	s.startLogger()
	s.flow(rediscovery)
	s.logger.AwaitSamples(lab.Span(1, s.publisher.Pause()))
	wantNone(t, "repeated", s.got().Repeats())
}

// The reader acknowledges what it cannot decode.
func TestSamplesStayHeldForAReaderOfAnotherType(t *testing.T) {
	s := newStream(t, direct(lab.Cyclone, lab.Cyclone.With(lab.OtherType), "all"))
	s.startDaemon()
	s.startPublisher()
	s.startLogger()
	s.flow(6 * time.Second)
	written := s.publisher.Pause()
	report := s.ackd.Await("a finding about the types", func(r lab.Report) bool { return r.Finding(typesDiffer).Reader == s.logger.GUID() })
	wantMention(t, report.Finding(typesDiffer).Message, "demo::Reading")
	s.ackd.AwaitHeld(topic, written)
	time.Sleep(5 * time.Second) // longer than any wait for evidence
	wantStillHeld(t, s.ackd, written)
	wantNone(t, "decoded after all", s.got())
}

const typesDiffer = "type-mismatch"

func TestHostsThatShareDockersAddressAreTwoMembers(t *testing.T) {
	l := newLab(t)
	robot := l.Host("robot")
	ackd := robot.Daemon(requireTwoLoggers)
	publishAndLeave(robot, lab.Cyclone, 20)
	for _, host := range []*lab.Host{l.Host("a"), l.Host("b")} {
		host.Shell("ip link add docker0 up type veth peer name container; ip link set container up; ip address add 172.17.0.1/16 dev docker0")
		l.Await("the bridge", func() bool { return host.Shell("cat /sys/class/net/docker0/operstate") == "up\n" })
		reader := host.Subscriber(lab.FastDDS, asLogger)
		reader.AwaitSamples(lab.Span(1, 20))
		ackd.AwaitTopic(topic, "its acknowledgment", func(state lab.Topic) bool {
			members := state.Role("logger").Members
			return len(members) > 0 && !slices.ContainsFunc(members, func(m lab.Member) bool { return m.Lag.Samples > 0 })
		})
		reader.Stop()
	}
	ackd.AwaitEmpty(topic)
}

func TestTroubleCostsFewRepeats(t *testing.T) {
	const most = 1300
	s := newStream(t, direct(lab.Cyclone, lab.Cyclone, "10"))
	s.rate = 100
	s.start()
	for _, ms := range []int{400, 400, 400, 5000} {
		s.cut(time.Duration(ms) * time.Millisecond)
		s.flow(7 * time.Second)
	}
	s.pauseLogger(5 * time.Second)
	s.flow(7 * time.Second)
	s.logger.Kill()
	s.flow(2 * time.Second)
	s.startLogger()
	s.flow(7 * time.Second)
	if repeats := s.wantAll(); repeats > most {
		t.Errorf("%d samples came again, want at most %d", repeats, most)
	}
}
