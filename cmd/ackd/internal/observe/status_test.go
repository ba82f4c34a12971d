package observe

import (
	"testing"
	"time"

	"ackd/cmd/ackd/internal/report"
)

// Wherever a status yields, writers may come, write and be forgotten.
func TestTrafficGoesOnWhileAStatusIsBuilt(t *testing.T) {
	const writers = 6
	for at, yields := 1, 1; at <= yields; at++ {
		s := newScene(t, Options{Source: Daemon})
		for range writers {
			stream := s.stream(deadline(time.Second), bySource)
			stream.write(1, 0, 0)
			stream.w.Participant.Leave()
		}
		yields = 0
		r := s.observer.Status(s.Now, report.Ledger{}, func() {
			if yields++; yields == at {
				s.Wait(time.Hour)
				s.stream(deadline(time.Second), bySource).write(1, 0, 0)
			}
		})
		if at == 1 && yields < 2 || len(r.Writers) > writers {
			t.Errorf("with traffic at yield %d of %d, the status has %d writers", at, yields, len(r.Writers))
		}
		if o := s.observer; len(o.writers) != 1 {
			t.Errorf("with traffic at yield %d, %d writers are remembered, want the new one", at, len(o.writers))
		}
	}
}
