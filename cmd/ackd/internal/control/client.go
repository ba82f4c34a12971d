package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"time"

	"ackd/cmd/ackd/internal/engine"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/required/store"
)

// ErrNotRunning is the cause when nothing answers in a data directory.
var ErrNotRunning = errors.New("no daemon is running")

// Client is the [Service] of the daemon that runs in a data directory.
type Client struct {
	dir  string
	http http.Client
}

var _ Service = (*Client)(nil)

// NewClient returns a client, which connects with each call.
func NewClient(dir string) *Client {
	c := &Client{dir: dir}
	c.http.Transport = &http.Transport{DialContext: c.dial, DisableKeepAlives: true}
	return c
}

func (c *Client) dial(ctx context.Context, _, _ string) (conn net.Conn, err error) {
	err = withAddress(c.dir, func(path string) error {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
		return err
	})
	if err != nil && !errors.Is(err, fs.ErrPermission) {
		return nil, ErrNotRunning
	}
	return conn, err
}

func call[Response, Request any](ctx context.Context, c *Client, route string, request Request) (response Response, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return response, err
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://ackd"+route, bytes.NewReader(body))
	if err != nil {
		return response, err
	}
	answer, err := c.http.Do(post)
	switch {
	case errors.Is(err, ErrNotRunning):
		return response, fmt.Errorf("%w in %s: start one with 'ackd run --data %[2]s'", ErrNotRunning, c.dir)
	case errors.Is(err, fs.ErrPermission):
		return response, fmt.Errorf("the daemon in %s is another user's: run this as that user, or as root", c.dir)
	case err != nil:
		return response, fmt.Errorf("the daemon in %s stopped before it answered: %w", c.dir, errors.Unwrap(err))
	}
	defer answer.Body.Close()
	if answer.StatusCode == http.StatusNotFound {
		return response, fmt.Errorf("the daemon in %s is an older ackd, which cannot answer this: restart it", c.dir)
	} else if answer.StatusCode != http.StatusOK {
		message, _ := io.ReadAll(answer.Body) // whatever has come is the best there is
		return response, errors.New(string(bytes.TrimSpace(message)))
	}
	return response, json.NewDecoder(answer.Body).Decode(&response)
}

// Report implements [Held].
func (c *Client) Report(ctx context.Context) (report.Report, error) {
	return call[report.Report](ctx, c, reportRoute, nothing{})
}

// Stored implements [Held].
func (c *Client) Stored(ctx context.Context, patterns []string) ([]engine.Stream, error) {
	return call[[]engine.Stream](ctx, c, storedRoute, patterns)
}

// Read implements [Held].
func (c *Client) Read(ctx context.Context, spans []store.Span) ([]store.Sample, error) {
	return call[[]store.Sample](ctx, c, readRoute, spans)
}

// Purge implements [Held].
func (c *Client) Purge(ctx context.Context, patterns []string) (map[string]int64, error) {
	return call[map[string]int64](ctx, c, purgeRoute, patterns)
}

// Wait implements [Service].
func (c *Client) Wait(ctx context.Context, timeout time.Duration) (engine.Standing, error) {
	return call[engine.Standing](ctx, c, waitRoute, timeout)
}

// Losses implements [Service].
func (c *Client) Losses(ctx context.Context, period time.Duration) ([]engine.Loss, error) {
	return call[[]engine.Loss](ctx, c, lossesRoute, period)
}

// Requirements implements [Service].
func (c *Client) Requirements(ctx context.Context) ([]required.Listed, error) {
	return call[[]required.Listed](ctx, c, requirementsRoute, nothing{})
}

// Override implements [Service].
func (c *Client) Override(ctx context.Context, o required.Override) ([]required.Listed, error) {
	return call[[]required.Listed](ctx, c, overrideRoute, o)
}

// Resend implements [Service].
func (c *Client) Resend(ctx context.Context, r Resend) (int64, error) {
	return call[int64](ctx, c, resendRoute, r)
}
