//go:build linux

package main

import (
	"fmt"

	"ackd/test/internal/lab"
)

// side is one of the two things that a row compares.
type side string

const (
	ackdSide side = "ackd"
	peerSide side = "peer"
)

// row is one comparison.
type row struct {
	name, what, beside string
	figures            []figure
	// measure runs one side, and returns a value for each figure.
	measure func(*trial, side) []float64
	// growth marks a row whose peer is ackd itself, at a tenth of the size.
	growth bool
}

// figure is a quantity, and what it is to reach. Zero is no bound.
type figure struct {
	name, unit         string
	minRatio, maxRatio float64
	under              float64 // bounds the value itself, on both sides
}

func rate(minRatio float64) []figure { return []figure{{name: "rate", unit: "/s", minRatio: minRatio}} }

// load is a number of samples, each with a text of a size.
type load struct{ count, size int }

func (l load) sizeOption() string { return fmt.Sprint("--size=", l.size) }

// The counts let the slower side of each row take a few seconds.
func rows() []row {
	return []row{
		holdRow("hold-100", load{200_000, 100}, 0.9),
		holdRow("hold-1k", load{150_000, 1000}, 0.9),
		holdRow("hold-60k", load{8000, 60_000}, 0.7),
		{name: "hold-ddsperf", what: "holding from ddsperf pub size 1k", beside: "ddsperf sub", figures: rate(0.5), measure: holdDDSPerf},
		catchUpRow("catchup-100", lab.Cyclone, load{150_000, 100}, 0, 1.5),
		catchUpRow("catchup-1k", lab.Cyclone, load{25_000, 1000}, 0, 3),
		catchUpRow("catchup-60k", lab.Cyclone, load{1500, 60_000}, 0, 3),
		catchUpRow("catchup-fastdds", lab.FastDDS, load{10_000, 1000}, 0, 1),
		catchUpRow("catchup-loss-cyclone", lab.Cyclone, load{5000, 1000}, 5, 1),
		catchUpRow("catchup-loss-fastdds", lab.FastDDS, load{5000, 1000}, 5, 1),
		{
			name: "direct", what: "publishing 1000 B to a direct reader with ackd running", beside: "a second Cyclone reader in ackd's place",
			figures: rate(0.85), measure: publishDirect,
		},
		{
			name: "latency", what: "brokered latency at 1000 samples/s", beside: "direct latency plus one disk sync",
			figures: []figure{{name: "median", unit: " µs", maxRatio: 2}, {name: "p99", unit: " µs"}}, measure: latency,
		},
		{name: "replay", what: "replaying a million packets", beside: "tshark printing the ACKNACK numbers", figures: rate(50), measure: replayOrTshark},
		{
			name: "growth-replay", what: "replaying 10 million packets", beside: "1 million", growth: true, measure: replayGrowth,
			figures: []figure{{name: "rate", unit: "/s", minRatio: sameRate}, {name: "peak resident", unit: " MB", under: 100}},
		},
		{
			name: "growth-backlog", what: "a backlog of 10 million samples of 100 B", beside: "1 million", growth: true, measure: backlogGrowth,
			figures: []figure{
				{name: "peak resident", unit: " MB", under: 300},
				{name: "restart", unit: " s", under: 5},
				{name: "catch-up", unit: "/s", minRatio: sameRate},
			},
		},
		{
			name: "growth-idle", what: "idling with 100 topics", beside: "10 topics", growth: true, measure: idleGrowth,
			figures: []figure{{name: "processor", unit: "% of a core", under: 1}, {name: "peak resident", unit: " MB", under: 60}},
		},
	}
}

// sameRate is the ratio from which two rates count as the same.
const sameRate = 0.9

// tenfold is the size of a growth row's side.
func (s side) tenfold(usual int) int {
	if s == ackdSide {
		return 10 * usual
	}
	return usual
}

func megabytes(bytes int64) float64 { return float64(bytes) / 1e6 }
