package control

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"ackd/cmd/ackd/internal/engine"
	"ackd/cmd/ackd/internal/report"
	"ackd/required"
	"ackd/required/store"
)

// stub answers with what it was asked. Its Wait lasts until the request ends.
type stub struct {
	Service
	waiting, ended chan struct{}
}

func (stub) Report(context.Context) (report.Report, error) {
	return report.Report{Daemon: &report.Daemon{Name: "stub"}}, nil
}

func (stub) Read(_ context.Context, spans []store.Span) ([]store.Sample, error) {
	return []store.Sample{{Payload: []byte{0, 0xff, byte(spans[0].Last)}}}, nil
}

func (stub) Purge(_ context.Context, patterns []string) (map[string]int64, error) {
	return nil, errors.New("cannot purge " + patterns[0])
}

func (stub) Losses(_ context.Context, period time.Duration) ([]engine.Loss, error) {
	return []engine.Loss{{Topic: "a", Reason: required.Expired, Samples: int64(period), Earlier: true}}, nil
}

func (s stub) Wait(ctx context.Context, _ time.Duration) (engine.Standing, error) {
	close(s.waiting)
	<-ctx.Done()
	close(s.ended)
	return engine.Standing{}, ctx.Err()
}

func serve(t *testing.T, dir string) (stub, *Server, *Client) {
	t.Helper()
	service := stub{waiting: make(chan struct{}), ended: make(chan struct{})}
	server, err := Serve(dir, service)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Close() })
	return service, server, NewClient(dir)
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

func TestRequestsAndAnswersArriveWhole(t *testing.T) {
	_, _, client := serve(t, t.TempDir())
	span := store.Span{}
	span.Last = 7
	if samples, err := client.Read(t.Context(), []store.Span{span}); err != nil || string(samples[0].Payload) != "\x00\xff\x07" {
		t.Errorf("got %v, %v", samples, err)
	}
	want, _ := stub{}.Losses(t.Context(), 1<<60+1)
	if got, err := client.Losses(t.Context(), 1<<60+1); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v, want %v", got, err, want)
	}
	if _, err := client.Purge(t.Context(), []string{"map"}); err == nil || err.Error() != "cannot purge map" {
		t.Errorf("the service's error came as %v", err)
	}
}

func TestBadRequestsAreRefusedAndTheServerGoesOn(t *testing.T) {
	_, _, client := serve(t, t.TempDir())
	_, err := client.Purge(t.Context(), []string{strings.Repeat("x", maxRequest)})
	if err == nil || strings.Contains(err.Error(), "cannot purge") {
		t.Errorf("a request past the limit gave %.100v", err)
	}
	_, err = call[nothing](t.Context(), client, lossesRoute, "an hour")
	wantError(t, err, "cannot unmarshal")
	_, err = call[nothing](t.Context(), client, "/v1/of-a-later-version", nothing{})
	wantError(t, err, "older ackd")
	if r, err := client.Report(t.Context()); err != nil || r.Daemon.Name != "stub" {
		t.Errorf("got %+v, %v", r, err)
	}
}

func TestAWaitEndsWithItsClientAndHoldsUpNoOther(t *testing.T) {
	service, _, client := serve(t, t.TempDir())
	ctx, cancel := context.WithCancel(t.Context())
	go func() { _, _ = client.Wait(ctx, 0) }()
	<-service.waiting
	if _, err := client.Report(t.Context()); err != nil {
		t.Error(err)
	}
	cancel()
	select {
	case <-service.ended:
	case <-time.After(time.Minute):
		t.Error("the daemon goes on waiting for a client that has gone")
	}
}

func TestAWaitFailsIfTheDaemonStops(t *testing.T) {
	dir := t.TempDir()
	service, server, client := serve(t, dir)
	closed := make(chan error)
	go func() { <-service.waiting; closed <- server.Close() }()
	_, err := client.Wait(t.Context(), 0)
	if err == nil || <-closed != nil {
		t.Errorf("the wait ended with %v", err)
	}
	if _, err := os.Stat(filepath.Join(dir, socketName)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket is left: %v", err)
	}
	if _, err := client.Report(t.Context()); !errors.Is(err, ErrNotRunning) {
		t.Errorf("got %v", err)
	}
}

func TestTheSocketIsItsOwnersAndReplacesWhatACrashLeft(t *testing.T) {
	dir := t.TempDir()
	if runtime.GOOS == "linux" { // past the length of a socket's address
		dir = filepath.Join(dir, strings.Repeat("deep/", 30))
	}
	socket := filepath.Join(dir, socketName)
	if err := errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(socket, nil, 0o666)); err != nil {
		t.Fatal(err)
	}
	if _, err := NewClient(dir).Report(t.Context()); !errors.Is(err, ErrNotRunning) {
		t.Errorf("got %v", err)
	}
	_, _, client := serve(t, dir)
	if info, err := os.Stat(socket); err != nil || info.Mode() != fs.ModeSocket|0o600 {
		t.Errorf("got %v, %v", info, err)
	}
	if _, err := client.Report(t.Context()); err != nil {
		t.Error(err)
	}
}
