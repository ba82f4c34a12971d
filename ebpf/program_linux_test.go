package ebpf

import (
	"encoding/binary"
	"os"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"
)

// ethernetFrame wraps a UDP payload in IPv4 and Ethernet.
func ethernetFrame(payload ...[]byte) []byte {
	frame := slices.Concat(make([]byte, ethernetHeaderSize+20+udpHeaderSize), slices.Concat(payload...))
	binary.BigEndian.PutUint16(frame[ethernetHeaderSize-2:], etherTypeIPv4)
	packet := frame[ethernetHeaderSize:]
	packet[0], packet[9] = 0x45, unix.IPPROTO_UDP
	fitHeaders(packet, 20+udpHeaderSize)
	return frame
}

func submessage(id, flags byte, size int) []byte {
	m := make([]byte, size)
	m[0], m[1] = id, flags|flagLittleEndian
	binary.LittleEndian.PutUint16(m[2:], uint16(size-4))
	if size >= dataHeaderSize {
		m[6], m[14], m[15] = 16, 1, 2 // the way to the payload, and an application's writer
	}
	return m
}

func threadTime(tb testing.TB) time.Duration {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now); err != nil {
		tb.Fatal(err)
	}
	return time.Duration(now.Nano())
}

const batch = 20_000

// cost returns the CPU time in ns that the kernel takes to run a program once.
func cost(b *testing.B, program *ebpf.Program, frame []byte) float64 {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	start := threadTime(b)
	if _, err := program.Run(&ebpf.RunOptions{Data: frame, Repeat: batch}); err != nil {
		b.Fatal(err)
	}
	return float64(threadTime(b)-start) / batch
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// BenchmarkProgram has the kernel run the program on one packet many times, with
// nothing attached. The ring never fills, so each RTPS packet pays for its record.
// The kernel's loop is timed in turn around an empty program, and taken off.
func BenchmarkProgram(b *testing.B) {
	if os.Geteuid() != 0 {
		b.Skip("needs root")
	}
	empty, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, -1), asm.Return()},
	})
	if err != nil {
		b.Fatal(err)
	}
	defer empty.Close()
	var (
		header    = []byte("RTPS\x02\x03\x01\x10twelve bytes")
		timestamp = submessage(idInfoTimestamp, 0, 12)
		data      = func(size int) []byte { return submessage(idData, 0x04, dataHeaderSize+size) }
	)
	for _, c := range []struct {
		name    string
		frame   []byte
		records int
	}{
		{"other-udp", ethernetFrame(make([]byte, 100)), 0},
		{"data-100B", ethernetFrame(header, timestamp, data(100)), batch},
		{"data-1KB", ethernetFrame(header, timestamp, data(1024)), batch},
		{"data-1KB+heartbeat", ethernetFrame(header, timestamp, data(1024), submessage(0x07, 0, 32)), batch},
		{"acknack", ethernetFrame(header, submessage(idInfoDestination, 0, 16), submessage(0x06, 0, 28)), batch},
		{"10xdata-100B", ethernetFrame(header, slices.Repeat(slices.Concat(timestamp, data(100)), 10)), batch},
	} {
		b.Run(c.name, func(b *testing.B) {
			p, err := loadProgram(TCX, Options{RingSize: DefaultRingSize})
			if err != nil {
				b.Fatal(err)
			}
			defer p.Close()
			// The kernel says that a test packet came through loopback.
			if err := p.register(device{index: 1, ethernet: true}); err != nil {
				b.Fatal(err)
			}
			p.stop() // so that next says when the ring is empty
			var loop, net []float64
			for b.Loop() {
				around := cost(b, empty, c.frame)
				loop, net = append(loop, around), append(net, cost(b, p.objects.Programs[bpfProgAckdIngress], c.frame)-around)
				records := 0
				for e := new(event); p.next(e) == nil && e.lost == 0; {
					records++
				}
				if records != c.records {
					b.Fatalf("%d packets came up, want %d", records, c.records)
				}
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(net), "ns/packet")
			b.ReportMetric(median(loop), "loop-ns")
		})
	}
}
