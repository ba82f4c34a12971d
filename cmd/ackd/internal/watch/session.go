// Package watch is the passive live view: it feeds a tap to an observer, and
// shows how the topics stand as it goes.
package watch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"ackd/capture"
	"ackd/cmd/ackd/internal/observe"
	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/tapping"
	"ackd/ebpf"
)

const refreshInterval = time.Second

// A Session is one run of the view.
type Session struct {
	Tap      *ebpf.Tap
	Observer *observe.Observer
	// Capture, if set, gets the frames and the losses as pcapng.
	Capture io.Writer
	// Show, if set, is called each second with the report so far. The tap is
	// read meanwhile, however long that takes.
	Show func(now time.Time, r *report.Report) error

	mu     sync.Mutex // of Observer and what follows
	writer *capture.Writer
	latest time.Time // of a frame
}

// Run watches until ctx ends, and returns the report. That is as of the last
// frame, as it is when the capture is replayed.
func (s *Session) Run(ctx context.Context) (report.Report, error) {
	if s.Capture != nil {
		s.writer = capture.NewWriter(s.Capture)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, s.Tap.Stop)
	fed := make(chan error, 1)
	go func() {
		fed <- s.feed()
		cancel()
	}()
	err := s.refresh(ctx)
	cancel()
	if err := errors.Join(err, <-fed); err != nil {
		return report.Report{}, err
	}
	if err := s.flush(); err != nil {
		return report.Report{}, err
	}
	s.Observer.Finish(nil)
	return s.report(cmp.Or(s.latest, time.Now())), nil
}

func (s *Session) feed() error {
	var (
		frame capture.Frame
		lost  uint64
		err   error
	)
	for {
		if frame, lost, err = s.Tap.Read(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return fmt.Errorf("read the tap: %w", err)
		}
		frame.Dropped = lost
		if err := s.take(&frame); err != nil {
			return err
		}
	}
}

func (s *Session) take(frame *capture.Frame) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.Observer.Frame(frame)
	s.latest = frame.Time
	if s.writer == nil {
		return nil
	}
	return saving(s.writer.WriteFrame(frame))
}

func (s *Session) refresh(ctx context.Context) error {
	for tick := time.Tick(refreshInterval); ; {
		if s.Show != nil {
			now := time.Now()
			r := s.report(now)
			if err := s.Show(now, &r); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return nil
		case <-tick:
		}
		if err := s.flush(); err != nil {
			return err
		}
	}
}

// flush keeps the capture readable while it grows, and after a kill.
func (s *Session) flush() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writer == nil {
		return nil
	}
	return saving(s.writer.Flush())
}

func saving(err error) error {
	if err != nil {
		return fmt.Errorf("save the capture: %w", err)
	}
	return nil
}

func (s *Session) report(now time.Time) report.Report {
	counts := tapping.Report(s.Tap)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.Observer.Tick(now)
	r := s.Observer.Report(now)
	r.Tap = counts
	return r
}
