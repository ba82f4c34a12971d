package daemon

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"reflect"
	"sync"
	"time"

	"ackd/ack"
	"ackd/capture"
	"ackd/cmd/ackd/internal/observe"
	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/tapping"
	"ackd/ebpf"
	"ackd/required"
)

// A tap takes other programs' packets from the kernel to the tracker, where the engine
// reads its verdicts. The observer only listens, and reads for the report.
type tap struct {
	sharedTracker
	kernel *ebpf.Tap // nil if there is none

	// The tracker's lock guards these too.
	input    *observe.Input
	observer *observe.Observer
	rules    required.Rules
	whyOff   string // why it is not watching

	settingOwn sync.Mutex
	// overhear, if set, is shown each datagram, with no lock held.
	overhear func(*ack.Packet)
}

func newTap(rules required.Rules) *tap {
	t := &tap{sharedTracker: sharedTracker{tracker: ack.NewTracker()}, rules: rules, whyOff: "the tap is turned off"}
	t.input = observe.NewInput(observe.Daemon, t.tracker)
	t.observer = observe.Of(t.input, observe.Options{Rules: rules})
	return t
}

// open attaches the tap. Only a mechanism that was asked for by name must work.
func (t *tap) open(options ebpf.Options, log *slog.Logger) (err error) {
	options.AwaitInterfaces = true
	switch t.kernel, err = ebpf.Open(options); {
	case err == nil:
		t.watching.Store(true)
	case options.Path != ebpf.Auto:
		return fmt.Errorf("open the tap: %w", err)
	default:
		t.whyOff = err.Error()
		log.Warn("running with no tap, so readers on the direct path are unobservable: see 'ackd doctor'", "cause", err)
	}
	return nil
}

// setOwn keeps the daemon's own traffic out of the tap. It is called at each change of
// address, since another host may get an address that this one has given up, and its
// traffic must be seen.
func (t *tap) setOwn(own func() []netip.AddrPort) error {
	if !t.Watching() {
		return nil
	}
	t.settingOwn.Lock() // the addresses of two domains change at once, and the later list must win
	defer t.settingOwn.Unlock()
	return t.kernel.SetOwn(own())
}

// follow takes frames until read fails. A loss comes with the frame after it, and so
// reaches the tracker first, and at that frame's time, however late it is read.
func (t *tap) follow(read func() (frame capture.Frame, lost uint64, err error), log *slog.Logger) {
	var frame capture.Frame
	var lost uint64
	var err error
	for frame, lost, err = read(); err == nil; frame, lost, err = read() {
		frame.Dropped = lost
		t.mu.Lock()
		t.input.Frame(&frame)
		t.mu.Unlock()
		if t.overhear != nil {
			t.overhear(t.input.Packet())
		}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.watching.Store(false)
	if t.whyOff = err.Error(); !errors.Is(err, io.EOF) {
		log.Error("the tap has failed, so readers on the direct path are unobservable", "cause", err)
	}
}

// tick lets the tracker forget, and has the report go by the rules in force.
func (t *tap) tick(now time.Time, rules required.Rules) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.input.Tick(now)
	if !reflect.DeepEqual(rules, t.rules) {
		t.rules = rules
		t.observer.SetRules(rules)
	}
}

// status builds the daemon's report from its ledger and the traffic.
func (t *tap) status(ledger report.Ledger) (r report.Report) {
	inTurns(&t.mu, func(yield func()) {
		r = t.observer.Status(time.Now(), ledger, yield)
		r.Tap = &report.Tap{Path: "none", Reason: t.whyOff}
	})
	if t.Watching() {
		r.Tap = tapping.Report(t.kernel)
	}
	return r
}

func (t *tap) mechanism() string {
	if t.kernel == nil {
		return "none"
	}
	return t.kernel.Path().String()
}

func (t *tap) stop() {
	if t.kernel != nil {
		t.kernel.Stop()
	}
}

func (t *tap) close() error {
	if t.kernel == nil {
		return nil
	}
	return t.kernel.Close()
}
