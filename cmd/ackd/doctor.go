package main

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/doctor"
)

func newDoctorCommand() *cobra.Command {
	var (
		options doctor.Options
		servers serverFlags
		asJSON  bool
	)
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Say what this host allows, and how to mend what it lacks",
		Long: `Doctor looks at the kernel, the capabilities, multicast, the socket buffers and
the disk, and gives the command that mends each lack. Run it as the user who will
run ackd. It changes nothing, but for a moment it taps loopback and writes a
small file. It listens for participants that ackd cannot reach: those with only
TCP or shared memory, or with DDS Security. It sends nothing, unless a Discovery
Server is named: it then joins that server to see if it answers.

The exit status is 0 if nothing is lacking, 1 if something is, and 2 on an error.`,
		Example: `  ackd doctor
  ackd doctor --interface eth0 --data /var/lib/ackd`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if options.Servers, options.BadServers, err = servers.load(); err != nil {
				return err
			}
			if err := loadDomain(cmd, &options.Domain); err != nil {
				return err
			}
			checks, err := doctor.Examine(options)
			if err != nil {
				return err
			}
			if asJSON {
				encoder := json.NewEncoder(cmd.OutOrStdout())
				encoder.SetIndent("", "  ")
				err = encoder.Encode(checks)
			} else {
				err = doctor.WriteText(cmd.OutOrStdout(), checks)
			}
			if err == nil && slices.ContainsFunc(checks, func(c doctor.Check) bool { return !c.OK }) {
				return errVerdict
			}
			return err
		},
	}
	servers.register(cmd)
	registerDomain(cmd, &options.Domain)
	flags := cmd.Flags()
	flags.StringVar(&options.Data, "data", ".", "look at the disk under the daemon's `DIR`")
	flags.StringArrayVarP(&options.Interfaces, "interface", "i", nil, "look only at the interface with this `NAME`; may repeat")
	// By default, Fast DDS 2.9 announces itself every 3 s.
	flags.DurationVar(&options.Listen, "listen", 3500*time.Millisecond, "listen for participants for this `TIME`; 0 does not")
	flags.BoolVar(&asJSON, "json", false, "print the checks as JSON")
	return cmd
}
