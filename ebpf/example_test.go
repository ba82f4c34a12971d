package ebpf_test

import (
	"fmt"
	"log"
	"time"

	"ackd/capture"
	"ackd/ebpf"
)

// This prints the RTPS datagrams that cross loopback in ten seconds. It needs
// root, or the capabilities that [ebpf.Path.Lacks] names.
func Example() {
	tap, err := ebpf.Open(ebpf.Options{Interfaces: []string{"lo"}})
	if err != nil {
		log.Fatal(err)
	}
	defer tap.Close()
	time.AfterFunc(10*time.Second, tap.Stop)

	var decoder capture.Decoder
	for frame, lost, err := tap.Read(); err == nil; frame, lost, err = tap.Read() {
		if lost > 0 {
			fmt.Println(lost, "packets were lost")
		}
		if len(frame.Data) == 0 {
			continue
		}
		if d := decoder.Decode(&frame); d != nil {
			fmt.Println(d.Source, "to", d.Destination, d.Length, "bytes")
		}
	}
}
