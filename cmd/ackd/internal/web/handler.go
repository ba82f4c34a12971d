package web

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"

	"ackd/cmd/ackd/internal/metrics"
	"ackd/cmd/ackd/internal/report"
)

const plainText = "text/plain; charset=utf-8"

// A view writes a report in one form.
type view func(io.Writer, *report.Report) error

func newHandler(reports *reports, names hostNames) http.Handler {
	mux := http.NewServeMux()
	route := func(path, contentType string, v view) {
		mux.HandleFunc("GET "+path, func(w http.ResponseWriter, req *http.Request) {
			r, err := reports.fresh(req.Context())
			// The status depends on whether the view succeeds.
			var body bytes.Buffer
			if err == nil {
				err = v(&body, r)
			}
			if err != nil {
				http.Error(w, err.Error(), http.StatusServiceUnavailable)
				return
			}
			w.Header().Set("Content-Type", contentType)
			_, _ = body.WriteTo(w) // the client has gone
		})
	}
	route("/{$}", "text/html; charset=utf-8", func(w io.Writer, r *report.Report) error {
		return livePage(r, reports.history.timelines(r)).write(w)
	})
	route("/report.json", "application/json", report.WriteJSON)
	route("/metrics", metrics.ContentType, metrics.Write)
	route("/healthz", plainText, writeHealth)
	route("/readyz", plainText, writeReadiness)

	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Content-Security-Policy", "frame-ancestors 'none'")
		if !names.allow(req.Host) {
			refusal := fmt.Sprintf("ackd does not answer to the name %q: use its IP address, or add the name with --listen-name", bareHost(req.Host))
			http.Error(w, refusal, http.StatusMisdirectedRequest)
			return
		}
		mux.ServeHTTP(w, req)
	})
}

// writeHealth needs nothing of the report: that there is one shows that the
// daemon's loop is turning.
func writeHealth(w io.Writer, _ *report.Report) error {
	_, err := io.WriteString(w, "ok\n")
	return err
}

func writeReadiness(w io.Writer, r *report.Report) error {
	switch {
	case r.Daemon == nil:
		return errors.New("not ready: starting")
	case !r.Daemon.Ready:
		return errors.New("not ready: " + report.Safe(r.Daemon.Problem))
	default:
		return writeHealth(w, r)
	}
}
