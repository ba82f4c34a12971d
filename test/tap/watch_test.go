//go:build linux

package tap

import (
	"fmt"
	"os/exec"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"ackd/ebpf"
	"ackd/rtps"
	"ackd/test/internal/lab"
)

// TestRealTraffic has a watcher on each path, none of them root, follow small,
// fragmented and 1 MB samples to a reader on the same host and to one that leaves.
func TestRealTraffic(t *testing.T) {
	onVendors(t, func(t *testing.T, vendor lab.Vendor) {
		l, user := lab.New(t), newNobody(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		roles := []string{"--require", "logger@readings", "--require", "local@readings"}
		replay := func(file string) outcome {
			return outcomeOf(t, robot.Ackd(slices.Concat([]string{"replay", "--json", file}, roles)...))
		}
		stopCapture := captureAll(t, l, robot)
		watchers := make(map[ebpf.Path]watcher)
		for _, path := range allPaths {
			watchers[path] = user.watch(t, robot, path, append(roles, "--tap-ring", "128")...)
		}
		lines := robot.Start(lab.Ackd(t), append([]string{"watch"}, roles...)...)
		lines.AwaitOutput("watching")

		logger := desk.Subscriber(vendor, "--user-data", "role=logger")
		local := robot.Subscriber(vendor, "--user-data", "role=local")
		writer := robot.Publisher(vendor, "--size", "100,100,20000,100,100000,1048576", "--rate", "30", "--heartbeat", "100")
		writer.Meet(logger)
		writer.Meet(local)
		writer.Write(12)
		writer.Flush()
		logger.Stop()
		l.Await("the logger's goodbye", func() bool { return len(writer.Matches()) == 1 })
		writer.Write(6)
		writer.Flush()
		last := regexp.MustCompile(`topic=readings .* role=logger quorum=0/1 held=\d+ .*lagging="gone .* on 10.77.0.2`)
		l.Await("a line about the logger", func() bool { return last.MatchString(lines.Stdout()) })
		writer.Stop()
		local.Stop()
		if status := lines.Stop(); status != 1 || strings.Contains(lines.Stdout(), "\x1b") {
			t.Errorf("piped, watch ended with status %d after\n%q", status, lines.Stdout())
		}

		file := stopCapture()
		wantPlaces, wantSent := tsharkCounts(t, robot, file, writer.GUID())
		want := replay(file)
		if w := want.Writer(writer.GUID()); len(wantPlaces) != 3 || wantSent["DATA_FRAG"] == 0 ||
			len(lab.Span(13, 18).Without(w.Role("logger").Held)) > 0 || !slices.Contains(w.Role("local").Satisfied, 17) {
			t.Fatalf("the capture is not of the intended story: %v\n%s", wantPlaces, strings.Join(want.verdict(), "\n"))
		}
		for _, path := range allPaths {
			got := watchers[path].stop(t)
			places := make(map[string]counts)
			for _, i := range got.Tap.Interfaces {
				if i.Packets > 0 {
					places[i.Interface+" "+i.Direction] = i.counts
				}
			}
			if !reflect.DeepEqual(places, wantPlaces) || got.Tap.Path != path.String() {
				t.Errorf("%s counted, as %s,\n%v, and tshark\n%v", path, got.Tap.Path, places, wantPlaces)
			}
			var sent map[string]int
			for _, w := range got.Tap.Writers {
				if w.GUID == writer.GUID() {
					sent = w.Submessages
				}
			}
			if !reflect.DeepEqual(sent, wantSent) {
				t.Errorf("%s counted %v for the writer, and tshark %v", path, sent, wantSent)
			}
			sameLists(t, path.String()+": line of the verdict", got.verdict(), want.verdict())
			sameLists(t, path.String()+": line of its own capture's verdict", replay(watchers[path].file).verdict(), want.verdict())
		}
		t.Log(wantPlaces)
	})
}

// TestFullRing stalls watchers with small rings, again and again, while a lossy
// link and a short history make the reader skip samples.
func TestFullRing(t *testing.T) {
	onVendors(t, func(t *testing.T, vendor lab.Vendor) {
		l, user := lab.New(t), newNobody(t)
		robot, desk := l.Host("robot"), l.Host("desk")
		const role = "--require=logger@readings"
		unhurried := user.watch(t, robot, ebpf.PacketSocket, role, "--tap-ring", "128")
		watchers := make(map[ebpf.Path]watcher)
		for _, path := range allPaths {
			watchers[path] = user.watch(t, robot, path, role, "--tap-ring", "1")
		}
		signalAll := func(signal syscall.Signal) {
			for _, w := range watchers {
				w.Signal(signal)
			}
		}
		noise, err := robot.DialContext(t.Context(), "udp", desk.Addr.String()+":9")
		must(t, err)
		defer noise.Close()

		reader := desk.Subscriber(vendor, "--user-data", "role=logger")
		writer := robot.Publisher(vendor, "--history", "40", "--rate", "400", "--heartbeat", "20")
		writer.Meet(reader)
		settle := func(count int) {
			desk.Loss(0)
			writer.Write(count)
			writer.Flush()
		}
		settle(20)
		for range 3 {
			// These are seen to go out, and are overwritten unseen.
			desk.Loss(100)
			writer.Write(30)
			signalAll(syscall.SIGSTOP)
			for range 6000 {
				_, err := noise.Write(append(rtps.AppendHeader(nil, participant), make([]byte, 200)...))
				must(t, err)
			}
			desk.Loss(90)
			writer.Write(60)
			settle(10)
			signalAll(syscall.SIGCONT)
			time.Sleep(300 * time.Millisecond)
			settle(10)
			settle(10)
		}
		reader.Stop()
		writer.Stop()

		got := reader.Got()
		if len(writer.Written().Without(got)) == 0 {
			t.Fatal("the reader got every sample, so no claim could be wrong")
		}
		sure := unhurried.stop(t).Writer(writer.GUID()).Reader(reader.GUID())
		provable := sure.Received
		for _, path := range allPaths {
			o := watchers[path].stop(t)
			w := o.Writer(writer.GUID())
			claimed := w.Reader(reader.GUID()).Received
			if wrong := slices.Concat(claimed, w.Role("logger").Satisfied).Without(got); len(wrong) > 0 {
				t.Errorf("%s claims %v, which the application never got", path, wrong)
			}
			if wrong := w.Reader(reader.GUID()).Missing.Within(got).Without(sure.Missing); len(wrong) > 0 {
				t.Errorf("%s calls %v missing, which the application got", path, wrong)
			}
			if len(claimed) == 0 || len(provable.Without(claimed)) == 0 {
				t.Errorf("%s claims %v, want some but not all of %v", path, claimed, provable)
			}
			if o.Packets.Dropped == 0 || o.Tap.Dropped != o.Packets.Dropped || o.Finding("frames-dropped").Kind == "" {
				t.Errorf("%s reports %d and %d dropped, and the findings %v", path, o.Packets.Dropped, o.Tap.Dropped, o.Findings)
			}
			replayed := outcomeOf(t, robot.Ackd("replay", "--json", role, watchers[path].file))
			sameLists(t, path.String()+": line of its own capture's verdict", replayed.verdict(), o.verdict())
			t.Logf("%s dropped %d, and claims %d of the %d that arrived (%d provable)", path, o.Tap.Dropped, len(claimed), len(got), len(provable))
		}
	})
}

func TestCapabilities(t *testing.T) {
	t.Parallel()
	host, user := lab.New(t).Host("robot"), newNobody(t)
	watch := func(capabilities []string, path ebpf.Path) lab.Result {
		return host.Run("setpriv", user.with(capabilities, "watch", "--json", "--duration", "1ms", "--tap", path.String())...)
	}
	for _, path := range allPaths {
		all := documentedCapabilities(t, path)
		for i, capability := range all {
			result := watch(slices.Delete(slices.Clone(all), i, i+1), path)
			if result.Status == 0 && path == ebpf.SocketFilter && capability == "CAP_PERFMON" {
				continue // Linux 7.3 accepts the filter without it, and 6.18 does not
			}
			if result.Status != 2 || !strings.Contains(result.Stderr, fmt.Sprintf("%s needs %s:", path, capability)) {
				t.Errorf("%s without %s: %s", path, capability, result)
			}
		}
		tap := outcomeOf(t, watch(all, ebpf.Auto)).Tap
		if tap.Path != path.String() || strings.Contains(tap.Reason, "tcx needs") == (path == ebpf.TCX) {
			t.Errorf("with %v, watch took %s because %q", all, tap.Path, tap.Reason)
		}
	}
}

func TestKillLeavesNothingAndNothingIsSent(t *testing.T) {
	addVeth(t)
	defer shell(t, "ip link delete near")
	const sent = "grep ^Udp: /proc/net/snmp; grep ^Udp6Out /proc/net/snmp6; cat /proc/net/igmp /proc/net/udp /proc/net/udp6"
	onPaths(t, allPaths, func(t *testing.T, path ebpf.Path) {
		before := shell(t, sent)
		watch := exec.Command(lab.Ackd(t), "watch", "--interface", near, "--tap", path.String(), "--duration", "1m")
		output, err := watch.StderrPipe()
		must(t, err)
		must(t, watch.Start())
		_, err = output.Read(make([]byte, 100))
		must(t, err)
		if attachments(t) == 0 {
			t.Error("nothing is attached to begin with")
		}
		if during := shell(t, sent); during != before {
			t.Errorf("watch changed\n%s\nto\n%s", before, during)
		}
		must(t, watch.Process.Kill())
		_ = watch.Wait() // which says that it was killed
		eventually(t, "the kernel to detach the tap", func() bool { return attachments(t) == 0 })
	})
}

func TestTerminal(t *testing.T) {
	t.Parallel()
	lab.NeedTools(t, "script")
	host := lab.New(t).Host("robot")
	host.Env = []string{"TERM=xterm"}
	terminal := host.Start("script", "-qefc", "exec "+lab.Ackd(t)+" watch --require logger@readings", "/dev/null")
	terminal.AwaitOutput("LAGGING READER")
	reader := host.Subscriber(lab.Cyclone, "--user-data", "role=logger")
	host.Subscriber(lab.Cyclone) // for which the writer goes on sending
	writer := host.Publisher(lab.Cyclone)
	writer.Stream()
	row := regexp.MustCompile(`readings +[1-9]\d* +[\d.]+k +logger +1/1 `)
	eventually(t, "a row with rates", func() bool { return row.MatchString(terminal.Stdout()) })
	reader.Stop()
	terminal.AwaitOutput(" 0/1 ")
	writer.AwaitMore(100) // which the role lacks for certain

	children := host.Shell("cat /proc/%[1]d/task/%[1]d/children", terminal.PID())
	host.Shell("kill -INT %s", children)
	status := terminal.Wait()
	if _, after, _ := strings.Cut(terminal.Stdout(), "\x1b[?1049l"); status != 1 || !strings.Contains(after, "HELD") {
		t.Errorf("status %d, and after the table:\n%s", status, after)
	}
}

func TestWatchErrors(t *testing.T) {
	t.Parallel()
	host := lab.New(t).Host("robot")
	for args, want := range map[string]string{
		"--interface eth9":                      `there is no interface "eth9" that carries IP: this host has lo, eth0`,
		"--tap xdp":                             "want one of auto, tcx, socket-filter, packet-socket",
		"--tap-ring 2000":                       "1 GiB",
		"--duration -1s":                        "negative",
		"--write -":                             "needs a file",
		"--tap packet-socket --write /no/such":  "save the capture",
		"--tap packet-socket --write /dev/full": "no space left",
	} {
		if result := host.Ackd(strings.Fields("watch " + args)...); result.Status != 2 || !strings.Contains(result.Stderr, want) {
			t.Errorf("watch %s: %s, want %q", args, result, want)
		}
	}
}
