package capture_test

import (
	"bytes"
	"io"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"ackd/capture"
	"ackd/test/formats"
)

func written(t *testing.T, write func(*capture.Writer) error) result {
	t.Helper()
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	if err := write(w); err != nil {
		t.Fatal(err)
	}
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	return read(t, file.Bytes())
}

func TestWrittenFramesReadBack(t *testing.T) {
	at := time.Unix(1700000000, 123456789).UTC()
	frames := []capture.Frame{
		{Time: at, Link: capture.LinkEthernet, Data: make([]byte, 61), Length: 1500},
		{Time: at, Link: capture.LinkNull, Data: make([]byte, 9), Length: 9, Interface: 1, Dropped: 4},
		{Time: at, Link: capture.LinkEthernet, Data: make([]byte, 60), Length: 60, Dropped: 1},
		{Time: at, Link: capture.LinkEthernet, Dropped: 2},
	}
	got := written(t, func(w *capture.Writer) (err error) {
		for i := 0; i < len(frames) && err == nil; i++ {
			err = w.WriteFrame(&frames[i])
		}
		return err
	})
	got.wantWarnings(t, capture.Dropped)
	if !reflect.DeepEqual(got.frames, frames[:3]) || got.warnings[0].Count != 7 {
		t.Errorf("got %+v, and %q", got.frames, got.warnings)
	}
}

func TestWrittenDatagramsReadBackFromAnyNumberOfInterfaces(t *testing.T) {
	sent := traffic(5000)
	sent[1].Source, sent[1].Destination = netip.MustParseAddrPort("[fd00::1]:1"), netip.MustParseAddrPort("[ff02::1]:2")
	got := written(t, func(w *capture.Writer) error {
		for i, d := range sent {
			err := w.WriteDatagram(&capture.Datagram{Time: d.Time, Source: d.Source, Destination: d.Destination, Payload: d.Payload, Interface: i})
			if err != nil {
				return err
			}
		}
		return nil
	})
	got.wantTraffic(t, sent)
	got.wantWarnings(t)
}

func TestNothingWrittenIsAnEmptyCapture(t *testing.T) {
	got := written(t, func(*capture.Writer) error { return nil })
	got.wantTraffic(t, []formats.Datagram{})
	got.wantWarnings(t)
}

func TestWriterRefusesWhatItCannotHold(t *testing.T) {
	v4, v6 := netip.MustParseAddrPort("10.0.0.1:1"), netip.MustParseAddrPort("[::1]:1")
	w := capture.NewWriter(io.Discard)
	for name, err := range map[string]error{
		"two families":   w.WriteDatagram(&capture.Datagram{Source: v4, Destination: v6}),
		"too large":      w.WriteDatagram(&capture.Datagram{Source: v4, Destination: v4, Payload: make([]byte, 65508)}),
		"wide link type": w.WriteFrame(&capture.Frame{Link: capture.LinkLinuxSLL2, Data: []byte{0}}),
	} {
		if err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
