package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/daemon"
	"ackd/cmd/ackd/internal/report"
	"ackd/required/store/local"
)

// clusterTimeout is how long a command waits for NATS, and for its index.
const clusterTimeout = time.Minute

func newVerifyCommand() *cobra.Command {
	var where storageFlags
	var salvage, asJSON bool
	cmd := &cobra.Command{
		Use:   "verify --data DIR",
		Short: "Check every stored sample, and save what is intact of a damaged store",
		Long: `Verify reads the whole store and names what is damaged. Stop the daemon first,
unless its store is in NATS.

With --salvage, a damaged store is replaced by one with all that is intact. The
samples that are lost are counted as damaged, and the old store is kept beside it.

The exit status is 0 if the store is sound or has been salvaged, 1 if it is damaged,
and 2 for an error.`,
		Example: `  ackd verify --data /var/lib/ackd
  ackd verify --data /var/lib/ackd --salvage`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			storage, err := where.load(cmd)
			if err != nil {
				return err
			}
			audit, err := verify(cmd, storage, salvage)
			if errors.Is(err, local.ErrInUse) {
				return fmt.Errorf("%w: stop the daemon first", err)
			} else if err != nil {
				return err
			}
			if asJSON {
				err = json.NewEncoder(cmd.OutOrStdout()).Encode(audit)
			} else {
				printAudit(cmd.OutOrStdout(), audit, storage)
			}
			if err == nil && len(audit.Damage) > 0 && audit.Kept == "" {
				return errVerdict
			}
			return err
		},
	}
	where.register(cmd)
	cmd.Flags().BoolVar(&salvage, "salvage", false, "replace a damaged store by one with all that is intact")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	cmd.MarkFlagsMutuallyExclusive("salvage", "nats")
	return cmd
}

func verify(cmd *cobra.Command, storage daemon.Storage, salvage bool) (daemon.Audit, error) {
	ctx, cancel := context.WithTimeout(cmd.Context(), clusterTimeout)
	defer cancel()
	audit, err := daemon.Verify(ctx, storage, warningsOf(cmd))
	if err != nil || !salvage || len(audit.Damage) == 0 {
		return audit, err
	}
	if audit, err = daemon.Salvage(storage.Dir); err != nil {
		return audit, fmt.Errorf("the salvage has failed, and the store is as it was: %w", err)
	}
	return audit, nil
}

// warningsOf returns a log for a command that opens a store itself.
func warningsOf(cmd *cobra.Command) *slog.Logger {
	return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn}))
}

func printAudit(out io.Writer, audit daemon.Audit, storage daemon.Storage) {
	intact := report.Count(audit.Samples, "sample") + " and " + report.Count(audit.Records, "record")
	if len(audit.Damage) == 0 {
		fmt.Fprintf(out, "The store is sound: %s.\n", intact)
		return
	}
	const shown = 20
	for _, damage := range audit.Damage[:min(len(audit.Damage), shown)] {
		fmt.Fprintln(out, "damaged:", report.Safe(damage.String()))
	}
	if more := len(audit.Damage) - shown; more > 0 {
		fmt.Fprintf(out, "damaged: %d more, which --json lists\n", more)
	}
	fmt.Fprintf(out, "Intact: %s. Known to be lost: %s.\n", intact, report.Count(audit.Lost, "sample"))
	switch {
	case audit.Kept != "":
		fmt.Fprintf(out, "What is intact has been saved. The damaged store is now %s, and may be deleted.\n", audit.Kept)
	case storage.Cluster.URL == "" && audit.Samples+audit.Records > 0:
		fmt.Fprintf(out, "Save what is intact with 'ackd verify --data %s --salvage'.\n", storage.Dir)
	}
}
