package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"ackd/cmd/ackd/internal/control"
	"ackd/cmd/ackd/internal/engine"
	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/when"
	"ackd/required"
	"ackd/required/store"
)

const (
	// settleTime lets in what was published just before a wait began.
	settleTime = 200 * time.Millisecond
	waitPoll   = 25 * time.Millisecond
	// changeTimeout is how long an operator's change may take to be stored.
	changeTimeout = 10 * time.Second
	// limitLogLines counts the lines that the log dropped, among what was refused.
	limitLogLines = "log_lines"
)

// Report returns all that the daemon knows. Packets are taken while it is built, so its
// parts may be some milliseconds apart.
func (d *Daemon) Report(context.Context) (report.Report, error) {
	d.reporting.Lock()
	defer d.reporting.Unlock()
	if !d.step(func(time.Time) {}) {
		return report.Report{}, errStopped
	}
	var ledger report.Ledger
	inTurns(&d.mu, func(yield func()) { ledger = d.engine.Status(time.Now(), yield) })
	d.reportHost(&ledger.Report)
	r := d.tap.status(ledger)
	if !d.tap.Watching() && hasDirectMember(r.Topics) {
		r.Findings = append(r.Findings, report.Finding{
			Kind: report.NoTap, Severity: report.Warning, Time: r.Start,
			Message: "the daemon has no tap, so nothing that a reader gets from a publisher can be proven: " + r.Tap.Reason,
			Advice:  "'ackd doctor' says which privileges a tap takes; readers on the brokered path need none",
		})
		report.SortFindings(r.Findings)
	}
	return r, nil
}

// hasDirectMember reports whether a tap is needed: only the direct path has a use for one.
func hasDirectMember(topics []report.Topic) bool {
	for _, t := range topics {
		for _, role := range t.Roles {
			if slices.ContainsFunc(role.Members, func(m report.Member) bool { return m.Path == report.Direct }) {
				return true
			}
		}
	}
	return false
}

// reportHost adds what the engine has no way to know.
func (d *Daemon) reportHost(r *report.Report) {
	r.Daemon.Version = d.options.Version
	r.Findings = slices.Concat(r.Findings, d.network.plan().findings, d.network.silentServers())
	if d.served != nil {
		for _, f := range d.served.network.plan().findings {
			f.Message = "in the served domain, " + f.Message
			f.Advice = strings.Replace(f.Advice, "--interface", "--serve-interface", 1)
			r.Findings = append(r.Findings, f)
		}
	}
	if dropped := d.options.LogDropped; dropped != nil && dropped() > 0 {
		if r.Refused == nil {
			r.Refused = map[string]int64{}
		}
		r.Refused[limitLogLines] = dropped()
		r.Findings = append(r.Findings, report.Finding{
			Kind: report.LogBlocked, Severity: report.Warning, Time: r.End,
			Message: fmt.Sprintf("%d lines of the log were dropped, as they were not being read", r.Refused[limitLogLines]),
			Advice:  "send standard error to a file or to the journal; ackd does not wait for its log",
		})
	}
}

// Wait returns once nothing published so far is owed to a role, or after the timeout.
func (d *Daemon) Wait(ctx context.Context, timeout time.Duration) (standing engine.Standing, err error) {
	deadline := time.Now().Add(timeout)
	when.Sleep(ctx, settleTime)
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

// Losses sums up what was given up for a role: see [engine.Engine.Losses].
func (d *Daemon) Losses(_ context.Context, period time.Duration) (losses []engine.Loss, err error) {
	if !d.step(func(now time.Time) { losses = d.engine.Losses(now, period) }) {
		return nil, errStopped
	}
	return losses, nil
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
	known := true
	if o.Removed && !d.step(func(now time.Time) { known = d.engine.Requires(o.Spec.Role, "") || d.engine.KeepsFor(now, o.Spec.Role) }) {
		return nil, errStopped
	}
	if !known {
		return nil, notRequired(o.Spec.Role, "")
	}
	err := d.change(ctx, func(now time.Time) {
		d.engine.Override(now, o)
		d.tap.tick(now, d.engine.Rules())
	})
	if err != nil {
		return nil, err
	}
	d.log.Info("a requirement was changed", "spec", o.Spec.String(), "removed", o.Removed)
	return d.Requirements(ctx)
}

// Resend makes kept samples owed again, and returns once that is stored.
func (d *Daemon) Resend(ctx context.Context, r control.Resend) (n int64, err error) {
	var known bool
	err = d.change(ctx, func(now time.Time) {
		known, n = d.engine.Requires(r.Role, r.Topic), d.engine.Resend(now, r.Role, r.Topic, r.Since)
	})
	if err == nil && !known {
		return 0, notRequired(r.Role, r.Topic)
	}
	d.log.Info("kept samples are owed again", "role", r.Role, "topic", r.Topic, "samples", n)
	return n, err
}

func notRequired(role, topic string) error {
	where := ""
	if topic != "" {
		where = fmt.Sprintf(" on a held topic that fits %q", topic)
	}
	return fmt.Errorf("no role %q is required%s: 'ackd require list' shows those that are", role, where)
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
	ctx, cancel := context.WithTimeout(ctx, changeTimeout)
	defer cancel()
	err := d.durably(ctx, apply)
	if errors.Is(err, context.DeadlineExceeded) {
		return errors.New("the change is in force, but not yet stored: see 'ackd status'")
	}
	return err
}
