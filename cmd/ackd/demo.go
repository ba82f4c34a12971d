package main

import (
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/demo"
	"ackd/cmd/ackd/internal/report"
)

func newDemoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Show a subscriber that leaves, returns and misses nothing",
		Long: `Demo runs a publisher, two subscribers and the daemon, and tells what happens when
the subscribers leave and return. It takes a few seconds and needs no privilege and
no other software. It stays on loopback, in an unused domain from 215 up.

The exit status is 1 if the required subscriber did not get each sample once and in order.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGTERM, os.Interrupt)
			defer stop()
			out := cmd.OutOrStdout()
			err := demo.Run(ctx, out, report.Style{Color: wantsColor(out)})
			if errors.Is(err, demo.ErrUndelivered) {
				return errVerdict
			}
			return err
		},
	}
}
