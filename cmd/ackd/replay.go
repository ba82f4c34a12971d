package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"ackd/capture"
	"ackd/cmd/ackd/internal/observe"
	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/web"
)

// replayGCPercent keeps the peak low while a large report is made. It costs
// little, as following packets allocates nothing.
const replayGCPercent = 40

type replayOptions struct {
	policy policyFlags
	output reportFlags
	html   string
}

func newReplayCommand() *cobra.Command {
	var o replayOptions
	cmd := &cobra.Command{
		Use:   "replay FILE...",
		Short: "Say from a packet capture who is missing what, and why",
		Long: `Replay reads pcap or pcapng files, plain or compressed, as one capture, and says
which role lacks which samples and which reader is the cause. "-" is standard
input. Capture on the writer's host, from before the applications start.

The exit status is 0 if nothing is held for a role, 1 if something is (with
--strict, or is uncertain) or a required role or topic was never seen, and 2 on
an error.`,
		Example: `  ackd replay --require logger:2@readings field.pcap
  ackd replay --require /recorder --html report.html robot-*.pcapng.zst
  tcpdump -i any -U -w - udp | ackd replay --require logger -`,
		Args: someArgs("name a capture file, or - for standard input (see 'ackd replay --help')"),
		RunE: o.run,
	}
	o.policy.register(cmd)
	o.output.register(cmd)
	cmd.Flags().StringVar(&o.html, "html", "", "also write the report, with charts, as one self-contained page to `FILE`")
	return cmd
}

func (o *replayOptions) run(cmd *cobra.Command, files []string) error {
	config, err := o.policy.load()
	if err != nil {
		return err
	}
	if err := o.checkPage(files); err != nil {
		return err
	}
	frames, err := capture.Open(files...)
	if err != nil {
		return err
	}
	ctx := cmd.Context()
	live := slices.ContainsFunc(files, isPipe)
	if live {
		var stop context.CancelFunc
		ctx, stop = signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
		defer stop()
	}
	debug.SetGCPercent(replayGCPercent)
	observer := observe.New(observe.Options{Rules: config.Rules, Topics: o.output.topics, Timeline: o.html != ""})
	r, err := (&replayer{frames: frames, observer: observer, live: live}).run(ctx, cmd.ErrOrStderr())
	if err != nil {
		return err
	}
	if o.html != "" {
		if err := writePage(o.html, files, &r); err != nil {
			return err
		}
		for i := range r.Writers {
			r.Writers[i].Timeline = nil
		}
	}
	return o.output.finish(cmd, &r, config.Rules.Strict)
}

func isPipe(path string) bool {
	info, err := os.Stat(path)
	return path == "-" || err == nil && !info.Mode().IsRegular()
}

// checkPage keeps a slip such as "--html *.pcap" from destroying a capture.
func (o *replayOptions) checkPage(files []string) error {
	if info, err := os.Stat(o.html); err != nil || !info.Mode().IsRegular() {
		return nil //nolint:nilerr // there is no file to destroy
	}
	frames, err := capture.Open(o.html)
	if err != nil {
		return nil //nolint:nilerr // it is no capture
	}
	frames.Close()
	return fmt.Errorf("--html would overwrite the capture %s: name the page first, as in --html report.html %s", o.html, files[0])
}

func writePage(path string, files []string, r *report.Report) error {
	names := make([]string, len(files))
	for i, file := range files {
		if names[i] = filepath.Base(file); file == "-" {
			names[i] = "standard input"
		}
	}
	page, err := os.Create(path)
	if err == nil {
		err = errors.Join(web.WritePage(page, strings.Join(names, ", "), r), page.Close())
	}
	if err != nil {
		return fmt.Errorf("write the page: %w", err)
	}
	return nil
}
