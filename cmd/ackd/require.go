package main

import (
	"encoding/json"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/control"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
)

func newRequireCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "require",
		Short: "Change the roles of the running daemon",
		Long: `Require changes the roles of the running daemon. Its changes are stored, and stand
over flags and files until they are undone.

A SPEC is ROLE[:QUORUM][@TOPIC]. With no topic, a role covers each topic on which
it has ever had a reliable reader.`,
		Example: `  ackd require add --data /var/lib/ackd audit:2@readings
  ackd require remove --data /var/lib/ackd audit
  ackd require list --data /var/lib/ackd`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(
		newOverrideCommand("add", "Require a role, for all that is stored and all that follows", false),
		newOverrideCommand("remove", "Stop requiring a role, and release what only it was owed", true),
		newRequireListCommand(),
	)
	return cmd
}

func newOverrideCommand(verb, short string, removed bool) *cobra.Command {
	var dir string
	cmd := &cobra.Command{
		Use:     verb + " --data DIR SPEC",
		Short:   short,
		Example: "  ackd require " + verb + " --data /var/lib/ackd audit@readings",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			spec, err := required.ParseSpec(args[0])
			if err != nil {
				return err
			}
			list, err := control.NewClient(dir).Override(cmd.Context(), required.Override{Spec: spec, Removed: removed})
			if err != nil {
				return err
			}
			return writeRequirements(cmd.OutOrStdout(), list)
		},
	}
	registerData(cmd, &dir)
	return cmd
}

func newRequireListCommand() *cobra.Command {
	var dir string
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "list --data DIR",
		Short:   "Show the requirements in force, and where each came from",
		Example: "  ackd require list --data /var/lib/ackd",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			list, err := control.NewClient(dir).Requirements(cmd.Context())
			switch {
			case err != nil:
				return err
			case asJSON:
				return json.NewEncoder(cmd.OutOrStdout()).Encode(append([]required.Listed{}, list...))
			}
			return writeRequirements(cmd.OutOrStdout(), list)
		},
	}
	registerData(cmd, &dir)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the list as JSON")
	return cmd
}

func writeRequirements(w io.Writer, list []required.Listed) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, l := range list {
		spec := report.Safe(l.Spec.String())
		if l.Removed {
			spec = "except " + spec
		}
		fmt.Fprintf(table, "%s\tfrom %s\n", spec, report.Safe(l.Origin))
	}
	if len(list) == 0 {
		fmt.Fprintln(table, "no role is required")
	}
	return table.Flush()
}
