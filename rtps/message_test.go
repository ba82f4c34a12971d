package rtps_test

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"ackd/rtps"
)

type specimen struct {
	name string
	wire []byte
	want any
}

const far sn = 5<<32 | 7 // shows which half comes first

var sample = unhex("00010000 2a000000")

func locator(address string) rtps.Locator { return rtps.LocatorOf(netip.MustParseAddrPort(address)) }

func udp4(last byte, port int) fields {
	return fields{1, port, make([]byte, 12), []byte{10, 0, 0, last}}
}

// specimens has each submessage that the package reads.
func specimens(o order) []specimen {
	hash := rtps.KeyHash{1, 2, 15: 3}
	dataHead := fields{uint16(0), uint16(16), ids, far}
	virtual := rtps.VirtualRange{Writer: writerID, Source: guidA, FirstVirtual: 101, LastVirtual: 105, First: 1, Last: 5}
	numbers := fields{sn(101), sn(105), sn(1), sn(5)}
	other := virtual
	other.Writer = 0x102
	return []specimen{
		{"DATA", o.submessage(0x15, 0x04, dataHead, sample), rtps.Data{Reader: readerID, Writer: writerID, Sequence: far, Payload: sample}},
		{
			"DATA with every inline QoS and a key",
			o.submessage(0x15, 0x0a, dataHead, param(0x70, hash[:]), param(0x71, []byte{0, 0, 0, 3}), param(0x61, guidA, sn(42)),
				param(0x83, guidB, sn(43)), param(0x800f, guidB, sn(43)), param(0x56, sn(4)), param(0x64, sn(5)), param(0x63, sn(6)),
				sentinel, sample),
			rtps.Data{Reader: readerID, Writer: writerID, Sequence: far, Payload: sample, Key: true, InlineQoS: rtps.InlineQoS{
				KeyHash: hash, HasKeyHash: true, Status: rtps.StatusDisposed | rtps.StatusUnregistered,
				OriginalWriter: rtps.SampleIdentity{Writer: guidA, Sequence: 42}, RelatedSample: rtps.SampleIdentity{Writer: guidB, Sequence: 43},
				CoherentSet: 4, GroupSequence: 5, GroupCoherentSet: 6,
			}},
		},
		{
			"DATA_FRAG", o.submessage(0x16, 0, uint16(0), uint16(28), ids, far, 3, uint16(2), uint16(4), 13, sample[:5]),
			rtps.DataFrag{Reader: readerID, Writer: writerID, Sequence: far, First: 3, Fragments: 2, FragmentSize: 4, SampleSize: 13, Payload: sample[:5]},
		},
		{
			"HEARTBEAT", o.submessage(0x07, 0x06, ids, sn(3), far, 9),
			rtps.Heartbeat{Reader: readerID, Writer: writerID, First: 3, Last: far, Count: 9, Final: true, Liveliness: true},
		},
		{"HEARTBEAT_FRAG", o.submessage(0x13, 0, ids, far, 4, 9), rtps.HeartbeatFrag{Reader: readerID, Writer: writerID, Sequence: far, Last: 4, Count: 9}},
		{
			"ACKNACK", o.submessage(0x06, 0x02, ids, far, 34, 0x50000001, 0x40000000, 9),
			rtps.AckNack{Reader: readerID, Writer: writerID, Set: setOf(far, 34, far+1, far+3, far+31, far+33), Count: 9, Final: true},
		},
		{
			"NACK_FRAG", o.submessage(0x12, 0, ids, far, 6, 2, 0x40000000, 9),
			rtps.NackFrag{Reader: readerID, Writer: writerID, Sequence: far, Set: setOf[rtps.FragmentNumber](6, 2, 7), Count: 9},
		},
		{"GAP", o.submessage(0x08, 0, ids, sn(2), far, 3, 0x20000000), rtps.Gap{Reader: readerID, Writer: writerID, Start: 2, Set: setOf(far, 3, far+2)}},
		{"PAD", o.submessage(0x01, 0), rtps.KindPad},
		{"INFO_TS", o.submessage(0x09, 0, 7, 8), rtps.Time(7<<32 | 8)},
		{"INFO_TS that invalidates", o.submessage(0x09, 0x02), rtps.TimeInvalid},
		{"INFO_DST", o.submessage(0x0e, 0, guidA.Prefix[:]), guidA.Prefix},
		{"INFO_SRC", o.submessage(0x0c, 0, 0, []byte{2, 1, 1, 0x10}, guidA.Prefix[:]), fields{rtps.Version{Major: 2, Minor: 1}, rtps.VendorCyclone, guidA.Prefix}},
		{"INFO_REPLY", o.submessage(0x0f, 0x02, 1, udp4(1, 7410), 1, udp4(2, 7400)), []rtps.Locator{locator("10.0.0.1:7410"), locator("10.0.0.2:7400")}},
		{"INFO_REPLY_IP4", o.submessage(0x0d, 0, 0x0a000001, 7410), []rtps.Locator{locator("10.0.0.1:7410")}},
		{"HEADER_EXTENSION", o.submessage(0x00, 0x06, 68, 7, 8), rtps.HeaderExtension{Length: 68, Sent: 7<<32 | 8}},
		{"SEC_PREFIX", o.submessage(0x31, 0, unhex("00000004 00000009")), rtps.SecurePrefix{Transformation: 4, KeyID: 9}},
		{"SRTPS_PREFIX", o.submessage(0x33, 0, unhex("00000001 00000009")), rtps.SecurePrefix{Transformation: 1, KeyID: 9}},
		{"SEC_BODY", o.submessage(0x30, 0, 0), rtps.KindSecureBody},
		{"RTI_CRC", o.submessage(0x80, 0, 12, unhex("11223344")), rtps.CRC{Length: 12, Sum: 0x11223344}},
		{"ACKNACK_BATCH", o.submessage(0x17, 0, ids, sn(2), 0, 9), rtps.AckNack{Reader: readerID, Writer: writerID, Set: setOf[sn](2, 0), Count: 9}},
		{"ACKNACK_SESSION", o.submessage(0x1a, 0, ids, sn(2), 0, 9), rtps.AckNack{Reader: readerID, Writer: writerID, Set: setOf[sn](2, 0), Count: 9}},
		{
			"HEARTBEAT_SESSION", o.submessage(0x1b, 0, ids, sn(1), sn(3), sn(2), sn(22), 9),
			rtps.HeartbeatBatch{Heartbeat: rtps.Heartbeat{Reader: readerID, Writer: writerID, First: 1, Last: 3, Count: 9}, FirstSample: 2, LastSample: 22},
		},
		{
			"DATA_SESSION", o.submessage(0x14, 0x04, uint16(0), uint16(24), ids, sn(3), sn(21), sample),
			rtps.DataSession{Data: rtps.Data{Reader: readerID, Writer: writerID, Sequence: 3, Payload: sample}, Virtual: 21},
		},
		{
			"HEARTBEAT_BATCH", o.submessage(0x19, 0, ids, sn(1), sn(3), sn(2), sn(22), 9),
			rtps.HeartbeatBatch{Heartbeat: rtps.Heartbeat{Reader: readerID, Writer: writerID, First: 1, Last: 3, Count: 9}, FirstSample: 2, LastSample: 22},
		},
		{
			"DATA_BATCH", o.submessage(0x18, 0, uint16(0), uint16(32), ids, sn(3), sn(21), 2, 2, 28,
				[]byte{0, 1}, uint16(0), 4, 7, 8, []byte{0, 0x24}, uint16(0), 4, 2, sample[:4], sample),
			batch{3, 21, 23, [4]byte(sample), []rtps.BatchSample{
				{Sequence: 21, Timestamp: 7<<32 | 8, Body: sample[:4]}, {Sequence: 23, Timestamp: rtps.TimeInvalid, Body: sample[4:], Key: true},
			}},
		},
		{
			"HEARTBEAT_VIRTUAL", o.submessage(0x1e, 0x02, ids, 1, guidA, numbers, 9),
			rtps.VirtualHeartbeat{Reader: readerID, Writer: writerID, Ranges: []rtps.VirtualRange{virtual}, Count: 9},
		},
		{
			"HEARTBEAT_VIRTUAL of another writer of the group", o.submessage(0x1e, 0x06, ids, 1, other.Writer, 1, guidA, numbers, 9),
			rtps.VirtualHeartbeat{Reader: readerID, Writer: writerID, Ranges: []rtps.VirtualRange{other}, Count: 9},
		},
		{
			"APP_ACK", o.submessage(0x1c, 0, ids, 1, guidA, uint16(1), uint16(0), sn(1), sn(5), uint16(0), uint16(2), []byte("ok\x00\x00"), 9),
			rtps.AppAck{Reader: readerID, Writer: writerID, Intervals: []rtps.AppAckInterval{{Source: guidA, First: 1, Last: 5, Response: []byte("ok"), Count: 9}}},
		},
		{"APP_ACK_CONF", o.submessage(0x1d, 0, ids, 1, guidA, 9), rtps.AppAckConf{Reader: readerID, Writer: writerID, Confirmed: []rtps.AppAckCount{{Source: guidA, Count: 9}}}},
	}
}

func TestEverySubmessageDecodes(t *testing.T) {
	inBothOrders(t, func(t *testing.T, o order) {
		for _, s := range specimens(o) {
			// The PAD shows that the length was honoured.
			got, err := decodeAll(message(rtps.VendorConnext, s.wire, o.submessage(0x01, 0)))
			equal(t, s.name, fields{got, err}, fields{fields{s.want, rtps.KindPad}, nil})
		}
	})
}

func TestAppendWritesTheSpecifiedBytes(t *testing.T) {
	before := rtps.AppendHeader(nil, sender)
	equal(t, "header", before, append([]byte("RTPS\x02\x03\x00\x00"), sender[:]...))
	for _, s := range specimens(little) {
		var got []byte
		switch m := s.want.(type) {
		case rtps.Data, rtps.DataFrag:
			equal(t, s.name+" size", m.(interface{ Size() int }).Size(), len(s.wire))
			got = m.(appender).Append(before)
		case rtps.Time:
			got = rtps.AppendInfoTimestamp(before, m)
		case rtps.GUIDPrefix:
			got = rtps.AppendInfoDestination(before, m)
		case appender:
			got = m.Append(before)
		}
		if got != nil && !strings.HasSuffix(s.name, "_BATCH") && !strings.HasSuffix(s.name, "_SESSION") { // those are only read
			equal(t, s.name, got, slices.Concat(before, s.wire))
		}
	}
}

// walk decodes everything as a user on a hot path would, and counts the successes.
func walk(d *rtps.Decoder, datagram []byte) (good int) {
	count := func(err error) {
		if err == nil {
			good++
		}
	}
	var (
		locators  [4]rtps.Locator
		ranges    [4]rtps.VirtualRange
		intervals [4]rtps.AppAckInterval
		counts    [4]rtps.AppAckCount
	)
	for _ = d.Reset(datagram); d.Next(); {
		count(second(d.Data()))
		count(second(d.DataFrag()))
		count(second(d.Heartbeat()))
		count(second(d.HeartbeatFrag()))
		count(second(d.AckNack()))
		count(second(d.NackFrag()))
		count(second(d.Gap()))
		count(second(d.InfoReply(locators[:0])))
		count(second(d.HeaderExtension()))
		count(second(d.SecurePrefix()))
		count(second(d.CRC()))
		count(second(d.HeartbeatBatch()))
		count(second(d.DataBatch()))
		count(second(d.DataSession()))
		count(second(d.VirtualHeartbeat(ranges[:0])))
		count(second(d.AppAck(intervals[:0])))
		count(second(d.AppAckConf(counts[:0])))
	}
	return good
}

func second[T any](_ T, err error) error { return err }

func TestDecodingAllocatesNothing(t *testing.T) {
	inBothOrders(t, func(t *testing.T, o order) {
		var d rtps.Decoder
		for _, s := range specimens(o) {
			datagram, want := message(rtps.VendorConnext, s.wire), 1 // only the method of its own kind succeeds
			switch s.want.(type) {
			case rtps.Kind, rtps.Time, rtps.GUIDPrefix, fields:
				want = 0
			}
			equal(t, s.name+" successes", walk(&d, datagram), want)
			equal(t, s.name+" allocations", testing.AllocsPerRun(10, func() {
				walk(&d, datagram)
				walk(&d, datagram[:len(datagram)-1])
			}), 0)
		}
	})
}

func TestMalformedSubmessagesAreRefused(t *testing.T) {
	inBothOrders(t, func(t *testing.T, o order) {
		data := fields{uint16(0), uint16(16), ids, sn(1)}
		frag := fields{uint16(0), uint16(28), ids, sn(1)}
		for name, wire := range map[string][]byte{
			"length past the end":           o.submessage(0x07, 0, ids, sn(1), sn(1), 1)[:20],
			"half a header":                 {0x07, 0},
			"short HEARTBEAT":               o.submessage(0x07, 0, ids, sn(1), sn(1)),
			"HEARTBEAT that runs backwards": o.submessage(0x07, 0, ids, sn(5), sn(3), 1),
			"HEARTBEAT near overflow":       o.submessage(0x07, 0, ids, sn(1), rtps.MaxSequenceNumber+1, 1),
			"257 bits":                      o.submessage(0x06, 0, ids, sn(1), 257, make([]byte, 40)),
			"NACK of sample 0":              o.submessage(0x06, 0, ids, sn(0), 1, 0x80000000, 1),
			"negative GAP":                  o.submessage(0x08, 0, ids, sn(-1), sn(1), 0),
			"fragment 0":                    o.submessage(0x12, 0, ids, sn(1), 0, 0, 1),
			"DATA 0":                        o.submessage(0x15, 0x04, uint16(0), uint16(16), ids, sn(0), sample),
			"data and key":                  o.submessage(0x15, 0x0c, data, sample),
			"payload within the fields":     o.submessage(0x15, 0x04, uint16(0), uint16(8), ids, sn(1), sample),
			"inline QoS with no end":        o.submessage(0x15, 0x02, data, param(0x71, 0)),
			"short key hash":                o.submessage(0x15, 0x02, data, param(0x70, 0), sentinel),
			"fragments of no size":          o.submessage(0x16, 0, frag, 1, uint16(1), uint16(0), 8, sample),
			"fragment past its sample":      o.submessage(0x16, 0, frag, 2, uint16(1), uint16(8), 8, sample),
			"fragment that lacks its bytes": o.submessage(0x16, 0, frag, 1, uint16(1), uint16(1000), 0xffffffff, sample),
			"short INFO_DST":                o.submessage(0x0e, 0, 0),
			"four billion locators":         o.submessage(0x0f, 0, 0xffffffff),
			"four billion sources":          o.submessage(0x1c, 0, ids, 0xffffffff),
			"four billion batched samples":  o.submessage(0x18, 0, 0, ids, sn(1), sn(1), 0, 0xffffffff, 0, 0),
			"sample outside its batch":      o.submessage(0x18, 0, 0, ids, sn(1), sn(1), 0, 1, 12, []byte{0, 4, 0, 0}, 0, 5, 0),
		} {
			if got, err := decodeAll(message(rtps.VendorConnext, wire)); !errors.Is(err, rtps.ErrMalformed) {
				t.Errorf("%s: %+v, %v", name, got, err)
			}
		}
	})
}

func TestWhatIsUnknownIsSkipped(t *testing.T) {
	inBothOrders(t, func(t *testing.T, o order) {
		got, err := decodeAll(message(rtps.VendorCyclone,
			o.submessage(0x7e, 0, 1, 2),
			o.submessage(0x18, 0, 1, 2), // a batch only from RTI
			o.submessage(0x06, 0, ids, sn(1), 1, 0xffffffff, 9),
			// New fields, unknown and foreign parameters, and no length, as the last may have.
			o.lay([]byte{0x15, 0x06 | o.bit(), 0, 0}, uint16(0), uint16(20), ids, sn(1), 0,
				param(0x7777, 1), param(0x800f, 1), param(0x8011, 1), sentinel, sample)))
		equal(t, "submessages", fields{got, err}, fields{fields{
			rtps.KindUnknown, rtps.KindUnknown,
			rtps.AckNack{Reader: readerID, Writer: writerID, Set: setOf[sn](1, 1, 1), Count: 9},
			rtps.Data{Reader: readerID, Writer: writerID, Sequence: 1, Payload: sample},
		}, nil})
	})
}

func TestUnknownSubmessagesThatMayHideSamples(t *testing.T) {
	body := fields{ids, sn(1), sample}
	for _, c := range []struct {
		vendor rtps.VendorID
		id     uint8
		body   fields
		may    bool
	}{
		{rtps.VendorOpenDDS, 0x02, body, true}, // the DATA of RTPS 2.0
		{rtps.VendorOpenDDS, 0x14, body, true},
		{rtps.VendorConnext, 0x81, body, true}, // DATA_FRAG_SESSION
		{rtps.VendorConnext, 0x14, body, false},
		{rtps.VendorFastDDS, 0x80, body, false},
		{rtps.VendorOpenDDS, 0x90, fields{ids}, false},
	} {
		var d rtps.Decoder
		if err := d.Reset(message(c.vendor, little.submessage(c.id, 0, c.body))); err != nil || !d.Next() {
			t.Fatal(err, d.Err())
		}
		if id, may := d.MayHideSamples(); id != c.id || may != c.may {
			t.Errorf("%#x of %v: got %#x and %v", c.id, c.vendor, id, may)
		}
	}
}

func TestNumbersThatStacksLeaveUnset(t *testing.T) {
	const unknown sn = -1 << 32
	got, err := decodeAll(message(rtps.VendorConnext,
		little.submessage(0x08, 0, ids, sn(0), sn(1), 0),
		little.submessage(0x07, 0, ids, sn(0), sn(0), 1),
		little.submessage(0x15, 0x02, uint16(0), uint16(16), ids, sn(1), param(0x61, guidA, unknown), param(0x64, unknown), sentinel),
		little.submessage(0x1e, 0, ids, guidA, 1, sn(1), sn(2), unknown, unknown, 1)))
	equal(t, "submessages", fields{got, err}, fields{fields{
		rtps.Gap{Reader: readerID, Writer: writerID, Start: 1, Set: setOf[sn](1, 0)},
		rtps.Heartbeat{Reader: readerID, Writer: writerID, First: 1, Count: 1},
		rtps.Data{Reader: readerID, Writer: writerID, Sequence: 1},
		rtps.VirtualHeartbeat{Reader: readerID, Writer: writerID, Count: 1, Ranges: []rtps.VirtualRange{
			{Writer: writerID, Source: guidA, FirstVirtual: 1, LastVirtual: 2},
		}},
	}, nil})
}

func TestOtherProtocolsAreToldApart(t *testing.T) {
	var d rtps.Decoder
	for _, datagram := range []string{"", "RTP", "GET / HTTP/1.1\r\nHost: example\r\n", "RTPS\x03\x00\x01\x01abcdefghijkl"} {
		if err := d.Reset([]byte(datagram)); !errors.Is(err, rtps.ErrNotRTPS) || d.Next() {
			t.Errorf("%q: %v", datagram, err)
		}
	}
}

func TestACutDatagramIsNeverMalformed(t *testing.T) {
	inBothOrders(t, func(t *testing.T, o order) {
		var d rtps.Decoder
		for _, s := range specimens(o) {
			datagram := message(rtps.VendorConnext, s.wire)
			for cut := 8; cut < len(datagram); cut++ {
				for _ = d.ResetTruncated(datagram[:cut], len(datagram)); d.Next(); {
					m, err := decode(&d)
					if data, ok := m.(rtps.Data); err != nil && !errors.Is(err, rtps.ErrTruncated) || err == nil && ok && !data.Truncated {
						t.Errorf("%s cut at %d: %+v, %v", s.name, cut, m, err)
					}
				}
				if !errors.Is(d.Err(), rtps.ErrTruncated) {
					t.Errorf("%s cut at %d ends with %v", s.name, cut, d.Err())
				}
			}
		}
	})
}

func TestPreemptiveAckNacks(t *testing.T) {
	for m, want := range map[rtps.AckNack]bool{
		{Set: setOf[sn](0, 0), Count: 1}: true, {Set: setOf[sn](1, 0)}: true,
		{Set: setOf[sn](1, 0), Count: 1}: false, {Set: setOf[sn](1, 1, 1)}: false,
	} {
		equal(t, "preemptive", fields{m, m.Preemptive()}, fields{m, want})
	}
}

func BenchmarkDecodeData(b *testing.B) {
	datagram := message(rtps.VendorCyclone, little.submessage(0x09, 0, 7, 8), specimens(little)[0].wire)
	var d rtps.Decoder
	b.ReportAllocs()
	for b.Loop() {
		for _ = d.Reset(datagram); d.Next(); {
			if d.Kind() == rtps.KindData && second(d.Data()) != nil {
				b.Fatal("malformed")
			}
		}
	}
}
