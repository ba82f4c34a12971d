package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"ackd/cmd/ackd/internal/engine"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/required/store"
)

const (
	// settleTime lets in what was published just before a wait began.
	settleTime = 200 * time.Millisecond
	waitPoll   = 25 * time.Millisecond
	// changePatience is how long an operator's change may take to be stored.
	changePatience = 10 * time.Second
)

// Report returns a snapshot of all that the daemon knows.
func (d *Daemon) Report(context.Context) (report.Report, error) {
	r := d.witness.report(time.Now())
	r.Findings = append(r.Findings, d.network.plan().findings...)
	if d.served != nil {
		for _, f := range d.served.network.plan().findings {
			f.Message = "in the served domain, " + f.Message
			f.Advice = strings.Replace(f.Advice, "--interface", "--serve-interface", 1)
			r.Findings = append(r.Findings, f)
		}
	}
	if !d.step(func(now time.Time) { d.engine.Complete(now, &r) }) {
		return r, errStopped
	}
	r.Daemon.Version = d.options.Version
	return r, nil
}

// Wait returns once nothing published so far is owed to a role, or after the timeout.
func (d *Daemon) Wait(ctx context.Context, timeout time.Duration) (standing engine.Standing, err error) {
	deadline := time.Now().Add(timeout)
	pause(ctx, settleTime)
	var mark required.Mark
	err = d.await(ctx, waitPoll, func(now time.Time) bool {
		if mark == nil {
			mark = d.engine.Mark()
		}
		standing = d.engine.Standing(mark)
		return standing.Settled() || timeout > 0 && now.After(deadline)
	})
	return standing, err
}

// Requirements lists the requirements in force.
func (d *Daemon) Requirements(context.Context) (list []required.Listed, err error) {
	if !d.step(func(time.Time) { list = d.engine.Rules().List() }) {
		return nil, errStopped
	}
	return list, nil
}

// Override changes a requirement, and returns once that is stored.
func (d *Daemon) Override(ctx context.Context, o required.Override) ([]required.Listed, error) {
	list, err := d.Requirements(ctx)
	if err != nil {
		return nil, err
	}
	if o.Removed && !slices.ContainsFunc(list, func(l required.Listed) bool { return l.Spec.Role == o.Spec.Role }) {
		return nil, fmt.Errorf("no role %q is required: 'ackd require list' shows those that are", o.Spec.Role)
	}
	err = d.change(ctx, func(now time.Time) {
		d.engine.Override(now, o)
		d.witness.tick(now, d.engine.Rules())
	})
	if err != nil {
		return nil, err
	}
	d.log.Info("a requirement was changed", "spec", o.Spec.String(), "removed", o.Removed)
	return d.Requirements(ctx)
}

// Stored lists the samples of some topics.
func (d *Daemon) Stored(_ context.Context, patterns []string) (streams []engine.Stream, err error) {
	if !d.step(func(time.Time) { streams = d.engine.Stored(patterns) }) {
		return nil, errStopped
	}
	return streams, nil
}

// Read returns stored samples.
func (d *Daemon) Read(_ context.Context, spans []store.Span) ([]store.Sample, error) {
	return d.disk.Read(spans)
}

// Purge gives up the samples of some topics, and returns once that is stored.
func (d *Daemon) Purge(ctx context.Context, patterns []string) (purged map[string]int64, err error) {
	err = d.change(ctx, func(time.Time) { purged = d.engine.Purge(patterns) })
	return purged, err
}

func (d *Daemon) change(ctx context.Context, apply func(now time.Time)) error {
	ctx, cancel := context.WithTimeout(ctx, changePatience)
	defer cancel()
	err := d.durably(ctx, apply)
	if errors.Is(err, context.DeadlineExceeded) {
		return errors.New("the change is in force, but not yet stored: see 'ackd status'")
	}
	return err
}
