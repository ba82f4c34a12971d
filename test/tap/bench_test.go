//go:build linux

package tap

import (
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"ackd/test/internal/lab"
)

// An onlooker is a program that sees a publisher's traffic.
type onlooker struct {
	name    string
	command func(b *testing.B) []string
	ready   string
	dropped *regexp.Regexp // finds the count in its last words, if it is not 0
}

func ackdOnlooker(path string) onlooker {
	return onlooker{path, func(b *testing.B) []string {
		return []string{lab.Ackd(b), "watch", "-i", "eth0", "--require", "logger@readings", "--tap", path}
	}, "watching", regexp.MustCompile(`(\d+) frames? went unseen`)}
}

var onlookers = []onlooker{
	{name: "nobody"},
	{name: "nobody-again"}, // shows the noise
	ackdOnlooker("tcx"), ackdOnlooker("socket-filter"), ackdOnlooker("packet-socket"),
	{"tcpdump", func(*testing.B) []string {
		return strings.Fields("tcpdump -i eth0 -B 16384 -Z root -w /dev/null udp")
	}, "listening on", regexp.MustCompile(`(\d+) packets? dropped by kernel`)},
	{"tshark", func(*testing.B) []string {
		return strings.Fields("tshark -n -i eth0 -B 16 -f udp -Y rtps.sm.id==6 -T fields -e rtps.sm.seqNumber")
	}, "Capture started", regexp.MustCompile(`(\d+) packets? dropped`)},
}

// A load is what a flat-out publisher sends in one run.
type load struct {
	size, count int
}

// A cost is what one run measured.
type cost struct {
	rate              float64 // samples a second
	writer, onlooker  float64 // µs of CPU for each sample
	droppedByOnlooker float64
}

// BenchmarkWatching has a reliable Cyclone writer send flat out to a reader on another
// host. Each iteration is a round of all the onlookers, in a shuffled order. The
// figures are medians, and a rate is compared within its round.
func BenchmarkWatching(b *testing.B) {
	lab.NeedTools(b, "tcpdump", "tshark")
	for _, l := range []load{{1000, 50_000}, {1 << 20, 200}} {
		b.Run(fmt.Sprintf("%dB", l.size), func(b *testing.B) {
			network := lab.New(b, lab.Offloads)
			robot, desk := network.Host("robot"), network.Host("desk")
			costs := make([][]cost, len(onlookers))
			for b.Loop() {
				for _, i := range rand.Perm(len(onlookers)) {
					costs[i] = append(costs[i], publishFlatOut(b, robot, desk, l, onlookers[i]))
				}
			}
			b.ReportMetric(0, "ns/op")
			fmt.Printf("%s\n%-14s %9s %6s %13s %10s %12s %8s\n", b.Name(),
				"watched by", "samples/s", "ratio", "(quartiles)", "writer µs", "onlooker µs", "dropped")
			for i, o := range onlookers {
				quartile := func(q int, figure func(round int, c cost) float64) float64 {
					var values []float64
					for round, c := range costs[i] {
						values = append(values, figure(round, c))
					}
					slices.Sort(values)
					return values[len(values)*q/4]
				}
				ratio := func(round int, c cost) float64 { return c.rate / costs[0][round].rate }
				fmt.Printf("%-14s %9.0f %6.2f   (%.2f-%.2f) %10.2f %12.2f %8.0f\n", o.name,
					quartile(2, func(_ int, c cost) float64 { return c.rate }),
					quartile(2, ratio), quartile(1, ratio), quartile(3, ratio),
					quartile(2, func(_ int, c cost) float64 { return c.writer }),
					quartile(2, func(_ int, c cost) float64 { return c.onlooker }),
					quartile(2, func(_ int, c cost) float64 { return c.droppedByOnlooker }))
			}
		})
	}
}

func publishFlatOut(b *testing.B, robot, desk *lab.Host, l load, o onlooker) (c cost) {
	var watching *lab.Process
	var idle time.Duration
	if o.command != nil {
		command := o.command(b)
		watching = robot.Start(command[0], command[1:]...)
		watching.AwaitOutput(o.ready)
		idle = awaitIdle(b, watching)
	}
	size := strconv.Itoa(l.size)
	reader := desk.Subscriber(lab.Cyclone, "--quiet", "--user-data", "role=logger")
	writer := robot.Publisher(lab.Cyclone, "--quiet", "--rate", "0", "--size", size, "--wait-readers", "1")
	before := writer.Usage().CPU
	writer.Begin(l.count)
	writer.Flush()
	each := func(d time.Duration) float64 { return float64(d.Microseconds()) / float64(l.count) }
	c.writer = each(writer.Usage().CPU - before)
	reader.Stop()
	writer.Stop()
	done := reader.AwaitEvent(lab.Done, 1)
	if done.Unique != l.count {
		b.Fatalf("%d of %d samples arrived", done.Unique, l.count)
	}
	c.rate = float64(l.count-1) / (done.Last - done.First)
	if watching != nil {
		c.onlooker = each(awaitIdle(b, watching) - idle)
		watching.Stop()
		if match := o.dropped.FindStringSubmatch(watching.Stdout() + watching.Stderr()); match != nil {
			c.droppedByOnlooker, _ = strconv.ParseFloat(match[1], 64) // the pattern allows only digits
		}
	}
	return c
}

// awaitIdle waits until a process and its children have done their work, and
// returns their CPU time.
func awaitIdle(b *testing.B, p *lab.Process) time.Duration {
	for before := -time.Hour; ; time.Sleep(300 * time.Millisecond) {
		now := p.Usage().CPU
		children, err := os.ReadFile(fmt.Sprintf("/proc/%[1]d/task/%[1]d/children", p.PID()))
		must(b, err)
		for child := range strings.FieldsSeq(string(children)) { // tshark's dumpcap, which has one thread
			statistics, err := os.ReadFile("/proc/" + child + "/schedstat")
			must(b, err)
			var running time.Duration
			_, err = fmt.Sscan(string(statistics), &running)
			must(b, err)
			now += running
		}
		if now-before < 3*time.Millisecond {
			return now
		}
		before = now
	}
}
