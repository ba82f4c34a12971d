package capture_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log"
	"net/netip"
	"time"

	"ackd/capture"
)

// Write a capture, and read its datagrams back. For files, use [capture.Open].
func Example() {
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	err := w.WriteDatagram(&capture.Datagram{
		Time:        time.Unix(1700000000, 0),
		Source:      netip.MustParseAddrPort("10.0.0.1:7410"),
		Destination: netip.MustParseAddrPort("239.255.0.1:7400"),
		Payload:     []byte("RTPS"),
	})
	if err := errors.Join(err, w.Flush()); err != nil {
		log.Fatal(err)
	}

	r, err := capture.NewReader(&file)
	if err != nil {
		log.Fatal(err)
	}
	var decoder capture.Decoder
	for {
		frame, err := r.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			log.Fatal(err)
		}
		if d := decoder.Decode(frame); d != nil {
			fmt.Printf("frame %d: %s > %s %q\n", d.Frame, d.Source, d.Destination, d.Payload)
		}
	}
	r.Close()
	decoder.Flush()
	for _, warning := range append(r.Warnings(), decoder.Warnings()...) {
		fmt.Println("warning:", warning)
	}
	// Output: frame 1: 10.0.0.1:7410 > 239.255.0.1:7400 "RTPS"
}
