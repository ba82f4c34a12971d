package daemon

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFloodOfOneMessageIsCutShortAndCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		log := slog.New(LimitRate(slog.NewTextHandler(&out, nil)))
		lines := func() int {
			defer out.Reset()
			return strings.Count(out.String(), "\n")
		}
		flood := func() {
			for i := range 1000 {
				log.With("peer", i).WithGroup("g").Info("flood")
			}
		}

		if flood(); lines() != logBurst {
			t.Errorf("the first burst was not %d lines", logBurst)
		}
		if log.Info("other"); lines() != 1 {
			t.Error("another message was held back")
		}
		time.Sleep(logInterval)
		if flood(); !strings.Contains(out.String(), "suppressed=950") || lines() != 1 {
			t.Error("a second later, there was not one line that counts the rest")
		}
		time.Sleep(time.Hour)
		if flood(); lines() != logBurst {
			t.Errorf("after a pause, the burst was not %d lines", logBurst)
		}
	})
}
