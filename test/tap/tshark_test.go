//go:build linux

package tap

import (
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"ackd/rtps"
	"ackd/test/internal/lab"
)

// captureAll records every interface of a host, with room for bursts of large
// samples. The function that it returns gives the file.
func captureAll(tb testing.TB, l *lab.Lab, host *lab.Host) (stop func() string) {
	tb.Helper()
	lab.NeedTools(tb, "tcpdump")
	file := filepath.Join(l.TempDir(), "tcpdump.pcap")
	tcpdump := host.Start("tcpdump", "-i", "any", "-y", "LINUX_SLL2", "-w", file, "-U", "-Z", "root", "-B", "65536")
	tcpdump.AwaitOutput("listening on")
	return func() string {
		// The kernel may sit on a block of packets for a second or two.
		const mark = "the end of the capture"
		conn, err := host.DialContext(tb.Context(), "udp", "127.0.0.1:9")
		must(tb, err)
		defer conn.Close()
		_, err = conn.Write([]byte(mark))
		must(tb, err)
		l.Await("tcpdump to catch up", func() bool {
			time.Sleep(200 * time.Millisecond)
			return host.Run("grep", "-qaF", mark, file).Status == 0
		})
		if tcpdump.Stop(); !strings.Contains(tcpdump.Stderr(), "\n0 packets dropped by kernel") {
			tb.Fatalf("tcpdump lost packets:\n%s", tcpdump.Stderr())
		}
		return file
	}
}

// tsharkCounts returns what tshark finds in a capture: the RTPS of each interface
// and direction, such as "eth0 out", and the submessages that one writer sent.
func tsharkCounts(tb testing.TB, host *lab.Host, file string, writer lab.GUID) (places map[string]counts, sent map[string]int) {
	tb.Helper()
	lab.NeedTools(tb, "tshark")
	args := []string{"-n", "-r", file, "-Y", "rtps && !icmp && !icmpv6", "-T", "fields"}
	for _, field := range []string{"sll.ifindex", "sll.pkttype", "udp.length", "rtps.guidPrefix.src", "rtps.sm.id", "rtps.sm.wrEntityId"} {
		args = append(args, "-e", field)
	}
	result := host.Run("tshark", args...)
	if result.Status != 0 {
		tb.Fatal(result)
	}
	number := func(text string) int {
		n, err := strconv.ParseInt(text, 0, 64)
		must(tb, err)
		return int(n)
	}
	fromWriter := []rtps.Kind{rtps.KindData, rtps.KindDataFrag, rtps.KindHeartbeat, rtps.KindHeartbeatFrag, rtps.KindGap}
	places, sent = make(map[string]counts), make(map[string]int)
	for line := range strings.Lines(result.Stdout) {
		f := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		place := "eth0 in"
		if f[0] == "1" {
			place = "lo in"
		} else if f[1] == "4" {
			place = "eth0 out"
		}
		c := places[place]
		if c.Submessages == nil {
			c.Submessages = make(map[string]int)
		}
		c.Packets, c.Bytes = c.Packets+1, c.Bytes+number(f[2])-8
		entities := strings.Split(f[5], ",")
		for id := range strings.SplitSeq(f[4], ",") {
			kind := rtps.Kind(number(id))
			if kind > rtps.KindSecureRTPSPostfix {
				kind = rtps.KindUnknown
			}
			c.Submessages[kind.String()]++
			if slices.Contains(fromWriter, kind) && f[3]+entities[0][len("0x"):] == string(writer) {
				sent[kind.String()]++
			}
			if slices.Contains(fromWriter, kind) || kind == rtps.KindAckNack || kind == rtps.KindNackFrag {
				entities = entities[1:]
			}
		}
		places[place] = c
	}
	return places, sent
}
