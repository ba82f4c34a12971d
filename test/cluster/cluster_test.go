//go:build linux

// Package cluster tests daemons that share a store in NATS, with real peers and
// real servers on the hosts of a lab.
package cluster

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

const (
	topic    = "readings"
	asLogger = "--user-data=role=logger"
	brokered = "--partition=held"
	paced    = "topics: [{name: " + topic + ", catch_up_rate: 100}]"
	eager    = "--heartbeat=200"
)

func TestMain(m *testing.M) {
	// The tests mostly wait for elections and leases. The command line still overrides this.
	if err := flag.Set("test.parallel", "5"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

var serverBinary = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("go", "tool", "-n", "nats-server").Output()
})

// fleet is a lab with a NATS server on each of its first hosts.
type fleet struct {
	*lab.Lab
	t       *testing.T
	hosts   []*lab.Host
	servers []*lab.Process
	configs []string
}

func newFleet(t *testing.T, servers int) *fleet {
	t.Parallel()
	f := &fleet{Lab: lab.New(t), t: t, servers: make([]*lab.Process, servers)}
	for i := range servers {
		f.hosts = append(f.hosts, f.Host(fmt.Sprint("node", i)))
	}
	for i, host := range f.hosts {
		dir := f.TempDir()
		config := fmt.Sprintf("server_name: %s\nhttp: 8222\njetstream {store_dir: %q, sync_interval: always}\n", host.Name, dir)
		if servers > 1 {
			config += fmt.Sprintf("cluster {name: lab, port: 6222, routes: [%s]}\n", f.urls(6222))
		}
		f.configs = append(f.configs, filepath.Join(dir, "nats.conf"))
		f.check(os.WriteFile(f.configs[i], []byte(config), 0o600))
		f.startServer(i)
	}
	return f
}

func (f *fleet) check(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *fleet) urls(port int) string {
	var urls []string
	for _, host := range f.hosts {
		urls = append(urls, fmt.Sprintf("nats://%s:%d", host.Addr, port))
	}
	return strings.Join(urls, ",")
}

func (f *fleet) startServer(i int) {
	binary, err := serverBinary()
	f.check(err)
	f.servers[i] = f.hosts[i].Start(strings.TrimSpace(string(binary)), "--config", f.configs[i])
	f.servers[i].AwaitOutput("Server is ready")
}

func (f *fleet) nats() string { return "--nats=" + f.urls(4222) }

func (f *fleet) newDaemon(host *lab.Host) *lab.Daemon {
	return host.NewDaemon(f.nats(), "--require=logger@"+topic, "--serve-partition=held")
}

// samplesStream is what a server's monitoring says of the stream of samples.
type samplesStream struct {
	Name  string `json:"name"`
	State struct {
		Bytes int `json:"bytes"`
	} `json:"state"`
	Cluster struct {
		Leader string `json:"leader"`
	} `json:"cluster"`
}

func (f *fleet) stream(host *lab.Host) samplesStream {
	client := http.Client{Transport: &http.Transport{DialContext: host.DialContext, DisableKeepAlives: true}}
	answer, err := client.Get("http://127.0.0.1:8222/jsz?streams=true")
	f.check(err)
	defer answer.Body.Close()
	var state struct {
		Accounts []struct {
			Streams []samplesStream `json:"stream_detail"`
		} `json:"account_details"`
	}
	f.check(json.NewDecoder(answer.Body).Decode(&state))
	for _, account := range state.Accounts {
		for _, stream := range account.Streams {
			if stream.Name == "ackd-0-samples" {
				return stream
			}
		}
	}
	return samplesStream{}
}

// publish has samples written, and acknowledged by that many daemons.
func (f *fleet) publish(host *lab.Host, vendor lab.Vendor, daemons, count int, options ...string) *lab.Publisher {
	writer := host.Publisher(vendor, append(options, eager, "--rate=500")...)
	f.Await("the daemons to match", func() bool { return len(writer.Matches()) >= daemons })
	writer.Write(count)
	writer.Flush()
	return writer
}

func delivers(state lab.Topic) bool { return state.Name != "" && !state.Standby }

func wantInOrder(t *testing.T, reader *lab.Subscriber, count int) {
	t.Helper()
	if got := reader.Got(); !slices.Equal(got, lab.Span(1, count)) {
		t.Errorf("the reader got %v, want 1-%d once each and in order", got, count)
	}
}

func wantNoLoss(t *testing.T, state lab.Topic) {
	t.Helper()
	for reason, n := range state.Lost {
		if n > 0 {
			t.Errorf("%d samples were given up as %s", n, reason)
		}
	}
}

func awaitDrained(ackd *lab.Daemon) lab.Topic {
	return ackd.AwaitTopic(topic, "an empty store", func(state lab.Topic) bool { return state.Name != "" && state.Stored == 0 })
}

func TestThePublishersHostIsLost(t *testing.T) {
	const count = 300
	f := newFleet(t, 3)
	// The host to lose is the worst one: that whose server leads.
	first := f.newDaemon(f.hosts[0]).Start()
	first.Stop()
	leader := f.stream(f.hosts[0]).Cluster.Leader
	lost := slices.IndexFunc(f.hosts, func(h *lab.Host) bool { return h.Name == leader })
	robot, spare, desk := f.hosts[lost], f.hosts[(lost+1)%3], f.hosts[(lost+2)%3]

	doomed := f.newDaemon(robot).Start()
	writer := f.publish(robot, lab.Cyclone, 1, count-1, "--size=100,5000")
	doomed.AwaitTopic(topic, "the lease", delivers)
	survivor := f.newDaemon(spare).Start()
	writer.Write(1)
	writer.Flush()

	robot.Cut() // so that no connection is closed
	cut := time.Now()
	writer.Kill()
	doomed.Kill()
	f.servers[lost].Kill()
	f.check(os.RemoveAll(doomed.Data))
	f.check(os.RemoveAll(filepath.Dir(f.configs[lost])))

	reader := desk.Subscriber(lab.FastDDS, asLogger, brokered, "--size=100,5000")
	reader.AwaitSamples(lab.Span(1, 1))
	t.Logf("delivery began %.1f s after the loss", time.Since(cut).Seconds())
	reader.AwaitSamples(lab.Span(1, count))
	wantNoLoss(t, awaitDrained(survivor))
	wantInOrder(t, reader, count)
}

func TestTheDeliveringDaemonIsCutOff(t *testing.T) {
	const count, size = 400, 1000
	f := newFleet(t, 1)
	hosts := []*lab.Host{f.Host("left"), f.Host("right")}
	var daemons []*lab.Daemon
	for _, host := range hosts {
		daemons = append(daemons, f.newDaemon(host).Configure(paced).Start())
	}
	f.publish(f.hosts[0], lab.Cyclone, 2, count, fmt.Sprint("--size=", size)).Stop()
	for _, ackd := range daemons {
		ackd.AwaitHeld(topic, count)
	}
	if bytes := f.stream(f.hosts[0]).State.Bytes; bytes < count*size || bytes > count*size*3/2 {
		t.Errorf("two daemons took %d bytes in, and NATS holds %d", count*size, bytes)
	}

	reader := f.hosts[0].Subscriber(lab.Cyclone, asLogger, brokered)
	reader.AwaitSamples(lab.Span(1, 50))
	active := slices.IndexFunc(daemons, func(d *lab.Daemon) bool {
		return strings.HasPrefix(string(reader.Samples()[0].GUID), d.Status().Daemon.Prefix)
	})
	hosts[active].Cut()
	cut, before := time.Now(), len(reader.Got())
	if before == count {
		t.Fatal("the delivery was over before the cut")
	}
	other := reader.Samples()[0].GUID
	reader.Await("a sample from the other daemon", func(events lab.Events) bool {
		return slices.ContainsFunc(events.Of(lab.Sample), func(e lab.Event) bool { return e.GUID != other })
	})
	t.Logf("the other daemon took over after %.1f s", time.Since(cut).Seconds())
	if delivers(daemons[active].Status().Topic(topic)) {
		t.Error("the daemon that is cut off has not stopped")
	}
	reader.AwaitSamples(lab.Span(1, count))
	wantNoLoss(t, awaitDrained(daemons[1-active]))
	repeats := reader.Got().Repeats()
	t.Logf("%d of the %d samples from before the cut came again", len(repeats), before)
	if slices.Contains(repeats, 1) {
		t.Error("the other daemon began again from the start")
	}

	// The daemon that returns learns of the delivery, and sends nothing.
	delivered := len(reader.Got())
	hosts[active].Heal()
	wantNoLoss(t, awaitDrained(daemons[active]))
	daemons[active].AwaitTopic(topic, "an answer from the reader", func(state lab.Topic) bool { return state.Roles[0].Present == 1 })
	if got := reader.Got(); len(got) != delivered {
		t.Errorf("after the return, the reader also got %v", got[delivered:])
	}
}

func TestTheDeliveringDaemonLosesOnlyTheReader(t *testing.T) {
	const count = 400
	f := newFleet(t, 1)
	near, desk := f.Host("near"), f.Host("desk")
	first := f.newDaemon(near).Configure(paced).Start()
	f.publish(near, lab.Cyclone, 1, count).Stop()
	first.AwaitTopic(topic, "the lease", delivers)
	second := f.newDaemon(f.hosts[0]).Start()

	reader := desk.Subscriber(lab.Cyclone, asLogger, brokered, "--lease=3000")
	reader.AwaitSamples(lab.Span(1, 50))
	desk.Filter("input", fmt.Sprintf("ip saddr %s drop", near.Addr))
	near.Filter("input", fmt.Sprintf("ip saddr %s drop", desk.Addr))
	if len(reader.Got()) == count {
		t.Fatal("the delivery was over before the cut")
	}
	reader.AwaitSamples(lab.Span(1, count))
	wantNoLoss(t, awaitDrained(second))
	wantNoLoss(t, awaitDrained(first))
}

func TestWithoutTheClusterNothingIsAcknowledged(t *testing.T) {
	f := newFleet(t, 1)
	robot := f.Host("robot")
	ackd := f.newDaemon(robot).Start()
	writer := f.publish(robot, lab.FastDDS, 1, 10)

	f.servers[0].Kill()
	writer.Write(10)
	report := ackd.Await("a complaint", func(r lab.Report) bool { return !r.Daemon.Ready })
	if !strings.Contains(report.Daemon.Problem, "NATS") {
		t.Errorf("the problem is %q", report.Daemon.Problem)
	}
	// Had the daemon acknowledged the samples, they would die with it.
	ackd.Kill()
	f.startServer(0)
	ackd.Start()
	ackd.AwaitHeld(topic, 20)

	f.servers[0].Kill()
	writer.Write(10)
	ackd.Await("a complaint", func(r lab.Report) bool { return !r.Daemon.Ready })
	f.startServer(0)
	writer.Flush()
	reader := robot.Subscriber(lab.Cyclone, asLogger, brokered)
	reader.AwaitSamples(lab.Span(1, 30))
	wantNoLoss(t, awaitDrained(ackd))
	wantInOrder(t, reader, 30)
}

func TestSamplesAboveTheMessageLimit(t *testing.T) {
	const sizes = "--size=2500000,10"
	f := newFleet(t, 1)
	robot := f.Host("robot")
	first := f.newDaemon(robot).Start()
	f.publish(robot, lab.Cyclone, 1, 4, sizes).Stop()
	first.Stop()
	for command, want := range map[string]string{"verify": "sound: 4 samples", "held list": topic} {
		if output := first.Must(append(strings.Fields(command), f.nats())...); !strings.Contains(output, want) {
			t.Errorf("%s printed %q", command, output)
		}
	}

	second := f.newDaemon(f.hosts[0]).Start()
	reader := robot.Subscriber(lab.Cyclone, asLogger, brokered, sizes)
	reader.AwaitSamples(lab.Span(1, 4))
	wantNoLoss(t, awaitDrained(second))
	wantInOrder(t, reader, 4)
	f.Await("the space to come back", func() bool { return f.stream(f.hosts[0]).State.Bytes < 10_000 })
}

// Each sample takes longer over the link than a request, a ping or a lease may.
func TestASlowLink(t *testing.T) {
	for _, link := range []struct{ rate, size string }{{"5mbit", "4000000"}, {"400kbit", "300000"}} {
		t.Run(link.rate, func(t *testing.T) {
			f := newFleet(t, 1)
			robot, size := f.Host("robot"), "--size="+link.size
			// Only NATS is held up. DDS between two programs of one host goes over loopback.
			for _, host := range []*lab.Host{robot, f.hosts[0]} {
				host.Shell("tc qdisc add dev eth0 root tbf rate %s burst 16k latency 200ms", link.rate)
			}
			ackd := robot.NewDaemon(f.nats(), "--require=logger@"+topic, "--serve-partition=held", "--interface=lo").Start()
			f.publish(robot, lab.Cyclone, 1, 1, size).Stop()
			ackd.Restart() // so that the sample has to come back over the link
			reader := robot.Subscriber(lab.Cyclone, asLogger, brokered, size)
			reader.AwaitSamples(lab.Span(1, 1))
			wantNoLoss(t, awaitDrained(ackd))
			if log := ackd.Log(); strings.Contains(log, "connection to NATS is lost") || strings.Contains(log, "taken for dead") {
				t.Errorf("the link was taken for dead:\n%s", log)
			}
		})
	}
}
