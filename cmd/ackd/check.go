package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/config"
)

func newCheckCommand() *cobra.Command {
	var policy policyFlags
	cmd := &cobra.Command{
		Use:   "check FILE...",
		Short: "Check a configuration or an XML profile, and print what it means",
		Long: `Check reads a YAML configuration or Connext XML profile files as the daemon
would. It prints each topic with its roles and policies, and the XML that has
no effect. Faults and warnings go to standard error, with their lines.

The exit status is 0 if the file is good, and 2 if not.`,
		Example: `  ackd check /etc/ackd/ackd.yaml
  ackd check USER_QOS_PROFILES.xml --profile Plant::Readings
  ackd check site.xml application.xml`,
		Args:              someArgs("check takes a file, as in 'ackd check ackd.yaml'"),
		ValidArgsFunction: cobra.FixedCompletions(configExtensions, cobra.ShellCompDirectiveFilterFileExt),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := config.Load(args, policy.profile)
			if err != nil {
				return err
			}
			if len(c.Unused) > 0 {
				return errors.New(c.Unused[0].String())
			}
			for _, path := range args {
				fmt.Fprintf(cmd.OutOrStdout(), "%s is valid.\n", path)
			}
			err = c.Describe(cmd.OutOrStdout())
			for _, warning := range c.Warnings {
				fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
			}
			return err
		},
	}
	policy.registerProfile(cmd)
	return cmd
}
