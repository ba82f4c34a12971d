package main

import (
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"ackd/cmd/ackd/internal/daemon"
)

// logFlags say what the daemon logs, and how.
type logFlags struct{ level, format string }

func (f *logFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.level, "log-level", "info", "log from this `LEVEL` up: debug, info, warn or error")
	cmd.Flags().StringVar(&f.format, "log-format", "text", "the `FORMAT` of the log: text or json")
}

func (f *logFlags) load(cmd *cobra.Command) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(f.level)) != nil {
		return nil, fmt.Errorf("--log-level is %q: it must be debug, info, warn or error", f.level)
	}
	options := &slog.HandlerOptions{Level: level}
	switch f.format {
	case "text":
		return slog.New(daemon.LimitRate(slog.NewTextHandler(cmd.ErrOrStderr(), options))), nil
	case "json":
		return slog.New(daemon.LimitRate(slog.NewJSONHandler(cmd.ErrOrStderr(), options))), nil
	}
	return nil, fmt.Errorf("--log-format is %q: it must be text or json", f.format)
}
