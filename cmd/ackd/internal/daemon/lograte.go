package daemon

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

// Each message may come in a burst, and from then on at a steady rate.
const (
	logBurst    = 50
	logInterval = time.Second
)

// LimitRate keeps peers from flooding a log. The next line that gets through says
// how many of its kind were left out.
func LimitRate(next slog.Handler) slog.Handler {
	return limited{next, &allowances{byMessage: map[string]*allowance{}}}
}

type limited struct {
	slog.Handler
	*allowances
}

// allowances is bounded, as messages are constants and names go in attributes.
type allowances struct {
	mu        sync.Mutex
	byMessage map[string]*allowance
}

type allowance struct {
	refilled   time.Time // when the whole burst is available again
	suppressed int
}

func (a *allowances) admit(message string, now time.Time) (suppressed int, ok bool) {
	const maxMessages = 1024
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.byMessage[message] == nil {
		if len(a.byMessage) >= maxMessages {
			clear(a.byMessage)
		}
		a.byMessage[message] = &allowance{}
	}
	own := a.byMessage[message]
	if own.refilled.Before(now) {
		own.refilled = now
	}
	if own.refilled.Sub(now) > (logBurst-1)*logInterval {
		own.suppressed++
		return 0, false
	}
	suppressed, own.suppressed, own.refilled = own.suppressed, 0, own.refilled.Add(logInterval)
	return suppressed, true
}

func (l limited) Handle(ctx context.Context, r slog.Record) error {
	suppressed, ok := l.admit(r.Message, r.Time)
	if !ok {
		return nil
	}
	if suppressed > 0 {
		r = r.Clone()
		r.AddAttrs(slog.Int("suppressed", suppressed))
	}
	return l.Handler.Handle(ctx, r)
}

func (l limited) WithAttrs(attrs []slog.Attr) slog.Handler {
	return limited{l.Handler.WithAttrs(attrs), l.allowances}
}

func (l limited) WithGroup(name string) slog.Handler {
	return limited{l.Handler.WithGroup(name), l.allowances}
}
