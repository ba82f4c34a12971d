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
	// rounds is 3 if it is zero. A row that is slow or steady has fewer.
	rounds int
}

// figure is a quantity. Its name is empty if its row has no other.
type figure struct {
	name, unit string
	alone      bool // the peer has nothing like it
}

var (
	rate     = figure{unit: "/s"}
	resident = figure{name: "peak resident", unit: " MB"}
	restart  = figure{name: "ready after `kill -9`", unit: " s"}
)

// load is a number of samples, each with a text of a size.
type load struct{ count, size int }

func (l load) sizeOption() string { return fmt.Sprint("--size=", l.size) }

// The counts let the slower side of each row take a few seconds.
func rows() []row {
	return []row{
		holdRow("hold-100", "100 B", load{150_000, 100}),
		holdRow("hold-1k", "1 KB", load{150_000, 1000}),
		holdRow("hold-60k", "60 KB", load{6000, 60_000}),
		{name: "hold-ddsperf", what: "Holding from `ddsperf pub size 1k`", beside: "`ddsperf sub`", figures: []figure{rate}, measure: holdDDSPerf},
		costRow("cost-1k", "1 KB at 1,000 a second", smallSamples, away),
		costRow("cost-mix-away", "A robot's mix", robotMix, away),
		costRow("cost-mix-direct", "A robot's mix", robotMix, direct),
		costRow("cost-mix-brokered", "A robot's mix", robotMix, brokered),
		catchUpRow("catchup-100", "100 B", lab.Cyclone, load{150_000, 100}, 0),
		catchUpRow("catchup-1k", "1 KB", lab.Cyclone, load{25_000, 1000}, 0),
		catchUpRow("catchup-60k", "60 KB", lab.Cyclone, load{1500, 60_000}, 0),
		catchUpRow("catchup-loss-cyclone", "1 KB", lab.Cyclone, load{5000, 1000}, 5),
		catchUpRow("catchup-fastdds", "1 KB", lab.FastDDS, load{10_000, 1000}, 0),
		catchUpRow("catchup-loss-fastdds", "1 KB", lab.FastDDS, load{5000, 1000}, 5),
		{
			name: "direct", what: "Publishing 1 KB to a direct reader, with ackd running", beside: "A second Cyclone DDS reader",
			figures: []figure{rate}, measure: publishDirect,
		},
		{
			name: "latency", what: "Brokered latency at 1,000 a second", beside: "Direct latency plus one sync",
			figures: []figure{{name: "median", unit: " µs"}, {name: "p99", unit: " µs"}}, measure: latency,
		},
		{
			name: "replay", what: "`replay` of a million packets", beside: "tshark printing the ACKNACK numbers",
			figures: []figure{rate}, rounds: 1, measure: replayOrTshark,
		},
		{
			name: "growth-replay", what: "`replay` of 1 and 10 million packets", growth: true, rounds: 1, measure: replayGrowth,
			figures: []figure{{name: "rate", unit: "/s"}, resident},
		},
		{
			name: "growth-backlog", what: "A backlog of 1 and 10 million samples of 100 B", growth: true, rounds: 1, measure: backlogGrowth,
			figures: []figure{resident, restart, {name: "catch-up", unit: "/s"}},
		},
		{
			name: "growth-share", what: "The same as a share, of every second sample", growth: true, rounds: 1, measure: shareGrowth,
			figures: []figure{resident, restart},
		},
		{
			name: "growth-idle", what: "Idle with 10 and 100 topics", growth: true, rounds: 1, measure: idleGrowth,
			figures: []figure{{name: "processor", unit: "% of a core"}, resident, {name: "written in 10 s", unit: " B"}},
		},
	}
}

// tenfold is the size of a growth row's side.
func (s side) tenfold(usual int) int {
	if s == ackdSide {
		return 10 * usual
	}
	return usual
}

func megabytes(bytes int64) float64 { return float64(bytes) / 1e6 }
