package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/control"
	"ackd/cmd/ackd/internal/engine"
	"ackd/cmd/ackd/internal/report"
)

func newWaitCommand() *cobra.Command {
	var dir string
	var timeout time.Duration
	var strict bool
	cmd := &cobra.Command{
		Use:   "wait --data DIR",
		Short: "Wait until every required role has all that was published so far",
		Long: `Wait ends with status 0 once nothing published so far is owed to a role. What a
reader acknowledged before it left counts. A role that has never had its quorum of
readers is not success, even if nothing was published.

After the timeout it says who lacks what, and ends with status 1.`,
		Example: `  ros2 bag play run7 && ackd wait --data /var/lib/ackd --timeout 1m`,
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if timeout < 0 {
				return errors.New("--timeout cannot be negative")
			}
			standing, err := control.NewClient(dir).Wait(cmd.Context(), timeout)
			if err != nil {
				return err
			}
			if unverified := writeStanding(cmd.OutOrStdout(), standing); !standing.Settled() || strict && unverified {
				return errVerdict
			}
			return nil
		},
	}
	registerData(cmd, &dir)
	cmd.Flags().DurationVar(&timeout, "timeout", 0, "give up after this long (default never)")
	cmd.Flags().BoolVar(&strict, "strict", false, "also fail if samples were let go unverified")
	return cmd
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
