package rtps_test

import (
	"errors"
	"strings"
	"testing"

	"ackd/rtps"
)

func wantSentinel(t *testing.T, err error) {
	t.Helper()
	if err != nil && !errors.Is(err, rtps.ErrMalformed) && !errors.Is(err, rtps.ErrLimit) &&
		!errors.Is(err, rtps.ErrNotRTPS) && !errors.Is(err, rtps.ErrTruncated) {
		t.Errorf("an error of no documented kind: %v", err)
	}
}

// FuzzMessage checks that what decodes is safe to use, and survives being written.
func FuzzMessage(f *testing.F) {
	for _, o := range []order{little, big} {
		for _, s := range specimens(o) {
			f.Add(message(rtps.VendorConnext, s.wire), uint8(0))
		}
	}
	f.Fuzz(func(t *testing.T, datagram []byte, cut uint8) {
		var d rtps.Decoder
		for _ = d.ResetTruncated(datagram, len(datagram)+int(cut)); d.Next(); {
			m, err := decode(&d)
			if wantSentinel(t, err); err != nil {
				continue
			}
			numbers := sequenceNumbers(m)
			if data, ok := m.(rtps.Data); ok { // the number of a related sample may be "unknown"
				numbers = []sn{data.Sequence, data.InlineQoS.OriginalWriter.Sequence, data.InlineQoS.GroupSequence}
			}
			for _, n := range numbers {
				if n < 0 || n > rtps.MaxSequenceNumber {
					t.Errorf("%+v has the number %d", m, n)
				}
			}
			if frag, ok := m.(rtps.DataFrag); ok && uint64(frag.Offset())+uint64(len(frag.Payload)) > uint64(frag.SampleSize) {
				t.Errorf("%+v runs past its sample", frag)
			}
			if m, ok := m.(appender); ok && cut == 0 {
				written := m.Append(message(rtps.VendorConnext))
				again, err := decodeAll(written)
				if err != nil {
					t.Fatalf("%+v was written as %x: %v", m, written, err)
				}
				equal(t, "written twice", again[0].(appender).Append(message(rtps.VendorConnext)), written)
			}
		}
		wantSentinel(t, d.Err())
	})
}

// rewrites checks that what parses can be written, and then reads the same.
func rewrites[T appender](t *testing.T, payload []byte, parse func([]byte) (T, error)) {
	t.Helper()
	first, err := parse(payload)
	if wantSentinel(t, err); err != nil {
		return
	}
	written := first.Append(nil)
	again, err := parse(written)
	equal(t, "written twice", fields{again.Append(nil), err}, fields{written, nil})
}

func FuzzDiscovery(f *testing.F) {
	for _, o := range []order{little, big} {
		participant, _ := fullParticipant(o)
		endpoint, _ := fullEndpoint(o)
		for _, payload := range [][]byte{
			participant, endpoint, rosSample(o, 16), rosSample(o, 24),
			bareEndpoint(aReader, param(0x8002, guidA), param(0x800a, "logger"), param(0x8006, 1, uint64(77))),
		} {
			f.Add(payload, uint16(rtps.VendorConnext))
			f.Add(payload, uint16(rtps.VendorFastDDS))
		}
	}
	f.Fuzz(func(t *testing.T, payload []byte, id uint16) {
		vendor := rtps.VendorID(id)
		rewrites(t, payload, func(b []byte) (rtps.ParticipantData, error) { return rtps.ParseParticipantData(b, vendor) })
		rewrites(t, payload, func(b []byte) (rtps.EndpointData, error) { return rtps.ParseEndpointData(b, vendor) })
		rewrites(t, payload, func(b []byte) (rtps.InlineQoS, error) { return rtps.ParseInlineQoS(b, vendor) })
		rewrites(t, payload, rtps.ParseROSParticipant)
		rewrites(t, payload, rtps.ParseParticipantMessage)
		if entity, ok := rtps.ParseGoodbye(rtps.Data{Payload: payload, InlineQoS: rtps.InlineQoS{Status: rtps.StatusDisposed}}); ok == entity.IsZero() {
			t.Errorf("goodbye of %v: %v", entity, ok)
		}
		if e, err := rtps.ParseEndpointData(payload, vendor); err == nil {
			for _, said := range append(e.QoS.Check(true), rtps.CheckPair(e.QoS, e.QoS)...) {
				equal(t, "a fault has a fix", said.Fix != "", true)
			}
			for _, mismatch := range rtps.Match(e, e) {
				equal(t, "only patterns fail to match themselves", mismatch.Policy, rtps.PolicyPartition)
			}
		}
	})
}

// FuzzKey checks that a sample, its serialized key and its hash name one instance.
func FuzzKey(f *testing.F) {
	for _, c := range keyCases {
		for _, payload := range append(little.encodings(c.v1, c.v2), big.encodings(c.v1, c.v2)...) {
			f.Add(c.members, payload)
		}
	}
	f.Fuzz(func(t *testing.T, members string, payload []byte) {
		layout, err := rtps.ParseKeyLayout(strings.Split(members, ";"))
		if err != nil {
			return
		}
		wantSentinel(t, second(layout.HashKey(payload)))
		hash, err := layout.HashSample(payload)
		if wantSentinel(t, err); err != nil {
			return
		}
		key, err := layout.AppendKeyOfSample(nil, payload)
		if errors.Is(err, rtps.ErrLimit) { // wider alignment can take it over
			return
		}
		again, err := layout.HashKey(key)
		equal(t, "hash of the key", fields{again, err}, fields{hash, nil})
		if encoding, _ := rtps.EncodingOf(payload); layout.Reversible() {
			fromHash, err := layout.AppendKeyOfHash(nil, hash, encoding)
			equal(t, "key of the hash", fields{fromHash, err}, fields{key, nil})
		}
	})
}
