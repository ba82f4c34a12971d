package demo

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/rtps"
)

func wantInOrder(t *testing.T, story string, lines ...string) {
	t.Helper()
	rest := story
	for _, line := range lines {
		var found bool
		if _, rest, found = strings.Cut(rest, line); !found {
			t.Fatalf("the story lacks %q in its place:\n%s", line, story)
		}
	}
}

// Two at once also show that demos keep out of each other's domain.
func TestTheLoggerGetsWhatTheDisplayMisses(t *testing.T) {
	for _, name := range []string{"one", "another"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var story strings.Builder
			if err := Run(t.Context(), &story, report.Style{}); err != nil {
				t.Fatalf("%v, after:\n%s", err, &story)
			}
			wantInOrder(t, story.String(),
				"logger     gets 1-5\n", "holds 10 readings", "restarts", "holds 10 readings",
				"display    gets nothing\n", "logger     gets 6-15\n", "logger     gets 16-20\n", "holds nothing",
				"#####..........#####  10 of 20, never got 6-15\n", "####################  20 of 20, each once and in order\n")
		})
	}
}

func TestTheDemoFailsIfHeldReadingsAreLost(t *testing.T) {
	var story strings.Builder
	s := newStage(&story, report.Style{}, t.TempDir())
	purge := func(ctx context.Context) error {
		_, err := s.daemon.Purge(ctx, []string{topic})
		return err
	}
	err := s.play(t.Context(), s.open, s.allPresent, s.absence, purge, s.comeBack)
	if closed := s.close(); !errors.Is(err, ErrUndelivered) || closed != nil {
		t.Errorf("the demo ended with %v, and closed with %v", err, closed)
	}
	wantInOrder(t, story.String(), "logger     gets nothing\n", "logger   #####..........#####  10 of 20, never got 6-15\n")
}

func TestRepeatsAndDisorderAreFailuresToo(t *testing.T) {
	for want, readings := range map[string][]rtps.SequenceNumber{"with 1 repeat": {1, 2, 2, 3}, "out of order": {1, 3, 2}} {
		var story strings.Builder
		n := narrator{out: &story}
		if err := n.conclude(3, nil, readings); !errors.Is(err, ErrUndelivered) {
			t.Errorf("%v ends with %v", readings, err)
		}
		wantInOrder(t, story.String(), want)
	}
}

func TestAnInterruptedDemoLeavesNothingBehind(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
	defer cancel()
	err := Run(ctx, &strings.Builder{}, report.Style{})
	if left, _ := os.ReadDir(dir); !errors.Is(err, context.DeadlineExceeded) || len(left) > 0 {
		t.Errorf("it ended with %v, and left %v", err, left)
	}
}
