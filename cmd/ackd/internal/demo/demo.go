// Package demo plays ackd's story on loopback: a publisher, two subscribers that
// leave and return, and the real daemon. All that it tells is what they reported.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/daemon"
	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/when"
	"ackd/required"
	"ackd/rtps"
)

const (
	topic, role, partition = "readings", "logger", "held"

	// The readings that are written before, during and after the subscribers' absence.
	before, during, after = 5, 10, 5
	writeEvery            = 100 * time.Millisecond

	// patience is how long any one thing may take to happen.
	patience  = 10 * time.Second
	pollEvery = 10 * time.Millisecond
)

// ErrUndelivered says that the logger did not get each reading once and in order.
var ErrUndelivered = errors.New("the logger did not get every reading once and in order")

// stage is all that takes part.
type stage struct {
	narrator
	options   daemon.Options
	daemon    *daemon.Daemon
	publisher *publisher
	// Each subscriber has one entry for each time that it was started.
	loggers, displays []*subscriber
}

// Run tells the story to out, and leaves nothing behind.
func Run(ctx context.Context, out io.Writer, style report.Style) (err error) {
	dir, err := os.MkdirTemp("", "ackd-demo-")
	if err != nil {
		return fmt.Errorf("make a directory for the demo's store: %w", err)
	}
	s := newStage(out, style, dir)
	defer func() { err = errors.Join(err, s.close(), os.RemoveAll(dir)) }()
	return s.play(ctx, s.open, s.allPresent, s.absence, s.restart, s.comeBack)
}

func newStage(out io.Writer, style report.Style, dir string) *stage {
	spec := required.Spec{Role: role, Quorum: 1, Topic: topic}
	return &stage{narrator: narrator{out: out, color: style.Color, began: time.Now()}, options: daemon.Options{
		Storage: daemon.Storage{Dir: dir}, Network: daemon.Network{Local: true}, Name: "demo", Lease: lease,
		Rules: required.Rules{Topics: []required.TopicRule{spec.Rule("demo")}}, ServePartitions: []string{partition},
		Logger: slog.New(slog.DiscardHandler),
	}}
}

func (s *stage) play(ctx context.Context, acts ...func(context.Context) error) error {
	for _, act := range acts {
		if err := act(ctx); err != nil {
			return err
		}
	}
	return s.conclude(s.publisher.written, readingsOf(s.displays...), readingsOf(s.loggers...))
}

func (s *stage) open(ctx context.Context) error {
	domain, sockets, err := claimDomain()
	if err != nil {
		return err
	}
	publisher, err := startPublisher(domain, sockets)
	if err != nil {
		return err
	}
	s.publisher, s.options.Storage.Domain = publisher, domain
	s.introduce(domain)
	s.daemon, err = daemon.Start(ctx, s.options)
	return err
}

func (s *stage) allPresent(ctx context.Context) error {
	s.heading("Everyone is there")
	if err := s.subscribe(ctx); err != nil {
		return err
	}
	return s.publishToAll(ctx, before)
}

func (s *stage) absence(ctx context.Context) error {
	s.heading("Both subscribers stop, and the publisher goes on")
	s.logger().leave()
	s.display().leave()
	if err := await(ctx, "the publisher to see them leave", func() bool { return s.publisher.inStepWith(1) }); err != nil {
		return err
	}
	if err := s.publish(ctx, during); err != nil {
		return err
	}
	if err := await(ctx, "ackd to acknowledge", func() bool { return s.publisher.inStepWith(1) }); err != nil {
		return err
	}
	s.say("publisher", "is told that all is acknowledged, and keeps nothing")
	return s.sayHeld(ctx)
}

func (s *stage) restart(ctx context.Context) error {
	s.heading("ackd itself restarts")
	err := s.daemon.Stop(false)
	if s.daemon = nil; err != nil {
		return err
	}
	if s.daemon, err = daemon.Start(ctx, s.options); err != nil {
		return err
	}
	return s.sayHeld(ctx)
}

func (s *stage) comeBack(ctx context.Context) error {
	s.heading("The subscribers come back, as new readers")
	if err := s.subscribe(ctx); err != nil {
		return err
	}
	if err := s.awaitDelivery(ctx); err != nil {
		return err
	}
	s.sayReceived("display", s.display().received())
	s.sayReceived("logger", s.logger().received())
	return s.publishToAll(ctx, after)
}

func (s *stage) logger() *subscriber  { return s.loggers[len(s.loggers)-1] }
func (s *stage) display() *subscriber { return s.displays[len(s.displays)-1] }

// subscribe starts both subscribers, and waits until they have been discovered.
func (s *stage) subscribe(ctx context.Context) error {
	data := endpoint(rtps.DefaultReaderQoS())
	display, err := startSubscriber(s.options.Storage.Domain, data)
	if err != nil {
		return err
	}
	s.displays = append(s.displays, display)
	data.UserData, data.QoS.Partitions = rtps.UserData("role="+role+";member=demo;"), []string{partition}
	logger, err := startSubscriber(s.options.Storage.Domain, data)
	if err != nil {
		return err
	}
	s.loggers = append(s.loggers, logger)
	return await(ctx, "the publisher to find the display and ackd", func() bool { return s.publisher.inStepWith(2) })
}

func (s *stage) publish(ctx context.Context, n int) error {
	first := s.publisher.written + 1
	for range n {
		s.publisher.write()
		if !when.Sleep(ctx, writeEvery) {
			return context.Cause(ctx)
		}
	}
	s.say("publisher", "writes %s", ack.Range{First: first, Last: s.publisher.written})
	return nil
}

// publishToAll publishes, and tells what each subscriber then gets.
func (s *stage) publishToAll(ctx context.Context, n int) error {
	displayHad, loggerHad := len(s.display().received()), len(s.logger().received())
	if err := s.publish(ctx, n); err != nil {
		return err
	}
	if err := await(ctx, "the readings to be acknowledged", func() bool { return s.publisher.inStepWith(2) }); err != nil {
		return err
	}
	if err := s.awaitDelivery(ctx); err != nil {
		return err
	}
	s.sayReceived("display", s.display().received()[displayHad:])
	s.sayReceived("logger", s.logger().received()[loggerHad:])
	return s.sayHeld(ctx)
}

// awaitDelivery waits as 'ackd wait' does. What is then still owed shows in the end.
func (s *stage) awaitDelivery(ctx context.Context) error {
	_, err := s.daemon.Wait(ctx, patience)
	return err
}

func (s *stage) sayHeld(ctx context.Context) error {
	r, err := s.daemon.Report(ctx)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(r.Topics, func(t report.Topic) bool { return t.Name == topic })
	switch {
	case i < 0:
		return errors.New("ackd does not know the demo's topic")
	case r.Topics[i].Held > 0:
		s.say("ackd", "holds %s on disk for the logger", report.Count(r.Topics[i].Held, "reading"))
	default:
		s.say("ackd", "holds nothing")
	}
	return nil
}

func (s *stage) close() error {
	for _, sub := range slices.Concat(s.loggers, s.displays) {
		sub.leave()
	}
	if s.publisher != nil {
		defer s.publisher.leave() // last, as its port claims the domain
	}
	if s.daemon != nil {
		return s.daemon.Stop(true)
	}
	return nil
}

func readingsOf(lives ...*subscriber) (readings []rtps.SequenceNumber) {
	for _, s := range lives {
		readings = append(readings, s.received()...)
	}
	return readings
}

func await(ctx context.Context, what string, happened func() bool) error {
	for deadline := time.Now().Add(patience); !happened(); {
		if time.Now().After(deadline) {
			return fmt.Errorf("waited %s in vain for %s: does a firewall drop UDP on loopback?", patience, what)
		}
		if !when.Sleep(ctx, pollEvery) {
			return context.Cause(ctx)
		}
	}
	return nil
}
