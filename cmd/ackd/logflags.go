package main

import (
	"fmt"
	"log/slog"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/daemon"
)

// logFlags say what the daemon logs, and how.
type logFlags struct {
	level, format string
	queue         *daemon.LogQueue
}

func (f *logFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.level, "log-level", "info", "log from this `LEVEL` up: debug, info, warn or error")
	cmd.Flags().StringVar(&f.format, "log-format", "text", "the `FORMAT` of the log: text or json")
}

// load puts a queue before standard error, for all that the command writes there from now on.
func (f *logFlags) load(cmd *cobra.Command) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(f.level)) != nil {
		return nil, fmt.Errorf("--log-level is %q: it must be debug, info, warn or error", f.level)
	}
	options := &slog.HandlerOptions{Level: level}
	f.queue = daemon.NewLogQueue(cmd.ErrOrStderr())
	var handler slog.Handler
	switch f.format {
	case "text":
		handler = slog.NewTextHandler(f.queue, options)
	case "json":
		handler = slog.NewJSONHandler(f.queue, options)
	default:
		return nil, fmt.Errorf("--log-format is %q: it must be text or json", f.format)
	}
	f.queue.Resumed = func(dropped int64) {
		slog.New(handler).Error("lines of the log were dropped, as they were not being read", "lines", dropped)
	}
	signal.Ignore(syscall.SIGPIPE) // or Go ends the process when the log's reader has gone
	cmd.Root().SetErr(f.queue)
	return slog.New(daemon.LimitRate(handler)), nil
}
