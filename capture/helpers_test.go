package capture_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"ackd/capture"
	"ackd/test/formats"
)

var epoch = time.Unix(1700000000, 0)

// traffic returns n datagrams of differing sizes between two hosts.
func traffic(n int) []formats.Datagram {
	random := rand.NewChaCha8([32]byte{})
	ends := []netip.AddrPort{netip.MustParseAddrPort("10.0.0.1:7411"), netip.MustParseAddrPort("10.0.0.2:7413")}
	datagrams := make([]formats.Datagram, n)
	for i := range datagrams {
		noise := make([]byte, i*37%301)
		_, _ = random.Read(noise)
		datagrams[i] = formats.Datagram{
			Time:   epoch.Add(time.Duration(i) * 1001 * time.Microsecond),
			Source: ends[i%2], Destination: ends[1-i%2],
			Payload: append([]byte("RTPS"), noise...),
		}
	}
	return datagrams
}

// A result is everything that a capture gave.
type result struct {
	frames    []capture.Frame
	datagrams []capture.Datagram
	stats     capture.Stats
	warnings  []capture.Warning
}

// drain reads and decodes r to its end, or to the error that it returns.
func drain(r *capture.Reader) (result, error) {
	defer r.Close()
	var got result
	var decoder capture.Decoder
	for {
		f, err := r.Next()
		if err != nil {
			decoder.Flush()
			got.stats, got.warnings = decoder.Stats(), append(r.Warnings(), decoder.Warnings()...)
			if errors.Is(err, io.EOF) {
				err = nil
			}
			return got, err
		}
		frame := *f
		frame.Data = slices.Clone(f.Data)
		got.frames = append(got.frames, frame)
		if d := decoder.Decode(f); d != nil {
			datagram := *d
			datagram.Payload = slices.Clone(d.Payload)
			got.datagrams = append(got.datagrams, datagram)
		}
	}
}

func tryRead(in io.Reader) (result, error) {
	r, err := capture.NewReader(in)
	if err != nil {
		return result{}, err
	}
	return drain(r)
}

// read reads the parts of one file, which must give no error.
func read(t *testing.T, parts ...[]byte) result {
	t.Helper()
	got, err := tryRead(bytes.NewReader(slices.Concat(parts...)))
	if err != nil {
		t.Fatal(err)
	}
	return got
}

func readFiles(t *testing.T, paths ...string) result {
	t.Helper()
	r, err := capture.Open(paths...)
	if err != nil {
		t.Fatal(err)
	}
	got, err := drain(r)
	if err != nil {
		t.Fatal(err)
	}
	return got
}

// onEthernet frames IP packets, a millisecond apart.
func onEthernet(packets ...[]byte) []formats.Frame {
	frames := make([]formats.Frame, len(packets))
	for i, packet := range packets {
		frames[i] = formats.Ethernet(packet)
		frames[i].Time = epoch.Add(time.Duration(i) * time.Millisecond)
	}
	return frames
}

func same(a, b formats.Datagram) bool {
	return a.Source == b.Source && a.Destination == b.Destination && bytes.Equal(a.Payload, b.Payload) && a.Time.Equal(b.Time)
}

// wantTraffic takes a datagram that is captured twice in a row for one.
func (got result) wantTraffic(t *testing.T, want []formats.Datagram) {
	t.Helper()
	var found []formats.Datagram
	for _, d := range got.datagrams {
		found = append(found, formats.Datagram{Time: d.Time, Source: d.Source, Destination: d.Destination, Payload: d.Payload})
	}
	found = slices.CompactFunc(found, same)
	for i := range min(len(found), len(want)) {
		if !same(found[i], want[i]) {
			t.Fatalf("datagram %d is\n%v, want\n%v", i, found[i], want[i])
		}
	}
	if len(found) != len(want) {
		t.Fatalf("got %d datagrams, want %d", len(found), len(want))
	}
}

func (got result) wantWarnings(t *testing.T, kinds ...capture.WarningKind) {
	t.Helper()
	if !slices.EqualFunc(got.warnings, kinds, func(w capture.Warning, k capture.WarningKind) bool { return w.Kind == k }) {
		t.Fatalf("the warnings are %q, want those of kinds %v", got.warnings, kinds)
	}
}

// allocated returns how many bytes f allocates in all, which bounds its peak.
func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}
