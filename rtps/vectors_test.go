package rtps_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"ackd/rtps"
)

type vector struct {
	name     string
	datagram []byte
}

// connextVectors are packets built from the documented formats of Connext.
func connextVectors(t *testing.T) (list []vector) {
	dir := os.Getenv("ACKD_CONNEXT_FILES")
	if dir == "" {
		t.Skip("ACKD_CONNEXT_FILES names no folder with a vectors.txt")
	}
	text, err := os.ReadFile(filepath.Join(dir, "vectors.txt"))
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(text)) {
		if words := strings.Fields(line); len(words) == 2 {
			list = append(list, vector{words[0], unhex(words[1])})
		}
	}
	return list
}

// The values are those that tshark 4.0.17 shows. It knows neither HEADER_EXTENSION,
// nor parameter 0x83, nor any vendor parameter of Fast DDS.
func TestConnextVectors(t *testing.T) {
	plain := func(vendor rtps.VendorID) rtps.EndpointData {
		return rtps.EndpointData{
			GUID: rtps.GUID{Prefix: sender, Entity: readerID}, Vendor: vendor, Topic: "T", Name: "log1", QoS: rtps.DefaultReaderQoS(),
		}
	}
	fast, connext := plain(rtps.VendorFastDDS), plain(rtps.VendorConnext)
	fast.VirtualGUID, fast.DisablePositiveAcks = guidA, true
	connext.VirtualGUID, connext.DisablePositiveAcks, connext.Role = guidA, true, "LOGGER"
	connext.PersistenceService, connext.ExpectsVirtualHeartbeats, connext.Acknowledgment = true, true, rtps.ExplicitAcknowledgment

	body := unhex("07000000090000000400000061626300")
	data := func(q rtps.InlineQoS) fields {
		return fields{rtps.Data{Reader: readerID, Writer: writerID, Sequence: 1, InlineQoS: q, Payload: little.payload(0, body)}}
	}
	virtual := func(sources ...rtps.GUID) fields {
		m := rtps.VirtualHeartbeat{Reader: readerID, Writer: writerID, Count: 9}
		for _, source := range sources {
			m.Ranges = append(m.Ranges, rtps.VirtualRange{Writer: writerID, Source: source, FirstVirtual: 101, LastVirtual: 105, First: 1, Last: 5})
		}
		return fields{m}
	}
	related := rtps.SampleIdentity{Writer: guidB, Sequence: 43}
	prefix := rtps.SecurePrefix{Transformation: 4, KeyID: 0x01010101}
	want := map[string]fields{
		"sedp_reader_rti": {connext}, "rtpx": {connext}, "sedp_reader_vendor_010f": {fast},
		"sedp_reader_vendor_0110": {plain(rtps.VendorCyclone)}, "sedp_reader_vendor_0102": {plain(rtps.VendorOpenSplice)},
		"data_inline_identity": data(rtps.InlineQoS{
			OriginalWriter: rtps.SampleIdentity{Writer: guidA, Sequence: 42}, RelatedSample: related, Source: guidB,
		}),
		"data_related_0083": data(rtps.InlineQoS{RelatedSample: related}),
		"data_batch": {batch{3, 21, 22, [4]byte{0, 1, 0, 0}, []rtps.BatchSample{
			{Sequence: 21, Timestamp: 1700000000 << 32, Body: body},
			{Sequence: 22, Timestamp: rtps.TimeInvalid, Body: body, InlineQoS: rtps.InlineQoS{
				KeyHash: rtps.KeyHash(bytes.Repeat([]byte{0x11}, 16)), HasKeyHash: true,
			}},
		}}},
		"heartbeat_batch": {rtps.HeartbeatBatch{
			Heartbeat: rtps.Heartbeat{Reader: readerID, Writer: writerID, First: 1, Last: 3, Count: 9}, FirstSample: 1, LastSample: 22,
		}},
		"acknack_batch":    {rtps.AckNack{Reader: readerID, Writer: writerID, Set: setOf[sn](2, 2, 2), Count: 9}},
		"hb_virtual_plain": virtual(guidA), "hb_virtual_V": virtual(guidA, guidB), "hb_virtual_VW": virtual(guidA, guidA), "hb_virtual_N": virtual(),
		"app_ack": {rtps.AppAck{Reader: readerID, Writer: writerID, Intervals: []rtps.AppAckInterval{
			{Source: guidA, First: 1, Last: 5, Response: []byte{}, Count: 9}, {Source: guidA, First: 7, Last: 7, Response: []byte("ok"), Count: 9},
		}}},
		"app_ack_conf": {rtps.AppAckConf{Reader: readerID, Writer: writerID, Confirmed: []rtps.AppAckCount{{Source: guidA, Count: 9}}}},
		"rti_crc":      {rtps.CRC{Length: 12, Sum: 0x11223344}},
		"sec":          {prefix, rtps.KindSecureBody, rtps.KindSecurePostfix},
		"srtps":        {prefix, rtps.KindSecureBody, rtps.KindSecureRTPSPostfix},
		"header_ext": {
			rtps.HeaderExtension{Length: 68, Sent: 1700000000 << 32},
			rtps.Heartbeat{Reader: readerID, Writer: writerID, First: 1, Last: 2, Count: 1},
		},
		"ping": nil,
	}
	vectors := connextVectors(t)
	equal(t, "number of vectors", len(vectors), len(want))
	for _, v := range vectors {
		got, err := decodeAll(v.datagram)
		var d rtps.Decoder
		equal(t, v.name+" errors and ping", fields{err, d.Reset(v.datagram), d.Ping()}, fields{nil, nil, v.name == "ping"})
		for i, m := range got {
			if data, ok := m.(rtps.Data); ok && data.Writer == rtps.EntitySubscriptionsWriter {
				got[i], err = rtps.ParseEndpointData(data.Payload, d.Vendor())
				equal(t, v.name+" error", err, nil)
			}
		}
		equal(t, v.name, got, want[v.name])
	}
}

// sequenceNumbers lists those of a submessage, in the order of the wire.
func sequenceNumbers(m any) (list []sn) {
	switch m := m.(type) {
	case rtps.Data:
		list = append(list, m.Sequence)
		if q := m.InlineQoS; !q.OriginalWriter.IsZero() {
			list = append(list, q.OriginalWriter.Sequence, q.RelatedSample.Sequence)
		}
	case batch:
		list = append(list, m.batch, m.first)
	case rtps.Heartbeat:
		list = append(list, m.First, m.Last)
	case rtps.HeartbeatBatch:
		list = append(list, m.First, m.Last, m.FirstSample, m.LastSample)
	case rtps.AckNack:
		list = append(list, m.Set.Base)
	case rtps.VirtualHeartbeat:
		for _, r := range m.Ranges {
			list = append(list, r.FirstVirtual, r.LastVirtual, r.First, r.Last)
		}
	case rtps.AppAck:
		for _, r := range m.Intervals {
			list = append(list, r.First, r.Last)
		}
	}
	return list
}

func TestConnextVectorsHaveTsharksKindsAndNumbers(t *testing.T) {
	vectors := connextVectors(t)
	if _, err := exec.LookPath("tshark"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("tshark is not installed")
	}
	var dump strings.Builder
	for _, v := range vectors {
		fmt.Fprintf(&dump, "000000 % x\n", v.datagram)
	}
	cmd := exec.Command("sh", "-c",
		"text2pcap -q -u 7410,7411 - - | tshark -r - -T fields -E aggregator=/s -e rtps.sm.id -e rtps.sm.seqNumber")
	cmd.Stdin = strings.NewReader(dump.String())
	out, err := cmd.Output()
	lines := strings.Split(strings.TrimSuffix(string(out), "\n"), "\n")
	if err != nil || len(lines) != len(vectors) {
		t.Fatalf("tshark: %v\n%s", err, out)
	}
	for i, v := range vectors {
		var d rtps.Decoder
		var kinds, numbers []string
		for _ = d.Reset(v.datagram); d.Next(); {
			m, _ := decode(&d)
			kinds = append(kinds, fmt.Sprintf("0x%02x", uint8(d.Kind())))
			for _, n := range sequenceNumbers(m) {
				numbers = append(numbers, fmt.Sprint(n))
			}
		}
		equal(t, v.name, strings.Join(kinds, " ")+"\t"+strings.Join(numbers, " "), lines[i])
	}
}
