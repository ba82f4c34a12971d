//go:build linux

package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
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

func (f figure) format(value float64) string {
	switch {
	case value >= 1e6:
		return fmt.Sprintf("%.2fM%s", value/1e6, f.unit)
	case value >= 1e4:
		return fmt.Sprintf("%.1fk%s", value/1e3, f.unit)
	case value >= 100:
		return fmt.Sprintf("%.0f%s", value, f.unit)
	}
	return fmt.Sprintf("%.3g%s", value, f.unit)
}

func describe(figures []figure, values []float64) string {
	var parts []string
	for i, f := range figures {
		parts = append(parts, f.name+" "+f.format(values[i]))
	}
	return strings.Join(parts, ", ")
}

// judge says what the figure is to reach, and whether it has.
func (f figure) judge(ackd, peer, ratio float64) string {
	var reach string
	var met bool
	switch {
	case f.minRatio > 0:
		reach, met = fmt.Sprintf("%gx or more", f.minRatio), ratio >= f.minRatio
	case f.maxRatio > 0:
		reach, met = fmt.Sprintf("%gx or less", f.maxRatio), ratio <= f.maxRatio
	case f.under > 0:
		reach, met = "under "+f.format(f.under), max(ackd, peer) < f.under
	default:
		return ""
	}
	if met {
		return reach + ": met"
	}
	return reach + ": SHORT"
}

// cells is ackd's figure, the peer's, the ratio, its range and the verdict.
func (r result) cells(index int) []string {
	cells := make([]string, 5)
	if r.failed {
		cells[4] = "FAILED"
		return cells
	}
	f, ackd, peer := r.figures[index], r.values(ackdSide, index), r.values(peerSide, index)
	for i, values := range [][]float64{ackd, peer} {
		if len(values) > 0 {
			cells[i] = f.format(median(values))
		}
	}
	if len(ackd) != len(peer) {
		return cells
	}
	var ratios []float64
	for round := range ackd {
		ratios = append(ratios, ackd[round]/peer[round])
	}
	cells[2] = fmt.Sprintf("%.2fx", median(ratios))
	if len(ratios) > 1 {
		cells[3] = fmt.Sprintf("%.2f-%.2f", slices.Min(ratios), slices.Max(ratios))
	}
	cells[4] = f.judge(median(ackd), median(peer), median(ratios))
	return cells
}

// writeTable writes Markdown that also lines up in a terminal.
func writeTable(w io.Writer, results []result) {
	table := tabwriter.NewWriter(w, 0, 0, 1, ' ', 0)
	line := func(cells ...string) { fmt.Fprintf(table, "| %s\t|\n", strings.Join(cells, "\t| ")) }
	header := []string{"Row", "Figure", "ackd", "Peer", "Ratio", "Range", "Reach", "Beside"}
	line(header...)
	line(slices.Repeat([]string{"---"}, len(header))...)
	for _, r := range results {
		for i, f := range r.figures {
			line(slices.Concat([]string{r.name, f.name}, r.cells(i), []string{r.beside})...)
		}
	}
	table.Flush()
}
