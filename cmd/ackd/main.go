// Command ackd gives DDS and ROS 2 systems required subscriptions: it holds
// samples for named readers that are away, and delivers them when they return.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/daemon"
)

//go:generate go test -run TestCommandReferenceIsCurrent -update

// exitError is the status of a command that could not do its work. Status 1 is
// left for an answer of "no".
const exitError = 2

// errVerdict ends a command with status 1, after it has printed why.
var errVerdict = errors.New("negative verdict")

func main() {
	os.Exit(execute())
}

func execute() int {
	root := newRootCommand()
	err := root.ExecuteContext(context.Background())
	if queue, ok := root.ErrOrStderr().(*daemon.LogQueue); ok {
		defer queue.Flush()
	}
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errVerdict):
		return 1
	default:
		fmt.Fprintln(root.ErrOrStderr(), "ackd:", err)
		return exitError
	}
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "ackd",
		Short:         "Required subscriptions for DDS and ROS 2, from the network",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see '%s --help')", err, cmd.CommandPath())
	})
	root.AddCommand(
		newDemoCommand(),
		newRunCommand(),
		newStatusCommand(),
		newWaitCommand(),
		newRequireCommand(),
		newResendCommand(),
		newHeldCommand(),
		newVerifyCommand(),
		newReplayCommand(),
		newWatchCommand(),
		newDoctorCommand(),
		newCheckCommand(),
		newManCommand(),
	)
	return root
}

// someArgs requires one argument or more, and otherwise fails with a message.
func someArgs(message string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) == 0 {
			return errors.New(message)
		}
		return nil
	}
}
