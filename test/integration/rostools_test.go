//go:build linux

package integration

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"testing"

	"ackd/rtps"
	"ackd/test/internal/lab"
)

const (
	requireNode = "--require=/recorder@/scan"
	asRecorder  = "--node=/recorder"
	bestEffort  = "--reliability=best-effort"
)

func onScan(options ...string) []string { return rosDefault(scan, options...) }

// rosTool starts a subscriber that takes its QoS from so many publishers, as "ros2 topic
// echo" and rosbag2 do. It checks that all offer one profile, which a bag needs to play as recorded.
func rosTool(t *testing.T, host *lab.Host, publishers int, want string, options ...string) *lab.Subscriber {
	t.Helper()
	tool := host.Subscriber(lab.Cyclone, onScan(append(options, "--best-available", strconv.Itoa(publishers))...)...)
	tool.AwaitEvent(lab.Offer, publishers)
	for _, offer := range tool.Events().Of(lab.Offer) {
		if got := offer.Reliability + " " + offer.Durability; got != want {
			t.Errorf("%s offers %s, want %s", offer.GUID, got, want)
		}
	}
	return tool
}

func TestROSToolsChooseAsWithoutTheDaemon(t *testing.T) {
	profiles := []string{"reliable volatile", "reliable transient-local", "best-effort volatile"}
	each(t, profiles, func(t *testing.T, profile string) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		reliability, durability, _ := strings.Cut(profile, " ")
		ackd := robot.Daemon(requireNode, "--serve-suffix=_held")
		// What an earlier publisher offered must not count.
		publishAndLeave(robot, lab.Cyclone, 3, onScan("--first=101", "--durability=transient-local", "--deadline=60000")...)
		writer := publisher(robot, lab.FastDDS, onScan("--reliability", reliability, "--durability", durability)...)
		writer.Write(5)
		ackd.AwaitHeld(scan, 8)

		// A node that asks for more than the publisher offers is served, and no other sees how.
		for _, vendor := range vendors {
			greedy := desk.Subscriber(vendor, onScan(asRecorder, latched)...)
			greedy.AwaitAckd()
			writer.Write(1)
			greedy.AwaitSamples(lab.Numbers{len(writer.Written())})
			if vendor.Family() == lab.Cyclone {
				greedy.AwaitSamples(append(lab.Span(1, 5), 101, 102, 103))
				wantNone(t, "repeated by ackd", greedy.Samples().FromAckd().Numbers().Repeats())
			}
		}
		tool := rosTool(t, desk, 3, profile)
		if durability == "transient-local" {
			tool.AwaitSamples(lab.Span(1, 7))
		}
		tool.Stop()
		rosTool(t, desk, 2, "reliable transient-local", "--topic=rt/scan_held").Stop()

		writer.Stop()
		ackd.Restart()
		rosTool(t, desk, 2, profile)
	})
}

func TestRelayCarriesAROSTopicAndItsProfile(t *testing.T) {
	each(t, []string{"reliable", "best-effort"}, func(t *testing.T, reliability string) {
		l := newLab(t)
		robot, server, desk := l.Host("robot"), l.Host("server"), l.Host("desk")
		edge := robot.Daemon("--name=edge", "--require=archive@/scan")
		writer := publisher(robot, lab.Cyclone, onScan("--reliability", reliability)...)
		writer.Write(10)
		edge.AwaitHeld(scan, 10)
		writer.Stop()

		core := server.NewDaemon(requireNode).Configure("topics: [{name: /scan, relay: {role: archive, from: [edge], only: true}}]").Start()
		core.AwaitHeld(scan, 10)
		edge.AwaitEmpty(scan)
		edge.Stop()
		rosTool(t, desk, 1, reliability+" volatile")
		node := desk.Subscriber(lab.FastDDS, onScan(asRecorder)...)
		node.AwaitSamples(lab.Span(1, 10))
		wantExactly(t, node.Samples(), lab.Span(1, 10))
	})
}

func TestBestEffortSubscriptionOfARequiredNodeIsAFinding(t *testing.T) {
	for _, rule := range []string{requireNode, "--require=/recorder"} {
		for _, name := range []string{"/scan", "/scan_held"} {
			t.Run(strings.ReplaceAll(rule+name, "/", "."), func(t *testing.T) {
				robot := newLab(t).Host("robot")
				ackd := robot.Daemon(rule, "--serve-suffix=_held")
				robot.Publisher(lab.Cyclone, onScan()...)
				robot.Subscriber(lab.Cyclone, onScan(asRecorder, bestEffort, "--topic=rt"+name)...)
				const kind = "best-effort-reader"
				report := ackd.Await(kind, func(r lab.Report) bool { return r.Finding(kind).Kind != "" })
				wantMention(t, report.Finding(kind).Advice, "qos_overrides."+name+".subscription.reliability")
				found := 0
				for _, f := range report.Findings {
					if f.Kind == kind {
						found++
					}
					if strings.Contains(f.Advice, "USER_DATA") {
						t.Errorf("%s advises a ROS 2 user to %s", f.Kind, f.Advice)
					}
				}
				if found != 1 {
					t.Errorf("there are %d such findings", found)
				}
			})
		}
	}
}

func TestDaemonLeavesEveryLoopbackSlotToTheNodes(t *testing.T) {
	const slots = 9 // of Cyclone DDS 0.10
	each(t, []string{"confined", "confined with no tap", "on every interface"}, func(t *testing.T, setting string) {
		robot := newLab(t).Host("robot")
		if strings.HasPrefix(setting, "confined") {
			robot.Env = []string{"ROS_LOCALHOST_ONLY=1"}
		}
		ackd := robot.NewDaemon(requireLogger)
		ackd.Unprivileged = strings.HasSuffix(setting, "no tap")
		ackd.Start()
		var writers []*lab.Publisher
		for i := range slots {
			writers = append(writers, robot.Publisher(lab.Cyclone, "--localhost", "--first", strconv.Itoa(i+1)))
		}
		for _, writer := range writers {
			writer.AwaitAckd()
			writer.Write(1)
		}
		ackd.AwaitHeld(topic, slots)
	})
}

func TestPeerThatNamesTheDaemonsHostFindsIt(t *testing.T) {
	each(t, []string{"tap", "no tap"}, func(t *testing.T, setting string) {
		l := newLab(t, lab.NoMulticast)
		server, robot := l.Host("server"), l.Host("robot")
		ackd := server.NewDaemon(requireLogger)
		ackd.Unprivileged = setting == "no tap"
		ackd.Start()
		peers := `CYCLONEDDS_URI=<Discovery><Peers><Peer address="` + server.Addr.String() + `"/></Peers></Discovery>`
		writer := robot.Start("env", peers, lab.PeerBinary(t, lab.Cyclone), "pub", "--wait-readers=1", "--count=3")
		ackd.AwaitHeld(topic, 3)
		writer.Stop()
	})
}

// Under LOCALHOST, rmw_cyclonedds asks at 127.0.0.1 from the host's outer address. This
// peer listens where no probe looks, so that only the tap can show it.
func TestDaemonOverhearsANodeThatKeepsToLocalhost(t *testing.T) {
	robot := newLab(t).Host("robot")
	robot.Env = []string{"ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST", "CYCLONEDDS_URI=<General><AllowMulticast>false</AllowMulticast></General>," +
		`<Discovery><ParticipantIndex>50</ParticipantIndex><Peers><Peer address="127.0.0.1"/></Peers></Discovery>`}
	ackd := robot.Daemon(requireLogger)
	publishAndLeave(robot, lab.Cyclone, 3)
	ackd.AwaitHeld(topic, 3)
}

func TestROSBookkeepingRaisesNoWarnings(t *testing.T) {
	robot := newLab(t).Host("robot")
	ackd := robot.Daemon(requireNode)
	for _, name := range []string{"rt/parameter_events", "rt/odom"} {
		writer := robot.Publisher(lab.Cyclone, rosDefault(name)...)
		for range 2 {
			node := robot.Subscriber(lab.Cyclone, rosDefault(name, asRecorder)...)
			writer.Meet(node)
			ackd.Await("the node", func(r lab.Report) bool { return r.Writer(writer.GUID()).Reader(node.GUID()).Node != "" })
			node.Stop()
		}
	}
	ackd.Await("a restart on the application's topic", func(r lab.Report) bool {
		return slices.ContainsFunc(r.Findings, func(f lab.Finding) bool { return f.Kind == "reader-restarted" && f.Topic == "rt/odom" })
	})
	var report struct {
		Findings []struct{ Kind, Topic, Severity string }
	}
	if err := json.Unmarshal([]byte(ackd.Must("status", "--json")), &report); err != nil {
		t.Fatal(err)
	}
	for _, f := range report.Findings {
		if rtps.IsROSInternal(f.Topic) && f.Severity != "note" {
			t.Errorf("%s on %s is a %s", f.Kind, f.Topic, f.Severity)
		}
	}
}
