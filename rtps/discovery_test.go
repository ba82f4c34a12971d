package rtps_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"ackd/rtps"
)

var (
	self     = rtps.GUID{Prefix: sender, Entity: rtps.EntityParticipant}
	aReader  = rtps.GUID{Prefix: sender, Entity: readerID}
	aWriter  = rtps.GUID{Prefix: sender, Entity: writerID}
	halfSecs = func(n int) fields { return fields{n / 2, n % 2 << 31} }
)

func fullParticipant(o order) ([]byte, rtps.ParticipantData) {
	payload := o.parameters(param(0x50, self), param(0x0f, 7), param(0x4014, "tag"), param(0x58, 0x0c3f),
		param(0x32, udp4(1, 7410)), param(0x32, 2, 7410, unhex("fd000000000000000000000000000001")), param(0x33, udp4(2, 7400)),
		param(0x31, udp4(1, 7411)), param(0x48, udp4(2, 7401)), param(0x02, halfSecs(21)), param(0x2c, 7, []byte("role=r;")),
		param(0x7777, 1), param(0x62, "name"), param(0x59, 3, "__Hostname", "robot", "__ProcessName", "talker", "__Pid", "42"))
	return payload, rtps.ParticipantData{
		Prefix: sender, Vendor: rtps.VendorCyclone, Domain: 7, HasDomain: true, DomainTag: "tag", Builtin: 0x0c3f,
		MetatrafficUnicast:   []rtps.Locator{locator("10.0.0.1:7410"), locator("[fd00::1]:7410")},
		MetatrafficMulticast: []rtps.Locator{locator("10.0.0.2:7400")},
		DefaultUnicast:       []rtps.Locator{locator("10.0.0.1:7411")}, DefaultMulticast: []rtps.Locator{locator("10.0.0.2:7401")},
		Lease: 10500 * time.Millisecond, UserData: rtps.UserData("role=r;"), Name: "name", Host: "robot", Process: "talker", PID: 42,
	}
}

func fullEndpoint(o order) ([]byte, rtps.EndpointData) {
	const half = 500 * time.Millisecond
	payload := o.parameters(param(0x5a, aWriter), param(0x05, "rt/chatter"), param(0x07, "T"), param(0x53, rtps.EntityID(0x108)),
		param(0x2f, udp4(1, 7411)), param(0x30, udp4(2, 7401)), param(0x2c, 1, []byte("u")), param(0x62, "name"), param(0x43, []byte{1}),
		param(0x1a, 1, halfSecs(1)), param(0x1d, 3), param(0x1e, halfSecs(2), 0, 4, 30, -1, 5), param(0x40, 1, -1), param(0x41, 6, 0, -1),
		param(0x23, halfSecs(3)), param(0x27, halfSecs(4)), param(0x1b, 2, halfSecs(5)), param(0x1f, 1), param(0x06, -3), param(0x25, 1),
		param(0x21, 2, []byte{0, 1}), param(0x2b, 0x7fffffff, 0), param(0x04, halfSecs(6)), param(0x29, 2, "a", "b*"),
		param(0x73, 2, uint16(2), uint16(0)))
	return payload, rtps.EndpointData{
		GUID: aWriter, Vendor: rtps.VendorCyclone, Topic: "rt/chatter", Type: "T", Group: rtps.GUID{Prefix: sender, Entity: 0x108},
		Unicast: []rtps.Locator{locator("10.0.0.1:7411")}, Multicast: []rtps.Locator{locator("10.0.0.2:7401")},
		UserData: rtps.UserData("u"), Name: "name", ExpectsInlineQoS: true,
		QoS: rtps.QoS{
			Reliability: rtps.BestEffort, MaxBlockingTime: half, Durability: rtps.Persistent,
			DurabilityService: rtps.DurabilityService{
				CleanupDelay: 2 * half, History: rtps.History{Depth: 4}, ResourceLimits: rtps.ResourceLimits{MaxSamples: 30, MaxSamplesPerInstance: 5},
			},
			History: rtps.History{Kind: rtps.KeepAll, Depth: 1}, HistoryAnnounced: true, ResourceLimits: rtps.ResourceLimits{MaxSamples: 6},
			Deadline: 3 * half, LatencyBudget: 4 * half, Liveliness: rtps.Liveliness{Kind: rtps.ManualByTopic, Lease: 5 * half},
			Ownership: rtps.Exclusive, OwnershipStrength: -3, DestinationOrder: rtps.BySourceTimestamp,
			Presentation: rtps.Presentation{Scope: rtps.GroupScope, Ordered: true}, Lifespan: rtps.Infinite, MinimumSeparation: 6 * half,
			Partitions: []string{"a", "b*"}, Representations: []rtps.Representation{rtps.XCDR2, rtps.XCDR1},
		},
	}
}

// parsesTo checks a payload, and that the result owes nothing to its bytes.
func parsesTo[T any](t *testing.T, parse func([]byte, rtps.VendorID) (T, error), vendor rtps.VendorID, payload []byte, want T) {
	t.Helper()
	got, err := parse(payload, vendor)
	clear(payload)
	equal(t, "parsed", fields{got, err}, fields{want, nil})
}

func TestEveryDiscoveryFieldIsReadAndWritten(t *testing.T) {
	inBothOrders(t, func(t *testing.T, o order) {
		payload, p := fullParticipant(o)
		parsesTo(t, rtps.ParseParticipantData, p.Vendor, payload, p)
		parsesTo(t, rtps.ParseParticipantData, p.Vendor, p.Append(nil), p)
		payload, e := fullEndpoint(o)
		parsesTo(t, rtps.ParseEndpointData, e.Vendor, payload, e)
		parsesTo(t, rtps.ParseEndpointData, e.Vendor, e.Append(nil), e)
	})
}

func bareEndpoint(guid rtps.GUID, more ...any) []byte {
	return little.parameters(param(0x5a, guid), param(0x05, "t"), param(0x07, "T"), fields(more))
}

func TestUnannouncedPoliciesTakeTheirDefaults(t *testing.T) {
	for guid, qos := range map[rtps.GUID]rtps.QoS{aReader: rtps.DefaultReaderQoS(), aWriter: rtps.DefaultWriterQoS()} {
		parsesTo(t, rtps.ParseEndpointData, 0, bareEndpoint(guid), rtps.EndpointData{GUID: guid, Topic: "t", Type: "T", QoS: qos})
	}
	parsesTo(t, rtps.ParseParticipantData, 0, little.parameters(param(0x50, self)), rtps.ParticipantData{Prefix: sender, Lease: 100 * time.Second})
}

func TestVendorParametersCountOnlyUnderTheirVendor(t *testing.T) {
	for _, vendor := range []rtps.VendorID{rtps.VendorConnext, rtps.VendorConnextMicro, rtps.VendorFastDDS, rtps.VendorCyclone} {
		want := rtps.EndpointData{GUID: aReader, Vendor: vendor, Topic: "t", Type: "T", QoS: rtps.DefaultReaderQoS()}
		switch vendor {
		case rtps.VendorFastDDS:
			want.VirtualGUID, want.DataSharing = guidA, []uint64{77}
		case rtps.VendorCyclone:
		default:
			want.VirtualGUID, want.Role, want.NoDirectCommunication = guidA, "logger", true
		}
		parsesTo(t, rtps.ParseEndpointData, vendor,
			bareEndpoint(aReader, param(0x8002, guidA), param(0x800a, "logger"), param(0x8011, 0), param(0x8006, 1, uint64(77))), want)
	}
}

func TestHostAndProcessOfEachVendor(t *testing.T) {
	for _, c := range []struct {
		properties    fields
		host, process string
		pid           int
	}{
		{fields{2, "fastdds.physical_data.host", "robot:123", "fastdds.physical_data.process", "42"}, "robot", "", 42},
		{fields{2, "dds.sys_info.hostname", "pc", "dds.sys_info.executable_filepath", `C:\bin\log.exe`}, "pc", "log.exe", 0},
		{fields{2, "__Hostname", "cut"}, "cut", "", 0}, // a fault in mere labels does not cost the participant
	} {
		p, err := rtps.ParseParticipantData(little.parameters(param(0x50, self), param(0x59, c.properties)), 0)
		equal(t, "labels", fields{p.Host, p.Process, p.PID, err}, fields{c.host, c.process, c.pid, nil})
	}
}

func TestBadDiscoveryDataIsRefused(t *testing.T) {
	repeat := func(field any, n int) fields { return slices.Repeat(fields{field}, n) }
	long := strings.Repeat("x", rtps.MaxNameLength)
	whole := bareEndpoint(aReader)
	for want, payloads := range map[error][][]byte{
		rtps.ErrMalformed: {
			nil, little.payload(0, 0), whole[:len(whole)-4], bareEndpoint(self), little.parameters(param(0x5a, aReader)),
			bareEndpoint(aReader, param(0x1d, 4)), bareEndpoint(aReader, param(0x23, 1)), bareEndpoint(aReader, param(0x29, 0xffffffff)),
		},
		rtps.ErrLimit: {
			bareEndpoint(aReader, param(0x62, long+"x")),
			bareEndpoint(aReader, repeat(param(0x2f, udp4(1, 1)), rtps.MaxListLength+1)),
			bareEndpoint(aReader, param(0x29, rtps.MaxListLength+1, repeat("p", rtps.MaxListLength+1))),
			bareEndpoint(aReader, param(0x29, 9, repeat(long, 9))),
			bareEndpoint(aReader, param(0x2c, rtps.MaxUserData+1, make([]byte, rtps.MaxUserData+1))),
		},
		nil: {bareEndpoint(aReader, param(0x62, long), repeat(param(0x2f, udp4(1, 1)), rtps.MaxListLength))},
	} {
		for i, payload := range payloads {
			if _, err := rtps.ParseEndpointData(payload, 0); !errors.Is(err, want) {
				t.Errorf("payload %d: got %v, want %v", i, err, want)
			}
		}
	}
	if _, err := rtps.ParseParticipantData(little.parameters(), 0); !errors.Is(err, rtps.ErrMalformed) {
		t.Errorf("a participant without a GUID: %v", err)
	}
}

func TestGoodbyesByKeyOrByHash(t *testing.T) {
	for _, entity := range []rtps.GUID{self, aReader} {
		both := rtps.Goodbye(entity)
		byKey, byHash, alive := both, both, both
		byKey.InlineQoS.KeyHash, byHash.Payload, alive.InlineQoS.Status = rtps.KeyHash{}, nil, 0
		for _, m := range []rtps.Data{both, byKey, byHash} {
			got, ok := rtps.ParseGoodbye(m)
			equal(t, "goodbye", fields{got, ok}, fields{entity, true})
		}
		if _, ok := rtps.ParseGoodbye(alive); ok {
			t.Error("an announcement was taken for a goodbye")
		}
	}
}

func TestUserDataPairs(t *testing.T) {
	var got []string
	data := rtps.UserData("enclave=/;role=a\x00 role = b=c ;junk;=x;member=")
	for key, value := range data.All() {
		got = append(got, key, value)
	}
	equal(t, "pairs", got, []string{"enclave", "/", "role", "a", "role", "b=c", "member", ""})
	equal(t, "first role", data.Get("role"), "a")
}

func TestParticipantMessage(t *testing.T) {
	want := rtps.ParticipantMessage{Prefix: sender, Kind: rtps.ManualByParticipant}
	payload := little.payload(0, sender[:], []byte{0, 0, 0, 2}, 0)
	got, err := rtps.ParseParticipantMessage(payload)
	equal(t, "message", fields{got, err, want.Append(nil)}, fields{want, nil, payload})
}
