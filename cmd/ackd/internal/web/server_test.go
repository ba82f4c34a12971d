package web

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"ackd/cmd/ackd/internal/report"
)

func always(r *report.Report) Source {
	return func(context.Context) (report.Report, error) { return *r, nil }
}

func handlerOf(source Source) http.Handler {
	return newHandler(newReports(source), newHostNames("Robot7.example:9464"))
}

func ask(h http.Handler, method, url string) *httptest.ResponseRecorder {
	answer := httptest.NewRecorder()
	h.ServeHTTP(answer, httptest.NewRequest(method, url, nil))
	return answer
}

var paths = []string{"/", "/report.json", "/metrics", "/healthz", "/readyz"}

func TestEachPathAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := handlerOf(always(running("readings")))
		for path, want := range map[string][2]string{
			"/":            {"text/html", "quorum not met"},
			"/report.json": {"application/json", `"accepted":5000`},
			"/metrics":     {"version=0.0.4", `ackd_topic_held_samples{topic="readings"} 1234`},
			"/healthz":     {"text/plain", "ok"},
			"/readyz":      {"text/plain", "ok"},
		} {
			answer := ask(h, http.MethodGet, "http://localhost"+path)
			if answer.Code != http.StatusOK {
				t.Errorf("%s: status %d", path, answer.Code)
			}
			wantText(t, answer.Header().Get("Content-Type"), want[0])
			wantText(t, answer.Body.String(), want[1])
		}
		if code := ask(h, http.MethodGet, "http://localhost/debug/pprof/").Code; code != http.StatusNotFound {
			t.Errorf("an unknown path has status %d", code)
		}
	})
}

func TestOnlyReadingIsAllowed(t *testing.T) {
	h := handlerOf(always(running("t")))
	for _, path := range paths {
		for _, method := range []string{http.MethodPost, http.MethodPut, http.MethodDelete, http.MethodPatch} {
			if code := ask(h, method, "http://localhost"+path).Code; code != http.StatusMethodNotAllowed {
				t.Errorf("%s %s: status %d", method, path, code)
			}
		}
	}
}

func TestHostHeaderIsChecked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := handlerOf(always(running("t")))
		for host, allowed := range map[string]bool{
			"localhost:9464": true, "LOCALHOST.": true, "127.0.0.1": true, "[::1]:9464": true, "[::1]": true, "192.0.2.7:80": true,
			"robot7.example": true, "other.example": false, "localhost.other.example": false, "127.0.0.1.other.example:9464": false,
		} {
			for _, path := range paths {
				answer := ask(h, http.MethodGet, "http://"+host+path)
				if refused := answer.Code == http.StatusMisdirectedRequest; refused == allowed {
					t.Errorf("%s%s: status %d", host, path, answer.Code)
				} else if refused {
					wantText(t, answer.Body.String(), "--listen-name")
				}
			}
		}
	})
}

func TestProbesTellUnreadyFromStuck(t *testing.T) {
	for name, c := range map[string]struct {
		source Source
		health int
		why    string
	}{
		"unready": {always(&report.Report{Daemon: &report.Daemon{Problem: "the disk is full"}}), http.StatusOK, "not ready: the disk is full"},
		"stuck": {func(ctx context.Context) (report.Report, error) {
			<-ctx.Done()
			return report.Report{}, ctx.Err()
		}, http.StatusServiceUnavailable, "does not answer"},
	} {
		synctest.Test(t, func(t *testing.T) {
			h := handlerOf(c.source)
			health, ready := ask(h, http.MethodGet, "http://localhost/healthz"), ask(h, http.MethodGet, "http://localhost/readyz")
			if health.Code != c.health || ready.Code != http.StatusServiceUnavailable {
				t.Errorf("%s: /healthz has %d and /readyz %d", name, health.Code, ready.Code)
			}
			wantText(t, ready.Body.String(), c.why)
		})
	}
}

func TestManyClientsShareReportsYetGetFreshOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var calls atomic.Int64
		rs := newReports(func(context.Context) (report.Report, error) {
			calls.Add(1)
			return report.Report{End: time.Now()}, nil
		})
		var clients sync.WaitGroup
		for i := range 200 {
			clients.Go(func() {
				time.Sleep(time.Duration(i)*5*time.Millisecond + time.Microsecond)
				asked := time.Now()
				if r, err := rs.fresh(t.Context()); err != nil || r.End.Before(asked) {
					t.Errorf("client %d got %v, %v", i, r, err)
				}
			})
		}
		clients.Wait()
		if n := calls.Load(); n > 12 {
			t.Errorf("%d reports in a second", n)
		}
	})
}

func TestListenIsOnLoopbackUnlessToldOtherwise(t *testing.T) {
	for address, want := range map[string]string{
		"9464": "127.0.0.1", ":9464": "127.0.0.1", "0.0.0.0:9464": "0.0.0.0", "[::]:9464": "::", "robot:9464": "robot",
		"": "", "robot": "", "::1": "", "99999": "", "http://robot:9464": "",
	} {
		if host, _, err := listenAddress(address); host != want || (err != nil) != (want == "") {
			t.Errorf("%q: got %q, %v", address, host, err)
		}
	}
}

func TestServeUntilCancelled(t *testing.T) {
	server, err := Listen("0")
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Listen(server.listener.Addr().String()); err == nil || !strings.Contains(err.Error(), "choose another address") {
		t.Errorf("a taken address gives %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- server.Serve(ctx, always(running("t")), slog.New(slog.DiscardHandler)) }()

	answer, err := http.Get(server.URL() + "report.json")
	if err != nil {
		t.Fatal(err)
	}
	defer answer.Body.Close()
	var got report.Report
	if err := json.NewDecoder(answer.Body).Decode(&got); err != nil || got.Topics[0].Held != 1234 {
		t.Errorf("got %+v, %v", got, err)
	}
	cancel()
	if err := <-done; err != nil {
		t.Error(err)
	}
}

// pipes is a listener in memory, where time can be made to pass.
type pipes struct {
	net.Listener
	waiting chan net.Conn
	closed  chan struct{}
}

func (p pipes) Accept() (net.Conn, error) {
	select {
	case conn := <-p.waiting:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p pipes) Close() error {
	close(p.closed)
	return nil
}

func TestSlowClientsAreCutOff(t *testing.T) {
	const request = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"
	for name, c := range map[string]struct {
		sent  string
		pause time.Duration // before it reads
		want  string
	}{
		"half a request": {sent: request[:20]},
		"idle":           {sent: request, want: "200 OK"},
		"never reads":    {sent: request, pause: writeTimeout + time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			listener := pipes{waiting: make(chan net.Conn), closed: make(chan struct{})}
			server := &Server{listener: listener, names: newHostNames()}
			go func() { _ = server.Serve(t.Context(), always(running("t")), slog.New(slog.DiscardHandler)) }()
			client, accepted := net.Pipe()
			listener.waiting <- accepted
			_, err := io.WriteString(client, c.sent)
			err = errors.Join(err, client.SetReadDeadline(time.Now().Add(time.Minute)))
			time.Sleep(c.pause)
			answer, readErr := io.ReadAll(client)
			if err = errors.Join(err, readErr); err != nil || strings.Contains(string(answer), "200 OK") != (c.want != "") {
				t.Errorf("%s: got %q, %v", name, answer, err)
			}
		})
	}
}
