package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"ackd/cmd/ackd/internal/control"
	"ackd/cmd/ackd/internal/engine"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/required/store"
)

// Stopped is the store of a daemon that is not running. It opens no socket, and
// knows only the roles that 'ackd require' has stored.
type Stopped struct {
	disk   *disk
	engine *engine.Engine
}

var _ control.Held = (*Stopped)(nil)

// OpenStopped locks a data directory, and reads its store.
func OpenStopped(ctx context.Context, storage Storage, log *slog.Logger) (*Stopped, error) {
	if _, err := os.Stat(filepath.Join(storage.Dir, storeDir)); err != nil && storage.Cluster.URL == "" {
		return nil, fmt.Errorf("there is no store in %s: %w", storage.Dir, errors.Unwrap(err))
	}
	disk, err := openDisk(ctx, storage, log)
	if err != nil {
		return nil, err
	}
	config := engine.Config{
		ID: disk.id, Tracker: newTap(required.Rules{}), Logger: log,
		Listen: func(preferred uint16) (uint16, error) { return preferred, nil },
	}
	config.Participant.Self.Domain = storage.Domain
	e, err := engine.New(time.Now(), config, disk.Load)
	if err != nil {
		return nil, errors.Join(err, disk.Close())
	}
	if disk.shared != nil {
		go func() {
			for range disk.shared.Changes() { // drained, or the store would stop following the cluster
				continue
			}
		}()
	}
	return &Stopped{disk, e}, nil
}

// Report implements [control.Held].
func (s *Stopped) Report(context.Context) (report.Report, error) {
	return s.engine.Status(time.Now(), func() {}).Report, nil
}

// Stored implements [control.Held].
func (s *Stopped) Stored(_ context.Context, patterns []string) ([]engine.Stream, error) {
	return s.engine.Stored(patterns), nil
}

// Read implements [control.Held].
func (s *Stopped) Read(_ context.Context, spans []store.Span) ([]store.Sample, error) {
	return s.disk.Read(spans)
}

// Purge implements [control.Held]. It may be called once.
func (s *Stopped) Purge(_ context.Context, patterns []string) (map[string]int64, error) {
	purged := s.engine.Purge(patterns)
	if len(purged) == 0 {
		return purged, nil
	}
	return purged, s.disk.Commit(s.engine.Unwritten())
}

// Close unlocks the directory.
func (s *Stopped) Close() error { return s.disk.Close() }
