package daemon

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"ackd/ack"
	"ackd/cmd/ackd/internal/observe"
	"ackd/cmd/ackd/internal/report"
	"ackd/cmd/ackd/internal/tapping"
	"ackd/ebpf"
	"ackd/required"
	"ackd/rtps"
)

// witness is the tap and the observer that it feeds. It has a lock of its own, so
// that other programs' traffic does not hold up the engine.
type witness struct {
	tap      *ebpf.Tap
	watching atomic.Bool

	mu       sync.Mutex
	observer *observe.Observer
	rules    required.Rules
	absence  string // why it is not watching
}

func newWitness(rules required.Rules) *witness {
	return &witness{
		observer: observe.New(observe.Options{Rules: rules, Source: observe.Daemon}), rules: rules, absence: "the tap is turned off",
	}
}

// open attaches the tap. Only a path that was asked for by name must work.
func (w *witness) open(options ebpf.Options, own []netip.AddrPort, log *slog.Logger) (err error) {
	options.Own, options.AwaitInterfaces = own, true
	switch w.tap, err = ebpf.Open(options); {
	case err == nil:
		w.watching.Store(true)
	case options.Path != ebpf.Options{}.Path:
		return fmt.Errorf("open the tap: %w", err)
	default:
		w.absence = err.Error()
		log.Warn("running with no tap, so readers on the direct path are unobservable: see 'ackd doctor'", "cause", err)
	}
	return nil
}

// setOwn keeps the daemon's own traffic out of the tap. An address that the host has
// given up may be another's next, whose traffic must be seen.
func (w *witness) setOwn(own func() []netip.AddrPort) error {
	if !w.Watching() {
		return nil
	}
	w.mu.Lock() // the addresses of two domains change at once, and the later list must win
	defer w.mu.Unlock()
	return w.tap.SetOwn(own())
}

func (w *witness) follow(log *slog.Logger) {
	for w.tap != nil {
		frame, lost, err := w.tap.Read()
		w.mu.Lock()
		if err != nil {
			w.watching.Store(false)
			w.absence = err.Error()
		} else {
			w.observer.Lost(lost, time.Now())
			w.observer.Frame(&frame)
		}
		w.mu.Unlock()
		if err != nil {
			if !errors.Is(err, io.EOF) {
				log.Error("the tap has failed, so readers on the direct path are unobservable", "cause", err)
			}
			return
		}
	}
}

func (w *witness) stop() {
	if w.tap != nil {
		w.tap.Stop()
	}
}

func (w *witness) close() error {
	if w.tap == nil {
		return nil
	}
	return w.tap.Close()
}

func (w *witness) path() string {
	if w.tap == nil {
		return "none"
	}
	return w.tap.Path().String()
}

func (w *witness) report(now time.Time) report.Report {
	w.mu.Lock()
	r := w.observer.Report(now)
	r.Tap = &report.Tap{Path: "none", Reason: w.absence}
	w.mu.Unlock()
	if w.Watching() {
		r.Tap = tapping.Report(w.tap)
	}
	return r
}

func (w *witness) tick(now time.Time, rules required.Rules) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.observer.Tick(now)
	if !reflect.DeepEqual(rules, w.rules) {
		w.rules = rules
		w.observer.SetRules(rules)
	}
}

func (w *witness) tell(news func(*ack.Tracker)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	news(w.observer.Tracker())
}

func (w *witness) ignore(prefix rtps.GUIDPrefix) { w.tell(func(t *ack.Tracker) { t.Ignore(prefix) }) }

func (w *witness) Watching() bool { return w.watching.Load() }

func (w *witness) Verdict(writer, reader rtps.GUID, window ack.Range) (verdict ack.Verdict) {
	w.tell(func(t *ack.Tracker) { verdict = t.Verdict(writer, reader, window) })
	return verdict
}

func (w *witness) AddParticipant(now time.Time, data rtps.ParticipantData) {
	w.tell(func(t *ack.Tracker) { t.AddParticipant(now, data) })
}

func (w *witness) AddEndpoint(now time.Time, data rtps.EndpointData) {
	w.tell(func(t *ack.Tracker) { t.AddEndpoint(now, data) })
}

func (w *witness) AddNodes(payload []byte) {
	w.tell(func(t *ack.Tracker) { _ = t.Nodes().Update(payload) }) // the engine has parsed it
}

func (w *witness) Remove(now time.Time, entity rtps.GUID) {
	w.tell(func(t *ack.Tracker) { t.Remove(now, entity) })
}
