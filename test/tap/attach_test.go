//go:build linux

package tap

import (
	"net"
	"os"
	"strings"
	"testing"
	"time"

	cilium "github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"ackd/capture"
	"ackd/ebpf"
	"ackd/test/internal/lab"
)

func eventually(tb testing.TB, what string, condition func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatal("waited a minute for", what)
		}
	}
}

func TestInterfacesComeAndGo(t *testing.T) {
	onPaths(t, allPaths, func(t *testing.T, path ebpf.Path) {
		shell(t, "ip link set lo up")
		tap := openTap(t, ebpf.Options{Path: path})
		arrived := make(chan int, 1<<16)
		go func() {
			defer close(arrived)
			for frame, _, err := tap.Read(); err == nil; frame, _, err = tap.Read() {
				if frame.Direction == capture.Outbound {
					arrived <- frame.Interface
				}
			}
		}()
		seen := 0
		awaitTraffic := func(when string) {
			t.Helper()
			w := ethernetInto(t, capture.Outbound)
			eventually(t, "a packet "+when, func() bool {
				w.sendAll(envelope{}.wrap(message(heartbeat)))
				select {
				case <-arrived:
					seen++
					return true
				case <-time.After(200 * time.Millisecond):
					return false
				}
			})
			for time.Sleep(50 * time.Millisecond); len(arrived) > 0; seen++ {
				<-arrived
			}
		}
		addVeth(t)
		awaitTraffic("on a new interface")
		shell(t, "ip link set near down; ip link set near up")
		awaitTraffic("after a bounce")
		// Index 257 shares its place in the kernel's table with loopback.
		const again = "ip link delete near; ip link add near index 257 up type veth peer name far; ip link set far up"
		shell(t, again)
		awaitTraffic("after the interface was made anew")
		shell(t, again)
		awaitTraffic("after it was made anew under the same index")
		shell(t, "ip link delete near")

		tap.Stop()
		for range arrived {
			seen++
		}
		counters, err := tap.Counters()
		must(t, err)
		if got := trafficOn(counters, near, capture.Outbound).Packets; got != uint64(seen) || len(counters.Unfollowed) > 0 {
			t.Errorf("counted %d packets of %d, with errors %v", got, seen, counters.Unfollowed)
		}
	})
}

// TestOtherProgramsStillRun puts a tap on a hook that already has a TCX program
// and a classic filter, of which the one drops and the other mirrors.
func TestOtherProgramsStillRun(t *testing.T) {
	lab.NeedTools(t, "tc")
	const drop = 2
	shell(t, "ip link set lo up")
	w := ethernetWire(t, capture.Inbound)
	shell(t, "tc qdisc add dev near clsact; tc filter add dev near ingress u32 match ip protocol 17 0xff action mirred ingress mirror dev lo")
	dropper, err := cilium.NewProgram(&cilium.ProgramSpec{
		Type: cilium.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, drop), asm.Return()},
	})
	must(t, err)
	defer dropper.Close()
	dropping, err := link.AttachTCX(link.TCXOptions{Interface: indexOf(t, near), Program: dropper, Attach: cilium.AttachTCXIngress})
	must(t, err)

	tap := openTap(t, ebpf.Options{Interfaces: []string{near}, Path: ebpf.TCX})
	w.sendAll(envelope{}.wrap(message(sample(1, 8))))
	must(t, dropping.Close())
	w.sendAll(envelope{}.wrap(message(sample(2, 8))))
	if h := drain(t, tap); len(h.frames) != 2 {
		t.Errorf("the tap saw %d of 2 packets", len(h.frames))
	}
	if statistics := shell(t, "tc -s filter show dev near ingress"); !strings.Contains(statistics, " 1 pkt ") {
		t.Errorf("want the first packet dropped and the second mirrored:\n%s", statistics)
	}
}

func indexOf(tb testing.TB, name string) int {
	tb.Helper()
	device, err := net.InterfaceByName(name)
	must(tb, err)
	return device.Index
}

// attachments counts the TCX programs on near, and the packet sockets.
func attachments(tb testing.TB) int {
	tb.Helper()
	sockets, err := os.ReadFile("/proc/net/packet")
	must(tb, err)
	n := strings.Count(string(sockets), "\n") - 1
	for _, hook := range []cilium.AttachType{cilium.AttachTCXIngress, cilium.AttachTCXEgress} {
		found, err := link.QueryPrograms(link.QueryOptions{Target: indexOf(tb, near), Attach: hook})
		must(tb, err)
		n += len(found.Programs)
	}
	return n
}
