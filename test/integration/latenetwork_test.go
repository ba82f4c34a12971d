//go:build linux

package integration

import (
	"os"
	"path/filepath"
	"testing"

	"ackd/test/internal/lab"
)

func awaitFinding(ackd *lab.Daemon, kind string, present bool) lab.Report {
	return ackd.Await("a change in "+kind, func(r lab.Report) bool { return (r.Finding(kind).Kind != "") == present })
}

// The publisher stays on loopback, since stacks choose their interfaces once.
func TestNamedInterfaceMayComeAfterTheDaemon(t *testing.T) {
	eachCrossing(t, func(t *testing.T, vendor pair) {
		l := newLab(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		robot.Shell("ip link set eth0 down; ip link set eth0 name spare")
		ackd := robot.Daemon(requireLogger, serveBrokered, "--interface=lo", "--interface=eth0")
		wantMention(t, awaitFinding(ackd, "interface-missing", true).Finding("interface-missing").Message, "eth0", "spare")
		publishAndLeave(robot, vendor.writer, 20, "--localhost")

		robot.Shell("ip link set spare name eth0")
		robot.LinkUp()
		awaitFinding(ackd, "interface-missing", false)
		reader := desk.Subscriber(vendor.reader, asLogger)
		reader.AwaitSamples(lab.Span(1, 20))

		// These reach it from the writer, so only a tap on the new interface can prove them.
		writer := publisher(robot, vendor.writer, eager, "--first=21")
		writer.Meet(reader)
		writer.Write(20)
		reader.AwaitSamples(lab.Span(1, 40))
		ackd.Await("all to be proven", func(r lab.Report) bool {
			return len(r.Writer(writer.GUID()).Role("logger").Satisfied) == 20
		})
	})
}

// Linux lets a socket join 20 groups, and counts those of interfaces that are gone.
func TestDiscoveryOutlastsManyInterfaces(t *testing.T) {
	l := newLab(t)
	robot := l.Host("robot")
	robot.Daemon(requireLogger)
	for range 25 {
		robot.Shell("ip link add vpn up type veth peer name far; ip address add 10.88.0.1/24 dev vpn")
		l.Await("ackd to join the discovery group", func() bool {
			return robot.Run("sh", "-c", "ip maddress show dev vpn | grep -q 239.255.0.1").Status == 0
		})
		robot.Shell("ip link delete vpn")
	}
}

func TestStaticPeersMayBeSubnetsAndNamesThatResolveLater(t *testing.T) {
	l := newLab(t, lab.NoMulticast)
	server, robot, desk := l.Host("server"), l.Host("robot"), l.Host("desk")
	hosts, switches := filepath.Join(l.TempDir(), "hosts"), filepath.Join(l.TempDir(), "nsswitch.conf")
	server.Shell(": >%[1]s; echo hosts: files >%[2]s; mount --bind %[1]s /etc/hosts; mount --bind %[2]s /etc/nsswitch.conf", hosts, switches)
	server.Env = []string{"ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST", "ROS_STATIC_PEERS=desk.invalid;" + robot.Addr.String() + "/32;10.66.0.0/16"}
	ackd := server.Daemon(requireLogger)
	status := awaitFinding(ackd, "peer-unresolved", true)
	wantMention(t, status.Finding("peer-unresolved").Message, "desk.invalid")
	wantMention(t, status.Finding("peer-subnet").Message, "10.66.0.0/16")
	publishAndLeave(robot, lab.FastDDS, 20)

	reader := desk.Subscriber(lab.FastDDS, asLogger)
	if err := os.WriteFile(hosts, []byte(desk.Addr.String()+" desk.invalid\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	wantDelivered(t, ackd, reader, brokeredPath, lab.Span(1, 20))
	awaitFinding(ackd, "peer-unresolved", false)
}
