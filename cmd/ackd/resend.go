package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/control"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
)

func newResendCommand() *cobra.Command {
	var dir string
	var since time.Duration
	cmd := &cobra.Command{
		Use:   "resend --data DIR ROLE[@TOPIC]",
		Short: "Send a role the kept samples that it is not proven to have",
		Long: `A sample that a role probably got, but without proof, is kept on disk for a while.
Resend makes such samples owed again, and says how many. The running daemon then
delivers them, so the role may get some twice. TOPIC is a glob.`,
		Example: `  ackd resend --data /var/lib/ackd logger
  ackd resend --data /var/lib/ackd --since 10m '/recorder@/camera/*'`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			spec, err := required.ParseSpec(args[0])
			switch head, _, _ := strings.Cut(args[0], "@"); {
			case err != nil:
				return err
			case strings.Contains(head, ":"):
				return errors.New("resend takes no quorum: write ROLE[@TOPIC]")
			case since <= 0 && cmd.Flags().Changed("since"):
				return errSince
			}
			n, err := control.NewClient(dir).Resend(cmd.Context(), control.Resend{Role: spec.Role, Topic: spec.Topic, Since: since})
			if err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Role %s is owed %s again.\n", report.Safe(spec.Role), report.Count(n, "sample"))
			return err
		},
	}
	registerData(cmd, &dir)
	cmd.Flags().DurationVar(&since, "since", 0, "only the samples that came within this time, as in 10m")
	return cmd
}
