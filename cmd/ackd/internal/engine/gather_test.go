package engine

import (
	"testing"
	"time"

	"ackd/rtps"
)

func TestOnlyAWriterThatIsKnownNotToBlockIsLeftWaiting(t *testing.T) {
	reliable := rtps.QoS{Reliability: rtps.Reliable}
	keepAll, announced := reliable, reliable
	keepAll.History.Kind, keepAll.HistoryAnnounced, announced.HistoryAnnounced = rtps.KeepAll, true, true
	for _, test := range []struct {
		vendor rtps.VendorID
		topic  string
		qos    rtps.QoS
		relay  bool
		want   backpressure
	}{
		{rtps.VendorCyclone, "scan", reliable, false, neverBlocks},
		{rtps.VendorCyclone, "scan", keepAll, false, blocksOnBytes},
		{rtps.VendorFastDDS, "scan", reliable, false, mayBlock},
		{rtps.VendorFastDDS, "scan", announced, false, neverBlocks},
		{rtps.VendorFastDDS, "scan", rtps.QoS{Reliability: rtps.BestEffort}, false, neverBlocks},
		{rtps.VendorFastDDS, "rt/scan", reliable, false, blocksOnCount},
		{rtps.VendorConnext, "rt/scan", reliable, false, mayBlock},
		{rtps.VendorUnknown, "rt/scan", announced, true, mayBlock},
	} {
		if got := backpressureOf(test.vendor, rtps.EndpointData{Topic: test.topic, QoS: test.qos}, test.relay); got != test.want {
			t.Errorf("%+v: got %d", test, got)
		}
	}
}

func TestWhenTheNextCommitIsDue(t *testing.T) {
	now := time.Unix(1000, 0)
	for _, test := range []struct {
		what                string
		samples             int // of the last batch
		throttling, awaited bool
		due                 time.Duration
		unhurried           bool
	}{
		{"a sparse stream", 1, false, false, DefaultSyncDelay, false},
		{"a sparse stream that is awaited", 1, true, true, 0, false},
		{"a dense stream", 100, false, false, DefaultSyncDelay, true},
		{"a dense stream beside a delivery", 100, true, false, DefaultSyncDelay, false},
		{"a dense stream that is awaited", 100, true, true, denseDelay, false},
		{"a few samples since a long time", 10, false, true, denseDelay, false},
	} {
		g := gathering{throttling: test.throttling}
		if g.begin(now, test.samples, DefaultSyncDelay); test.awaited {
			g.await()
		}
		if due := max(g.until.Sub(now), 0); due != test.due || g.unhurried != test.unhurried {
			t.Errorf("%s: due in %s, unhurried: %t", test.what, due, g.unhurried)
		}
	}
}

func TestADenseStreamForBrokeredReadersIsTakenInBatches(t *testing.T) {
	var g gathering
	for now := range 2 {
		g.begin(time.Unix(1000, 0).Add(time.Duration(now)*denseDelay), denseFrom, DefaultSyncDelay)
	}
	if !g.unhurried {
		t.Error("each datagram is taken at once, though its sample is gathered anyway")
	}
}
