package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"ackd/capture"
	"ackd/cmd/ackd/internal/observe"
	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/web"
)

const (
	progressInterval = 250 * time.Millisecond
	// pipeGrace is how long an interrupted pipe may go on: Ctrl-C also stops the
	// capturing tool, which then writes out its last frames.
	pipeGrace = 500 * time.Millisecond
	// replayGCPercent keeps the peak low while a large report is made. It costs
	// little, as following packets allocates nothing.
	replayGCPercent = 40
)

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
		Args: func(_ *cobra.Command, files []string) error {
			if len(files) == 0 {
				return errors.New("name a capture file, or - for standard input (see 'ackd replay --help')")
			}
			return nil
		},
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

// A replayer feeds a capture to an observer. It reads in a goroutine of its own,
// as a read from a pipe cannot be interrupted.
type replayer struct {
	frames   *capture.Reader
	live     bool // and so may be interrupted
	mu       sync.Mutex
	observer *observe.Observer // nil once the report is made
}

// run returns the report at the end of the capture, or soon after ctx has ended.
func (p *replayer) run(ctx context.Context, progress io.Writer) (report.Report, error) {
	done := make(chan error, 1)
	go func() { done <- p.feed() }()
	var tick, giveUp <-chan time.Time
	if isTerminal(progress) {
		tick = time.Tick(progressInterval)
		defer fmt.Fprint(progress, "\r\x1b[K")
	}
	for interrupted := ctx.Done(); ; {
		select {
		case err := <-done:
			if err != nil {
				return report.Report{}, err
			}
			return p.finish(p.frames.Warnings()), nil
		case <-interrupted:
			interrupted, giveUp = nil, time.After(pipeGrace)
		case <-giveUp:
			return p.finish(nil), nil
		case <-tick:
			if read, total := p.frames.Progress(); total > 0 {
				fmt.Fprintf(progress, "\r%d%% of %d MB", 100*read/total, total/1e6)
			} else {
				fmt.Fprintf(progress, "\r%.1f MB read; Ctrl-C gives the report so far", float64(read)/1e6)
			}
		}
	}
}

func (p *replayer) feed() error {
	defer p.frames.Close()
	if !p.live {
		return p.observer.Read(p.frames)
	}
	for {
		frame, err := p.frames.Next()
		if err != nil {
			if errors.Is(err, io.EOF) {
				return nil
			}
			return err
		}
		if !p.give(frame) {
			return nil
		}
	}
}

func (p *replayer) give(frame *capture.Frame) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.observer != nil {
		p.observer.Frame(frame)
	}
	return p.observer != nil
}

func (p *replayer) finish(flaws []capture.Warning) report.Report {
	p.mu.Lock()
	defer p.mu.Unlock()
	observer := p.observer
	p.observer = nil
	return observer.Report(observer.Finish(flaws))
}
