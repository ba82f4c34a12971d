// Package control carries commands to a running daemon, as JSON over HTTP on a
// Unix socket in its data directory. Whoever can open the socket may do anything.
package control

import (
	"context"
	"time"

	"ackd/cmd/ackd/internal/engine"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/required/store"
)

// Held is a store of held samples. With no patterns, a method is about every topic.
type Held interface {
	// Report returns the daemon's report.
	Report(ctx context.Context) (report.Report, error)
	// Stored lists the samples of the topics that fit one of the globs.
	Stored(ctx context.Context, patterns []string) ([]engine.Stream, error)
	// Read returns those samples of the spans that are still there.
	Read(ctx context.Context, spans []store.Span) ([]store.Sample, error)
	// Purge gives up the topics' samples durably, and returns how many each had.
	Purge(ctx context.Context, patterns []string) (map[string]int64, error)
}

// Service is what a running daemon offers.
type Service interface {
	Held
	// Wait returns once nothing published so far is owed to a role, or else after
	// the timeout, unless that is zero.
	Wait(ctx context.Context, timeout time.Duration) (engine.Standing, error)
	// Losses sums up what was given up for a role: see [engine.Engine.Losses].
	Losses(ctx context.Context, period time.Duration) ([]engine.Loss, error)
	// Requirements lists the requirements in force.
	Requirements(ctx context.Context) ([]required.Listed, error)
	// Override changes a requirement durably, and returns the new list.
	Override(ctx context.Context, o required.Override) ([]required.Listed, error)
	// Resend makes kept samples owed again durably, and returns how many.
	Resend(ctx context.Context, r Resend) (int64, error)
}

// Resend picks kept samples: see [engine.Engine.Resend].
type Resend struct {
	Role  string        `json:"role"`
	Topic string        `json:"topic,omitempty"`
	Since time.Duration `json:"since,omitempty"`
}

// The routes. Each takes one JSON value by POST, and returns one.
const (
	reportRoute       = "/v1/report"
	storedRoute       = "/v1/stored"
	readRoute         = "/v1/read"
	purgeRoute        = "/v1/purge"
	waitRoute         = "/v1/wait"
	lossesRoute       = "/v1/losses"
	requirementsRoute = "/v1/requirements"
	resendRoute       = "/v1/resend"
	overrideRoute     = "/v1/override"
)

type nothing struct{}
