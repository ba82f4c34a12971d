package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nkeys"
)

// complainEvery spaces the warnings about a cluster that stays away.
const complainEvery = 30 * time.Second

// lastingError is a failure that waiting will not mend.
type lastingError struct{ error }

func (e lastingError) Unwrap() error { return e.error }

// connection ends when the client loses its server, and with it the requests whose
// answers will never come.
type connection struct {
	context.Context
	end context.CancelFunc
}

func (s *Store) nextConnection() {
	ctx, end := context.WithCancel(s.ctx)
	if last := s.connection.Swap(&connection{ctx, end}); last != nil {
		last.end()
	}
}

// persist tries a step of Open until it works, fails for good, or ctx ends.
func (s *Store) persist(ctx context.Context, step func(context.Context) error) error {
	var complained time.Time
	for {
		err := step(ctx)
		if _, lasting := errors.AsType[lastingError](err); lasting || err == nil {
			return err
		}
		if ctx.Err() == nil && time.Since(complained) > complainEvery {
			s.log.Warn("waiting for the NATS cluster", "error", err)
			complained = time.Now()
		}
		if !sleep(ctx, retryInterval) {
			return err
		}
	}
}

func (s *Store) connect(context.Context) error {
	options, err := s.connectOptions()
	if err != nil {
		return lastingError{err}
	}
	conn, err := nats.Connect(s.options.URL, options...)
	if refused(err) {
		return lastingError{err}
	}
	if err != nil {
		return err
	}
	s.conn = conn
	s.js, err = jetstream.New(conn, jetstream.WithDefaultTimeout(requestTimeout))
	return err
}

// refused reports whether a server and this client did not accept each other.
func refused(err error) bool {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return untrusted || errors.Is(err, nats.ErrAuthorization) || errors.Is(err, nats.ErrAuthExpired) ||
		errors.Is(err, nats.ErrSecureConnWanted) || err != nil && strings.Contains(err.Error(), "remote error: tls")
}

func (s *Store) connectOptions() ([]nats.Option, error) {
	o := s.options
	if err := checkURLs(o.URL); err != nil {
		return nil, err
	}
	options := []nats.Option{
		nats.Name(strings.TrimSpace("ackd " + o.Daemon)),
		nats.MaxReconnects(-1),
		nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(retryInterval),
		nats.ReconnectBufSize(-1), // a write that has failed must not land later
		nats.SetCustomDialer(&s.link),
		nats.PingInterval(time.Second),
		nats.MaxPingsOutstanding(unansweredPings),
		nats.Timeout(linkSilence),
		nats.FlusherTimeout(10 * time.Minute), // a slow link may take that long over one message
		nats.NoCallbacksAfterClientClose(),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			s.nextConnection()
			s.log.Warn("the connection to NATS is lost", "error", err)
		}),
		// The address is logged, as the URL may hold a token.
		nats.ReconnectHandler(func(c *nats.Conn) { s.log.Info("connected to NATS again", "server", c.ConnectedAddr()) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { s.log.Warn("NATS", "error", err) }),
	}
	if o.CredsFile != "" {
		options = append(options, nats.UserCredentials(o.CredsFile))
		if err := checkCredentials(o.CredsFile); err != nil {
			return nil, fmt.Errorf("credentials: %w", err)
		}
	}
	if o.CAFile != "" {
		options = append(options, nats.RootCAs(o.CAFile))
	}
	if (o.CertFile == "") != (o.KeyFile == "") {
		return nil, errors.New("a client certificate and its key go together")
	}
	if o.CertFile != "" {
		options = append(options, nats.ClientCert(o.CertFile, o.KeyFile))
	}
	// Trying the options out tells a bad file from a server that is away.
	var trial nats.Options
	for _, option := range options {
		if err := option(&trial); err != nil {
			return nil, err
		}
	}
	return options, nil
}

func checkCredentials(path string) error {
	content, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	defer clear(content)
	if _, err := nkeys.ParseDecoratedUserNKey(content); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// checkURLs finds what the client would refuse with the whole URL in its error.
func checkURLs(list string) error {
	for i, server := range strings.Split(list, ",") {
		if server = strings.TrimSpace(server); !strings.Contains(server, "://") {
			server = "nats://" + server
		}
		// A password with a bare comma, slash or hash would pass as a host's name.
		u, err := url.Parse(server)
		if err != nil || u.Hostname() == "" || strings.Contains(u.Path+u.RawQuery+u.Fragment, "@") {
			return fmt.Errorf("URL %d of the list is not of the form nats://[USER:PASSWORD@]HOST[:PORT], with special characters percent-encoded", i+1)
		}
	}
	return nil
}

// explain puts the client's terse errors in an operator's words.
func (s *Store) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case !s.conn.IsConnected(), errors.Is(err, context.Canceled):
		return errors.New("NATS: no server can be reached")
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, nats.ErrNoResponders), errors.Is(err, jetstream.ErrNoStreamResponse):
		return fmt.Errorf("NATS: JetStream does not answer, and may lack a quorum: %w", err)
	}
	return fmt.Errorf("NATS: %w", err)
}

// conflicts reports whether a conditional write found another last message than expected.
func conflicts(err error) bool {
	code := codeOf(err)
	return code == jetstream.JSErrCodeStreamWrongLastSequence || code == jetstream.JSErrCodeStreamWrongLastSequenceConstant
}

func codeOf(err error) jetstream.ErrorCode {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		return api.ErrorCode
	}
	return 0
}
