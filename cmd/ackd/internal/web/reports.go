package web

import (
	"context"
	"fmt"
	"time"

	"ackd/cmd/ackd/internal/report"
)

const (
	reportTimeout = 5 * time.Second
	// reportPause is the least time from the end of one report to the next.
	reportPause = 100 * time.Millisecond
	// samplePeriod is how often the history gets a report when no one asks.
	samplePeriod = 5 * time.Second
)

// A Source returns the daemon's present report, and does not touch it afterwards.
type Source func(context.Context) (report.Report, error)

// reports shares a Source among clients, so that no number of them can keep the
// daemon from its work.
type reports struct {
	source  Source
	history history

	turn           chan struct{} // held while the fields below are in use
	latest         *report.Report
	asked, arrived time.Time
}

func newReports(source Source) *reports {
	return &reports{source: source, turn: make(chan struct{}, 1)}
}

// fresh returns a report that is no older than the call. It must not be changed.
func (rs *reports) fresh(ctx context.Context) (*report.Report, error) {
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	r, err := rs.since(ctx, time.Now())
	if err != nil {
		return nil, fmt.Errorf("the daemon does not answer: %w", err)
	}
	return r, nil
}

func (rs *reports) since(ctx context.Context, called time.Time) (*report.Report, error) {
	select {
	case rs.turn <- struct{}{}:
		defer func() { <-rs.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if rs.latest != nil && rs.asked.After(called) {
		return rs.latest, nil
	}
	select {
	case <-time.After(time.Until(rs.arrived.Add(reportPause))):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	rs.asked = time.Now()
	r, err := rs.source(ctx)
	rs.latest, rs.arrived = nil, time.Now()
	if err != nil {
		return nil, err
	}
	rs.latest = &r
	rs.history.record(&r, rs.arrived)
	return &r, nil
}

// sample keeps the history going until ctx ends.
func (rs *reports) sample(ctx context.Context) {
	ticker := time.NewTicker(samplePeriod)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			_, _ = rs.fresh(ctx) // a failure only leaves a hole in the drawing
		case <-ctx.Done():
			return
		}
	}
}
