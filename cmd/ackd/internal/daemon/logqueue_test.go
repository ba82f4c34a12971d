package daemon

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestALogThatIsNotReadCostsLinesAndNoTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lines = 10_000
		reader, pipe := io.Pipe()
		q, began := NewLogQueue(pipe), time.Now()
		q.Resumed = func(dropped int64) { fmt.Fprintln(q, "dropped", dropped) }
		for i := range lines {
			fmt.Fprintf(q, "%099d\n", i)
		}
		dropped := q.Dropped()
		if dropped < lines-2*maxQueuedLog/100 || time.Since(began) != 0 {
			t.Fatalf("%d lines were dropped, in %v", dropped, time.Since(began))
		}
		if q.Flush(); time.Since(began) != logTimeout {
			t.Errorf("Flush took %v", time.Since(began))
		}

		go func() { q.Flush(); pipe.Close() }()
		text, _ := io.ReadAll(reader)
		got := strings.Split(strings.TrimSpace(string(text)), "\n")
		if last := len(got) - 1; int64(last) != lines-dropped || got[last] != fmt.Sprint("dropped ", dropped) {
			t.Errorf("got %d lines and then %q, with %d dropped", last, got[last], dropped)
		}
	})
}

func TestLinesForAReaderThatHasGoneAreCounted(t *testing.T) {
	reader, pipe := io.Pipe()
	reader.Close()
	q := NewLogQueue(pipe)
	q.Resumed = func(int64) { t.Error("the log has not resumed") }
	fmt.Fprintln(q, "one")
	fmt.Fprintln(q, "two")
	if q.Flush(); q.Dropped() != 2 {
		t.Errorf("%d lines were dropped, want 2", q.Dropped())
	}
}
