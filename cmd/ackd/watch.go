package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"ackd/cmd/ackd/internal/observe"
	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/tapping"
	"ackd/cmd/ackd/internal/watch"
	"ackd/ebpf"
)

type watchOptions struct {
	policy     policyFlags
	output     reportFlags
	tap        tapping.Flags
	interfaces []string
	duration   time.Duration
	file       string
}

func newWatchCommand() *cobra.Command {
	var o watchOptions
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Show live who is missing what, without sending anything",
		Long: `Watch follows the DDS traffic of this host, and shows each topic with its rate,
its required roles and the reader that lags most. It ends with the report that
replay would give. Run it on the writer's host, from before the applications
start. It needs Linux and some capabilities: see 'ackd doctor'.

The exit status is that of replay.`,
		Example: `  ackd watch --interface eth0 --require logger:2@readings
  ackd watch --duration 1m --json --write field.pcapng`,
		Args: cobra.NoArgs,
		RunE: o.run,
	}
	flags := cmd.Flags()
	flags.StringArrayVarP(&o.interfaces, "interface", "i", nil, "watch only loopback and the interface with this `NAME`; may repeat")
	flags.DurationVar(&o.duration, "duration", 0, "end after this long, and not only on Ctrl-C")
	flags.StringVarP(&o.file, "write", "w", "", "also save what is seen as a pcapng `FILE`")
	o.tap.Register(flags)
	o.policy.register(cmd)
	o.output.register(cmd)
	return cmd
}

func (o *watchOptions) run(cmd *cobra.Command, _ []string) error {
	switch {
	case o.duration < 0:
		return fmt.Errorf("--duration %v is negative", o.duration)
	case o.file == "-":
		return errors.New("--write needs a file, as the report goes to standard output")
	}
	config, err := o.policy.load()
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	tap, err := ebpf.Open(o.tap.Options(o.interfaces...))
	if errors.Is(err, os.ErrPermission) {
		return fmt.Errorf("%w\nRun it as root, or see 'ackd doctor' for how to grant just these", err)
	} else if err != nil {
		return err
	}
	defer tap.Close()

	r, err := o.follow(ctx, cmd, &watch.Session{
		Tap: tap, Observer: observe.New(observe.Options{Rules: config.Rules, Mode: observe.Tap, Topics: o.output.topics}),
	})
	if err != nil {
		return err
	}
	return o.output.finish(cmd, &r, config.Rules.Strict)
}

// follow runs a session, with its file and its display.
func (o *watchOptions) follow(ctx context.Context, cmd *cobra.Command, session *watch.Session) (_ report.Report, err error) {
	if o.file != "" {
		var file *os.File
		if file, err = os.Create(o.file); err != nil {
			return report.Report{}, fmt.Errorf("save the capture: %w", err)
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		session.Capture = file
	}
	if o.duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, o.duration)
		defer cancel()
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "watching by %s; Ctrl-C gives the report\n", session.Tap.Path())

	table := watch.Table{All: o.output.all || len(o.output.topics) > 0}
	switch out := cmd.OutOrStdout(); {
	case o.output.json:
	case isTerminal(out):
		screen := watch.OpenScreen(out, table, func() (int, int, error) { return term.GetSize(int(os.Stdout.Fd())) })
		defer screen.Close()
		session.Show = screen.Show
	default:
		session.Show = watch.NewLines(out, table).Show
	}
	return session.Run(ctx)
}
