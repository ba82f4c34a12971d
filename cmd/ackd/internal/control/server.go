package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"ackd/cmd/ackd/internal/report"
	"ackd/required"
)

const maxRequest = 1 << 20

// Server answers on a daemon's control socket.
type Server struct {
	http *http.Server
	path string
}

// Serve begins to answer in a data directory, which the caller must have locked.
func Serve(dir string, service Service) (*Server, error) {
	s := &Server{path: filepath.Join(dir, socketName)}
	listener, err := s.listen(dir)
	if err != nil {
		return nil, fmt.Errorf("open the control socket: %w", err)
	}
	mux := http.NewServeMux()
	handle(mux, reportRoute, func(ctx context.Context, _ nothing) (report.Report, error) { return service.Report(ctx) })
	handle(mux, requirementsRoute, func(ctx context.Context, _ nothing) ([]required.Listed, error) { return service.Requirements(ctx) })
	handle(mux, storedRoute, service.Stored)
	handle(mux, readRoute, service.Read)
	handle(mux, purgeRoute, service.Purge)
	handle(mux, waitRoute, service.Wait)
	handle(mux, lossesRoute, service.Losses)
	handle(mux, resendRoute, service.Resend)
	handle(mux, overrideRoute, service.Override)
	s.http = &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = s.http.Serve(listener) }() // it ends with Close
	return s, nil
}

// listen binds the socket in a directory of the owner's, and moves it into place
// only when it is the owner's alone, whatever the umask.
func (s *Server) listen(dir string) (listener *net.UnixListener, err error) {
	private := filepath.Join(dir, ".control")
	if err := errors.Join(os.RemoveAll(private), os.Mkdir(private, 0o700)); err != nil {
		return nil, err
	}
	defer os.RemoveAll(private)
	err = withAddress(private, func(path string) error {
		listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
		return err
	})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false)
	bound := filepath.Join(private, socketName)
	if err := errors.Join(os.Chmod(bound, 0o600), os.Rename(bound, s.path)); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

func handle[Request, Response any](mux *http.ServeMux, route string, serve func(context.Context, Request) (Response, error)) {
	mux.HandleFunc("POST "+route, func(w http.ResponseWriter, r *http.Request) {
		var request Request
		if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest)).Decode(&request); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		response, err := serve(r.Context(), request)
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		_ = json.NewEncoder(w).Encode(response) // the client has gone
	})
}

// Close ends all requests, and removes the socket.
func (s *Server) Close() error {
	err := os.Remove(s.path)
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return errors.Join(err, s.http.Close())
}
