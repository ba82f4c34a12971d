package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"ackd/capture"
	"ackd/cmd/ackd/internal/observe"
	"ackd/cmd/ackd/internal/report"
)

const (
	progressInterval = 250 * time.Millisecond
	// pipeGrace is how long an interrupted pipe may go on: Ctrl-C also stops the
	// capturing tool, which then writes out its last frames.
	pipeGrace = 500 * time.Millisecond
)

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
