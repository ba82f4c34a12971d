package web

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/net/netutil"
)

// What a client can take of the daemon.
const (
	maxConnections = 64
	maxHeaderBytes = 16 << 10
	readTimeout    = 5 * time.Second
	writeTimeout   = 20 * time.Second
	// idleTimeout is short because an idle client holds one of the connections.
	idleTimeout = 10 * time.Second
)

// A Server is the daemon's read-only HTTP interface.
type Server struct {
	listener net.Listener
	names    hostNames
}

// Listen binds address, which is loopback if it is only a port. Requests must
// name an IP address, localhost, this machine, the host in address, or one of
// names.
func Listen(address string, names ...string) (*Server, error) {
	host, port, err := listenAddress(address)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(host, port))
	if err != nil {
		return nil, fmt.Errorf("cannot serve HTTP: %w; choose another address with --listen", err)
	}
	return &Server{
		listener: netutil.LimitListener(listener, maxConnections),
		names:    newHostNames(append([]string{host}, names...)...),
	}, nil
}

// URL is that of the live page.
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() + "/" }

// Close releases the address of a Server that will not serve.
func (s *Server) Close() error { return s.listener.Close() }

// Serve answers from the reports of source until ctx ends, and then returns nil.
func (s *Server) Serve(ctx context.Context, source Source, log *slog.Logger) error {
	ctx, cancel := context.WithCancel(ctx)
	reports := newReports(source)
	server := &http.Server{
		Handler:        newHandler(reports, s.names),
		BaseContext:    func(net.Listener) context.Context { return ctx },
		ReadTimeout:    readTimeout,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		// Clients can provoke these lines at will.
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
	var background sync.WaitGroup
	background.Go(func() {
		reports.sample(ctx)
		_ = server.Close() // Serve reports what matters
	})
	err := server.Serve(s.listener)
	cancel()
	background.Wait()
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return fmt.Errorf("serve HTTP: %w", err)
}
