//go:build linux

package tap

import (
	"errors"
	"io"
	"os"
	"testing"

	"ackd/capture"
	"ackd/ebpf"
	"ackd/rtps"
)

// sequenceIn returns the number of the sample that a frame starts with.
func sequenceIn(tb testing.TB, frame capture.Frame) int {
	tb.Helper()
	var d rtps.Decoder
	must(tb, d.Reset(datagramsOf([]capture.Frame{frame})[0]))
	d.Next()
	data, err := d.Data()
	must(tb, err)
	return int(data.Sequence)
}

// TestLossesAreToldInPlace overflows the ring several times. Every packet must
// be read, or be told as lost before any later one is read.
func TestLossesAreToldInPlace(t *testing.T) {
	const bursts, each = 4, 3000
	onPaths(t, allPaths, func(t *testing.T, path ebpf.Path) {
		w := ethernetWire(t, capture.Outbound)
		tap := openTap(t, ebpf.Options{Interfaces: []string{near}, Path: path, RingSize: 1 << 16})
		var sent, read, lost int
		next := func() bool {
			frame, n, err := tap.Read()
			if errors.Is(err, io.EOF) {
				return false
			}
			must(t, err)
			if lost += int(n); len(frame.Data) > 0 {
				read++
				if got := sequenceIn(t, frame); got > read+lost {
					t.Fatalf("sample %d came after only %d read and %d lost", got, read-1, lost)
				}
			}
			return true
		}
		for range bursts {
			for range each {
				sent++
				w.sendAll(envelope{}.wrap(message(sample(sent, 100))))
			}
			for goal := read + 200; read < goal && read+lost < sent; { // which leaves some in the ring
				if !next() {
					t.Fatalf("of %d packets, only %d were read and %d told as lost", sent, read, lost)
				}
			}
		}
		tap.Stop()
		for more := true; more; {
			more = next()
		}
		counters, err := tap.Counters()
		must(t, err)
		extra := 0
		if path == ebpf.PacketSocket {
			extra = 2 * bursts // it tells one more loss at each further place where the drops may have been
		}
		if lost == 0 || read+lost < sent || read+lost > sent+extra || counters.Lost != uint64(lost) {
			t.Errorf("of %d packets, %d were read, %d told as lost and %d counted as lost", sent, read, lost, counters.Lost)
		}
		if got := trafficOn(counters, near, capture.Outbound).Packets; path != ebpf.PacketSocket && got != uint64(sent) {
			t.Errorf("the kernel counted %d packets of %d", got, sent)
		}
	})
}

// TestAnswersFollowQuestions has two threads count to each other over loopback.
func TestAnswersFollowQuestions(t *testing.T) {
	const last = 2000
	onPaths(t, allPaths, func(t *testing.T, path ebpf.Path) {
		odd, even := loopbackSocket(t, "127.0.0.1"), loopbackSocket(t, "127.0.0.1")
		tap := openTap(t, ebpf.Options{Interfaces: []string{"lo"}, Path: path})
		echoed := make(chan error)
		go func() {
			var err error
			for n := 2; n <= last && err == nil; n += 2 {
				if _, err = even.Read(make([]byte, 100)); err == nil {
					_, err = even.WriteTo(message(sample(n, 8)), odd.LocalAddr())
				}
			}
			echoed <- err
		}()
		for n := 1; n < last; n += 2 {
			sendTo(t, odd, even, message(sample(n, 8)))
			got := make([]byte, 100)
			size, err := odd.Read(got)
			must(t, err)
			if want := message(sample(n+1, 8)); string(got[:size]) != string(want) {
				t.Fatalf("the application got %x, want %x", got[:size], want)
			}
		}
		must(t, <-echoed)
		h := drain(t, tap)
		for i, frame := range h.frames {
			if got := sequenceIn(t, frame); got != i+1 || i > 0 && frame.Time.Before(h.frames[i-1].Time) {
				t.Fatalf("frame %d has sample %d, at %v", i+1, got, frame.Time)
			}
		}
		in, out := trafficOn(h.Counters, "lo", capture.Inbound), trafficOn(h.Counters, "lo", capture.Outbound)
		if len(h.frames) != last || in.Packets != last || out.Packets != 0 {
			t.Errorf("%d packets were read %d times, and counted %d times in and %d out", last, len(h.frames), in.Packets, out.Packets)
		}
	})
}

func TestReadAllocatesNothingAndEndsOnClose(t *testing.T) {
	onPaths(t, allPaths, func(t *testing.T, path ebpf.Path) {
		const runs = 200
		conn := loopbackSocket(t, "127.0.0.1")
		tap := openTap(t, ebpf.Options{Interfaces: []string{"lo"}, Path: path})
		for range runs + 1 {
			sendTo(t, conn, conn, message(sample(1, 100), heartbeat))
		}
		if n := testing.AllocsPerRun(runs, func() {
			_, _, err := tap.Read()
			must(t, err)
		}); n > 0 {
			t.Errorf("Read allocates %v times", n)
		}
		ended := make(chan error)
		go func() {
			_, _, err := tap.Read()
			ended <- err
		}()
		must(t, tap.Close())
		if err := <-ended; !errors.Is(err, os.ErrClosed) {
			t.Errorf("Read ended with %v", err)
		}
	})
}

func TestWritersPastTheLimitAreCounted(t *testing.T) {
	const writers = 10000
	onPaths(t, allPaths, func(t *testing.T, path ebpf.Path) {
		w := ethernetWire(t, capture.Outbound)
		tap := openTap(t, ebpf.Options{Interfaces: []string{near}, Path: path})
		for key := range uint32(writers) {
			w.sendAll(envelope{}.wrap(message(rtps.Data{Writer: rtps.WriterID(key, true), Sequence: 1})))
		}
		h := drain(t, tap)
		if listed := len(h.Writers); listed < 2000 || listed+int(h.Evicted) != writers || len(h.frames) != writers {
			t.Errorf("of %d writers, %d are listed, %d evicted and %d read", writers, listed, h.Evicted, len(h.frames))
		}
	})
}
