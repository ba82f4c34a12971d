package ebpf

import (
	"cmp"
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

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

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
	must(tb, unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now))
	return time.Duration(now.Nano())
}

const batch = 4000

// cost returns the CPU time in ns that the kernel takes to run a program once.
func cost(b *testing.B, program *ebpf.Program, frame []byte) float64 {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	start := threadTime(b)
	_, err := program.Run(&ebpf.RunOptions{Data: frame, Repeat: batch})
	must(b, err)
	return float64(threadTime(b)-start) / batch
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// BenchmarkProgram has the kernel run the program on one packet many times, with
// nothing attached. The ring never fills, so each RTPS packet pays for its record.
// The kernel's loop is timed in turn around an empty program, and taken off. On a
// busy machine the best batch says more than the median.
func BenchmarkProgram(b *testing.B) {
	if os.Geteuid() != 0 {
		b.Skip("needs root")
	}
	var (
		header    = []byte("RTPS\x02\x03\x01\x10twelve bytes")
		timestamp = submessage(idInfoTimestamp, 0, 12)
		data      = func(size int) []byte { return submessage(idData, 0x04, dataHeaderSize+size) }
	)
	for _, path := range []Path{TCX, SocketFilter} {
		for _, c := range []struct {
			name    string
			frame   []byte
			records int
		}{
			{"other-udp", ethernetFrame(make([]byte, 100)), 0},
			{"data", ethernetFrame(header, timestamp, data(1024)), batch},
			{"acknack", ethernetFrame(header, submessage(idInfoDestination, 0, 16), submessage(0x06, 0, 28)), batch},
			{"data+heartbeat", ethernetFrame(header, timestamp, data(1024), submessage(idHeartbeat, 0, 32)), batch},
			{"ten-data", ethernetFrame(header, slices.Repeat(slices.Concat(timestamp, data(100)), 10)), batch},
		} {
			b.Run(path.String()+"/"+c.name, func(b *testing.B) { benchmarkFrame(b, path, c.frame, c.records) })
		}
	}
}

func benchmarkFrame(b *testing.B, path Path, frame []byte, wantRecords int) {
	p, err := loadProgram(path, Options{RingSize: DefaultRingSize})
	must(b, err)
	defer p.Close()
	// A test packet comes through loopback, and reaches a socket filter without its link header.
	must(b, p.register(device{index: 1, ethernet: path == TCX}))
	p.stop() // so that next says when the ring is empty
	program := cmp.Or(p.objects.Programs[bpfProgAckdEgress], p.objects.Programs[bpfProgAckdFilter])
	empty, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Type: program.Type(), Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 0), asm.Return()},
	})
	must(b, err)
	defer empty.Close()

	var loops, wholes []float64
	for b.Loop() {
		loop, whole, records := cost(b, empty, frame), cost(b, program, frame), 0
		for e := new(event); p.next(e) == nil && e.lost == 0; {
			records++
		}
		if records < wantRecords {
			b.Fatalf("%d packets came up, want %d", records, wantRecords)
		} else if records == wantRecords { // a signal makes a batch start again
			loops, wholes = append(loops, loop), append(wholes, whole)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(wholes)-median(loops), "ns/packet")
	b.ReportMetric(slices.Min(wholes)-slices.Min(loops), "best-ns/packet")
	b.ReportMetric(median(loops), "loop-ns")
}
