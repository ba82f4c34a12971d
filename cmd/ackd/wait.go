package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/control"
	"ackd/cmd/ackd/internal/engine"
	"ackd/cmd/ackd/internal/report"
)

var errSince = errors.New("--since must be above zero, as in --since 10m")

func newWaitCommand() *cobra.Command {
	var dir string
	var timeout, since time.Duration
	var strict, complete bool
	cmd := &cobra.Command{
		Use:   "wait --data DIR",
		Short: "Wait until every required role has all that was published so far",
		Long: `Wait ends with status 0 once nothing published so far is owed to a role. What a
reader acknowledged before it left counts. A role that has never had its quorum of
readers is not success, even if nothing was published.

After the timeout it says who lacks what, and ends with status 1.

A sample that was given up is no longer owed. Wait lists those, by topic and reason.
With --complete it ends with status 1 if there are any. Samples that are only
unverified are left to --strict.`,
		Example: `  ros2 bag play run7 && ackd wait --data /var/lib/ackd --timeout 1m
  ackd wait --data /var/lib/ackd --complete --since 10m`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case timeout < 0:
				return errors.New("--timeout cannot be negative")
			case since <= 0 && cmd.Flags().Changed("since"):
				return errSince
			}
			client, began := control.NewClient(dir), time.Now()
			standing, err := client.Wait(cmd.Context(), timeout)
			if err != nil {
				return err
			}
			if since > 0 { // it counts back from the start of the wait
				since = max(since, since+time.Since(began))
			}
			losses, err := client.Losses(cmd.Context(), since)
			if err != nil && complete {
				return err
			} else if err != nil { // the verdict does not rest on them
				cmd.PrintErrln("ackd: cannot tell what was given up:", err)
			}
			writeLosses(cmd.OutOrStdout(), losses)
			unverified := writeStanding(cmd.OutOrStdout(), standing)
			if !standing.Settled() || strict && unverified || complete && len(losses) > 0 {
				return errVerdict
			}
			return nil
		},
	}
	registerData(cmd, &dir)
	cmd.Flags().DurationVar(&timeout, "timeout", 0, "give up after this long (default never)")
	cmd.Flags().BoolVar(&strict, "strict", false, "also fail if samples were let go unverified")
	cmd.Flags().BoolVar(&complete, "complete", false, "also fail if samples were given up for a role")
	cmd.Flags().DurationVar(&since, "since", 0, "count what was given up from this long before the wait (default the daemon's start)")
	return cmd
}

func writeLosses(w io.Writer, losses []engine.Loss) {
	for _, loss := range losses {
		when := ""
		if loss.Earlier {
			when = ", at some time before the daemon's start"
		}
		fmt.Fprintf(w, "%s: %s given up as %s%s\n", cmp.Or(report.Safe(loss.Topic), "other topics"), report.Count(loss.Samples, "sample"), loss.Reason, when)
	}
}

func writeStanding(w io.Writer, standing engine.Standing) (unverified bool) {
	for _, absent := range standing.Absent {
		fmt.Fprintf(w, "waiting for %s\n", report.Safe(absent))
	}
	for _, s := range standing.Shortfalls {
		topic, role := report.Safe(s.Topic), report.Safe(s.Role)
		if !s.Owed.Empty() {
			fmt.Fprintf(w, "%s: role %s lacks %d samples of %s: %.200s\n", topic, role, s.Owed.Len(), s.Source, s.Owed)
		}
		if !s.Unverified.Empty() {
			unverified = true
			fmt.Fprintf(w, "%s: %d samples of %s are unverified for role %s: %.200s\n", topic, s.Unverified.Len(), s.Source, role, s.Unverified)
		}
	}
	if standing.Settled() {
		fmt.Fprintln(w, "nothing is owed to any role")
	}
	return unverified
}
