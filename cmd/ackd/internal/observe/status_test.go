package observe

import (
	"slices"
	"testing"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/rtps"
)

// Wherever a status yields, writers may come, write and be forgotten.
func TestTrafficGoesOnWhileAStatusIsBuilt(t *testing.T) {
	const writers = 6
	for at, yields := 1, 1; at <= yields; at++ {
		s := newScene(t, Options{Mode: Daemon})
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

func TestAStatusTakesRolesFromTheLedgerAndTrafficFromTheTap(t *testing.T) {
	spec, err := required.ParseSpec("absent@*")
	if err != nil {
		t.Fatal(err)
	}
	s := newScene(t, Options{Mode: Daemon, Rules: required.Rules{Topics: []required.TopicRule{spec.Rule("test")}}})
	stream := s.stream(deadline(time.Hour), bySource)
	for range 3 {
		stream.write(1, 0, 0)
	}
	neverSeen := func(f report.Finding) bool { return f.Kind == report.RoleNeverSeen }
	alone := s.observer.Status(s.Now, report.Ledger{}, func() {})
	if !slices.ContainsFunc(alone.Findings, neverSeen) {
		t.Fatalf("with an empty ledger, the findings are %v", alone.Findings)
	}

	seen, stored := alone.Writers[0], rtps.GUID{Entity: 2}
	ledger := report.Ledger{ByTopic: map[string]report.LedgerTopic{seen.Topic: {Held: true}}}
	ledger.Writers = []report.Writer{
		{Endpoint: report.Endpoint{GUID: stored}, Gone: true},
		{Endpoint: report.Endpoint{GUID: seen.GUID}, Gone: true, Last: 2, Required: []report.Required{{Satisfied: ack.SetOf(ack.Range{First: 1, Last: 2})}}},
	}
	r := s.observer.Status(s.Now, ledger, func() {})
	if len(r.Writers) != 2 || r.Writers[1].GUID != stored || slices.ContainsFunc(r.Findings, neverSeen) {
		t.Fatalf("got %+v", r)
	}
	if w := r.Writers[0]; w.Gone || w.Last != 3 || w.Required[0].Held.String() != "3" {
		t.Errorf("got %+v", w)
	}
}
