//go:build linux

package main

import (
	"slices"
	"testing"
)

func TestCellsGiveTheMedianOfTheRoundsRatios(t *testing.T) {
	runs := map[side][][]float64{ackdSide: {{10}, {60}, {40}}, peerSide: {{20}, {20}, {50}}}
	tests := []struct {
		figure figure
		failed bool
		want   []string
	}{
		// The ratio of the medians would be 2.
		{figure{minRatio: 0.9}, false, []string{"40", "20", "0.80x", "0.50-3.00", "0.9x or more: SHORT"}},
		{figure{minRatio: 0.8}, false, []string{"40", "20", "0.80x", "0.50-3.00", "0.8x or more: met"}},
		{figure{maxRatio: 0.7}, false, []string{"40", "20", "0.80x", "0.50-3.00", "0.7x or less: SHORT"}},
		{figure{under: 30}, false, []string{"40", "20", "0.80x", "0.50-3.00", "under 30: SHORT"}},
		{figure{minRatio: 0.1}, true, []string{"", "", "", "", "FAILED"}},
	}
	for _, test := range tests {
		r := result{row{figures: []figure{test.figure}}, runs, test.failed}
		if got := r.cells(0); !slices.Equal(got, test.want) {
			t.Errorf("%+v: got %q, want %q", test.figure, got, test.want)
		}
	}
}

func TestRowsAreSelectedByGlobAndAMisspeltOneIsRefused(t *testing.T) {
	if selected, err := selectRows(rows(), []string{"catchup-loss-*", "latency"}); err != nil || len(selected) != 3 {
		t.Errorf("got %d rows and %v, want 3", len(selected), err)
	}
	if _, err := selectRows(rows(), []string{"latency", "holdd"}); err == nil {
		t.Error("a name that fits no row was accepted")
	}
}
