package rtps

import (
	"bytes"
	"slices"
	"testing"
	"time"
)

func TestOpenDDSDurationsAreInNanoseconds(t *testing.T) {
	const deadline = 1250 * time.Millisecond
	nanoseconds, fraction := []byte{0x23, 0, 8, 0, 1, 0, 0, 0, 0x80, 0xb2, 0xe6, 0x0e}, []byte{0x23, 0, 8, 0, 1, 0, 0, 0, 0, 0, 0, 0x40}
	for name, c := range map[string]struct {
		vendor VendorID
		flags  byte
		wire   []byte
	}{
		"OpenDDS":                    {VendorOpenDDS, 0x3, nanoseconds},
		"OpenDDS that has fractions": {VendorOpenDDS, 0xb, fraction},
		"another stack":              {VendorCyclone, 0x3, fraction},
	} {
		spdp := ParticipantData{Prefix: GUIDPrefix{1}}.Append(nil)
		p, err := ParseParticipantData(slices.Insert(spdp, len(spdp)-4, 0x05, 0xb0, 4, 0, c.flags, 0, 0, 0), c.vendor)
		if err != nil {
			t.Fatal(err)
		}
		e := EndpointData{GUID: GUID{p.Prefix, WriterID(1, true)}, Topic: "t", QoS: DefaultWriterQoS()}
		e.QoS.Deadline = deadline
		payload := p.AppendEndpoint(nil, e)
		if !bytes.Contains(payload, c.wire) {
			t.Errorf("%s is sent % x", name, payload)
		}
		if got, err := p.ParseEndpoint(payload); err != nil || got.QoS.Deadline != deadline || got.QoS.Lifespan != Infinite {
			t.Errorf("%s is taken to mean %v and %v: %v", name, got.QoS.Deadline, got.QoS.Lifespan, err)
		}
	}
}

func TestOnlyPaddingThatIsDeclaredAndMissingIsAdded(t *testing.T) {
	for _, c := range []struct{ payload, want string }{
		{"\x00\x01\x00\x03a", "\x00\x01\x00\x03a\x00\x00\x00"},
		{"\x00\x01\x00\x01abc", "\x00\x01\x00\x01abc\x00"},
		{"\x00\x01\x00\x01abc\x00", "\x00\x01\x00\x01abc\x00"},
		{"\x00\x01\x00\x00abc", "\x00\x01\x00\x00abc"},
		{"\x00\x01\x00\x02abc", "\x00\x01\x00\x02abc"},
		{"\x00\x01", "\x00\x01"},
	} {
		if got := Padded([]byte(c.payload)); string(got) != c.want {
			t.Errorf("%q became %q", c.payload, got)
		}
	}
}

func TestOnlyAClientOfADiscoveryServerAnnouncesTheVendorOfFastDDS(t *testing.T) {
	fastDDS := []byte{0x16, 0, 4, 0, 0x01, 0x0f}
	for _, role := range []DiscoveryRole{SimpleDiscovery, DiscoveryClient, DiscoverySuperClient} {
		payload := ParticipantData{Prefix: GUIDPrefix{1}, Discovery: role}.Append(nil)
		if bytes.Contains(payload, fastDDS) != (role != SimpleDiscovery) {
			t.Errorf("role %d announces % x", role, payload)
		}
		if p, err := ParseParticipantData(payload, VendorFastDDS); err != nil || p.Discovery != role || role != SimpleDiscovery && p.Vendor != VendorUnknown {
			t.Errorf("as a server relays it, role %d is %+v: %v", role, p, err)
		}
	}
}
