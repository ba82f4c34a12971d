package rtps_test

import (
	"encoding/hex"
	"fmt"
	"log"
	"slices"

	"ackd/rtps"
)

// Decoding the payload of one UDP packet.
func ExampleDecoder() {
	datagram, _ := hex.DecodeString("5254505302010110" + "0110aabbccdd000000000001" + // the header
		"0e010c00" + "0110112233440000000000ff" + // INFO_DST
		"06031c00" + "00000207" + "00000202" + "000000002e000000" + "03000000" + "000000a0" + "05000000") // ACKNACK

	var d rtps.Decoder
	if err := d.Reset(datagram); err != nil {
		log.Fatal(err)
	}
	for d.Next() {
		fmt.Println(d.Kind(), "from", d.Vendor())
		if d.Kind() != rtps.KindAckNack {
			continue
		}
		m, err := d.AckNack()
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("reader", rtps.GUID{Prefix: d.Source(), Entity: m.Reader})
		fmt.Println("writer", rtps.GUID{Prefix: d.Destination(), Entity: m.Writer})
		fmt.Println("wants nothing before", m.Set.Base, "and lacks", slices.Collect(m.Set.All()))
	}
	if err := d.Err(); err != nil {
		log.Fatal(err)
	}
	// Output:
	// INFO_DST from Cyclone DDS
	// ACKNACK from Cyclone DDS
	// reader 0110aabbccdd00000000000100000207
	// writer 0110112233440000000000ff00000202
	// wants nothing before 46 and lacks [46 48]
}

func ExampleMatch() {
	writer := rtps.EndpointData{Topic: "rt/map", Type: "Grid", QoS: rtps.DefaultWriterQoS()}
	reader := rtps.EndpointData{Topic: "rt/map", Type: "Grid", QoS: rtps.DefaultReaderQoS()}
	reader.QoS.Durability = rtps.TransientLocal
	for _, mismatch := range rtps.Match(writer, reader) {
		fmt.Println(mismatch)
	}
	// Output: durability: the writer offers VOLATILE, the reader requests TRANSIENT_LOCAL
}
