package rtps_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"ackd/rtps"
)

func TestTimesKeepTheirNanoseconds(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 10_000 {
		want := time.Unix(random.Int64N(math.MaxUint32), []int64{0, 1, 999_999_999, random.Int64N(1e9)}[i%4]).UTC()
		if got := rtps.TimeOf(want).Time(); !got.Equal(want) {
			t.Fatalf("%v came back as %v", want, got)
		}
	}
	equal(t, "half a second", rtps.TimeOf(time.Unix(1, 5e8)), 1<<32|1<<31)
	equal(t, "no time", rtps.TimeOf(time.Time{}), rtps.TimeInvalid)
}

func TestCountsWrap(t *testing.T) {
	const top rtps.Count = math.MaxUint32
	equal(t, "after", fields{rtps.Count(0).After(top), top.After(0), top.After(top)}, fields{true, false, false})
}

func TestASetSpans256Numbers(t *testing.T) {
	set := rtps.SequenceNumberSet{Base: far}
	equal(t, "added", fields{set.Add(far - 1), set.Add(far), set.Add(far + 255), set.Add(far + 256)}, fields{false, true, true, false})
	equal(t, "members", slices.Collect(set.All()), []sn{far, far + 255})
	equal(t, "size", fields{set.Len(), set.NumBits, set.Contains(far + 255), set.Contains(far + 1)}, fields{2, uint32(256), true, false})
}

func TestGUIDText(t *testing.T) {
	const text = "0102030405060708090a0b0c80000007"
	var got rtps.GUID
	equal(t, "error", got.UnmarshalText([]byte(text)), nil)
	equal(t, "both ways", fields{got, aReader.String()}, fields{aReader, text})
	if got.UnmarshalText([]byte(text[2:])) == nil {
		t.Error("30 digits were taken for a GUID")
	}
}

func TestWellKnownPorts(t *testing.T) {
	ports, ok := rtps.PortsOf(1, 2)
	equal(t, "ports", fields{ports, ok},
		fields{rtps.Ports{DiscoveryMulticast: 7650, DiscoveryUnicast: 7664, DataMulticast: 7651, DataUnicast: 7665}, true})
	_, last := rtps.PortsOf(rtps.MaxDomain, 0)
	_, beyond := rtps.PortsOf(rtps.MaxDomain+1, 0)
	domain, _ := rtps.DomainOfPort(7651)
	equal(t, "domains", fields{last, beyond, domain}, fields{true, false, uint32(1)})
}
