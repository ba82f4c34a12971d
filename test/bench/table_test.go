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
		{figure{}, false, []string{"40", "20", "0.80", "0.50-3.00"}},
		{figure{unit: " B", alone: true}, false, []string{"40 B", "", "", ""}},
		{figure{}, true, []string{"FAILED", "", "", ""}},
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

func TestFiguresHaveThreeDigits(t *testing.T) {
	for value, want := range map[float64]string{0: "0/s", 1.2345: "1.23/s", 999.7: "1,000/s", 61_549: "61,500/s", 1_674_000: "1.67 million/s"} {
		if got := rate.format(value); got != want {
			t.Errorf("%g reads %q, want %q", value, got, want)
		}
	}
}
