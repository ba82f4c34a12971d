package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"path/filepath"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/export"
	"ackd/required"
	"ackd/required/store"
	"ackd/required/store/cluster"
	"ackd/required/store/local"
)

// Audit is what a reading of a whole store has shown.
type Audit struct {
	// Samples and Records are those that are intact.
	Samples int64 `json:"samples"`
	Records int64 `json:"records"`
	// Lost is the samples that are known to be damaged, or to have no topic.
	Lost   int64          `json:"lost"`
	Damage []local.Damage `json:"damage"`
	// Kept is where a salvage has put the damaged store.
	Kept string `json:"kept,omitempty"`
}

// Verify reads all of a store, and changes nothing in it. A local one must not be in use.
func Verify(ctx context.Context, storage Storage, log *slog.Logger) (Audit, error) {
	if options := storage.Cluster; options.URL != "" {
		options.Domain, options.ReadOnly, options.Logger = int(storage.Domain), true, log
		s, err := cluster.Open(ctx, options)
		if err != nil {
			return Audit{}, err
		}
		defer s.Close()
		return verifyShared(s)
	}
	dir := filepath.Join(storage.Dir, storeDir)
	findings, err := local.Verify(dir)
	if errors.Is(err, local.ErrDamaged) {
		return Audit{Damage: []local.Damage{{Place: "the whole store", Cause: err.Error()}}}, nil
	}
	audit := auditOf(findings)
	if err != nil || len(audit.Damage) > 0 {
		return audit, err
	}
	s, err := local.Open(dir, local.Options{ReadOnly: true})
	if err != nil {
		return audit, err
	}
	defer s.Close()
	_, _, err = audit.interpret(s, "verify")
	return audit, err
}

func auditOf(findings local.Findings) Audit {
	audit := Audit{Samples: findings.Samples, Records: findings.Records, Damage: append([]local.Damage{}, findings.Damage...)}
	for _, span := range findings.Lost {
		audit.Lost += span.Len()
	}
	return audit
}

func verifyShared(s store.Store) (Audit, error) {
	audit := Audit{Damage: []local.Damage{}}
	if err := s.Load(func(c store.Change) {
		audit.Records, audit.Samples = audit.Records+int64(len(c.Records)), audit.Samples+int64(len(c.Added))
	}); err != nil {
		return audit, err
	}
	ledger, _, err := audit.interpret(s, "verify")
	if err != nil {
		return audit, err
	}
	read := func(_ context.Context, spans []store.Span) ([]store.Sample, error) { return s.Read(spans) }
	for _, topic := range ledger.Topics() {
		unread := map[store.StreamID]*ack.Set{}
		for _, span := range topic.Stored() {
			if unread[span.Stream] == nil {
				unread[span.Stream] = &ack.Set{}
			}
			unread[span.Stream].Add(span.Range)
		}
		if err := export.Each(context.Background(), topic.Stored(), read, func(sample *store.Sample) error {
			unread[sample.Stream].Remove(ack.Range{First: sample.Number, Last: sample.Number})
			return nil
		}); err != nil {
			return audit, err
		}
		audit.noteUnread(s, topic.Name(), unread)
	}
	return audit, nil
}

// noteUnread counts the samples that could not be read, but for those that a
// daemon has delivered and removed meanwhile.
func (a *Audit) noteUnread(s store.Store, topic string, unread map[store.StreamID]*ack.Set) {
	var lost int64
	for _, numbers := range unread {
		if numbers.Empty() {
			continue
		}
		_ = s.Load(func(c store.Change) { // it has worked before, and makes no request
			for _, e := range c.Added {
				if unread[e.Stream] == numbers && numbers.Contains(e.Number) {
					lost++
				}
			}
		})
	}
	if lost > 0 {
		a.lose(lost, fmt.Sprintf("%d samples of %q", lost, topic), "they are listed, and cannot be read")
	}
}

func (a *Audit) lose(samples int64, place, cause string) {
	a.Samples, a.Lost = a.Samples-samples, a.Lost+samples
	a.Damage = append(a.Damage, local.Damage{Place: place, Cause: cause})
}

// interpret loads a store as the daemon with that id would. It notes as damage the
// records and samples that the daemon could not use, and returns the batch that deletes
// them.
func (a *Audit) interpret(s store.Store, id string) (*required.Ledger, store.Batch, error) {
	var unusable store.Batch
	ledger := required.NewLedger(time.Now(), id, required.Rules{})
	orphans := map[store.StreamID]int64{}
	err := s.Load(func(c store.Change) {
		for _, r := range c.Records {
			if err := ledger.Apply(store.Change{Records: []store.Record{r}}); err != nil {
				a.Records--
				a.lose(0, "a record", err.Error())
				unusable.Records = append(unusable.Records, store.Record{Key: r.Key})
			}
		}
		for i, e := range c.Added {
			if _, known := ledger.Source(e.Stream); !known {
				orphans[e.Stream]++
				continue
			}
			_ = ledger.Apply(store.Change{Added: c.Added[i : i+1]}) // only a record can fail
		}
	})
	for stream, n := range orphans {
		a.lose(n, fmt.Sprintf("%d samples of stream %s", n, stream), "no record says which topic they belong to")
		unusable.Removed = append(unusable.Removed, store.Span{Stream: stream, Range: ack.Range{Last: math.MaxInt64}})
	}
	return ledger, unusable, err
}
