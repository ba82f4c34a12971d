//go:build linux

package main

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

// result is what the runs of a row gave.
type result struct {
	row
	runs   map[side][][]float64 // by round, and then by figure
	failed bool
}

// values is one figure of one side, by round.
func (r result) values(s side, figure int) []float64 {
	var values []float64
	for _, run := range r.runs[s] {
		values = append(values, run[figure])
	}
	return values
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// format gives three significant digits.
func (f figure) format(value float64) string {
	rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.3g", value), 64) // it is a number
	switch {
	case rounded >= 1e6:
		return fmt.Sprintf("%g million%s", rounded/1e6, f.unit)
	case rounded >= 1e3:
		return fmt.Sprintf("%d,%03d%s", int(rounded)/1000, int(rounded)%1000, f.unit)
	}
	return fmt.Sprintf("%g%s", rounded, f.unit)
}

func describe(figures []figure, values []float64) string {
	var parts []string
	for i, f := range figures {
		parts = append(parts, strings.TrimSpace(f.name+" "+f.format(values[i])))
	}
	return strings.Join(parts, ", ")
}

// cells is ackd's figure, the peer's, the ratio and its range.
func (r result) cells(index int) []string {
	cells := make([]string, 4)
	if r.failed {
		cells[0] = "FAILED"
		return cells
	}
	f, ackd, peer := r.figures[index], r.values(ackdSide, index), r.values(peerSide, index)
	if f.alone {
		peer = nil
	}
	for i, values := range [][]float64{ackd, peer} {
		if len(values) > 0 {
			cells[i] = f.format(median(values))
		}
	}
	if len(ackd) == 0 || len(ackd) != len(peer) {
		return cells
	}
	var ratios []float64
	for round := range ackd {
		ratios = append(ratios, ackd[round]/peer[round])
	}
	cells[2] = fmt.Sprintf("%.2f", median(ratios))
	if len(ratios) > 1 {
		cells[3] = fmt.Sprintf("%.2f-%.2f", slices.Min(ratios), slices.Max(ratios))
	}
	return cells
}

// writeTables writes Markdown: the rows that have a peer, and then those of growth.
func writeTables(w io.Writer, results []result) {
	var peers, growth [][]string
	for _, r := range results {
		for i, f := range r.figures {
			what, beside, cells := strings.TrimSuffix(r.what+": "+f.name, ": "), r.beside, r.cells(i)
			if i > 0 {
				what, beside = "The same: "+f.name, ""
			}
			if r.growth {
				growth = append(growth, []string{what, cells[1], cells[0]})
			} else {
				peers = append(peers, append([]string{what, beside}, cells...))
			}
		}
	}
	writeTable(w, []string{"What", "Beside", "ackd", "Peer", "Ratio", "Range"}, peers)
	writeTable(w, []string{"What", "Usual", "Ten times that"}, growth)
}

func writeTable(w io.Writer, header []string, lines [][]string) {
	if len(lines) == 0 {
		return
	}
	fmt.Fprintf(w, "| %s |\n|%s\n", strings.Join(header, " | "), strings.Repeat("---|", len(header)))
	for _, cells := range lines {
		fmt.Fprintf(w, "| %s |\n", strings.Join(cells, " | "))
	}
	fmt.Fprintln(w)
}
